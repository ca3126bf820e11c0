"""Scoring by reading each term off its curve or its table."""

from typing import Self

import numpy as np
from pydantic import JsonValue

from obligor.arrays import Floats
from obligor.families.additive import row_sums
from obligor.families.baseline import Baseline
from obligor.families.calibration import IDENTITY
from obligor.families.exhibits import Exhibit
from obligor.families.gam import plots
from obligor.families.gam.fitted import Details, Effect, GamArrays, effect_of
from obligor.families.gam.inverse import mirrored
from obligor.families.gam.terms import Basis
from obligor.families.predictor import Explanation, Link, Predictor, State
from obligor.features.encoder import Encoder, Rows
from obligor.features.transforms import Standardiser
from obligor.metrics.probability import sigmoid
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

    def absorb(self, link: Link, scale: Scale) -> Self:
        """Build in the calibration, so that the terms' points add up to the score."""
        line = {"shift": float(link(np.zeros(1))[0]), "slope": link.slope, "scale": scale}
        return type(self)(self.encoder, self.details.model_copy(update=line), self.tables)

    def recalibrated(self, link: Link, scale: Scale, cutoff: int) -> tuple[Self, Scale]:
        own = IDENTITY.adjusted(factor=self.details.slope, shift=self.details.shift)
        return self.absorb(own.adjusted(factor=link.slope, shift=link.intercept), scale), scale

    def terms(self, rows: Rows) -> Floats:
        """[rows, terms] in log-odds: the curves, the tables, then the intercept."""
        chunks = (rows.take(slice(at, at + CHUNK)) for at in range(0, len(rows) or 1, CHUNK))
        designs = map(self.basis.design, chunks)
        return np.concatenate([self.basis.contributions(each, self._beta) for each in designs])

    def risk(self, rows: Rows) -> Floats:
        return row_sums(self.terms(rows))

    def shortfalls(self, rows: Rows, baseline: Baseline, link: Link) -> Floats:
        """A table's shortfall goes to its two characteristics as their exact Shapley values."""
        basis, size = self.basis, len(self.encoder)
        expected = self.details.slope * baseline.mean(self.tables.slot_means)
        shortfalls: Floats = self.terms(rows)[:, :size] - expected
        spread = np.add.reduceat(
            baseline.share[:, None] * self.tables.cell_shares, self.encoder.first_slot[:-1]
        )
        z, slots = basis.scaler.z(rows), basis.slots(rows)
        for (a, b), table in zip(basis.pairs, self._tables, strict=True):
            row, column = basis.cell_of(a, z, slots), basis.cell_of(b, z, slots)
            along_a, along_b = spread[a, : len(table)], spread[b, : table.shape[1]]
            by_row, by_column = table @ along_b, along_a @ table
            total, lead = table[row, column] - along_a @ by_row, by_row[row] - by_column[column]
            shortfalls[:, a] += (total + lead) / 2
            shortfalls[:, b] += (total - lead) / 2
        return shortfalls

    def explain(self, row: Rows) -> Explanation:
        design, scale = self.basis.design(row), self.details.scale
        terms = self.basis.contributions(design, self._beta)
        points = (-scale.factor * (terms[0, :-1] - self._term_means)).tolist()
        lines: list[JsonValue] = [
            {
                "characteristic": " & ".join(test.characteristics),
                "characteristics": [*test.characteristics],
                "form": test.form,
                "points": round(value, 4),
            }
            for test, value in zip(self.details.tests, points, strict=True)
        ]
        reach = REACH * self.details.slope * np.sqrt(design.variances(self.tables.covariance)[0])
        interval = sigmoid(row_sums(terms) + np.array([-reach, reach])).tolist()
        base_points = scale.offset - scale.factor * (self._beta[0] + self._term_means.sum())
        return {
            "base_points": round(float(base_points), 4),
            "terms": lines,
            "pd_interval": [float(f"{bound:.6g}") for bound in interval],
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
        lower = self.tables.covariance[np.tri(self.basis.size, dtype=np.bool_)].astype(np.float32)
        arrays = vars(self.tables) | {"covariance": lower}
        return State(self.details.model_dump(mode="json"), arrays)


def _symmetric_from_triangle(lower: Floats) -> Floats:
    """A symmetric matrix from its lower triangle, row by row."""
    size = int(np.sqrt(2 * len(lower)))
    matrix = np.zeros((size, size))
    matrix[np.tri(size, dtype=np.bool_)] = lower
    return mirrored(matrix)


def load(encoder: Encoder, state: State) -> GamPredictor:
    arrays = {name: state.array(name, np.float64) for name in state.arrays}
    tables = GamArrays(**arrays | {"covariance": _symmetric_from_triangle(arrays["covariance"])})
    return GamPredictor(encoder, Details.model_validate(state.details), tables)
