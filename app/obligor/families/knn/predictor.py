"""Scoring by the bad rate among an applicant's nearest loans."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import JsonValue

from obligor.arrays import Floats, Slots, Texts
from obligor.documents import Document
from obligor.families.base import Additions, UpdatablePredictor
from obligor.families.baseline import Baseline
from obligor.families.exhibits import Bars, Exhibit, Lines, Series, Style
from obligor.families.knn.index import Index
from obligor.families.knn.search import BAD_LOANS, BAD_WEIGHT, LOANS, WEIGHT
from obligor.families.knn.stored_loans import StoredLoans, loan_keys
from obligor.families.predictor import Explanation, Link, State
from obligor.features.encoder import Encoder, Rows
from obligor.kernels import kernel
from obligor.metrics.frequencies import distinct_rows

RANGE_STEPS = 11
SIZE_DRIFT = 0.25
BAD_RATE_DRIFT = 0.2


class Trial(Document):
    """The smoothed leave-one-out criterion for one D, at each of `Details.tried_k`."""

    d: float
    criterion: tuple[float, ...]
    bad_rate: tuple[float, ...] = ()
    """The bad rate among the accepted, which is recorded under either criterion."""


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
    """Both are (good, bad): the weight of an added loan that states none, and the factor on a
    stated weight.
    """
    trained_size: int
    trained_bads: int
    risk_per_unit: float
    """How fast risk falls along `direction`, on average."""
    tried_k: tuple[int, ...]
    trials: tuple[Trial, ...]
    acceptance_rate: float | None = None
    """The acceptance rate at which the trials' bad rates were measured."""


def k_values(k: int, k_range: float) -> Floats:
    """The k whose estimates are averaged: evenly spaced around `k`, which is the middle one."""
    steps = np.linspace(-1, 1, RANGE_STEPS) if k_range else np.zeros(1)
    return np.maximum(np.rint(k * (1 + k_range * steps)), 1)


@kernel
def risk_from(found: Floats, k: int, prior: float) -> Floats:
    """The log-odds of the mean bad rate in found [n, ks, 4], with one loan's worth of the prior."""
    log_odds = np.empty(len(found))
    for i in range(len(found)):
        rate = 0.0
        for mass in found[i]:
            rate += mass[BAD_WEIGHT] / mass[WEIGHT] if mass[WEIGHT] > 0 else prior
        bads = k * rate / found.shape[1] + prior
        log_odds[i] = np.log(bads / (k + 1 - bads))
    return log_odds


class Neighbours(UpdatablePredictor):
    by_bin = True

    def __init__(self, encoder: Encoder, details: Details, index: Index) -> None:
        self.encoder, self.details, self._index = encoder, details, index
        self._direction = np.array(details.direction)
        self._ks = k_values(details.k, details.k_range)

    @classmethod
    def of(cls, encoder: Encoder, details: Details, design: StoredLoans) -> Self:
        index = Index(design, encoder.woe, np.array(details.direction), details.window, details.d)
        return cls(encoder, details, index)

    def _search(self, slots: Slots) -> Floats:
        if len(slots) == 1:
            return self._index.search(slots, self.details.d, self._ks)
        first, kind = distinct_rows(slots)
        return self._index.search(slots[first], self.details.d, self._ks)[kind]

    def risk(self, rows: Rows) -> Floats:
        return risk_from(self._search(rows.slots), self.details.k, self.details.prior)

    def shortfalls(self, rows: Rows, baseline: Baseline, link: Link) -> Floats:
        behind: Floats = self._direction * (baseline.mean_woe - self.encoder.woe[rows.slots])
        return behind * (self.details.risk_per_unit * link.slope)

    def explain(self, row: Rows) -> Explanation:
        return self.explained(row)[1][0]

    def explained(self, rows: Rows) -> tuple[Floats, list[Explanation]]:
        found, lines, k = self._search(rows.slots), self._distances, self.details.k
        at_k = found[:, len(self._ks) // 2].tolist()
        explanations: list[Explanation] = [
            {
                "distances": [lines[slot].copy() for slot in slots],
                "neighbours": {
                    "k": k,
                    "goods": round(mass[LOANS] - mass[BAD_LOANS], 2),
                    "bads": round(mass[BAD_LOANS], 2),
                    "design_size": int(self._index.total[LOANS]),
                },
            }
            for slots, mass in zip(rows.slots.tolist(), at_k, strict=True)
        ]
        return risk_from(found, k, self.details.prior), explanations

    @cached_property
    def _distances(self) -> list[dict[str, JsonValue]]:
        """Per slot: its WOE less the mean of the bads, over the standard deviation of all loans."""
        owner, woe, total = self.encoder.owner, self.encoder.woe, self._index.total
        share = self._index.by_slot[:, WEIGHT] / (total[WEIGHT] or 1)
        bad_share = self._index.by_slot[:, BAD_WEIGHT] / (total[BAD_WEIGHT] or 1)
        variance = np.bincount(owner, share * (woe - np.bincount(owner, share * woe)[owner]) ** 2)
        deviation = np.sqrt(np.where(variance > 1e-12, variance, 1.0))
        standardised = (woe - np.bincount(owner, bad_share * woe)[owner]) / deviation[owner]
        return [
            {"characteristic": self.encoder.names[j], "distance": round(distance, 4)}
            for j, distance in zip(owner, standardised.tolist(), strict=True)
        ]

    def revised(self, added: Additions, removed: Texts) -> Self:
        group = added.bad.astype(np.int64)
        stated = added.stated_weight * np.take(self.details.weight_factor, group)
        weight = np.where(np.isnan(stated), np.take(self.details.default_weight, group), stated)
        windowed = self.details.window is not None
        new = StoredLoans.of(
            added.rows.slots, added.bad, weight, added.identities, windowed=windowed
        )
        return type(self)(self.encoder, self.details, self._index.revised(new, loan_keys(removed)))

    def drift(self) -> str | None:
        size, bads = int(self._index.total[LOANS]), self._index.total[BAD_LOANS]
        was = self.details.trained_size
        was_rate = self.details.trained_bads / was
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
        style: Style = "points" if len(details.tried_k) < 2 else "line"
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
                Series(f"D = {t.d:g}", details.tried_k, t.bad_rate, style=style)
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
        return State(self.details.model_dump(mode="json"), self._index.design.arrays())
