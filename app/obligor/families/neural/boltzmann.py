"""The hybrid Gaussian-Bernoulli machine with a label layer (Qiu, §7.3).

    E(x, y, h) = Σ (x − a)² / 2σ² − b · h − (x / σ²) W h − c[y] − U[y] · h,   P = exp(−E) / Z

x is real, the hidden units h are 0 or 1, and y is good or bad. Summing h out leaves a free energy
F(x, y), and the log-odds of a bad is exactly F(x, good) − F(x, bad).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pydantic import PositiveInt

from obligor.arrays import Bools, Floats
from obligor.documents import Document
from obligor.families.neural.descent import Points, output_error, split
from obligor.families.predictor import State
from obligor.kernels import kernel

INFERENCE_STEPS = 3
LEAST_VARIANCE = 0.1
"""σ² = this + exp(z). A flag is nearly constant, and its variance would otherwise collapse."""


class Weights(NamedTuple):
    w: Floats
    u: Floats
    a: Floats
    b: Floats
    c: Floats
    z: Floats

    @classmethod
    def of(cls, parameters: Floats, inputs: int, hidden: int) -> "Weights":
        shapes = (inputs, hidden), (2, hidden), (inputs,), (hidden,), (2,), (inputs,)
        return cls(*split(parameters, shapes))

    @property
    def variance(self) -> Floats:
        return LEAST_VARIANCE + np.exp(self.z)

    def filled(self, x: Floats) -> Floats:
        """`x`, with each NaN inferred from the rest of its row."""
        reading = self.w / self.variance[:, None]
        return fill_missing(x, reading, self.w, self.u, self.a, self.b, self.c)

    def drive(self, x: Floats) -> Floats:
        """What each hidden unit gets from everything but the label."""
        return (x / self.variance) @ self.w + self.b

    def log_odds(self, drive: Floats) -> Floats:
        gain: Floats = _softplus(drive + self.u[1]) - _softplus(drive + self.u[0])
        log_odds: Floats = gain.sum(axis=1) + self.c[1] - self.c[0]
        return log_odds


def _softplus(values: Floats) -> Floats:
    softplus: Floats = np.maximum(values, 0) + np.log1p(np.exp(-np.abs(values)))
    return softplus


def _logistic(values: Floats) -> Floats:
    return 0.5 + 0.5 * np.tanh(0.5 * values)


@dataclass(frozen=True)
class Hybrid:
    """The learner: the label's log loss, plus `generative` × contrastive divergence."""

    inputs: int
    hidden: int
    generative: float
    discriminative: bool
    decay: float
    gibbs_steps: int
    rng: np.random.Generator

    def unpack(self, parameters: Floats) -> Weights:
        return Weights.of(parameters, self.inputs, self.hidden)

    def start(self, loans: Points) -> Floats:
        parameters = np.zeros((self.inputs + 3) * self.hidden + 2 * self.inputs + 2)
        machine, known = self.unpack(parameters), ~np.isnan(loans.x)
        machine.w[:] = self.rng.normal(0, 0.5 * self.inputs**-0.5, machine.w.shape)
        machine.u[:] = self.rng.normal(0, 0.1, machine.u.shape)
        machine.a[:] = np.nansum(loans.x, axis=0) / np.maximum(known.sum(axis=0), 1)
        machine.a[:] -= machine.w.sum(axis=1) / 2
        machine.c[1] = loans.base_log_odds - (machine.u[1] - machine.u[0]).sum() / 2
        return parameters

    def log_odds(self, parameters: Floats, x: Floats) -> Floats:
        machine = self.unpack(parameters)
        return machine.log_odds(machine.drive(machine.filled(x)))

    def gradient(self, parameters: Floats, batch: Points) -> tuple[float, Floats]:
        """The batch's loss and gradient, with inferred missing values treated as constants."""
        machine, gradient = self.unpack(parameters), np.zeros_like(parameters)
        slopes, x = self.unpack(gradient), machine.filled(batch.x)
        drive = machine.drive(x)
        loss, error = output_error(machine.log_odds(drive), batch)

        # Every term is a multiple of some F(x, y), so the loan's own two are gathered first.
        share = self.generative * batch.weight / len(batch)
        error = error * self.discriminative
        for label, factor in enumerate((error + share * ~batch.bad, share * batch.bad - error)):
            add_free_energy_slopes(slopes, machine, x, drive, np.full(len(x), bool(label)), factor)
        if self.generative:
            x, drive, bad = self.reconstruct(machine, drive, batch.bad)
            add_free_energy_slopes(slopes, machine, x, drive, bad, -share)
        slopes.w[:] += self.decay * machine.w
        slopes.u[:] += self.decay * machine.u
        return loss, gradient

    def reconstruct(
        self, machine: Weights, drive: Floats, bad: Bools
    ) -> tuple[Floats, Floats, Bools]:
        """Where Gibbs sampling takes the loans: their inputs, the drive of those, and labels."""
        for _ in range(self.gibbs_steps):
            on = self.rng.random(drive.shape) < _logistic(drive + machine.u[bad.astype(int)])
            h = on.astype(np.float64)
            noise = self.rng.standard_normal((len(h), self.inputs))
            x = machine.a + h @ machine.w.T + np.sqrt(machine.variance) * noise
            for_bad = machine.c[1] - machine.c[0] + h @ (machine.u[1] - machine.u[0])
            drive, bad = machine.drive(x), self.rng.random(len(h)) < _logistic(for_bad)
        return x, drive, bad


def add_free_energy_slopes(
    slopes: Weights, machine: Weights, x: Floats, drive: Floats, bad: Bools, factor: Floats
) -> None:
    """Add the gradient of Σ factor × F(x, bad) to `slopes`."""
    variance, labels = machine.variance, np.stack((~bad, bad)).astype(np.float64)
    on = factor[:, None] * _logistic(drive + labels.T @ machine.u)
    together, apart = x.T @ on, x - machine.a
    slopes.w[:] -= together / variance[:, None]
    slopes.u[:] -= labels @ on
    slopes.a[:] -= factor @ apart / variance
    slopes.b[:] -= on.sum(axis=0)
    slopes.c[:] -= labels @ factor
    by_variance = ((together * machine.w).sum(axis=1) - factor @ apart**2 / 2) / variance**2
    slopes.z[:] += by_variance * (variance - LEAST_VARIANCE)


class Shape(Document):
    units: PositiveInt


class Machine:
    def __init__(self, inputs: int, hidden: int, parameters: Floats) -> None:
        self.parameters, self.weights = parameters, Weights.of(parameters, inputs, hidden)
        self._reading = self.weights.w / self.weights.variance[:, None]

    @classmethod
    def restore(cls, state: State, inputs: int) -> "Machine":
        units = Shape.model_validate(state.details).units
        return cls(inputs, units, state.array("machine", np.float64))

    def read(self, x: Floats) -> tuple[Floats, Floats]:
        """The log-odds of a bad, and P(h = 1 | x) [n, hidden] with the label summed out."""
        w, u, a, b, c, _ = self.weights
        return read_rows(fill_missing(x, self._reading, w, u, a, b, c), self._reading, u, b, c)

    def log_odds(self, x: Floats) -> Floats:
        return self.read(x)[0]

    def describe(self) -> str:
        return f"a machine of {len(self.weights.b)} hidden units"

    def state(self) -> State:
        return State({"units": len(self.weights.b)}, {"machine": self.parameters})


@kernel
def _read(x: Floats, reading: Floats, u: Floats, b: Floats, c: Floats, on: Floats) -> float:
    """One row's log-odds. It leaves P(h = 1 | x) in on[0], and uses on[1] for scratch."""
    drive = on[1]
    for h in range(len(b)):
        drive[h] = b[h]
    for j in range(len(x)):
        value = x[j]
        for h in range(len(b)):
            drive[h] += value * reading[j, h]
    log_odds: float = c[1] - c[0]
    for h in range(len(b)):
        good, bad = drive[h] + u[0, h], drive[h] + u[1, h]
        small_good, small_bad = np.exp(-abs(good)), np.exp(-abs(bad))
        log_odds += max(bad, 0.0) - max(good, 0.0) + np.log((1 + small_bad) / (1 + small_good))
        on[0, h] = (1.0 if good > 0 else small_good) / (1 + small_good)
        on[1, h] = (1.0 if bad > 0 else small_bad) / (1 + small_bad)
    pd = 0.5 + 0.5 * np.tanh(0.5 * log_odds)
    for h in range(len(b)):
        on[0, h] += pd * (on[1, h] - on[0, h])
    return log_odds


@kernel
def read_rows(x: Floats, reading: Floats, u: Floats, b: Floats, c: Floats) -> tuple[Floats, Floats]:
    """x: [n, inputs]. reading: W / σ², [inputs, hidden]."""
    log_odds, hidden, on = np.empty(len(x)), np.empty((len(x), len(b))), np.empty((2, len(b)))
    for i in range(len(x)):
        log_odds[i] = _read(x[i], reading, u, b, c, on)
        for h in range(len(b)):
            hidden[i, h] = on[0, h]
    return log_odds, hidden


@kernel
def fill_missing(
    x: Floats, reading: Floats, w: Floats, u: Floats, a: Floats, b: Floats, c: Floats
) -> Floats:
    """Replace each NaN by its likeliest value given the rest of its row.

    It starts at 0, the median. Each step of expectation-maximisation sets it to its mean under P(h
    | x).
    """
    filled, on = x.copy(), np.empty((2, len(b)))
    for i in range(len(x)):
        missing = 0
        for j in range(x.shape[1]):
            if np.isnan(x[i, j]):
                filled[i, j], missing = 0.0, missing + 1
        for _ in range(INFERENCE_STEPS if missing else 0):
            _read(filled[i], reading, u, b, c, on)
            for j in range(x.shape[1]):
                if np.isnan(x[i, j]):
                    mean = a[j]
                    for h in range(len(b)):
                        mean += w[j, h] * on[0, h]
                    filled[i, j] = mean
    return filled
