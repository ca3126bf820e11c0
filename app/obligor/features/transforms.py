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
def look_up(table: Floats, slots: Slots) -> Floats:
    """table[slots] for slots [n, p], without the copy to 64-bit indices that NumPy would make."""
    found = np.empty(slots.shape)
    for i in range(len(slots)):
        for j in range(slots.shape[1]):
            found[i, j] = table[np.uint32(slots[i, j])]
    return found


def slot_coordinates(encoder: Encoder, *, raw: bool) -> Floats:
    """Per slot, the coordinate of an applicant in it; NaN where that is the number itself.

    With `raw`, a category is still placed by its WOE. A missing value or special code takes the
    typical value of the ordinary bin whose WOE is nearest to its own.
    """
    coordinate = encoder.woe.copy()
    for j, characteristic in enumerate(encoder.characteristics):
        slots = np.arange(len(encoder.bins))[encoder.slots_of(j)]
        ordinary = slots[: len(characteristic.edges) + 1]
        known = ordinary[~encoder.untrained[ordinary]]
        if raw and characteristic.type == "number" and len(known):
            distances = np.abs(np.subtract.outer(encoder.woe[slots], encoder.woe[known]))
            coordinate[slots] = encoder.typical[known[distances.argmin(axis=1)]]
            coordinate[ordinary] = np.nan
    return coordinate[encoder.scored_as]


def coordinates(rows: Rows, slot_coordinate: Floats) -> Floats:
    """[rows, characteristics]: the slot's coordinate, or the value itself where that is NaN."""
    placed = look_up(slot_coordinate, rows.slots)
    return np.where(np.isnan(placed), rows.values, placed)


def missing_or_special_slots(encoder: Encoder) -> Ints:
    """The slots of numbers' missing values and special codes that held training loans."""
    numeric = np.array([each.type == "number" for each in encoder.characteristics])
    trained = ~encoder.untrained
    return np.flatnonzero((encoder.kinds != "ordinary") & numeric[encoder.owner] & trained)


def indicators(rows: Rows, encoder: Encoder, slots: Ints) -> Bools:
    """[rows, len(slots)]: whether each row is in each of `slots`."""
    inside: Bools = rows.slots[:, encoder.owner[slots]] == slots
    return inside


def signed_log(values: Floats) -> Floats:
    """ln(1 + x), mirrored for negative x, so that zero and debts keep their places."""
    return np.copysign(np.log1p(np.abs(values)), values)


class Scaling(Document):
    """How one characteristic is standardised.

    Its value is clipped to [low, high] and optionally logged; then z = (value − centre) / spread.
    """

    low: float
    high: float
    log: bool
    centre: float
    spread: float
    median: float
    """The z of the median, which replaces missing values and special codes."""
    imputation: tuple[float, ...] | None
    """If set, a regression that fills missing values: the intercept, then a slope on each z."""


@kernel
def _standardised(
    values: Floats,
    slots: Slots,
    slot_coordinate: Floats,
    is_missing_or_special: Bools,
    table: Floats,
) -> Floats:
    """[n, p]. table: [p, 6], the numbers of each `Scaling`. The two before it are [slots]."""
    z = np.empty(slots.shape)
    for i in range(len(slots)):
        for j in range(slots.shape[1]):
            slot = np.uint32(slots[i, j])
            value = values[i, j] if np.isnan(slot_coordinate[slot]) else slot_coordinate[slot]
            value = np.minimum(np.maximum(value, table[j, 0]), table[j, 1])
            if table[j, 2]:
                value = np.copysign(np.log1p(abs(value)), value)
            z[i, j] = (
                table[j, 5] if is_missing_or_special[slot] else (value - table[j, 3]) / table[j, 4]
            )
    return z


class Standardiser:
    """Turns each characteristic into a z-score. A category's z is that of its WOE."""

    def __init__(self, encoder: Encoder, scalings: Sequence[Scaling]) -> None:
        self.encoder, self.scalings = encoder, tuple(scalings)
        self.missing_or_special = missing_or_special_slots(encoder)
        self._stand_in = slot_coordinates(encoder, raw=True)
        self.is_missing_or_special = np.isin(np.arange(len(encoder.bins)), self.missing_or_special)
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
        points = coordinates(rows, slot_coordinates(encoder, raw=True))
        known = ~np.isin(rows.slots, missing_or_special_slots(encoder)) & (weight > 0)[:, None]
        scalings = []
        for j, each in enumerate(encoder.characteristics):
            own = (each.lower_limit, each.upper_limit) != (None, None) or each.type == "category"
            values, log = points[known[:, j], j], recipe.rule(each.name).log
            scalings.append(_scaling(values, weight[known[:, j]], 0.0 if own else tail, log))

        # A monotone number is not used to impute others, since that could reverse its effect.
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
            rows.values, rows.slots, self._stand_in, self.is_missing_or_special, self._table
        )
        if self._imputed:
            missing = rows.slots == self.encoder.first_slot[1:] - 1
            z = plain.copy()
            for j, line in self._imputed:
                guess = np.clip(line[0] + project(plain, line[1:]), *self._range_of(j))
                z[:, j] = np.where(missing[:, j], guess, plain[:, j])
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
    median = (median - centre) / spread
    return Scaling(
        low=low, high=high, log=log, centre=centre, spread=spread, median=median, imputation=None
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
