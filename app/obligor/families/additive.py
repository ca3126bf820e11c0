"""The base of families whose risk is a sum of one term per characteristic."""

from abc import abstractmethod

import numpy as np
from pydantic import JsonValue

from obligor.arrays import Floats
from obligor.families.baseline import Baseline
from obligor.families.predictor import Explanation, Link, Predictor
from obligor.families.sample import Sample
from obligor.features.encoder import Rows
from obligor.features.transforms import project


def mean_by_slot(per_characteristic: Floats, sample: Sample) -> Floats:
    """Per slot, the mean of a characteristic's term over the loans in that bin.

    `per_characteristic` is [rows, characteristics]. `Baseline.mean` turns the result into the
    baseline's mean of each term.
    """
    slots, count = sample.rows.slots.ravel(), len(sample.encoder.bins)
    weight = np.repeat(sample.own_weight, len(sample.encoder))
    total = np.bincount(slots, weight, count)
    sums = np.bincount(slots, weight * per_characteristic.ravel(), count)
    return sums / np.where(total, total, 1)


def row_sums(terms: Floats) -> Floats:
    return project(terms, np.ones(terms.shape[1]))


class Additive(Predictor):
    additive = True
    intercept: float
    slot_means: Floats

    @abstractmethod
    def terms(self, rows: Rows) -> Floats:
        """[rows, characteristics]: each characteristic's term of the risk."""

    def risk(self, rows: Rows) -> Floats:
        return self.intercept + row_sums(self.terms(rows))

    def shortfalls(self, rows: Rows, baseline: Baseline, link: Link) -> Floats:
        return (self.terms(rows) - baseline.mean(self.slot_means)) * link.slope

    def explain(self, row: Rows) -> Explanation:
        parts = zip(self.encoder.names, self.terms(row)[0].tolist(), strict=True)
        terms: list[JsonValue] = [{"characteristic": n, "value": round(v, 6)} for n, v in parts]
        return {"intercept": round(self.intercept, 6), "terms": terms}
