"""Fitting one family, calibrating it, and correcting its optimism on out-of-fold scores."""

import threading
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from obligor.arrays import Bools, Floats, Ints
from obligor.documents import Document
from obligor.errors import DataError
from obligor.families.base import Family, Fit
from obligor.families.calibration import IDENTITY, Calibration
from obligor.families.predictor import Member, Predictor
from obligor.families.registry import family_named, options_for
from obligor.families.sample import Identities
from obligor.features.characteristic import Dropped
from obligor.features.encoder import Encoder
from obligor.features.forward_selection import FULL
from obligor.features.selection import FEW_LEVELS
from obligor.metrics.frequencies import rarer_class
from obligor.metrics.splits import stratified_folds
from obligor.progress import Progress, named, part_of, silent
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.training.calibration import FLATTEST, centred, fit_calibration, optimism_factor
from obligor.training.preparation import FittedBins, PreparedLoans, fit_bins, prepare_loans
from obligor.training.reject_rows import with_inferred
from obligor.training.rejects import InferredOutcomes, infer_outcomes

SMALL_SAMPLE = 2_000
"""With fewer loans than this in the rarer class, optimism is measured on folds."""
OPTIMISM_FOLDS = 5
MEMBER_FOLDS = 3
RARER_LOANS_PER_LEVEL = 20


@dataclass(frozen=True)
class _Fold:
    """A mask of some loans, and the recipe and the bins of the others. It holds no copy of them."""

    held: Bools
    recipe: Recipe
    bins: FittedBins


Folds = tuple[_Fold, ...]


def _prepare_folds(
    loans: Loans, recipe: Recipe, seed: int, count: int, progress: Progress, *, coarse: bool = False
) -> Folds:
    fold, folds = stratified_folds(loans.bad, count, np.random.default_rng([seed, 2])), []
    reject = loans.screened.reject[(inferred := loans.is_inferred)]
    first_row = np.unique(reject, return_index=True)[1]
    fold[inferred] = fold[inferred][first_row][reject]  # A reject's two rows stay together.
    # Bins that were fitted to these loans would carry each fold's outcomes into its own fit.
    afresh = recipe.with_rules(
        {
            n: r.model_copy(update={"bins": None})
            for n, r in recipe.column_rules.items()
            if r.fitted_bins
        }
    )
    for number in range(count):
        held, own = fold == number, part_of(progress, number / count, (number + 1) / count)
        own = named(own, f"fold {number + 1} of {count}")
        try:
            bins = fit_bins(loans, afresh, own, coarse=coarse, without=held)
            folds.append(_Fold(held, afresh, bins))
        except DataError:  # Without this fold, too little is left to bin.
            continue
    return tuple(folds)


@dataclass(frozen=True)
class CalibratedFit:
    """A fitted predictor, with the calibration that turns its risk into log-odds."""

    predictor: Predictor
    calibration: Calibration
    options: Document
    dropped: tuple[Dropped, ...]
    notes: tuple[str, ...]
    scored: tuple[Ints, Floats, Floats]
    """The loans that calibrated it: their rows, their log-odds and their weights."""
    out_of_fold: Floats | None
    """Each loan's log-odds from a fit that never saw it, before shrinking; NaN if it has none."""
    optimism_factor: float | None

    def shrunk_out_of_fold(self, prepared: PreparedLoans) -> Floats | None:
        """`out_of_fold`, shrunk by the optimism factor as the fit's own log-odds are."""
        if (raw := self.out_of_fold) is None:
            return None
        known, shrunk = ~np.isnan(raw), IDENTITY.adjusted(factor=self.optimism_factor or 1.0)
        bad, weight = prepared.loans.bad[known], prepared.population_weight[known]
        return centred(shrunk, raw[known], bad, weight)(raw)


class _FitCache:
    """The fits made on one training set, each under a lock. A pickled copy starts empty."""

    def __init__(self) -> None:
        self.locks: dict[str, threading.Lock] = {}
        self.fits: dict[str, CalibratedFit] = {}

    def __reduce__(self) -> tuple[type["_FitCache"], tuple[()]]:
        return _FitCache, ()


@dataclass(frozen=True)
class TrainingSet:
    """Prepared loans and, for a small sample, the same loans prepared again without each fold."""

    whole: PreparedLoans
    folds: Folds = ()
    inferred: InferredOutcomes | None = None
    """What was assumed of the rejects among `whole`."""
    is_small: bool = False
    """Whether there are so few loans that a fit's optimism must be corrected."""
    cache: _FitCache = field(default_factory=_FitCache)
    """So that a family trained both alone and as a member of an ensemble is fitted once."""


def prepare_training_sets(
    loans: Loans,
    recipe: Recipe,
    seed: int,
    families: Iterable[str],
    progress: Progress = silent,
    *,
    shipped: bool = False,
) -> dict[str, TrainingSet]:
    """The training set of each family. Families whose bins are equally coarse share one.

    Models that will be `shipped` need scores out of fold for monitoring, whatever their family.
    """
    is_small = rarer_class(loans.bad) < SMALL_SAMPLE
    inferred = infer_outcomes(loans, recipe, seed)

    traits = {name: family_named(name) for name in families}
    kinds = {n: (t.coarse_bins, bool(inferred) and t.splits_rejects) for n, t in traits.items()}
    distinct, sets = sorted({*kinds.values()}), {}
    for number, (coarse, split) in enumerate(distinct):
        own = part_of(progress, number / len(distinct), (number + 1) / len(distinct))
        sharing = (traits[name] for name, kind in kinds.items() if kind == (coarse, split))
        needs_folds = shipped or recipe.tree or not all(t.estimates_optimism for t in sharing)
        count = OPTIMISM_FOLDS if is_small and needs_folds else 0
        first, rest = part_of(own, 0, 1 / (1 + count)), part_of(own, 1 / (1 + count), 1)
        rows = with_inferred(loans, inferred, recipe, seed, split=split) if inferred else loans
        whole = prepare_loans(rows, recipe, seed, coarse=coarse, progress=first)
        folds = _prepare_folds(rows, recipe, seed, count, rest, coarse=coarse) if count else ()
        sets[coarse, split] = TrainingSet(whole, folds, inferred, is_small)
    return {name: sets[kind] for name, kind in kinds.items()}


def calibrated_fit(name: str, data: TrainingSet, progress: Progress) -> CalibratedFit:
    """Fit the family `name`, calibrate it, and shrink its log-odds to what holds out of fold."""
    key = repr((name, data.whole.recipe.families))
    with data.cache.locks.setdefault(key, threading.Lock()):
        if key not in data.cache.fits:
            data.cache.fits[key] = _calibrated_fit(name, data, progress)
        return data.cache.fits[key]


def _calibrated_fit(name: str, data: TrainingSet, progress: Progress) -> CalibratedFit:
    whole, folds = data.whole, data.folds
    family, recipe, loans = family_named(name), whole.recipe, whole.loans
    options = options_for(name, recipe.families.get(name, {}))
    trusted = _validates_itself(family, data)
    share = 0.6 if folds and not trusted else 1.0
    fit, calibration, dropped = _fit(family, options, data, part_of(progress, 0, share))
    rows, risk = fit.scored_rows, fit.scored_risk
    bad, weight = loans.bad[rows], whole.population_weight[rows] * fit.scored_factor

    factor, unseen = None, None
    if not trusted:
        # A leave-one-out score still uses bins that were fitted to the loan. These folds do not.
        unseen = _out_of_fold(family, fit.options, whole, folds, part_of(progress, share, 1))
        if data.is_small and fit.optimism_factor is not None:
            factor = max(fit.optimism_factor, FLATTEST)
        elif unseen is not None:
            known = ~np.isnan(unseen)
            factor = optimism_factor(
                unseen[known], loans.bad[known], whole.population_weight[known]
            )
    elif family.gives_log_odds:
        factor = optimism_factor(risk, bad, weight)
    if factor is not None:
        calibration = centred(calibration.adjusted(factor=factor), risk, bad, weight)

    predictor, log_odds = fit.predictor, calibration(risk)
    if absorbed := predictor.absorb(calibration, recipe.scale):
        predictor, calibration = absorbed, IDENTITY
    if predictor.points is not None:  # Rounding them has moved each score a little.
        log_odds = calibration(predictor.risk(whole.rows_for(predictor.encoder))[rows])
    scored = rows, log_odds, weight
    return CalibratedFit(
        predictor, calibration, fit.options, dropped, fit.notes, scored, unseen, factor
    )


def _validates_itself(family: Family[Document], data: TrainingSet) -> bool:
    """Whether the family's own validation scores can be trusted, so that it needs no folds.

    They cannot if a tree characteristic or many category levels were fitted to the same loans, or
    if the characteristics were screened on them.
    """
    characteristics, bad = data.whole.bins.usable, data.whole.loans.bad
    levels = sum(len(each.levels) for each in characteristics if len(each.levels) > FEW_LEVELS)
    many = levels * RARER_LOANS_PER_LEVEL > rarer_class(bad)
    screened = len(characteristics) > (family.most_characteristics or np.inf)
    overfitted = bool(data.folds) and (many or screened or any(c.tree for c in characteristics))
    return family.has_members or (family.self_validating and not overfitted)


def _fit(
    family: Family[Document], options: Document, data: TrainingSet, progress: Progress
) -> tuple[Fit[Document], Calibration, tuple[Dropped, ...]]:
    whole = data.whole
    sample, dropped = whole.sample(
        selected=family.selects(options), most=family.most_characteristics
    )
    sample = replace(sample, fit_member=partial(_fit_member, data))
    if family.follows_design_set and sample.identities is None:
        sample = replace(sample, identities=Identities.of(whole.loans.identified(), sample.recipe))
    fit = family.fit(sample, options, progress)
    # A risk that is already a log-odds needs only an intercept.
    calibrate = partial(centred, IDENTITY) if family.gives_log_odds else fit_calibration
    weight = whole.population_weight[fit.scored_rows] * fit.scored_factor
    calibration = calibrate(fit.scored_risk, sample.bad[fit.scored_rows], weight)
    if more := sum(each.why == FULL for each in dropped):
        note = (
            f"Selection stopped at {len(sample.encoder)} characteristics, though {more:,} others "
            "would each add to them. For a longer model, raise selection.max_characteristics."
        )
        fit = replace(fit, notes=(*fit.notes, note))
    return fit, calibration, dropped + fit.dropped


def _out_of_fold(
    family: Family[Document],
    options: Document,
    whole: PreparedLoans,
    folds: Folds,
    progress: Progress,
) -> Floats | None:
    log_odds = np.full(len(whole.loans), np.nan)
    for done, fold in enumerate(folds):
        progress(done / len(folds), "scoring out of fold")
        read, _ = fold.bins.chosen(
            selected=family.selects(options), most=family.most_characteristics
        )
        loans = replace(whole.loans, inputs=whole.loans.inputs[list(Encoder(read).fields)])
        prepared = PreparedLoans(loans.take(~fold.held), fold.recipe, whole.seed, fold.bins)
        try:
            fit, calibration, _ = _fit(family, options, TrainingSet(prepared), silent)
        except DataError:  # The options suit all the loans, but not those outside this fold.
            continue
        rows = fit.predictor.encoder.encode_frame(loans.take(fold.held).inputs)
        log_odds[fold.held] = calibration(fit.predictor.risk(rows))
    return None if np.isnan(log_odds).all() else log_odds


def _fit_member(data: TrainingSet, name: str, progress: Progress) -> Member:
    """Fit one member of an ensemble as if alone, with an out-of-fold score for each loan."""
    whole, folds = data.whole, data.folds
    family = family_named(name)
    alone = calibrated_fit(name, data, part_of(progress, 0, 0.6))
    unseen: Floats | None
    if _validates_itself(family, data):
        unseen = np.full(len(whole.loans), np.nan)
        unseen[alone.scored[0]] = alone.scored[1]
    elif not folds:
        folds = _prepare_folds(whole.loans, whole.recipe, whole.seed, MEMBER_FOLDS, silent)
        unseen = _out_of_fold(family, alone.options, whole, folds, part_of(progress, 0.6, 1))
    else:
        unseen = alone.shrunk_out_of_fold(whole)
    if unseen is None:
        raise DataError("There are too few loans to score any out of fold.")
    return Member(
        alone.predictor, alone.calibration, alone.options, unseen, alone.dropped, alone.notes
    )
