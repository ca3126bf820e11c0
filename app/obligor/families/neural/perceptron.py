"""Layers of units, each an activation of a weighted sum, under one output (Qiu, §4.2, §4.3)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, get_args

import numpy as np
from pydantic import Field, PositiveInt

from obligor.arrays import Floats
from obligor.documents import Document
from obligor.families.neural.descent import Points, output_error, split
from obligor.families.predictor import State
from obligor.kernels import kernel

Activation = Literal["sigmoid", "tanh", "relu", "leaky-relu", "scaled-tanh"]
SIGMOID, TANH, RELU, LEAKY_RELU, SCALED_TANH = range(5)
LINEAR = -1
LEAK = 0.01
TANH_HEIGHT = 1.7159


def activate(sums: Floats, activation: Activation) -> tuple[Floats, Floats]:
    """The units' outputs, and their slopes."""
    if activation in ("relu", "leaky-relu"):
        slope = (sums > 0).astype(np.float64)
        if activation == "leaky-relu":
            slope = np.maximum(slope, LEAK)
        return sums * slope, slope
    # The logistic function is a tanh too.
    height, rate, floor = {
        "sigmoid": (0.5, 0.5, 0.5),
        "tanh": (1.0, 1.0, 0.0),
        "scaled-tanh": (TANH_HEIGHT, 2 / 3, 0.0),
    }[activation]
    tanh = np.tanh(rate * sums)
    return floor + height * tanh, height * rate * (1 - tanh * tanh)


class Shape(Document):
    activation: Activation
    hidden: tuple[PositiveInt, ...] = Field(min_length=1)


@dataclass(frozen=True)
class Layers:
    """The learner. `decay` is the weight of ½ |W|² in the loss per loan."""

    inputs: int
    shape: Shape
    decay: float = 0.0

    @property
    def sizes(self) -> Sequence[tuple[int, int]]:
        return list(pairwise((self.inputs, *self.shape.hidden, 1)))

    def unpack(self, parameters: Floats) -> list[tuple[Floats, Floats]]:
        """Each layer's weights [in, out] and biases [out]."""
        views = split(parameters, [each for size in self.sizes for each in (size, size[1:])])
        return list(zip(views[::2], views[1::2], strict=True))

    def start(self, base_log_odds: float, rng: np.random.Generator) -> Floats:
        """Small random weights, under an output that is near the bad rate."""
        parameters = np.zeros(sum((fan_in + 1) * fan_out for fan_in, fan_out in self.sizes))
        layers = self.unpack(parameters)
        for weights, _ in layers:
            weights[:] = rng.normal(0, len(weights) ** -0.5, weights.shape)
        layers[-1][0][:] *= 0.1
        layers[-1][1][:] = base_log_odds
        return parameters

    def log_odds(self, parameters: Floats, x: Floats) -> Floats:
        *hidden, (weights, bias) = self.unpack(parameters)
        for own, biases in hidden:
            x = activate(x @ own + biases, self.shape.activation)[0]
        log_odds: Floats = x @ weights[:, 0] + bias[0]
        return log_odds

    def gradient(self, parameters: Floats, batch: Points) -> tuple[float, Floats]:
        layers, outputs, slopes = self.unpack(parameters), [batch.x], []
        for weights, biases in layers[:-1]:
            output, slope = activate(outputs[-1] @ weights + biases, self.shape.activation)
            outputs.append(output)
            slopes.append(slope)
        loss, by_output = output_error(outputs[-1] @ layers[-1][0][:, 0] + layers[-1][1], batch)

        gradient, error = np.empty_like(parameters), by_output[:, None]
        for (weights, _), (by_weight, by_bias) in zip(
            layers[::-1], self.unpack(gradient)[::-1], strict=True
        ):
            by_weight[:] = outputs.pop().T @ error + self.decay * weights
            by_bias[:] = error.sum(axis=0)
            if slopes:
                error = (error @ weights.T) * slopes.pop()
        return loss, gradient


class Perceptron:
    def __init__(self, inputs: int, shape: Shape, parameters: Floats) -> None:
        self.shape, self.parameters = shape, parameters
        self.layers = Layers(inputs, shape).unpack(parameters)
        self._code = get_args(Activation).index(shape.activation)

    @classmethod
    def restore(cls, state: State, inputs: int) -> "Perceptron":
        return cls(inputs, Shape.model_validate(state.details), state.array("layers", np.float64))

    def log_odds(self, x: Floats) -> Floats:
        for weights, biases in self.layers[:-1]:
            x = layer_output(x, weights, biases, self._code)
        return layer_output(x, *self.layers[-1], LINEAR)[:, 0]

    def describe(self) -> str:
        return f"{'-'.join(map(str, self.shape.hidden))} {self.shape.activation} units"

    def state(self) -> State:
        return State(self.shape.model_dump(mode="json"), {"layers": self.parameters})


@kernel
def layer_output(x: Floats, weights: Floats, biases: Floats, activation: int) -> Floats:
    """x: [n, in]. weights: [in, out]. biases: [out]."""
    output = np.empty((len(x), len(biases)))
    for i in range(len(x)):
        sums = output[i]
        for u in range(len(sums)):
            sums[u] = biases[u]
        for j in range(len(weights)):
            value = x[i, j]
            for u in range(len(sums)):
                sums[u] += value * weights[j, u]
        for u in range(len(sums)):
            if activation == RELU:
                sums[u] = max(sums[u], 0.0)
            elif activation == LEAKY_RELU:
                sums[u] = max(sums[u], LEAK * sums[u])
            elif activation == SIGMOID:
                sums[u] = 0.5 + 0.5 * np.tanh(0.5 * sums[u])
            elif activation == TANH:
                sums[u] = np.tanh(sums[u])
            elif activation == SCALED_TANH:
                sums[u] = TANH_HEIGHT * np.tanh(2 / 3 * sums[u])
    return output
