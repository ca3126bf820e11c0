"""Choosing between two readings of a column: decimal point or comma, day or month first."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl

from obligor.files.cells import is_missing
from obligor.files.missing import MISSING_VALUES

_STRAY_SHARE = 0.1
_OPEN_CELLS_PER_PROOF = 4
_MANY_HUNDREDS = 10
"""More than a column has special codes, such as 999."""


@dataclass(frozen=True)
class Evidence:
    """What a column's text says about its reading. The evidence of blocks adds up to the file's.

    `proofs` counts, per reading, the cells that make sense only that way. `open` counts those that
    mean something else in each, and `example` is the row and text of the first of them.
    `fitting` cells make sense in some reading; `foreign` ones in none, and are not missing.
    Of numbers, `hundreds` are those written like 250, and `padded` names the reading in which one
    written like 1.170 is whole.
    """

    proofs: Counter[str] = field(default_factory=Counter)
    open: int = 0
    fitting: int = 0
    foreign: int = 0
    example: tuple[int, str] | None = None
    hundreds: frozenset[str] = frozenset()
    padded: frozenset[str] = frozenset()

    def __add__(self, later: "Evidence") -> "Evidence":
        return Evidence(
            self.proofs + later.proofs,
            self.open + later.open,
            self.fitting + later.fitting,
            self.foreign + later.foreign,
            self.example or later.example,
            self.hundreds | later.hundreds,
            self.padded | later.padded,
        )

    @property
    def mostly_fits(self) -> bool:
        return self.fitting >= self.foreign

    @property
    def suggested(self) -> frozenset[str]:
        """A format that kept the last zero of a fraction 1.170 would write 250 as 250.000."""
        return self.padded if len(self.hundreds) >= _MANY_HUNDREDS else frozenset()

    @property
    def proven(self) -> set[str]:
        """The readings with proof, strays aside."""
        least = _STRAY_SHARE * self.proofs.total()
        return {reading for reading, count in self.proofs.items() if count > least}


def weigh(
    text: pl.Series, rows: pl.Series, *, fits: Mapping[str, pl.Series], differ: pl.Series
) -> Evidence:
    """`fits` marks the cells that make sense in each reading; `differ`, where it matters which."""
    (first, fits_first), (second, fits_second) = fits.items()
    fitting = fits_first | fits_second
    is_open = (fits_first & fits_second & differ).arg_true()
    unfit = text.filter(~fitting)
    proofs = {first: fits_first & ~fits_second, second: fits_second & ~fits_first}
    return Evidence(
        proofs=+Counter({reading: int(cells.sum()) for reading, cells in proofs.items()}),
        open=len(is_open),
        fitting=int(fitting.sum()),
        foreign=int((~is_missing(unfit, MISSING_VALUES)).sum()),
        example=(rows[is_open[0]], text[is_open[0]]) if len(is_open) else None,
    )


def settle(own: Evidence, elsewhere: set[str]) -> str | None:
    """The reading of a column that has open cells, or None if it cannot be known.

    `elsewhere` holds the readings that the rest of the file supports. A few cells cannot overrule
    it, or one mistyped "12,34" would turn every "1,234" into a fraction.
    """
    readings = own.proven or elsewhere
    if len(readings) != 1:
        return None
    contradicted = elsewhere and not readings <= elsewhere
    if contradicted and own.proofs.total() * _OPEN_CELLS_PER_PROOF < own.open:
        return None
    return next(iter(readings))
