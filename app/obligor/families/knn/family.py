"""Fitting kNN (Henley and Hand, §2 and §3.3). On WOE values,

    d²(x, y) = |x − y|² + D × (w · (x − y))²

where w holds the weights of a regression, at unit length. k and D are chosen by leave-one-out, on
the criterion's curve smoothed across k.
"""

from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from obligor.arrays import Floats, Ints
from obligor.documents import Document
from obligor.errors import DataError
from obligor.families.base import Family, Fit
from obligor.families.knn.index import Index
from obligor.families.knn.predictor import Details, Neighbours, Trial, k_values, risk_from
from obligor.families.knn.search import BAD_LOANS, BAD_WEIGHT, LOANS, WEIGHT
from obligor.families.knn.stored_loans import StoredLoans
from obligor.families.predictor import State
from obligor.families.regression import eliminate_backward, least_squares
from obligor.families.sample import Sample
from obligor.families.tuning import side_by_side
from obligor.features.balance import reweigh
from obligor.features.encoder import Encoder
from obligor.features.transforms import project
from obligor.metrics.ranking import Tally, tally
from obligor.metrics.regression import fit_logistic, with_intercept
from obligor.metrics.splits import capped_sample
from obligor.progress import Progress, part_of

D_GRID = (0.0, 1.0, 3.0, 10.0, 30.0, 100.0)
SMALLEST_K, LARGEST_K = 5, 3_000
K_STEPS_PER_DOUBLING = 4
TUNING_ROWS = 8_000
CALIBRATION_ROWS = 30_000


class Options(Document):
    k: int | None = Field(None, ge=1, le=10**7, description="Neighbours; searched if not given.")
    d: float | None = Field(
        None, ge=0, le=1e6, description="The metric's D; searched from 0 to 100 if not given."
    )
    k_range: float = Field(
        0.8, ge=0, lt=1, description="Average over k ± this share of k; 0 uses k alone."
    )
    criterion: Literal["auc", "bad-rate"] = Field(
        "auc", description="What the search optimises; bad-rate is among the accepted."
    )
    acceptance_rate: float = Field(0.7, gt=0, lt=1, description="For the bad-rate criterion.")
    smoothing: int = Field(
        2, ge=0, le=20, description="The criterion is averaged over this many steps of k each way."
    )
    regression: Literal["linear", "logistic"] = Field("linear", description="Where w comes from.")
    drop_wrong_signs: bool = Field(
        True, description="Drop characteristics whose weight says that safer values are riskier."
    )
    max_weight_ratio: float | None = Field(
        None, ge=1, description="The largest weight in w may be this many times the smallest."
    )
    equal_classes: bool = Field(False, description="Weigh goods and bads to equal totals.")
    window: int | None = Field(None, ge=2, description="Search only this many newest loans.")


def fit(sample: Sample, options: Options, progress: Progress) -> Fit[Options]:
    woe = sample.woe

    def reasons_to_drop(kept: list[int]) -> list[tuple[float, str] | None]:
        why = "beside the others, its regression weight has the wrong sign"
        weights = _regression_weights(woe[:, kept], sample, options).tolist()
        return [(-w, why) if w <= 0 and options.drop_wrong_signs else None for w in weights]

    kept, dropped = eliminate_backward(sample, reasons_to_drop)
    direction = _unit(_regression_weights(woe[:, kept], sample, options), options.max_weight_ratio)
    sample = sample.restricted_to(kept)

    weight = reweigh(sample.bad, sample.weight, 0.5 if options.equal_classes else None)
    member = weight > 0
    weight = weight / weight[member].mean()
    assert sample.identities is not None
    design = StoredLoans.of(
        sample.rows.slots[member],
        sample.bad[member],
        weight[member],
        sample.identities.take(member),
        windowed=options.window is not None,
    )
    index = Index(design, sample.encoder.woe, direction, options.window)
    own = np.zeros((len(weight), 4))
    own[member] = design.loan_mass(options.window)
    _check_searchable(index.total, options)

    rng = np.random.default_rng(sample.seed)
    # Loans older than the window are not like the applicants to come: nothing is tuned on them.
    recency = sample.identities.recency
    current = np.flatnonzero(recency >= recency[own[:, LOANS] > 0].min())
    recent = sample.take(current)
    drawn, factor = capped_sample(recent.bad, recent.own_weight, CALIBRATION_ROWS, rng)
    scored = current[drawn]
    k, d, tried_k, trials = _search(recent, options, index, own[current], rng, progress)

    progress(0.8, "scoring each loan without itself")
    prior = float(index.total[BAD_WEIGHT] / index.total[WEIGHT])
    found = index.search(sample.rows.slots[scored], d, k_values(k, options.k_range), own[scored])
    risk = risk_from(found, k, prior)
    along = project(sample.woe[scored], direction)
    good, bad = ~sample.bad, sample.bad
    details = Details(
        k=k,
        k_range=options.k_range,
        d=d,
        direction=tuple(direction),
        window=options.window,
        prior=prior,
        default_weight=(weight[good].mean(), weight[bad].mean()),
        weight_factor=(
            weight[good].sum() / sample.own_weight[good].sum(),
            weight[bad].sum() / sample.own_weight[bad].sum(),
        ),
        trained_size=int(index.total[LOANS]),
        trained_bads=int(index.total[BAD_LOANS]),
        risk_per_unit=_risk_per_unit(risk, along, factor * sample.own_weight[scored]),
        tried_k=tried_k,
        trials=trials,
        acceptance_rate=options.acceptance_rate,
    )
    settled = options.model_copy(update={"k": k, "d": d})
    predictor = Neighbours.of(sample.encoder, details, design)
    return Fit(predictor, settled, scored, factor, risk, dropped)


def _check_searchable(total: Floats, options: Options) -> None:
    if total[BAD_LOANS] in (0, total[LOANS]):
        raise DataError(f"The newest {options.window} loans are of one class. Widen knn.window.")
    if options.k is not None and options.k >= total[WEIGHT]:
        raise DataError(
            f"knn.k is {options.k:,}, but the fit has only {total[LOANS]:,.0f} loans to search, "
            "so everyone would get the same score. Lower it, or leave it to be searched."
        )


def _regression_weights(woe: Floats, sample: Sample, options: Options) -> Floats:
    if options.regression == "linear":
        return -least_squares(woe, sample)
    ridge = np.diag([0.0] + [1e-6] * woe.shape[1])
    regression = fit_logistic(with_intercept(woe), sample.bad, sample.weight, penalty=ridge)
    return -regression.coefficients[1:]


def _unit(weights: Floats, max_ratio: float | None) -> Floats:
    """At unit length, after raising the small weights to meet the cap on their ratio (§3.6.4)."""
    if not weights.any():
        weights = np.ones(len(weights))
    if max_ratio is not None:
        floor = np.abs(weights).max() / max_ratio
        weights = np.copysign(np.maximum(np.abs(weights), floor), weights)
    return weights / np.linalg.norm(weights)


def _risk_per_unit(risk: Floats, along: Floats, weight: Floats) -> float:
    covariance = np.cov(risk, along, aweights=weight, ddof=0)
    return max(float(-covariance[0, 1] / max(covariance[1, 1], 1e-12)), 1e-3)


def _search(
    sample: Sample,
    options: Options,
    index: Index,
    own: Floats,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[int, float, tuple[int, ...], tuple[Trial, ...]]:
    """The best k and D, the k that were tried, and the criterion's curve for each D."""
    if options.k is not None and options.d is not None:
        return options.k, options.d, (), ()
    rows, factor = capped_sample(sample.bad, sample.own_weight, TUNING_ROWS, rng)
    bad, weight = sample.bad[rows], factor * sample.own_weight[rows]
    largest = max(1, min(LARGEST_K, int(index.total[WEIGHT] / 3)))
    tried = [options.k] if options.k else _geometric(min(SMALLEST_K, largest), largest).tolist()
    ranges = [k_values(k, options.k_range) for k in tried]
    measured = _geometric(int(ranges[0][0]), int(ranges[-1][-1])).astype(np.float64)
    # Bad rates are measured on one grid of k. This matrix reads each range's mean off it.
    averaging = np.array(
        [[np.interp(ks, measured, unit).mean() for ks in ranges] for unit in np.eye(len(measured))]
    )

    stretches, slots = D_GRID if options.d is None else (options.d,), sample.rows.slots[rows]
    searches = (partial(index.search, slots, d, measured, own[rows]) for d in stretches)
    trials, by_d = [], side_by_side(searches, part_of(progress, 0, 0.8), "searching k and D")
    for d, found in zip(stretches, by_d, strict=True):
        rates = (found[..., BAD_WEIGHT] / np.maximum(found[..., WEIGHT], 1e-300)) @ averaging
        trials.append(_trial(d, [tally(rate.round(12), bad, weight) for rate in rates.T], options))
    table = np.array([trial.criterion for trial in trials])
    best = table.argmax() if options.criterion == "auc" else table.argmin()
    return tried[best % len(tried)], stretches[best // len(tried)], tuple(tried), tuple(trials)


def _geometric(low: int, high: int) -> Ints:
    steps = 1 + int(np.ceil(K_STEPS_PER_DOUBLING * np.log2(high / low)))
    return np.unique(np.rint(np.geomspace(low, high, steps)).astype(np.int64))


def _trial(d: float, by_k: list[Tally], options: Options) -> Trial:
    bad_rate = [float(each.bad_rate_among_accepted(options.acceptance_rate)) for each in by_k]
    criterion = [float(each.auc()) for each in by_k] if options.criterion == "auc" else bad_rate
    steps = options.smoothing
    return Trial(d=d, criterion=_smoothed(criterion, steps), bad_rate=_smoothed(bad_rate, steps))


def _smoothed(curve: list[float], steps: int) -> tuple[float, ...]:
    """The moving mean of §3.3.2. Near either end the window shrinks, to stay symmetric."""
    reaches = (min(steps, i, len(curve) - 1 - i) for i in range(len(curve)))
    return tuple(float(np.mean(curve[i - r : i + r + 1])) for i, r in enumerate(reaches))


def load(encoder: Encoder, state: State) -> Neighbours:
    design = StoredLoans(
        cells=state.array("cells", np.int32, below=len(encoder.bins)),
        cell=state.array("cell", np.int64, below=len(state.arrays["cells"])),
        bad=state.array("bad", np.bool_),
        weight=state.array("weight", np.float64),
        key=state.array("key", np.uint64),
        recency=state.array("recency", np.int64),
        ids=state.array("ids", np.str_),
    )
    details = Details.model_validate(state.details)
    if design.cells.shape[1:] != (len(encoder),) or len(details.direction) != len(encoder):
        raise ValueError("the points do not fit the model")
    return Neighbours.of(encoder, details, design)


FAMILY = Family(Options, fit, load, follows_design_set=True, embeds_rows=True)
