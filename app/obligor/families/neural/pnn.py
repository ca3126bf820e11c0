"""The probabilistic neural network (Specht; Qiu, §5): each class's mean of Gaussian kernels.

    risk = ln mean over bads of K − ln mean over goods of K,   K = exp(−Σ (x − pattern)² / σ²)

It is bent so as to stay within ±30. The widths σ minimise the log loss of patterns that are each
left out of their own score.
"""

import numpy as np
from pydantic import Field, PositiveFloat

from obligor.arrays import Bools, Floats
from obligor.documents import Document
from obligor.errors import DataError
from obligor.families.base import Family, Fit
from obligor.families.baseline import Baseline
from obligor.families.distances import log_kernel_sums, swapped_log_kernel_sums
from obligor.families.exhibits import Bars, Exhibit
from obligor.families.neural.descent import Points
from obligor.families.neural.inputs import InputLayer, InputOption, Inputs
from obligor.families.neural.widths import LeaveOneOut, Search, bounded, search_widths
from obligor.families.predictor import Explanation, Link, Predictor, State
from obligor.families.sample import Sample
from obligor.features.encoder import Encoder, Rows
from obligor.metrics.frequencies import distinct_rows, rarer_class
from obligor.metrics.splits import capped_sample
from obligor.progress import Progress

TUNING_ROWS = 3_000
CALIBRATION_ROWS = 20_000


class Options(Document):
    inputs: InputOption = "both"
    search: Search = Field(
        "lbfgs",
        description="interval finds one width; boundary (reduction) and lbfgs find one for each "
        "characteristic.",
    )
    width: float | None = Field(None, ge=1e-3, le=1e3, description="One σ, in place of a search.")
    penalty: float = Field(
        4.0, ge=0, le=1e6, description="How hard lbfgs pulls the log widths towards their mean."
    )
    working_set: int = Field(
        10_000, ge=20, le=100_000, description="Loans kept as patterns, half of each class."
    )


class Details(Document):
    inputs: InputLayer
    widths: tuple[PositiveFloat, ...]
    """One for each characteristic."""


def fit(sample: Sample, options: Options, progress: Progress) -> Fit[Options]:
    rng, inputs = np.random.default_rng(sample.seed), Inputs.fit(sample, options.inputs)
    used = np.flatnonzero(sample.weight > 0)
    chosen = used[capped_sample(sample.bad[used], sample.weight[used], options.working_set, rng)[0]]
    chosen = chosen[np.argsort(sample.bad[chosen], kind="stable")]
    # Each class is a mean of its own, so copies made for balance would only add noise.
    bad, weight = sample.bad[chosen], sample.own_weight[chosen]
    if rarer_class(bad) < 2:
        raise DataError("The PNN needs at least two good and two bad loans.")
    share = weight / np.bincount(bad, weight)[bad.astype(int)]
    patterns = Points(inputs.of(sample.rows.take(chosen)), bad, share)

    progress(0.0, "searching the widths")
    if options.width:
        widths = np.full(len(sample.encoder), options.width)
    else:
        few = capped_sample(bad, weight, TUNING_ROWS, rng)[0]
        tuning = LeaveOneOut(patterns, few, inputs.owner)
        widths = np.exp(search_widths(tuning, options.search, options.penalty, rng))
    details = Details(inputs=inputs.layer, widths=tuple(widths.tolist()))
    predictor = PnnPredictor(inputs, details, [_merged(patterns.take(bad == k)) for k in (0, 1)])

    progress(0.8, "scoring left-out loans")
    scored, factor = capped_sample(sample.bad, sample.own_weight, CALIBRATION_ROWS, rng)
    inside, unseen = np.flatnonzero(np.isin(chosen, scored)), np.setdiff1d(scored, chosen)
    risk = np.zeros(len(sample.bad))
    risk[unseen] = predictor.risk(sample.rows.take(unseen))
    risk[chosen[inside]] = LeaveOneOut(patterns, inside, inputs.owner).risks(np.log(widths))[0]
    note = (
        f"The PNN's patterns are a stratified sample of {int((~bad).sum()):,} goods and "
        f"{int(bad.sum()):,} bads (pnn.working_set), out of {len(risk):,} loans."
    )
    notes = (note,) if len(chosen) < len(used) else ()
    return Fit(predictor, options, scored, factor, risk[scored], notes=notes)


def _merged(patterns: Points) -> tuple[Floats, Floats]:
    """The distinct points [columns, points], and the weight on each."""
    first, kind = distinct_rows(patterns.x, by_content=True)
    return patterns.x[first].T.copy(), np.bincount(kind, patterns.weight).astype(np.float64)


class PnnPredictor(Predictor):
    def __init__(
        self, inputs: Inputs, details: Details, classes: list[tuple[Floats, Floats]]
    ) -> None:
        self.inputs, self.details, self._classes = inputs, details, classes
        self.encoder, self.imputes = inputs.encoder, inputs.imputes
        if any(x.shape != (len(inputs), len(w)) or not len(w) for x, w in classes):
            raise ValueError("the patterns do not fit the model")
        self._widths = np.array(details.widths)[inputs.owner]
        self._scaled = [(x / self._widths[:, None], weight) for x, weight in classes]

    def log_means(self, rows: Rows) -> list[Floats]:
        """The log of the mean kernel value over the goods, and over the bads."""
        x = self.inputs.of(rows) / self._widths
        first, kind = distinct_rows(x)
        return [log_kernel_sums(x[first], *patterns)[kind] for patterns in self._scaled]

    def risk(self, rows: Rows) -> Floats:
        goods, bads = self.log_means(rows)
        return bounded(bads - goods)

    def shortfalls(self, rows: Rows, baseline: Baseline, link: Link) -> Floats:
        """Shortfalls by swapping, which recomputes only the columns that a swap changes."""
        if self.imputes:  # Then it may change any.
            return super().shortfalls(rows, baseline, link)
        x, (donors, replaced) = self.inputs.of(rows) / self._widths, baseline.cached(self._swapped)
        goods, bads = (swapped_log_kernel_sums(x, *each, donors, replaced) for each in self._scaled)
        return baseline.swaps.gains(link(bounded(bads - goods)))

    def _swapped(self, baseline: Baseline) -> tuple[Floats, Bools]:
        """[swaps, columns] twice: each swap's donor, and which columns it replaces."""
        swaps = baseline.swaps
        donors = self.inputs.of(swaps.donors) / self._widths
        return donors, swaps.position[:, None] == self.inputs.owner

    def explain(self, row: Rows) -> Explanation:
        return self.explained(row)[1][0]

    def explained(self, rows: Rows) -> tuple[Floats, list[Explanation]]:
        goods, bads = self.log_means(rows)
        explanations: list[Explanation] = [
            {"log_likeness_to_goods": round(good, 6), "log_likeness_to_bads": round(bad, 6)}
            for good, bad in zip(goods.tolist(), bads.tolist(), strict=True)
        ]
        return bounded(bads - goods), explanations

    def summary(self) -> list[str]:
        goods, bads = (len(weight) for _, weight in self._classes)
        widths = zip(self.encoder.names, self.details.widths, strict=True)
        return [
            f"distinct patterns: {goods:,} good and {bads:,} bad",
            *(f"{name}: width {width:.3g}" for name, width in widths),
        ]

    def exhibits(self, baseline: Baseline, link: Link) -> list[Exhibit]:
        widths = Bars(
            title="Kernel width by characteristic",
            caption="The narrower the kernel, the more a difference in it sets two loans apart.",
            label="σ (in units of the transformed input)",
            names=self.encoder.names,
            values=self.details.widths,
        )
        return [widths]

    def state(self) -> State:
        arrays: dict[str, Floats] = {}
        for name, (x, weight) in zip(("goods", "bads"), self._classes, strict=True):
            arrays |= {name: x, f"{name}_weight": weight}
        return State(self.details.model_dump(mode="json"), arrays)


def load(encoder: Encoder, state: State) -> PnnPredictor:
    details = Details.model_validate(state.details)
    classes = [
        (state.array(name, np.float64), state.array(f"{name}_weight", np.float64))
        for name in ("goods", "bads")
    ]
    return PnnPredictor(Inputs(encoder, details.inputs), details, classes)


FAMILY = Family(Options, fit, load, embeds_rows=True)
