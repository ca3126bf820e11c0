"""The inverse of a symmetric matrix by Cholesky, computing only the parts that are needed."""

from collections.abc import Sequence

import numpy as np

from obligor.arrays import Bools, Floats


def mirrored(lower: Floats) -> Floats:
    """The symmetric matrix of a triangle that has zeros above it."""
    whole = lower + lower.T
    np.fill_diagonal(whole, lower.diagonal())
    return whole


class Inverse:
    """The inverse of `first` + `second`, which are given as lower triangles.

    Only the `free` rows and columns are inverted, and the rest are zero. A singular matrix gets its
    pseudo-inverse. `blocks` and `whole` overwrite the factor in `scratch`, so call them last.
    """

    def __init__(self, first: Floats, second: Floats, free: Bools, scratch: Floats) -> None:
        from scipy.linalg import lapack

        if not free.all():
            first, second, scratch = (each[np.ix_(free, free)] for each in (first, second, scratch))
        self._free, least = free, 1e-11 * (first.diagonal() + second.diagonal())
        # Transposed, it is laid out as LAPACK wants it, and the triangle is the upper one.
        self._root, failed = lapack.dpotrf(np.add(first, second, scratch).T, overwrite_a=True)
        self._pseudo: Floats | None = None
        if failed or (self._root.diagonal() ** 2 < least).any():
            total = mirrored(np.tril(first + second))
            self._pseudo = np.linalg.pinv(total, 1e-12, hermitian=True).astype(np.float64)

    def times(self, vector: Floats) -> Floats:
        from scipy.linalg import lapack

        product, own = np.zeros(len(vector)), vector[self._free]
        if self._pseudo is None:
            product[self._free] = lapack.dpotrs(self._root, own)[0]
        else:
            product[self._free] = self._pseudo @ own
        return product

    def blocks(self, blocks: Sequence[slice]) -> list[Floats]:
        """Some diagonal blocks of the inverse."""
        from scipy.linalg import lapack

        if self._pseudo is not None or not self._free.all():
            whole = self.whole()
            return [whole[block, block] for block in blocks]
        half = lapack.dtrtri(self._root, overwrite_c=True)[0]
        return [(rows := half[block, block.start :]) @ rows.T for block in blocks]

    def whole(self) -> Floats:
        from scipy.linalg import lapack

        part = self._pseudo
        if part is None:
            part = mirrored(lapack.dpotri(self._root, overwrite_c=True)[0].T)
        if self._free.all():
            return np.ascontiguousarray(part)
        whole = np.zeros((len(self._free),) * 2)
        whole[np.ix_(self._free, self._free)] = part
        return whole
