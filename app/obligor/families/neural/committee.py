"""An ensemble of networks of one shape, each early-stopped on its own fold of the loans.

Their mean log-odds is steadier than any one's, and each loan has a score from a network that was
not fitted to it, which calibration needs.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Generic, Protocol

import numpy as np
from pydantic import Field

from obligor.arrays import Bools, Floats, Ints
from obligor.documents import Document
from obligor.families.base import Fit, OptionsT
from obligor.families.baseline import Baseline
from obligor.families.exhibits import Bars, Exhibit, Lines, Series
from obligor.families.neural.descent import Curve, Points
from obligor.families.neural.inputs import InputLayer, Inputs, Kind
from obligor.families.predictor import Explanation, Link, Predictor, State
from obligor.families.sample import Sample
from obligor.families.tuning import side_by_side
from obligor.features.balance import reweigh
from obligor.features.encoder import Encoder, Rows
from obligor.metrics.splits import stratified_folds
from obligor.progress import Progress, part_of

LEAST_FOLDS = 5
ENOUGH_TO_CHOOSE = 1_000
"""Settings are compared on as many folds as hold this many loans of the rarer class."""

Networks = Annotated[
    int,
    Field(
        ge=1, le=20, description="Networks to average, each stopped on its own fold of the loans."
    ),
]


class Network(Protocol):
    def log_odds(self, x: Floats) -> Floats:
        """Each row's log-odds, which must not depend on the other rows."""

    def describe(self) -> str: ...

    def state(self) -> State: ...


class Trial(Document):
    setting: str
    loss: float
    """The held-out log loss."""


class Details(Document):
    inputs: InputLayer
    open_gaps: bool
    curves: tuple[Curve, ...]
    trials: tuple[Trial, ...]
    networks: tuple[dict[str, float | str | list[int]], ...]


@dataclass(frozen=True)
class Architecture(Generic[OptionsT]):
    """How one family of networks trains and loads a member of the committee."""

    train: Callable[[Points, Points, OptionsT, np.random.Generator], tuple[Network, Curve]]
    """Trains a network, given the loans to fit on and those for early stopping."""
    restore: Callable[[State, int], Network]
    """Loads a network, given its state and the number of input columns."""
    open_gaps: bool = False
    """Whether the network infers missing values itself, and so takes them as NaN."""

    def fit(
        self,
        sample: Sample,
        settings: dict[str, OptionsT],
        kind: Kind,
        count: int,
        progress: Progress,
    ) -> Fit[OptionsT]:
        """Choose the best of the named `settings`, and train `count` networks with it."""
        inputs = Inputs.fit(sample, kind)
        loans = Points(inputs.of(sample.rows, open_gaps=self.open_gaps), sample.bad, sample.weight)
        # Sampling for balance has left some loans no weight, but each can still judge a fit.
        rate = float(np.average(sample.bad, weights=sample.weight))
        validation_loans = Points(loans.x, loans.bad, reweigh(sample.bad, sample.own_weight, rate))
        folds, used = max(count, LEAST_FOLDS), sample.weight > 0
        fold, rng = np.empty(len(loans), np.int64), np.random.default_rng(sample.seed)
        for part in (used, ~used):
            fold[part] = stratified_folds(sample.bad[part], folds, rng)

        train = partial(self._network, loans, validation_loans, used, fold, sample.seed)
        rarer = min(int(sample.bad.sum()), int((~sample.bad).sum()))
        tried = min(count, -(-ENOUGH_TO_CHOOSE * folds // rarer))
        share = tried * len(settings) / (tried * (len(settings) - 1) + count)
        first = side_by_side(
            (partial(train, each, number) for each in settings.values() for number in range(tried)),
            part_of(progress, 0, share),
            "training networks",
        )
        results = [first[start : start + tried] for start in range(0, len(first), tried)]
        trials = [
            Trial(setting=name, loss=float(np.mean([min(curve.held_out) for _, curve in own])))
            for name, own in zip(settings, results, strict=True)
        ]
        best = int(np.argmin([trial.loss for trial in trials]))
        options = list(settings.values())[best]
        trained = results[best] + side_by_side(
            (partial(train, options, number) for number in range(tried, count)),
            part_of(progress, share, 1),
            "training networks",
        )

        networks, risk = [network for network, _ in trained], np.zeros(len(loans))
        for number, network in enumerate(networks):
            risk[fold == number] = network.log_odds(loans.x[fold == number])
        scored = np.flatnonzero(fold < count)
        details = Details(
            inputs=inputs.layer,
            open_gaps=self.open_gaps,
            curves=[curve for _, curve in trained],
            trials=trials,
            networks=[network.state().details for network in networks],
        )
        predictor = Committee(inputs, details, networks)
        return Fit(predictor, options, scored, np.full(len(scored), folds / count), risk[scored])

    def _network(
        self,
        loans: Points,
        validation_loans: Points,
        used: Bools,
        fold: Ints,
        seed: int,
        options: OptionsT,
        number: int,
    ) -> tuple[Network, Curve]:
        fitting, held = loans.take(used & (fold != number)), validation_loans.take(fold == number)
        return self.train(fitting, held, options, np.random.default_rng([seed, number]))

    def load(self, encoder: Encoder, state: State) -> "Committee":
        details = Details.model_validate(state.details)
        inputs = Inputs(encoder, details.inputs)
        networks = [
            self.restore(state.part(f"network{number}", own), len(inputs))
            for number, own in enumerate(details.model_dump(mode="json")["networks"])
        ]
        return Committee(inputs, details, networks)


class Committee(Predictor):
    def __init__(self, inputs: Inputs, details: Details, networks: Sequence[Network]) -> None:
        self.inputs, self.details, self.networks = inputs, details, networks
        self.encoder = inputs.encoder
        self.imputes = inputs.imputes

    def outputs(self, rows: Rows) -> list[Floats]:
        x = self.inputs.of(rows, open_gaps=self.details.open_gaps)
        return [network.log_odds(x) for network in self.networks]

    def risk(self, rows: Rows) -> Floats:
        first, *others = self.outputs(rows)
        return sum(others, first) / len(self.networks)

    def explain(self, row: Rows) -> Explanation:
        outputs = [float(each[0]) for each in self.outputs(row)]
        margin = round(sum(outputs) / len(outputs), 6)
        return {"margin": margin, "networks": [round(each, 6) for each in outputs]}

    def summary(self) -> list[str]:
        pairs = zip(self.networks, self.details.curves, strict=True)
        return [f"inputs: {len(self.inputs)} ({self.inputs.layer.kind})"] + [
            f"network {number}: {network.describe()}; held-out loss "
            f"{min(curve.held_out):.4f} at epoch {curve.best_epoch}"
            for number, (network, curve) in enumerate(pairs, 1)
        ]

    def exhibits(self, baseline: Baseline, link: Link) -> Iterator[Exhibit]:
        curve, trials = self.details.curves[0], self.details.trials
        epochs, unit = range(1, len(curve.training) + 1), "Log loss (nats per loan)"
        yield Lines(
            title="Loss by epoch",
            caption="The first network. It keeps the weights at which its held-out loss was least.",
            x_label="Epoch (passes over the loans)",
            y_label=unit,
            series=[
                Series("Training", epochs, curve.training),
                Series("Held out", epochs, curve.held_out),
            ],
            marks=[("kept", curve.best_epoch)],
        )
        if len(trials) > 1:
            yield Bars(
                title="Settings tried",
                caption="The one with the least held-out loss was kept.",
                label=unit,
                names=[trial.setting for trial in trials],
                values=[trial.loss for trial in trials],
                as_points=True,
            )

    def state(self) -> State:
        parts = {f"network{number}": each.state() for number, each in enumerate(self.networks)}
        return State.of_parts(self.details.model_dump(mode="json"), parts)
