"""The multi-layer perceptron (Qiu, §4): one or two hidden layers, fitted by back-propagation.

    risk = w · f(W₂ f(W₁ x + b₁) + b₂) + b

The structure and the weight decay are chosen by held-out loss.
"""

from itertools import product
from typing import Annotated, TypeVar

import numpy as np
from pydantic import Field

from obligor.documents import Grid
from obligor.families.base import Family, Fit, never
from obligor.families.neural.committee import Architecture, Networks
from obligor.families.neural.descent import Curve, Descent, Points, descend
from obligor.families.neural.inputs import InputOption
from obligor.families.neural.perceptron import Activation, Layers, Perceptron, Shape
from obligor.families.sample import Sample
from obligor.progress import Progress


class Options(Descent):
    inputs: InputOption = "both"
    hidden: Grid[Annotated[int, Field(ge=1, le=1024)]] = Field(
        (64,), description="Units in the first hidden layer."
    )
    second: Grid[Annotated[int, Field(ge=0, le=1024)]] = Field(
        (0,), description="Units in a second one; 0 for none."
    )
    activation: Activation = Field("relu", description="scaled-tanh is 1.7159 tanh(2x / 3).")
    penalty: Grid[Annotated[float, Field(ge=0, le=1e6)]] = Field(
        (2.0, 12.0), description="Ridge penalty on the weights, against the loss of all loans."
    )
    networks: Networks = 5


OptionsT = TypeVar("OptionsT", bound=Options)


def structures(options: OptionsT) -> dict[str, OptionsT]:
    """Each setting of the grid, by name."""
    return {
        f"{first}{f'-{second}' if second else ''} units, penalty {penalty:g}": options.model_copy(
            update={"hidden": (first,), "second": (second,), "penalty": (penalty,)}
        )
        for first, second, penalty in product(options.hidden, options.second, options.penalty)
    }


def train(
    fitting: Points, held: Points, options: Options, rng: np.random.Generator
) -> tuple[Perceptron, Curve]:
    hidden = tuple(units for units in (*options.hidden, *options.second) if units)
    shape = Shape(activation=options.activation, hidden=hidden)
    layers = Layers(fitting.x.shape[1], shape, options.penalty[0] / fitting.effective_size)
    start = layers.start(fitting.base_log_odds, rng)
    parameters, curve = descend(layers, start, fitting, held, options, rng)
    return Perceptron(layers.inputs, shape, parameters), curve


_ARCHITECTURE = Architecture(train, Perceptron.restore)


def fit(sample: Sample, options: Options, progress: Progress) -> Fit[Options]:
    settings = structures(options)
    return _ARCHITECTURE.fit(sample, settings, options.inputs, options.networks, progress)


FAMILY = Family(Options, fit, _ARCHITECTURE.load, selects=never)
