"""The terms of a GAM, and the sparse design matrix that they make of applicants."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from obligor.arrays import Floats, Ints
from obligor.documents import Document
from obligor.families.gam import sparse
from obligor.features.encoder import Encoder, Rows
from obligor.features.transforms import Standardiser

Form = Literal["linear", "quadratic", "spline"]

SMALLEST_CELL = 0.002


class Curve(Document):
    """A characteristic's term: a function of its z, and levels for missing and special values."""

    form: Form | Literal["levels"]
    knots: tuple[float, ...] = ()
    degree: int = 0
    """Of a spline: 3, or 1 for a number with so few values that each is a knot."""
    spikes: tuple[float, ...] = ()
    """Heavily repeated values, as z, which may stand off the curve."""
    cuts: tuple[float, ...] = ()
    """As an axis of a table, a number's cell i holds cuts[i − 1] < z <= cuts[i]."""

    @property
    def functions(self) -> int:
        polynomial = {"levels": 0, "linear": 1, "quadratic": 2}
        return polynomial.get(self.form, len(self.knots) + self.degree - 1)

    @property
    def width(self) -> int:
        return self.degree + 1 if self.form == "spline" else self.functions

    @property
    def padded_knots(self) -> tuple[float, ...]:
        return self.knots[:1] * self.degree + self.knots + self.knots[-1:] * self.degree


@dataclass(slots=True)  # Not frozen, which would double the cost of making one.
class Design:
    """A sparse design matrix with `size` columns, stored as `sparse.py` describes."""

    column: sparse.Columns
    value: Floats
    size: int

    def take(self, rows: Ints) -> "Design":
        return Design(self.column.take(rows, 0), self.value.take(rows, 0), self.size)

    def times(self, beta: Floats) -> Floats:
        return sparse.row_products(self.column, self.value, beta)

    def transposed_times(self, vector: Floats) -> Floats:
        return sparse.column_sums(self.column, self.value, vector, self.size)

    def add_cross_products(self, weight: Floats, lower: Floats) -> None:
        sparse.add_cross_products(self.column, self.value, weight, lower)

    def variances(self, covariance: sparse.Singles) -> Floats:
        return sparse.quadratic_forms(self.column, self.value, covariance)


class Basis:
    """The layout of the design matrix.

    Column 0 is the intercept. Then come each curve's functions and levels, then the tables. A
    category has a level for each trained bin; a number has one for its trained missing and special
    bins, and for each spike. Terms are numbered through the curves, the tables and the intercept.
    """

    def __init__(
        self, scaler: Standardiser, curves: Sequence[Curve], pairs: Sequence[tuple[int, int]]
    ) -> None:
        self.scaler, self.curves, self.pairs = scaler, tuple(curves), tuple(pairs)
        self.encoder = encoder = scaler.encoder
        is_category = np.array([curve.form == "levels" for curve in curves])[encoder.owner]
        is_own = encoder.scored_as == np.arange(len(encoder.bins))
        has_level = scaler.is_missing_or_special | (is_category & ~encoder.untrained & is_own)
        self._trained_slot = np.where(
            is_category & encoder.untrained, _nearest_trained(encoder), np.arange(len(encoder.bins))
        )
        self._trained_slot = encoder.scored_as[self._trained_slot]
        # An imputed value lies on the curve, and its level is a shift from there.
        imputed = np.array([each.imputation is not None for each in scaler.scalings])[encoder.owner]
        self._off_curve = has_level & ~(imputed & (encoder.kinds == "missing"))

        self._level_column = np.zeros(len(encoder.bins), np.int64)
        self._cell = np.full(len(encoder.bins), -1)
        self.functions: list[slice] = []
        self.levels: list[slice] = []
        self.level_slots: list[Ints] = []
        self.cells: list[int] = []
        size, term_of, splines = 1, [len(curves) + len(pairs)], []
        knots: list[float] = []
        spikes: list[float] = []
        layouts = []
        for j, curve in enumerate(curves):
            own = np.flatnonzero(has_level & (encoder.owner == j))
            self.functions.append(slice(size, size + curve.functions))
            size += curve.functions
            self._level_column[own] = size + np.arange(len(own))
            self.levels.append(slice(size, size + len(own) + len(curve.spikes)))
            self.level_slots.append(own)
            size = self.levels[-1].stop
            if curve.form == "levels":
                own = own[np.argsort(encoder.woe[own], kind="stable")]
            ranges = 0 if curve.form == "levels" else len(curve.cuts) + 1
            self._cell[own] = ranges + np.arange(len(own))
            self.cells.append(ranges + len(own))
            if curve.form == "spline":
                span = len(knots), len(knots) + len(curve.padded_knots)
                splines.append((j, curve.degree, *span, len(term_of), self.functions[-1].start))
                knots += curve.padded_knots
            powers = 0 if curve.form == "spline" else curve.functions
            function = len(term_of), self.functions[-1].start, powers, curve.width
            has_levels = size > self.levels[-1].start
            own_spikes = len(spikes), len(spikes) + len(curve.spikes), size - len(curve.spikes)
            layouts.append((*function, has_levels, *own_spikes))
            spikes += curve.spikes
            term_of += [j] * (curve.width + has_levels)
        self.blocks = [
            slice(f.start, s.stop) for f, s in zip(self.functions, self.levels, strict=True)
        ]
        self.tables: list[slice] = []
        for number, (a, b) in enumerate(pairs):
            self.tables.append(slice(size, size := size + self.cells[a] * self.cells[b]))
            term_of.append(len(curves) + number)
        self._cuts = np.array([cut for curve in curves for cut in curve.cuts], np.float64)
        self._first_cut = np.cumsum([0, *(len(curve.cuts) for curve in curves)])
        axes = sorted({j for pair in pairs for j in pair})
        tables = [
            (axes.index(a), axes.index(b), table.start, self.cells[b])
            for (a, b), table in zip(pairs, self.tables, strict=True)
        ]
        self._axes = np.array(axes, np.int64)
        self._table_layouts = np.array(tables, np.int64).reshape(-1, 4)
        self._layouts, self._spikes = np.array(layouts, np.int64), np.array(spikes, np.float64)
        self.size, self.term_of = size, np.array(term_of)
        self._splines = np.array(splines, np.int64).reshape(-1, 6)
        self._knots = np.array(knots, np.float64)

    def slots(self, rows: Rows) -> Ints:
        """The rows' slots, with an untrained category replaced by the bin nearest in WOE."""
        slots: Ints = self._trained_slot.take(rows.slots)
        return slots

    def cell_of(self, j: int, z: Floats, slots: Ints) -> Ints:
        """[n]: the cell on the axis of characteristic j."""
        return self._cells(z, slots, np.array([j]))[:, 0]

    def _cells(self, z: Floats, slots: Ints, axes: Ints) -> Ints:
        return sparse.cells(z, slots, axes, self._cell, self._cuts, self._first_cut)

    def design(self, rows: Rows) -> Design:
        z, slots = self.scaler.z(rows), self.slots(rows)
        shape = len(z), len(self.term_of)
        column, value = np.empty(shape, np.uint16), np.empty(shape)
        sparse.fill_splines(z, self._splines, self._knots, column, value)
        levels = self._spikes, self._level_column, self._off_curve
        sparse.fill_powers_and_levels(z, slots, self._layouts, *levels, column, value)
        sparse.fill_tables(self._cells(z, slots, self._axes), self._table_layouts, column, value)
        return Design(column, value, self.size)

    def contributions(self, design: Design, beta: Floats) -> tuple[Floats, Floats]:
        """[n, terms]: each term's contribution to the log-odds; and [n], their sum."""
        terms = len(self.curves) + len(self.pairs) + 1
        return sparse.sums_by_term(design.column, design.value, beta, self.term_of, terms)


def _nearest_trained(encoder: Encoder) -> Ints:
    nearest = np.empty(len(encoder.bins), np.int64)
    for own in map(encoder.slots_of, range(len(encoder))):
        distances = np.abs(np.subtract.outer(encoder.woe[own], encoder.woe[own]))
        distances[:, encoder.untrained[own]] = np.inf
        nearest[own] = own.start + distances.argmin(axis=1)
    return nearest


def spline_through(distinct: Floats, weight: Floats, quantiles: Floats, *, spikes: bool) -> Curve:
    """A spline with a knot at each of `quantiles`.

    `distinct` are the values, rising, and `weight` is that of each.
    """
    count = len(quantiles)
    if len(distinct) <= count + 2:
        return Curve(form="spline", knots=tuple(distinct), degree=1)
    mass = share = weight / weight.sum()
    # A heavily repeated value would swallow several quantiles, and leave the rest too few knots.
    for _ in range(20):
        mass = np.minimum(mass, max(mass.sum() / count, mass.min()))
    knots = np.unique(distinct[np.searchsorted(np.cumsum(mass) / mass.sum(), quantiles - 1e-9)])
    heavy = distinct[share >= max(0.02, 10 / len(distinct))] if spikes else ()
    return Curve(form="spline", knots=tuple(knots), degree=3, spikes=tuple(heavy))


def cell_cuts(distinct: Floats, weight: Floats, cells: int) -> tuple[float, ...]:
    """Cuts into about equally full cells. A heavily repeated value takes only one cell."""
    below = np.cumsum(weight) / (weight.sum() or 1)
    cuts, done = [], 0.0
    for left in range(cells, 1, -1) if len(distinct) else ():
        last = int(np.searchsorted(below, done + (1 - done) / left - 1e-9))
        last -= last == len(distinct) - 1
        if last < 0 or below[last] <= done or 1 - below[last] < SMALLEST_CELL:
            break
        cuts.append(float(distinct[last]))
        done = below[last]
    return tuple(cuts)
