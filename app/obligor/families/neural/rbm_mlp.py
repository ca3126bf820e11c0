"""A perceptron on a Boltzmann machine's hidden layer (Qiu, §8.1).

The perceptron reads P(h = 1 | x), with the label summed out. Each network has a machine of its
own, so the loans on which the pair is stopped shaped neither.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from obligor.arrays import Floats
from obligor.documents import Grid
from obligor.families.base import Family, Fit, never
from obligor.families.neural import mlp, rbm
from obligor.families.neural.boltzmann import Machine
from obligor.families.neural.committee import Architecture
from obligor.families.neural.descent import Curve, Points
from obligor.families.neural.perceptron import Perceptron
from obligor.families.predictor import State
from obligor.families.sample import Sample
from obligor.progress import Progress


class Options(rbm.Options, mlp.Options):
    penalty: Grid[Annotated[float, Field(ge=0, le=1e6)]] = Field(
        (3.0,), description="Ridge penalty on the perceptron's weights."
    )


class Stack:
    def __init__(self, machine: Machine, perceptron: Perceptron) -> None:
        self.machine, self.perceptron = machine, perceptron

    @classmethod
    def restore(cls, state: State, inputs: int) -> "Stack":
        details = dict(state.details)
        machine = Machine.restore(State({"units": details.pop("units")}, state.arrays), inputs)
        perceptron = Perceptron.restore(State(details, state.arrays), len(machine.weights.b))
        return cls(machine, perceptron)

    def log_odds(self, x: Floats) -> Floats:
        return self.perceptron.log_odds(_hidden_layer(self.machine, x))

    def describe(self) -> str:
        return f"{self.perceptron.describe()} on {self.machine.describe()}"

    def state(self) -> State:
        below, above = self.machine.state(), self.perceptron.state()
        return State({**below.details, **above.details}, {**below.arrays, **above.arrays})


def _hidden_layer(machine: Machine, x: Floats) -> Floats:
    """The machine's hidden probabilities, rescaled to [−2, 2] for the perceptron."""
    return 4 * machine.read(x)[1] - 2


def train(
    fitting: Points, held: Points, options: Options, rng: np.random.Generator
) -> tuple[Stack, Curve]:
    machine = rbm.train(fitting, held, options, rng)[0]
    fitting, held = (Points(_hidden_layer(machine, p.x), p.bad, p.weight) for p in (fitting, held))
    perceptron, curve = mlp.train(fitting, held, options, rng)
    return Stack(machine, perceptron), curve


_ARCHITECTURE = Architecture(train, Stack.restore, open_gaps=True)


def fit(sample: Sample, options: Options, progress: Progress) -> Fit[Options]:
    settings = mlp.structures(options)
    return _ARCHITECTURE.fit(sample, settings, options.inputs, options.networks, progress)


FAMILY = Family(Options, fit, _ARCHITECTURE.load, selects=never)
