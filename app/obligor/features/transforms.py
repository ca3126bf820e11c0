"""Applicants as plain numbers, for the families that read values rather than bins."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from obligor.arrays import Bools, Floats, Ints, Slots
from obligor.documents import Document
from obligor.features.encoder import Encoder, Rows
from obligor.kernels import kernel
from obligor.metrics.frequencies import distinct_weights
from obligor.recipe.recipe import Recipe

WIDEST_SCORE = 3.0
SCORE_STEPS = 31


@kernel
def project(points: Floats, direction: Floats) -> Floats:
    """points [n, p] · direction [p], summed in one fixed order, which BLAS does not promise."""
    along = np.zeros(len(points))
    for i in range(len(points)):
        for j in range(len(direction)):
            along[i] += points[i, j] * direction[j]
    return along


@kernel
def looked_up(table: Floats, slots: Slots) -> Floats:
    """table[slots], for slots [n, p]. NumPy would first widen the indices."""
    found = np.empty(slots.shape)
    for i in range(len(slots)):
        for j in range(slots.shape[1]):
            found[i, j] = table[np.uint32(slots[i, j])]
    return found


def stand_ins(encoder: Encoder, *, raw: bool) -> Floats:
    """Per slot, the coordinate of an applicant in it; NaN where that is the number itself.

    On raw values a category is still placed by its WOE, and a gap or special code takes the typical
    value of the ordinary bin whose WOE is nearest to its own.
    """
    coordinate = encoder.woe.copy()
    for j, characteristic in enumerate(encoder.characteristics):
        slots = np.arange(len(encoder.bins))[encoder.slots_of(j)]
        ordinary = slots[: len(characteristic.edges) + 1]
        known = ordinary[~encoder.untrained[ordinary]]
        if raw and characteristic.type == "number" and len(known):
            gaps = np.abs(np.subtract.outer(encoder.woe[slots], encoder.woe[known]))
            coordinate[slots] = encoder.typical[known[gaps.argmin(axis=1)]]
            coordinate[ordinary] = np.nan
    return coordinate


def coordinates(rows: Rows, stand_in: Floats) -> Floats:
    placed = looked_up(stand_in, rows.slots)
    return np.where(np.isnan(placed), rows.values, placed)


def odd_slots(encoder: Encoder) -> Ints:
    """The gaps and special codes of numbers, where training had loans in them."""
    numeric = np.array([each.type == "number" for each in encoder.characteristics])
    odd = np.array([each.kind != "ordinary" for each in encoder.bins])
    return np.flatnonzero(odd & numeric[encoder.owner] & ~encoder.untrained)


def indicators(rows: Rows, encoder: Encoder, slots: Ints) -> Bools:
    """[rows, len(slots)]: whether each row is in each of `slots`."""
    inside: Bools = rows.slots[:, encoder.owner[slots]] == slots
    return inside


def signed_log(values: Floats) -> Floats:
    """ln(1 + x), mirrored for negative x, so that zero and debts keep their places."""
    return np.copysign(np.log1p(np.abs(values)), values)


class Scaling(Document):
    """z = (the value within its limits, or the log of that, − centre) / spread."""

    low: float
    high: float
    log: bool
    centre: float
    spread: float
    median: float
    """As a z. It stands in for gaps and special codes."""
    imputation: tuple[float, ...] | None
    """A regression that fills gaps instead: the intercept, then a slope on each z."""


@kernel
def _standardised(
    values: Floats, slots: Slots, stand_in: Floats, is_odd: Bools, table: Floats
) -> Floats:
    """[n, p]. stand_in, is_odd: [slots]. table: [p, 6], the numbers of each `Scaling` in order."""
    z = np.empty(slots.shape)
    for i in range(len(slots)):
        for j in range(slots.shape[1]):
            slot = np.uint32(slots[i, j])
            value = values[i, j] if np.isnan(stand_in[slot]) else stand_in[slot]
            value = np.minimum(np.maximum(value, table[j, 0]), table[j, 1])
            if table[j, 2]:
                value = np.copysign(np.log1p(abs(value)), value)
            z[i, j] = table[j, 5] if is_odd[slot] else (value - table[j, 3]) / table[j, 4]
    return z


class Standardiser:
    """One z per characteristic. A category's is that of its WOE."""

    def __init__(self, encoder: Encoder, scalings: Sequence[Scaling]) -> None:
        self.encoder, self.scalings, self.odd = encoder, tuple(scalings), odd_slots(encoder)
        self._stand_in = stand_ins(encoder, raw=True)
        self._is_odd = np.isin(np.arange(len(encoder.bins)), self.odd)
        self._table = np.array(
            [(s.low, s.high, s.log, s.centre, s.spread, s.median) for s in scalings], np.float64
        )
        if len(scalings) != len(encoder):
            raise ValueError("the scalings do not fit the model")
        self._imputed = [
            (j, np.array(s.imputation)) for j, s in enumerate(scalings) if s.imputation
        ]
        if any(len(line) != 1 + len(scalings) for _, line in self._imputed):
            raise ValueError("an imputation does not fit the model")

    @property
    def imputes(self) -> frozenset[str]:
        return frozenset(self.encoder.names[j] for j, _ in self._imputed)

    @classmethod
    def fit(
        cls, encoder: Encoder, rows: Rows, weight: Floats, recipe: Recipe, tail: float
    ) -> "Standardiser":
        """`tail` is the share winsorised at each end of a number for which the recipe sets none."""
        points, odd = coordinates(rows, stand_ins(encoder, raw=True)), odd_slots(encoder)
        known = ~np.isin(rows.slots, odd) & (weight > 0)[:, None]
        scalings = []
        for j, each in enumerate(encoder.characteristics):
            own = (each.lower_limit, each.upper_limit) != (None, None) or each.type == "category"
            values, log = points[known[:, j], j], recipe.rule(each.name).log
            scalings.append(_scaling(values, weight[known[:, j]], 0.0 if own else tail, log))

        # A number with a stated direction fills no gaps, or it could turn the PD the other way.
        free = np.array([not recipe.direction(name) for name in encoder.names])
        z = cls(encoder, scalings).z(rows)
        for j, name in enumerate(encoder.names):
            if recipe.rule(name).impute == "regression" and known[:, j].any():
                used = free & (np.arange(len(encoder)) != j)
                others = np.column_stack((np.ones(len(z)), z * used))
                root = np.sqrt(weight * known[:, j])
                line = np.linalg.lstsq(others * root[:, None], z[:, j] * root)[0]
                line[1:][~used] = 0.0
                scalings[j] = scalings[j].model_copy(update={"imputation": tuple(line.tolist())})
        return cls(encoder, scalings)

    def _range_of(self, j: int) -> Floats:
        own = self.scalings[j]
        ends = np.array([own.low, own.high])
        return ((signed_log(ends) if own.log else ends) - own.centre) / own.spread

    def z(self, rows: Rows) -> Floats:
        z = plain = _standardised(
            rows.values, rows.slots, self._stand_in, self._is_odd, self._table
        )
        if self._imputed:
            gaps = rows.slots == self.encoder.first_slot[1:] - 1
            z = plain.copy()
            for j, line in self._imputed:
                guess = np.clip(line[0] + project(plain, line[1:]), *self._range_of(j))
                z[:, j] = np.where(gaps[:, j], guess, plain[:, j])
        return z


def _scaling(values: Floats, weight: Floats, tail: float, log: bool) -> Scaling:
    if not len(values):
        values, weight = np.zeros(1), np.ones(1)
    levels = (0, tail, 0.5, 1 - tail, 1)
    least, low, median, high, most = np.quantile(
        values, levels, weights=weight, method="inverted_cdf"
    )
    # Winsorising must not turn a rare value, such as any arrears at all, into the usual one.
    if low == median > least:
        low = values[values < median].max()
    if high == median < most:
        high = values[values > median].min()
    shown = np.append(np.clip(values, low, high), median)
    shown = signed_log(shown) if log else shown
    median = shown[-1]
    unit = np.abs(shown).max() or 1.0  # Squares of the values themselves could overflow.
    mean = np.average(shown[:-1] / unit, weights=weight)
    centre = unit * mean
    spread = unit * np.sqrt(np.average((shown[:-1] / unit - mean) ** 2, weights=weight)) or 1.0
    return Scaling(
        low=low,
        high=high,
        log=log,
        centre=centre,
        spread=spread,
        median=(median - centre) / spread,
        imputation=None,
    )


class NormalScores(Document):
    """Rank-normalising: a number's rank among the training loans, as a normal quantile.

    It is linear between the `values` and flat beyond them, so no number can be extreme.
    """

    values: tuple[float, ...] = Field(min_length=1)
    scores: tuple[float, ...] = Field(min_length=1)

    @classmethod
    def fit(cls, values: Floats, weight: Floats) -> "NormalScores":
        from scipy.special import ndtri

        if not len(values):
            return cls(values=(0.0,), scores=(0.0,))
        distinct, mass = distinct_weights(values, weight)
        scores = ndtri((np.cumsum(mass) - mass / 2) / mass.sum()).clip(-WIDEST_SCORE, WIDEST_SCORE)
        # Both neighbours of each step are kept, so that a heavy tie stands apart from what follows.
        above = np.searchsorted(scores, np.linspace(-0.99, 0.99, SCORE_STEPS) * WIDEST_SCORE)
        kept = np.unique(np.concatenate((above - 1, above)).clip(0, len(distinct) - 1))
        return cls(values=tuple(distinct[kept].tolist()), scores=tuple(scores[kept].tolist()))
