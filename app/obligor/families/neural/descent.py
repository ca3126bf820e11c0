"""Gradient descent, as every network uses it (Qiu, §2.4), stopped early on held-out loans."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, Protocol

import numpy as np
from pydantic import Field

from obligor.arrays import Bools, Floats, Ints
from obligor.documents import Document
from obligor.errors import DataError
from obligor.metrics.probability import deviance

MOMENTUM = 0.9
SQUARES_KEPT = {"rmsprop": 0.9, "adam": 0.999}
EPSILON = 1e-8
LEAST_STEPS = 16
"""An epoch of few loans has at least this many batches, unless the batch is given."""
MOST_BATCH = 256
AVERAGED_EPOCHS = 2

Method = Literal["plain", "momentum", "rmsprop", "adam"]
LearningRate = Annotated[float, Field(gt=0, le=100, description="The size of a step.")]


class Descent(Document):
    optimiser: Method = Field("adam", description="How a gradient becomes a step.")
    learning_rate: LearningRate = 0.005
    batch: int | None = Field(
        None, ge=1, description="Loans a step; by default 256, or fewer on a small sample."
    )
    epochs: int = Field(200, ge=1, le=100_000, description="The most passes over the loans.")
    patience: int = Field(
        5, ge=1, description="Epochs without a lower held-out loss, after which descent stops."
    )
    averaging: bool = Field(
        True, description="Keep the running mean of recent steps' weights, which is steadier."
    )


class Optimiser:
    """Moves `parameters` in place. Adam's moments are corrected for starting at zero."""

    def __init__(self, method: Method, rate: float, parameters: Floats) -> None:
        self._method, self._rate, self._parameters, self._steps = method, rate, parameters, 0
        self._velocity, self._squares = np.zeros((2, len(parameters)))

    def step(self, gradient: Floats) -> None:
        self._steps += 1
        if self._method in SQUARES_KEPT:
            self._squares += (1 - SQUARES_KEPT[self._method]) * (gradient**2 - self._squares)
        if self._method == "plain":
            direction = gradient
        elif self._method == "momentum":
            direction = self._velocity = MOMENTUM * self._velocity + gradient
        elif self._method == "rmsprop":
            direction = gradient / np.sqrt(self._squares + EPSILON)
        else:
            self._velocity += (1 - MOMENTUM) * (gradient - self._velocity)
            spread = np.sqrt(self._squares / (1 - SQUARES_KEPT["adam"] ** self._steps))
            direction = self._velocity / (1 - MOMENTUM**self._steps) / (spread + EPSILON)
        self._parameters -= self._rate * direction


@dataclass(frozen=True)
class Points:
    """Loans as a network sees them."""

    x: Floats
    bad: Bools
    weight: Floats

    def __len__(self) -> int:
        return len(self.bad)

    def take(self, rows: Ints | Bools | slice) -> "Points":
        return Points(self.x[rows], self.bad[rows], self.weight[rows])

    @property
    def base_log_odds(self) -> float:
        return math.log(self.weight[self.bad].sum() / self.weight[~self.bad].sum())

    @property
    def effective_size(self) -> float:
        return float(self.weight.sum() ** 2 / (self.weight @ self.weight))

    def loss(self, log_odds: Floats) -> float:
        return deviance(log_odds, self.bad, self.weight) / 2 / float(self.weight.sum())


class Learner(Protocol):
    """A network's shape, as a function of one flat vector of parameters."""

    def log_odds(self, parameters: Floats, x: Floats) -> Floats: ...

    def gradient(self, parameters: Floats, batch: Points) -> tuple[float, Floats]:
        """The batch's log loss, and the gradient of that plus the learner's penalties.

        The loss is the mean of weight × loss, since the weights of all loans average 1.
        """


class Curve(Document):
    """The log loss after each epoch."""

    training: tuple[float, ...]
    held_out: tuple[float, ...]

    @property
    def best_epoch(self) -> int:
        return int(np.argmin(self.held_out)) + 1


def descend(
    learner: Learner,
    start: Floats,
    fitting: Points,
    held: Points,
    options: Descent,
    rng: np.random.Generator,
) -> tuple[Floats, Curve]:
    """The parameters of the epoch whose loss on `held` was least."""
    parameters, mean, best = start.copy(), start.copy(), start
    optimiser = Optimiser(options.optimiser, options.learning_rate, parameters)
    fitting = Points(fitting.x, fitting.bad, fitting.weight / fitting.weight.mean())
    size = options.batch or min(MOST_BATCH, math.ceil(len(fitting) / LEAST_STEPS))
    steps = math.ceil(len(fitting) / size)
    memory = min(AVERAGED_EPOCHS * steps, 400) if options.averaging else 1

    training: list[float] = []
    held_out: list[float] = []
    least, stale = math.inf, 0
    with np.errstate(all="ignore"):
        while len(training) < options.epochs and stale < options.patience:
            total = 0.0
            for rows in np.array_split(rng.permutation(len(fitting)), steps):
                loss, gradient = learner.gradient(parameters, fitting.take(rows))
                optimiser.step(gradient)
                mean += (parameters - mean) / memory
                total += loss
            loss = held.loss(learner.log_odds(mean, held.x))
            if not math.isfinite(loss + total + mean.sum()):
                raise DataError(
                    f"Descent by {options.optimiser} diverged in epoch {len(training) + 1}. Lower "
                    f"learning_rate from {options.learning_rate:g}."
                )
            training.append(round(total / steps, 6))
            held_out.append(round(loss, 6))
            stale += 1
            if held_out[-1] < least:
                best, least, stale = mean.copy(), held_out[-1], 0
    return best, Curve(training=tuple(training), held_out=tuple(held_out))


def output_error(log_odds: Floats, batch: Points) -> tuple[float, Floats]:
    """The batch's loss, and its derivative by each log-odds."""
    softplus = np.logaddexp(0.0, log_odds)
    share = batch.weight / len(batch)
    loss = share @ (softplus - batch.bad * log_odds)
    return float(loss), share * (np.exp(log_odds - softplus) - batch.bad)


def split(parameters: Floats, shapes: Sequence[tuple[int, ...]]) -> list[Floats]:
    """Views of a flat vector, one of each shape."""
    views, at = [], 0
    for shape in shapes:
        views.append(parameters[at : at + math.prod(shape)].reshape(shape))
        at += views[-1].size
    if at != len(parameters):
        raise ValueError("the weights do not fit the network")
    return views
