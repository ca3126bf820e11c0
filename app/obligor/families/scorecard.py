"""The points scorecard: logistic regression on WOE (the QBCA paper, §1 and §3).

    log-odds of default = intercept + Σ coefficient × WOE

Higher WOE is safer, so every coefficient is negative. Each bin's term is rounded to whole points at
training, and the PD is read back from their sum: table, score and PD cannot disagree.

Under `age.favour_elderly`, a bin of the elderly is scored with the WOE of the best younger bin
wherever its own is lower. The regression sees their own, or other inputs would make up for it.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import Field, JsonValue

from obligor.arrays import Floats, Ints, Slots
from obligor.documents import Document
from obligor.families.additive import row_sums
from obligor.families.base import Family, Fit
from obligor.families.baseline import Baseline
from obligor.families.exhibits import Exhibit, Table, p_value_text
from obligor.families.predictor import Explanation, Link, Predictor, State
from obligor.families.regression import eliminate_backward, woe_design
from obligor.families.sample import Sample
from obligor.families.shrinkage import analytic_factor
from obligor.features.age import age_classes, favoured_from
from obligor.features.characteristic import Dropped
from obligor.features.encoder import Encoder, Rows
from obligor.features.joining import join_close_bins, rows_after_joining
from obligor.features.transforms import look_up
from obligor.kernels import kernel
from obligor.metrics.regression import LogisticFit, fit_logistic
from obligor.progress import Progress
from obligor.recipe.sections import Scale
from obligor.recipe.values import number_text

RESCUE_PENALTY = 1.0
SEPARATED = (
    "The regression did not converge, since the inputs separate goods from bads "
    "(almost) perfectly; a ridge penalty holds its coefficients. Check for a leak."
)


class Options(Document):
    max_p_value: float = Field(
        1.0, gt=0, le=1, description="Drop characteristics whose p-value is above this."
    )
    penalty: float = Field(0.0, ge=0, description="Ridge penalty; 0 is maximum likelihood.")


class Term(Document):
    characteristic: str | None
    """None for the intercept."""
    coefficient: float
    standard_error: float
    p_value: float


class Points(Document):
    scale: Scale
    base: int
    per_bin: dict[str, tuple[int, ...]]


class RaisedBins(Document):
    """The bins of the elderly that are scored with a higher WOE than their own."""

    characteristic: str
    bins: tuple[int, ...]
    woe: float


class Details(Document):
    terms: tuple[Term, ...]
    log_likelihood: float
    points: Points | None
    raised: RaisedBins | None = None


def fit(loans: Sample, options: Options, progress: Progress) -> Fit[Options]:
    sample, row_of_loan = loans.grouped_by_bins()
    regression, dropped = _Regression(loans, sample, options), tuple[Dropped, ...]()
    candidates = len(sample.encoder)

    def reasons_to_drop(kept: list[int]) -> list[tuple[float, str] | None]:
        progress(1 - len(kept) / candidates, f"fitting {len(kept):,} characteristics")
        return regression.reasons_to_drop(kept)

    while True:
        kept, more = eliminate_backward(sample, reasons_to_drop)
        sample, dropped = sample.restricted_to(kept), dropped + more
        if not (joined := _with_close_bins_joined(sample, regression.points_per_woe)):
            break
        sample, regrouped = joined.grouped_by_bins()
        row_of_loan = regrouped[row_of_loan]
        regression = _Regression(loans, sample, options, regression.start)

    terms = _terms(regression.last, list(sample.encoder.names))
    notes = [SEPARATED] if regression.rescued else []
    if disfavoured := _disadvantaged_elderly_bins(sample):
        notes.append(_age_note(sample, disfavoured))
    raised = disfavoured if sample.recipe.age and sample.recipe.age.favour_elderly else None
    likelihood = regression.last.log_likelihood
    details = Details(terms=terms, log_likelihood=likelihood, points=None, raised=raised)
    card = Scorecard(sample.encoder, details)
    result = Fit.of_all(card, options, card.risk(sample.rows)[row_of_loan], notes, dropped)
    return replace(result, optimism_factor=regression.optimism_factor)


class _Regression:
    """Regresses on some of a sample's characteristics, and holds what the last fit found."""

    last: LogisticFit
    rescued: bool
    optimism_factor: float | None
    points_per_woe: Floats
    """Per characteristic, on the default scale, so that another scale changes no bin."""

    def __init__(
        self, loans: Sample, sample: Sample, options: Options, start: Floats | None = None
    ) -> None:
        """`sample` has the distinct rows of `loans`, whose own weights tell how much is known."""
        self._loans, self._sample, self._options = loans, sample, options
        self._design = woe_design(sample)
        self.start, self._started_from = start, list(range(len(sample.encoder)))

    def reasons_to_drop(self, kept: list[int]) -> list[tuple[float, str] | None]:
        sample, options = self._sample, self._options
        self.last = self._regress(kept, options.penalty)
        self.rescued = not self.last.converged
        if self.rescued:
            self.start = None
            self.last = self._regress(kept, options.penalty + RESCUE_PENALTY)
        else:
            self.start, self._started_from = self.last.coefficients, kept.copy()

        characteristics = [sample.encoder.characteristics[j] for j in kept]
        self.optimism_factor = analytic_factor(self.last, characteristics, self._loans)
        believed = 1.0 if self.optimism_factor is None else max(self.optimism_factor, 0.5)
        self.points_per_woe = np.abs(self.last.coefficients[1:]) * believed * Scale().factor
        spans = [np.ptp([b.woe for b in each.bins if b.rows]) for each in characteristics]
        terms = _terms(self.last, [each.name for each in characteristics])[1:]
        return [
            _reason_to_drop(term, span, options, sample)
            for term, span in zip(terms, spans * self.points_per_woe, strict=True)
        ]

    def _regress(self, kept: list[int], penalty: float) -> LogisticFit:
        design, sample, start = self._design, self._sample, self.start
        if start is not None:
            start = start[np.append(True, np.isin(self._started_from, kept))]
        ridge = np.diag([0.0] + [penalty] * len(kept))
        if len(kept) < len(sample.encoder):
            design = design.T[[0, *(j + 1 for j in kept)]].T
        return fit_logistic(design, sample.bad, sample.weight, penalty=ridge, start=start)


def _with_close_bins_joined(sample: Sample, points_per_woe: Floats) -> Sample | None:
    """The sample with neighbours joined that are under a point apart, or None if none are."""
    recipe, old = sample.recipe, sample.encoder
    if not sample.may_join_bins or recipe.tree:  # A tree's leaves are made of the bins.
        return None
    characteristics = []
    for each, points in zip(old.characteristics, points_per_woe, strict=True):
        rule = recipe.rule(each.name)
        stands = rule.bins or rule.order or each.missing_join or favoured_from(each.name, recipe)
        gap = 0.0 if stands else 1 / max(points, 1e-9)
        characteristics.append(join_close_bins(each, gap, recipe))
    if tuple(characteristics) == old.characteristics:
        return None
    encoder = Encoder(characteristics)
    return replace(sample, encoder=encoder, rows=rows_after_joining(sample.rows, old, encoder))


def _disadvantaged_elderly_bins(sample: Sample) -> RaisedBins | None:
    """The bins of the elderly whose WOE is under that of some younger applicants, if any is."""
    rule, encoder = sample.recipe.age, sample.encoder
    if rule is None or rule.column not in encoder.names:
        return None
    position = encoder.names.index(rule.column)
    woe = encoder.woe[encoder.slots_of(position)]
    younger, elderly = age_classes(encoder.characteristics[position], sample.recipe)
    best = woe[younger].max(initial=-np.inf)
    bins = np.flatnonzero(elderly & (woe < best)).tolist()
    return RaisedBins(characteristic=rule.column, bins=tuple(bins), woe=best) if bins else None


def _scored_woe(encoder: Encoder, raised: RaisedBins | None) -> Floats:
    woe = encoder.woe.copy()
    if raised:
        own = encoder.slots_of(encoder.names.index(raised.characteristic))
        woe[own][list(raised.bins)] = raised.woe
    return woe[encoder.scored_as]


def _age_note(sample: Sample, disfavoured: RaisedBins) -> str:
    rule, name = sample.recipe.age, disfavoured.characteristic
    assert rule is not None
    bins = sample.encoder.characteristics[sample.encoder.names.index(name)].bins
    which = f'"{name}" in {" and ".join(bins[number].label for number in disfavoured.bins)}'
    if rule.favour_elderly:
        return f"To favour the elderly, {which} takes the points of the best younger bin."
    return (
        f"{which} has a lower WOE than some ages under {number_text(rule.elderly_from)}. To give "
        "the elderly at least their points, set age.favour_elderly in the recipe."
    )


def _terms(regression: LogisticFit, names: list[str]) -> tuple[Term, ...]:
    errors = np.sqrt(np.maximum(np.diag(regression.covariance), 1e-300))
    return tuple(
        Term(
            characteristic=name,
            coefficient=beta,
            standard_error=error,
            p_value=math.erfc(abs(beta) / error / math.sqrt(2)),
        )
        for name, beta, error in zip([None, *names], regression.coefficients, errors, strict=True)
    )


def _reason_to_drop(
    term: Term, points: float, options: Options, sample: Sample
) -> tuple[float, str] | None:
    """`points` is how far the characteristic's best bin would stand above its worst."""
    if term.coefficient >= 0:
        z = term.coefficient / term.standard_error
        return 1 + z, "beside the others, its coefficient has the wrong sign"
    if term.p_value > options.max_p_value:
        why = f"its coefficient's p-value is {term.p_value:.3g}"
    elif sample.may_join_bins and points < 1:
        why = "beside the others, all its bins would be within one point"
    else:
        return None
    return None if term.characteristic in sample.keep else (term.p_value, why)


@kernel
def log_odds_of_points(
    slots: Slots, points: Ints, even: float, factor: float, log_odds: Floats
) -> None:
    """Fill log_odds [n] from each row's total points. A total of `even` stands for even odds.

    slots: [n, p]. points: [slots]. Returning an array would add half to the cost of one row.
    """
    for i in range(len(slots)):
        total = 0
        for slot in slots[i]:
            total += points[slot]
        log_odds[i] = (even - total) / factor


class Scorecard(Predictor):
    """A scorecard. It scores by the regression until `absorb` rounds that to points."""

    by_bin = True

    def __init__(self, encoder: Encoder, details: Details) -> None:
        self.encoder, self.details = encoder, details
        intercept, *slopes = (term.coefficient for term in details.terms)
        self._terms: Floats = np.array(slopes)[encoder.owner] * _scored_woe(encoder, details.raised)
        self._intercept = intercept
        self._scale, self.base_points = Scale(), 0
        self._points: Ints = np.zeros(len(encoder.bins), np.int64)
        if points := details.points:
            self._scale, self.base_points = points.scale, points.base
            self._points = np.concatenate([points.per_bin[name] for name in encoder.names])
            self.points = self._points
        self._even, self._factor = self._scale.offset - self.base_points, self._scale.factor
        self._lines: list[dict[str, JsonValue]] = [
            {"characteristic": encoder.names[j], "bin": b.label, "woe": b.woe, "points": int(value)}
            for j, b, value in zip(encoder.owner, encoder.bins, self._points, strict=True)
        ]

    def absorb(self, link: Link, scale: Scale) -> Self:
        points = np.rint(-scale.factor * link.slope * self._terms)
        exact = scale.offset - scale.factor * link(np.array([self._intercept]))[0]
        # The base takes up the mean rounding error, so that rounding does not bias the PD.
        weight = np.array([each.goods + each.bads for each in self.encoder.bins])
        error = points + scale.factor * link.slope * self._terms
        base = round(exact - weight @ error / weight.sum() * len(self.encoder))
        spans = {name: self.encoder.slots_of(j) for j, name in enumerate(self.encoder.names)}
        per_bin = {name: tuple(map(int, points[span])) for name, span in spans.items()}
        table = Points(scale=scale, base=base, per_bin=per_bin)
        return type(self)(self.encoder, self.details.model_copy(update={"points": table}))

    def with_points(self, encoder: Encoder, points: Mapping[str, Sequence[float]]) -> Self:
        assert self.details.points is not None
        changed = {name: tuple(map(int, own)) for name, own in points.items()}
        per_bin = self.details.points.per_bin | changed
        table = self.details.points.model_copy(update={"per_bin": per_bin})
        return type(self)(encoder, self.details.model_copy(update={"points": table}))

    def recalibrated(self, link: Link, scale: Scale, cutoff: int) -> tuple[Self, Scale]:
        """Only the base points move, since rounding the others again would reorder applicants.

        A slope therefore changes the scale, on which `cutoff` keeps its PD.
        """
        points, new = self.details.points, scale
        assert points is not None
        if link.slope != 1:
            odds = math.exp((cutoff - scale.offset) / scale.factor)
            new = Scale(score=cutoff, odds=odds, pdo=scale.pdo / link.slope)
        base = points.base + round(new.offset - scale.offset - new.factor * link.intercept)
        table = points.model_copy(update={"scale": new, "base": base})
        return type(self)(self.encoder, self.details.model_copy(update={"points": table})), new

    def risk(self, rows: Rows) -> Floats:
        if self.points is None:
            return self._intercept + row_sums(look_up(self._terms, rows.slots))
        log_odds = np.empty(len(rows.slots))
        log_odds_of_points(rows.slots, self._points, self._even, self._factor, log_odds)
        return log_odds

    def shortfalls(self, rows: Rows, baseline: Baseline, link: Link) -> Floats:
        expected = baseline.mean(self._points.astype(np.float64))
        return (expected - self._points[rows.slots]) / self._scale.factor

    def explain(self, row: Rows) -> Explanation:
        return self.explained(row)[1][0]

    def explained(self, rows: Rows) -> tuple[Floats, list[Explanation]]:
        lines = self._lines
        explanations: list[Explanation] = []
        for slots in rows.slots.tolist():
            own: list[JsonValue] = []
            for slot in slots:
                own.append(lines[slot].copy())
            explanations.append({"base_points": self.base_points, "points": own})
        return self.risk(rows), explanations

    def summary(self) -> list[str]:
        terms = [
            f"{term.characteristic or 'intercept'}: coefficient {term.coefficient:.4f}, "
            f"standard error {term.standard_error:.4f}, p {term.p_value:.2g}"
            for term in self.details.terms
        ]
        return [f"base points: {self.base_points}", *terms]

    def exhibits(self, baseline: Baseline, link: Link) -> Iterator[Exhibit]:
        yield Table(
            title="The regression on WOE",
            caption="Coefficients are in log-odds of default per unit of WOE. The errors take "
            "the bins as given, though the same loans chose them, so the p-values are too low.",
            header=("Characteristic", "Coefficient", "Standard error", "z", "p"),
            rows=[
                (
                    term.characteristic or "intercept",
                    f"{term.coefficient:.4f}",
                    f"{term.standard_error:.4f}",
                    f"{term.coefficient / term.standard_error:.1f}",
                    p_value_text(term.p_value),
                )
                for term in self.details.terms
            ],
        )

    def state(self) -> State:
        return State(self.details.model_dump(mode="json"), {})


def load(encoder: Encoder, state: State) -> Scorecard:
    return Scorecard(encoder, Details.model_validate(state.details))


FAMILY = Family(
    Options,
    fit,
    load,
    coarse_bins=True,
    estimates_optimism=True,
    splits_rejects=True,
    holds_directions=True,
    favours_elderly=True,
    gives_log_odds=True,
    instant=True,
)
