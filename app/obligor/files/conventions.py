"""The decimal mark and the date order of each column, settled once for the whole file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from obligor.errors import DataError
from obligor.files.evidence import Evidence, settle
from obligor.files.headers import place


@dataclass(frozen=True)
class Question:
    """Something that a file can leave open, and how to ask the user."""

    default: str
    advice: str


DECIMAL_MARK = Question(
    ".",
    "may hold a decimal mark or a thousands separator, and the file does not show which. "
    'Pass --decimal "." or --decimal "," to name the decimal mark.',
)
DATE_ORDER = Question(
    "dmy",
    "may have the day or the month first, and the file does not show which. "
    "Pass --date-order dmy or --date-order mdy.",
)


@dataclass(frozen=True)
class Convention:
    """A file's answer to a question.

    `given` is the user's word, or a reading that no cell disputes. `usual` is the format's habit.
    """

    question: Question
    source: str
    names: Sequence[str]
    evidence: Callable[[str], Evidence]
    given: str | None
    usual: str | None = None

    def of(self, column: str) -> str | None:
        """The column's reading. None where that is open, but the column is mostly other text."""
        if self.given:
            return self.given
        own = self.evidence(column)
        if own.example is None:
            likely = self.usual or self.question.default
            return max((likely, *own.proofs), key=lambda reading: own.proofs[reading])
        outweighs_any_doubt = len(own.proven) == 1 and own.proofs.total() >= own.open
        reading = settle(own, set() if outweighs_any_doubt else self._elsewhere(column))
        if reading is None and own.mostly_fits:
            row, text = own.example
            raise DataError(f'{place(self.source, row, column)}: "{text}" {self.question.advice}')
        return reading

    def _elsewhere(self, column: str) -> set[str]:
        others = (self.evidence(name) for name in self.names if name != column)
        readings = {reading for other in others if other.mostly_fits for reading in other.proven}
        readings |= {self.usual} if self.usual else set()
        every = (self.evidence(name) for name in self.names)
        return readings or {r for each in every if each.mostly_fits for r in each.suggested}
