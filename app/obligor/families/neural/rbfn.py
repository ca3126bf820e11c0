"""The radial basis function network (Broomhead and Lowe; Qiu, §6).

    risk = b + Σ weight × Φ(|x − centre| / σ),   Φ(r) = exp(−r²) or √(1 + r²)

The centres come from k-means or from orthogonal least squares. The weights and the width σ are
then learned together by descent.
"""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from obligor.arrays import Floats
from obligor.documents import Document, Grid
from obligor.families import distances
from obligor.families.base import Family, Fit
from obligor.families.neural.centres import cluster_means, drawn_points, selected
from obligor.families.neural.committee import Architecture, Networks
from obligor.families.neural.descent import (
    Curve,
    Descent,
    LearningRate,
    Points,
    descend,
    output_error,
    split,
)
from obligor.families.neural.inputs import InputOption
from obligor.families.predictor import State
from obligor.families.sample import Sample
from obligor.progress import Progress

Unit = Literal["gaussian", "multiquadric"]
Count = Annotated[int, Field(ge=1, le=2_000)]

BLOCK = 2_048


class Options(Descent):
    learning_rate: LearningRate = 0.01
    inputs: InputOption = "both"
    unit: Unit = Field("gaussian", description="exp(−r²) or √(1 + r²).")
    widths: Literal["one", "each"] = Field(
        "each", description="One σ, as in the thesis, or one for each input."
    )
    centres: Literal["k-means", "forward", "backward"] = Field(
        "k-means", description="The last two select loans by recursive orthogonal least squares."
    )
    clusters: Grid[Count] = Field((200,), description="k-means centres among the goods.")
    bad_centres: Count = Field(
        200, description="Every bad is a centre; more bads than this are clustered too."
    )
    candidates: int = Field(
        300, ge=2, le=1_000, description="Loans among which forward and backward select."
    )
    penalty: float = Field(
        1.0,
        ge=0,
        le=1e6,
        description="Ridge penalty on the weights, against the loss of all loans.",
    )
    networks: Networks = 5


@dataclass(frozen=True)
class Units:
    """The learner. Its parameters are the weights, the bias, ln σ, and each column's ln(σⱼ / σ)."""

    centres: Floats
    unit: Unit
    decay: float = 0.0
    own_widths: bool = False

    def unpack(self, parameters: Floats) -> list[Floats]:
        count, columns = self.centres.shape
        return split(parameters, [(count,), (1,), (1,), (columns,)])

    def outputs(self, x: Floats, widths: Floats | float) -> Floats:
        squares = distances.squared_distances(x / widths, self.centres / widths)
        if self.unit == "gaussian":
            return np.exp(-np.minimum(squares, 100))
        return np.sqrt(1 + squares)

    def log_odds(self, parameters: Floats, x: Floats) -> Floats:
        weights, bias, common, own = self.unpack(parameters)
        blocks = (x[start : start + BLOCK] for start in range(0, len(x), BLOCK))
        widths = np.exp(common + own)
        sums: Floats = np.concatenate([self.outputs(each, widths) @ weights for each in blocks])
        return sums + float(bias[0])

    def gradient(self, parameters: Floats, batch: Points) -> tuple[float, Floats]:
        weights, bias, common, own = self.unpack(parameters)
        widths = np.exp(common + own)
        outputs = self.outputs(batch.x, widths)
        loss, error = output_error(outputs @ weights + bias, batch)

        # By ln σⱼ: Σ over loans and centres of error × weight × −2 Φ′ × (xⱼ − centreⱼ)² / σⱼ².
        slopes = 2 * outputs if self.unit == "gaussian" else -1 / outputs
        x, centres = batch.x / widths, self.centres / widths
        by_width = (error * (slopes @ weights)) @ x**2 + (weights * (error @ slopes)) @ centres**2
        by_width -= 2 * error @ (x * (slopes @ (weights[:, None] * centres)))
        by_own = (by_width + self.decay * own) * self.own_widths
        by_weight = error @ outputs + self.decay * weights
        return loss, np.concatenate((by_weight, [error.sum(), by_width.sum()], by_own))


class Shape(Document):
    unit: Unit
    bias: float


class RadialNetwork:
    def __init__(self, shape: Shape, centres: Floats, widths: Floats, weights: Floats) -> None:
        """centres: [columns, centres]. widths: [columns]. weights: [centres]."""
        self.shape, self.centres, self.widths, self.weights = shape, centres, widths, weights
        self._code = distances.GAUSSIAN if shape.unit == "gaussian" else distances.MULTIQUADRIC
        self._scaled = centres / widths[:, None]

    @classmethod
    def restore(cls, state: State, inputs: int) -> "RadialNetwork":
        centres, widths, weights = (state.array(name, np.float64) for name in _ARRAYS)
        if (centres.shape, widths.shape) != ((inputs, len(weights)), (inputs,)):
            raise ValueError("the centres do not fit the model")
        return cls(Shape.model_validate(state.details), centres, widths, weights)

    def log_odds(self, x: Floats) -> Floats:
        sums = distances.radial_sums(x / self.widths, self._scaled, self.weights, self._code, 1.0)
        return self.shape.bias + sums

    def describe(self) -> str:
        widths = dict.fromkeys(f"{each:.3g}" for each in (self.widths.min(), self.widths.max()))
        return f"{len(self.weights)} {self.shape.unit} units of width {' to '.join(widths)}"

    def state(self) -> State:
        arrays = dict(zip(_ARRAYS, (self.centres, self.widths, self.weights), strict=True))
        return State(self.shape.model_dump(mode="json"), arrays)


_ARRAYS = "centres", "widths", "weights"


def _centres(loans: Points, width: float, options: Options, rng: np.random.Generator) -> Floats:
    if options.centres == "k-means":
        goods = cluster_means(loans.take(~loans.bad), options.clusters[0], rng)
        return np.vstack((goods, cluster_means(loans.take(loans.bad), options.bad_centres, rng)))
    units = Units(drawn_points(loans, options.candidates, rng), options.unit)
    forward = options.centres == "forward"
    return selected(loans, units.centres, lambda x: units.outputs(x, width), forward=forward)


def train(
    fitting: Points, held: Points, options: Options, rng: np.random.Generator
) -> tuple[RadialNetwork, Curve]:
    width = distances.spread_of(fitting.x)
    centres = _centres(fitting, width, options, rng)
    decay = options.penalty / fitting.effective_size
    units = Units(centres, options.unit, decay, options.widths == "each")
    start = np.zeros(sum(centres.shape) + 2)
    _, bias, common, _ = units.unpack(start)
    bias[0], common[0] = fitting.base_log_odds, np.log(width)

    parameters, curve = descend(units, start, fitting, held, options, rng)
    weights, bias, common, own = units.unpack(parameters)
    shape = Shape(unit=options.unit, bias=bias[0])
    return RadialNetwork(shape, centres.T.copy(), np.exp(common + own), weights.copy()), curve


_ARCHITECTURE = Architecture(train, RadialNetwork.restore)


def fit(sample: Sample, options: Options, progress: Progress) -> Fit[Options]:
    settings = {
        f"{count} clusters": options.model_copy(update={"clusters": (count,)})
        for count in options.clusters
    }
    if options.centres != "k-means":
        settings = {f"{options.centres} selection": options}
    return _ARCHITECTURE.fit(sample, settings, options.inputs, options.networks, progress)


FAMILY = Family(Options, fit, _ARCHITECTURE.load, embeds_rows=True)
