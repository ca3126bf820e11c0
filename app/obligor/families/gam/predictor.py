"""Scoring by reading each term off its curve or its table."""

import math
from collections.abc import Iterator
from typing import Self

import numpy as np
from pydantic import JsonValue

from obligor.arrays import Floats
from obligor.families.baseline import Baseline
from obligor.families.calibration import IDENTITY
from obligor.families.exhibits import Exhibit
from obligor.families.gam import plots, sparse
from obligor.families.gam.fitted import Details, Effect, GamArrays, effect_of
from obligor.families.gam.terms import Basis
from obligor.families.predictor import Explanation, Link, Predictor, State
from obligor.features.encoder import Encoder, Rows
from obligor.features.transforms import Standardiser
from obligor.metrics.uncertainty import LEVEL, REACH
from obligor.recipe.sections import Scale

CHUNK = 10_000


class GamPredictor(Predictor):
    additive = True

    def __init__(self, encoder: Encoder, details: Details, tables: GamArrays) -> None:
        self.encoder, self.details, self.tables = encoder, details, tables
        scaler = Standardiser(encoder, details.scalings)
        self.basis = basis = Basis(scaler, details.curves, details.pairs)
        self.imputes = scaler.imputes
        self._beta = details.slope * np.array(details.coefficients)
        self._beta[0] += details.shift
        if tables.covariance.shape != (basis.size, basis.size) or len(self._beta) != basis.size:
            raise ValueError("the coefficients do not fit the terms")
        self._tables = [
            self._beta[block].reshape(basis.cells[a], basis.cells[b])
            for (a, b), block in zip(basis.pairs, basis.tables, strict=True)
        ]
        weighted = self._beta * tables.column_means
        blocks = [*basis.blocks, *basis.tables]
        self._term_means = np.array([weighted[block].sum() for block in blocks])
        self._pairs = np.array(basis.pairs, np.int64).reshape(-1, 2)
        mean = self._beta[0] + self._term_means.sum()
        self._base_points = round(float(details.scale.offset - details.scale.factor * mean), 4)
        self._points_per_log_odds = -details.scale.factor
        self._labels = [
            (" & ".join(test.characteristics), test.characteristics, test.form)
            for test in details.tests
        ]

    def absorb(self, link: Link, scale: Scale) -> Self:
        """Build in the calibration, so that the terms' points add up to the score."""
        line = {"shift": float(link(np.zeros(1))[0]), "slope": link.slope, "scale": scale}
        return type(self)(self.encoder, self.details.model_copy(update=line), self.tables)

    def recalibrated(self, link: Link, scale: Scale, cutoff: int) -> tuple[Self, Scale]:
        own = IDENTITY.adjusted(factor=self.details.slope, shift=self.details.shift)
        return self.absorb(own.adjusted(factor=link.slope, shift=link.intercept), scale), scale

    def risk(self, rows: Rows) -> Floats:
        if len(rows) > CHUNK:
            return np.concatenate([self.risk(part) for part in _chunks(rows)])
        return self.basis.contributions(self.basis.design(rows), self._beta)[1]

    def shortfalls(self, rows: Rows, baseline: Baseline, link: Link) -> Floats:
        if len(rows) > CHUNK:
            return np.concatenate([self.shortfalls(part, baseline, link) for part in _chunks(rows)])
        expected, shares = baseline.cached(self._against)
        design = self.basis.design(rows)
        terms = self.basis.contributions(design, self._beta)[0]
        return sparse.shortfalls(terms, expected, design.column, self._pairs, shares)

    def _against(self, baseline: Baseline) -> tuple[Floats, Floats]:
        """The baseline's mean of each curve, and [columns, 2] the shortfalls of each table's cells.

        A table's shortfall goes to its two characteristics as their exact Shapley values.
        """
        basis, shares = self.basis, np.zeros((self.basis.size, 2))
        spread = np.add.reduceat(
            baseline.share[:, None] * self.tables.cell_shares, self.encoder.first_slot[:-1]
        )
        for (a, b), table, block in zip(basis.pairs, self._tables, basis.tables, strict=True):
            along_a, along_b = spread[a, : len(table)], spread[b, : table.shape[1]]
            by_row, by_column = table @ along_b, along_a @ table
            total, lead = table - along_a @ by_row, by_row[:, None] - by_column
            shares[block] = np.stack((total + lead, total - lead), axis=-1).reshape(-1, 2) / 2
        return self.details.slope * baseline.mean(self.tables.slot_means), shares

    def explain(self, row: Rows) -> Explanation:
        return self.explained(row)[1][0]

    def explained(self, rows: Rows) -> tuple[Floats, list[Explanation]]:
        design = self.basis.design(rows)
        terms, risk = self.basis.contributions(design, self._beta)
        points = sparse.rounded_points(terms, self._term_means, self._points_per_log_odds)
        variances = design.variances(self.tables.covariance)
        return risk, [*map(self._explanation, points.tolist(), risk.tolist(), variances.tolist())]

    def _explanation(self, points: list[float], risk: float, variance: float) -> Explanation:
        lines: list[JsonValue] = [
            {"characteristic": label, "characteristics": [*names], "form": form, "points": value}
            for (label, names, form), value in zip(self._labels, points, strict=True)
        ]
        reach = REACH * self.details.slope * math.sqrt(variance)
        low, high = (1 / (1 + math.exp(min(-end, 700))) for end in (risk - reach, risk + reach))
        return {
            "base_points": self._base_points,
            "terms": lines,
            "pd_interval": [float(f"{low:.6g}"), float(f"{high:.6g}")],
            "level": LEVEL,
        }

    def effect(self, name: str, values: Floats) -> Effect:
        """The curve of the number `name` at `values`."""
        applicants = self.encoder.encode_inputs([{name: value} for value in values.tolist()])
        j = self.encoder.names.index(name)
        return effect_of(self.basis, self.details, self.tables, j, applicants)

    def summary(self) -> list[str]:
        details = self.details
        lines = [
            f"log-likelihood {details.log_likelihood:.1f}; {details.freedom:.1f} degrees of "
            f"freedom; AIC {details.aic:.1f}"
        ]
        for test in details.tests:
            bend = test.non_linearity
            bends = f", non-linearity p {bend.p_value:.2g}" if bend else ""
            lines.append(
                f"{' & '.join(test.characteristics)}: {test.form}, {test.freedom:.1f} degrees of "
                f"freedom, p {test.joint.p_value:.2g}{bends}"
            )
        return lines + [
            f"{each.name}: log-likelihood {each.log_likelihood:.1f}, {each.parameters} "
            f"parameters, AIC {each.aic:.1f}"
            for each in details.comparison
        ]

    def exhibits(self, baseline: Baseline, link: Link) -> list[Exhibit]:
        return plots.describe(self.basis, self.details, self.tables, baseline.typical)

    def state(self) -> State:
        lower = self.tables.covariance[np.tri(self.basis.size, dtype=np.bool_)]
        arrays = vars(self.tables) | {"covariance": lower}
        return State(self.details.model_dump(mode="json"), arrays)


def _chunks(rows: Rows) -> Iterator[Rows]:
    return (rows.take(slice(start, start + CHUNK)) for start in range(0, len(rows), CHUNK))


def _symmetric_from_triangle(lower: sparse.Singles) -> sparse.Singles:
    """A symmetric matrix from its lower triangle, row by row."""
    size = int(np.sqrt(2 * len(lower)))
    matrix, triangle = np.empty((size, size), np.float32), np.tri(size, dtype=np.bool_)
    matrix[triangle] = matrix.T[triangle] = lower
    return matrix


def load(encoder: Encoder, state: State) -> GamPredictor:
    arrays = {name: state.array(name, np.float64) for name in state.arrays if name != "covariance"}
    tables = GamArrays(_symmetric_from_triangle(state.array("covariance", np.float32)), **arrays)
    return GamPredictor(encoder, Details.model_validate(state.details), tables)
