"""Scoring by the mean of Φ over the draws (§2.3)."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np

from obligor.arrays import Floats
from obligor.documents import Document
from obligor.families.bact.posterior import Posterior
from obligor.families.bact.shapley import Bits, Steps
from obligor.families.baseline import Baseline
from obligor.families.calibration import IDENTITY
from obligor.families.exhibits import Contour, Exhibit, Lines, Series
from obligor.families.predictor import Explanation, Link, Predictor, State
from obligor.families.spans import Span, varied
from obligor.families.trees.columns import TreeColumns
from obligor.families.trees.predictor import mean_in_log_odds
from obligor.features.encoder import Encoder, Rows
from obligor.kernels import kernel
from obligor.metrics.probability import sigmoid
from obligor.recipe.sections import Scale

INTERVAL = (0.05, 0.95)
CHUNK = 2_000
SHAPLEY_CHUNK = 100
CONTOUR_STEPS = 30


class Convergence(Document):
    """The median and worst diagnostics among the PDs of some training loans."""

    r_hat: float
    worst_r_hat: float
    effective_size: float
    worst_effective_size: float


class Details(Document):
    offset: float
    sigma_mu: tuple[float, ...]
    """One for each chain, as are the traces."""
    log_likelihood_trace: tuple[tuple[float, ...], ...]
    leaves_trace: tuple[tuple[float, ...], ...]
    convergence: Convergence
    shift: float
    slope: float
    """The calibration: log-odds = shift + slope × the posterior's own."""
    spans: tuple[Span, ...] = ()
    scaled_by_codes: bool = True
    """As in `TreeColumns`. Only an artifact that lacks this key has it true."""


@kernel
def log_odds_of_mean(probits: Floats) -> Floats:
    """[n]: the log-odds of the mean of Φ over probits [n, draws].

    Both tails keep their precision.
    """
    log_odds = np.empty(len(probits))
    for i in range(len(probits)):
        bad = good = 1e-300
        for probit in probits[i]:
            tail = math.erfc(abs(probit) / math.sqrt(2)) / 2
            bad += tail if probit < 0 else 1 - tail
            good += 1 - tail if probit < 0 else tail
        log_odds[i] = math.log(bad / good)
    return log_odds


class SumOfTrees(Predictor):
    def __init__(self, encoder: Encoder, details: Details, posterior: Posterior) -> None:
        self.encoder, self.details, self.posterior = encoder, details, posterior
        self.columns = TreeColumns(encoder, scaled_by_codes=details.scaled_by_codes)

    def absorb(self, link: Link, scale: Scale) -> Self:
        """Build in the calibration, so that it applies to the credible interval too."""
        line = {"shift": float(link(np.zeros(1))[0]), "slope": link.slope}
        return type(self)(self.encoder, self.details.model_copy(update=line), self.posterior)

    def recalibrated(self, link: Link, scale: Scale, cutoff: int) -> tuple[Self, Scale]:
        own = IDENTITY.adjusted(factor=self.details.slope, shift=self.details.shift)
        return self.absorb(own.adjusted(factor=link.slope, shift=link.intercept), scale), scale

    def _log_odds(self, sums: Floats) -> Floats:
        own = log_odds_of_mean(self.details.offset + sums)
        return self.details.shift + self.details.slope * own

    def risk(self, rows: Rows) -> Floats:
        points, risk = self.columns.of(rows), np.empty(len(rows))
        for start in range(0, len(rows), CHUNK):
            part = slice(start, start + CHUNK)
            risk[part] = self._log_odds(self.posterior.sums(points[part]))
        return risk

    def shortfalls(self, rows: Rows, baseline: Baseline, link: Link) -> Floats:
        """Shapley values of the posterior mean of the sum of trees."""
        failures, sums = baseline.cached(self._references)
        points, shortfalls = self.columns.of(rows), np.empty(rows.slots.shape)
        for start in range(0, len(rows), SHAPLEY_CHUNK):
            part = slice(start, start + SHAPLEY_CHUNK)
            shapley = self._steps.shapley(points[part], failures, len(self.encoder))
            shortfalls[part] = mean_in_log_odds(shapley, sums, lambda s: self._log_odds(s[:, None]))
        return shortfalls

    @cached_property
    def _steps(self) -> Steps:
        return Steps.of(self.posterior.forest, self.columns.owner)

    def _references(self, baseline: Baseline) -> tuple[Bits, Floats]:
        """The steps that the baseline's references fail, and their mean sums of trees."""
        references = self.columns.of(baseline.references)
        return self._steps.failures(references), self.posterior.forest.sums(references)

    def explain(self, row: Rows) -> Explanation:
        sums = self.posterior.sums(self.columns.of(row))
        low, high = sigmoid(self._log_odds(np.quantile(sums, INTERVAL)[:, None])).tolist()
        pd = float(sigmoid(self._log_odds(sums))[0])
        # A few extreme draws can pull the mean of a tiny PD past the quantile.
        bounds = (min(low, pd * (1 - 1e-5)), min(max(high, pd * (1 + 1e-5)), 1.0))
        return {
            "pd_interval": [float(f"{bound:.6g}") for bound in bounds],
            "level": round(INTERVAL[1] - INTERVAL[0], 2),
            "draws": self.posterior.draws,
        }

    def summary(self) -> list[str]:
        state, chains = self.details.convergence, len(self.details.sigma_mu)
        return [
            f"{self.posterior.draws:,} draws from {chains} chains; {len(self.posterior.lives):,} "
            f"shapes of {np.mean(self.details.leaves_trace):.2f} leaves on average; sigma_mu = "
            f"{np.mean(self.details.sigma_mu):.4f}",
            f"R-hat of a PD: median {state.r_hat:.2f}, worst {state.worst_r_hat:.2f}",
            f"effective sample size: median {state.effective_size:.0f}, worst "
            f"{state.worst_effective_size:.0f}",
        ]

    def exhibits(self, baseline: Baseline, link: Link) -> Iterator[Exhibit]:
        details = self.details
        traces = (
            ("the log-likelihood", "Log-likelihood (nats)", details.log_likelihood_trace),
            ("the trees' size", "Mean size of a tree (leaves)", details.leaves_trace),
        )
        for what, label, chains in traces:
            yield Lines(
                title=f"Trace of {what}",
                caption="Chains that have settled overlap, and show no trend.",
                x_label="Draw (kept, after burn-in)",
                y_label=label,
                series=[
                    Series(f"chain {number}", range(1, len(chain) + 1), chain)
                    for number, chain in enumerate(chains, 1)
                ],
            )
        yield from self._contour(baseline.typical, link)

    def _contour(self, typical: Rows, link: Link) -> Iterator[Exhibit]:
        """PD over the two numbers of highest IV, preferring those with four bins or more."""
        numbers = [(j, span) for j, span in enumerate(self.details.spans) if span]
        known = self.encoder.characteristics
        numbers.sort(key=lambda each: (len(known[each[0]].edges) < 3, -known[each[0]].iv))
        if len(numbers) < 2:
            return
        (a, x), (b, y) = ((j, np.linspace(*span, CONTOUR_STEPS)) for j, span in numbers[:2])
        across, up = (each.ravel() for each in np.meshgrid(x, y))
        rows = varied(self.encoder, typical, {a: across, b: up})
        yield Contour(
            title="PD over two inputs",
            caption="Every other characteristic is held at a typical value.",
            x_label=self.encoder.names[a],
            y_label=self.encoder.names[b],
            z_label="PD",
            x=x,
            y=y,
            z=sigmoid(link(self.risk(rows))).reshape(len(y), len(x)),
            z_scale="percent",
        )

    def state(self) -> State:
        return State(self.details.model_dump(mode="json"), self.posterior.arrays())
