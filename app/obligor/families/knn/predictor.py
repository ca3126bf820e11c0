"""Scoring by the bad rate among an applicant's nearest loans."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import JsonValue

from obligor.arrays import Floats, Texts
from obligor.documents import Document
from obligor.families.base import Additions, Baseline, Explanation, Follower, Link, State
from obligor.families.exhibits import Bars, Exhibit, Lines, Series
from obligor.families.knn.design import Design, Index
from obligor.families.knn.search import BAD_LOANS, BAD_WEIGHT, LOANS, WEIGHT
from obligor.features.encoder import Encoder, Rows, distinct_rows

RANGE_STEPS = 11
SIZE_DRIFT = 0.25
BAD_RATE_DRIFT = 0.2


class Trial(Document):
    """The smoothed leave-one-out criterion for one D, at each of `Details.tried_k`."""

    d: float
    criterion: tuple[float, ...]
    bad_rate: tuple[float, ...] = ()
    """Among the accepted, whichever the criterion was."""


class Details(Document):
    k: int
    k_range: float
    d: float
    direction: tuple[float, ...]
    """The regression's weights on WOE, at unit length; further along them is safer."""
    window: int | None
    prior: float
    """The bad share of the design's weight at training."""
    default_weight: tuple[float, float]
    weight_factor: tuple[float, float]
    """For a good and for a bad: its weight if it states none, and the factor on one it states."""
    trained_size: int
    trained_bads: int
    risk_per_unit: float
    """How fast risk falls along `direction`, on average."""
    tried_k: tuple[int, ...]
    trials: tuple[Trial, ...]
    acceptance_rate: float | None = None
    """At which the trials' bad rates were taken."""


def k_values(k: int, k_range: float) -> Floats:
    """The k whose estimates are averaged: evenly spaced around `k`, which is the middle one."""
    steps = np.linspace(-1, 1, RANGE_STEPS) if k_range else np.zeros(1)
    return np.maximum(np.rint(k * (1 + k_range * steps)), 1)


def risk_from(found: Floats, k: int, prior: float) -> Floats:
    """The log-odds of the mean bad rate in found [n, ks, 4], with one loan's worth of the prior."""
    rate = np.zeros(len(found))
    for mass in found.transpose(1, 0, 2):
        rate += np.divide(
            mass[:, BAD_WEIGHT],
            mass[:, WEIGHT],
            np.full(len(rate), prior),
            where=mass[:, WEIGHT] > 0,
        )
    bads = k * rate / found.shape[1] + prior
    log_odds: Floats = np.log(bads / (k + 1 - bads))
    return log_odds


class Neighbours(Follower):
    def __init__(self, encoder: Encoder, details: Details, design: Design) -> None:
        self.encoder, self.details, self.design = encoder, details, design
        self._direction = np.array(details.direction)
        self._ks = k_values(details.k, details.k_range)
        self._index = Index(design, encoder.woe, self._direction, details.window)

    def risk(self, rows: Rows) -> Floats:
        first, kind = distinct_rows(rows.slots)
        found = self._index.search(rows.slots[first], self.details.d, self._ks)
        return risk_from(found, self.details.k, self.details.prior)[kind]

    def shortfalls(self, rows: Rows, baseline: Baseline, link: Link) -> Floats:
        behind: Floats = self._direction * (baseline.mean_woe - self.encoder.woe[rows.slots])
        return behind * (self.details.risk_per_unit * link.slope)

    def explain(self, row: Rows) -> Explanation:
        mean_of_bads, deviation = self._moments
        standardised = (self.encoder.woe[row.slots[0]] - mean_of_bads) / deviation
        k = self.details.k
        mass = self._index.search(row.slots, self.details.d, np.array([float(k)]))[0, 0].tolist()
        distances: list[JsonValue] = [
            {"characteristic": name, "distance": round(distance, 4)}
            for name, distance in zip(self.encoder.names, standardised.tolist(), strict=True)
        ]
        return {
            "distances": distances,
            "neighbours": {
                "k": k,
                "goods": round(mass[LOANS] - mass[BAD_LOANS], 2),
                "bads": round(mass[BAD_LOANS], 2),
                "design_size": int(self._index.total[LOANS]),
            },
        }

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """Per characteristic, the mean WOE of the bads and the standard deviation of all loans."""
        owner, woe, total = self.encoder.owner, self.encoder.woe, self._index.total
        share = self._index.per_slot(WEIGHT) / (total[WEIGHT] or 1)
        bad_share = self._index.per_slot(BAD_WEIGHT) / (total[BAD_WEIGHT] or 1)
        variance = np.bincount(owner, share * (woe - np.bincount(owner, share * woe)[owner]) ** 2)
        mean_of_bads = np.bincount(owner, bad_share * woe).astype(np.float64)
        return mean_of_bads, np.sqrt(np.where(variance > 1e-12, variance, 1.0))

    def revised(self, added: Additions, removed: Texts) -> Self:
        group = added.bad.astype(np.int64)
        stated = added.stated_weight * np.take(self.details.weight_factor, group)
        weight = np.where(np.isnan(stated), np.take(self.details.default_weight, group), stated)
        windowed = self.details.window is not None
        new = Design.of(added.rows.slots, added.bad, weight, added.identities, windowed=windowed)
        return type(self)(self.encoder, self.details, self.design.revised(new, removed))

    def drift(self) -> str | None:
        size, bads = int(self._index.total[LOANS]), self._index.total[BAD_LOANS]
        was, was_rate = (
            self.details.trained_size,
            self.details.trained_bads / self.details.trained_size,
        )
        rate = bads / size if size else math.nan
        if abs(size / was - 1) <= SIZE_DRIFT and abs(rate / was_rate - 1) <= BAD_RATE_DRIFT:
            return None
        return (
            f"The model was tuned on {was:,} loans, {was_rate:.1%} bad, and now searches "
            f"{size:,}, {bads / max(size, 1):.1%} bad. Retrain it."
        )

    def summary(self) -> list[str]:
        averaged = f", averaged from {self._ks[0]:g} to {self._ks[-1]:g}" * (len(self._ks) > 1)
        weights = zip(self.encoder.names, self.details.direction, strict=True)
        return [
            f"k = {self.details.k}{averaged}; D = {self.details.d:g}",
            *(f"{name}: weight {weight:.3f}" for name, weight in weights),
        ]

    def exhibits(self, baseline: Baseline, link: Link) -> list[Exhibit]:
        details = self.details
        order = np.argsort(-self._direction, kind="stable")
        weights = Bars(
            title="The metric's direction",
            caption=f"Distance along it is stretched by D = {details.d:g}.",
            label="Regression weight on WOE (at unit length)",
            names=[self.encoder.names[j] for j in order],
            values=self._direction[order],
        )
        if not (details.trials and details.acceptance_rate):
            return [weights]
        few = len(details.tried_k) < 2
        by_bad_rate = Lines(
            title="Bad rate among the accepted, against k and D",
            caption=f"Each training loan is scored without itself, the best "
            f"{details.acceptance_rate:.0%} are accepted, and the curves are smoothed across k. "
            f"The fit took k = {details.k:,} and D = {details.d:g}.",
            x_label="k (neighbours)",
            y_label="Bad rate among the accepted",
            x_scale="log",
            y_scale="percent",
            series=[
                Series(
                    f"D = {t.d:g}", details.tried_k, t.bad_rate, style="points" if few else "line"
                )
                for t in details.trials
            ],
            marks=[("chosen", details.k)],
        )
        if all(trial.criterion == trial.bad_rate for trial in details.trials):
            return [by_bad_rate, weights]
        by_auc = replace(
            by_bad_rate,
            title="AUC against k and D",
            caption="The same trials. The search took the highest point.",
            y_label="AUC, leaving one out",
            y_scale="linear",
            series=[
                replace(series, y=trial.criterion)
                for series, trial in zip(by_bad_rate.series, details.trials, strict=True)
            ],
        )
        return [by_bad_rate, by_auc, weights]

    def state(self) -> State:
        return State(self.details.model_dump(mode="json"), self.design.arrays())
