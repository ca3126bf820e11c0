"""The inverse of a symmetric matrix, of which only as much is worked out as is asked for."""

from collections.abc import Sequence

import numpy as np

from obligor.arrays import Bools, Floats


class Inverse:
    """Of the sum of two matrices: of its `free` rows and columns, with zeros elsewhere. It is a
    pseudo-inverse if need be."""

    def __init__(self, first: Floats, second: Floats, free: Bools) -> None:
        from scipy.linalg import lapack

        if not free.all():
            first, second = first[np.ix_(free, free)], second[np.ix_(free, free)]
        self._free, least = free, 1e-11 * (first.diagonal() + second.diagonal())
        self._root, failed = lapack.dpotrf((first + second).T, lower=True, overwrite_a=True)
        self._pseudo: Floats | None = None
        if failed or (self._root.diagonal() ** 2 < least).any():
            self._pseudo = np.linalg.pinv(first + second, 1e-12, hermitian=True).astype(np.float64)

    def times(self, vector: Floats) -> Floats:
        from scipy.linalg import lapack

        product, own = np.zeros(len(vector)), vector[self._free]
        if self._pseudo is None:
            product[self._free] = lapack.dpotrs(self._root, own, lower=True)[0]
        else:
            product[self._free] = self._pseudo @ own
        return product

    def blocks(self, blocks: Sequence[slice]) -> list[Floats]:
        """Some of those on the diagonal."""
        from scipy.linalg import lapack

        if self._pseudo is not None or not self._free.all():
            whole = self.whole()
            return [whole[block, block] for block in blocks]
        half = lapack.dtrtri(self._root, lower=True)[0]
        return [(columns := half[block.start :, block]).T @ columns for block in blocks]

    def whole(self) -> Floats:
        from scipy.linalg import lapack

        part = self._pseudo
        if part is None:
            lower = lapack.dpotri(self._root, lower=True)[0]
            part = lower + lower.T
            np.fill_diagonal(part, lower.diagonal())
        if self._free.all():
            return np.ascontiguousarray(part)
        whole = np.zeros((len(self._free),) * 2)
        whole[np.ix_(self._free, self._free)] = part
        return whole
