"""Recursive orthogonal least squares, and choosing columns by it (Gomm and Yu; Qiu, §6.4).

Only the triangle R of the QR decomposition of [design | target] is kept, so rows can be added
without end. Column 0 is the bias, which is never removed.
"""

import numpy as np

from obligor.arrays import Floats, Ints

FPE_BETA = 2.0


class RecursiveLeastSquares:
    def __init__(self, columns: int, ridge: float = 0.0) -> None:
        """`ridge` keeps columns that are nearly alike apart."""
        self.triangle = np.diag([ridge**0.5] * columns + [0.0])

    def add(self, design: Floats, target: Floats) -> None:
        stacked = np.vstack((self.triangle, np.column_stack((design, target))))
        self.triangle = np.asarray(np.linalg.qr(stacked, mode="r"), np.float64)

    @property
    def residual(self) -> float:
        """The sum of squares that the best weights leave."""
        return float(self.triangle[-1, -1] ** 2)

    def forward(self) -> tuple[Ints, Floats]:
        """The columns in the order in which each helps most, and the residual after each."""
        rest, residuals = self.triangle.copy(), []
        order, waiting = [0], list(range(1, len(rest) - 1))
        while True:
            along = rest[:, order[-1]] / np.linalg.norm(rest[:, order[-1]])
            rest -= np.outer(along, along @ rest)
            residuals.append(rest[:, -1] @ rest[:, -1])
            if not waiting:
                return np.array(order), np.array(residuals)
            gain = (rest[:, -1] @ rest)[waiting] ** 2 / np.einsum("ij,ij->j", rest, rest)[waiting]
            order.append(waiting.pop(int(gain.argmax())))

    def backward(self) -> tuple[Ints, Floats]:
        """As `forward`, but found by removing the column that helps least, again and again."""
        from scipy.linalg import qr_delete
        from scipy.linalg.lapack import dtrtri

        triangle, left = self.triangle, list(range(len(self.triangle) - 1))
        removed, residuals = [], [self.residual]
        while len(left) > 1:
            inverse = dtrtri(triangle[:-1, :-1])[0]
            loss = (inverse @ triangle[:-1, -1]) ** 2 / np.einsum("ij,ij->i", inverse, inverse)
            weakest = 1 + int(loss[1:].argmin())
            triangle = qr_delete(np.eye(len(triangle)), triangle, weakest, which="col")[1][:-1]
            removed.append(left.pop(weakest))
            residuals.append(float(triangle[-1, -1] ** 2))
        return np.array([0, *removed[::-1]]), np.array(residuals[::-1])


def final_prediction_error(residuals: Floats, loans: float) -> Floats:
    """Akaike's FPE of the fits with 1, 2, ... weights; infinite where those are too many."""
    load = FPE_BETA * np.arange(1, len(residuals) + 1) / loans
    error = (1 + load) / np.maximum(1 - load, 1e-300) * residuals / loans
    return np.where(load < 1, error, np.inf)
