"""Alternatives: the smallest changes to adjustable columns that would get an approval.

The search knows nothing of the family. It puts changed applicants through the whole decision, and
offers only what it has seen approved. One column is tried at every value on offer. Several are
tried on a coarser grid, and each is then moved back as far as the approval allows.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import combinations, product
from math import comb, prod
from typing import NamedTuple

from obligor.model.answer import Alternative
from obligor.model.manifest import Content
from obligor.recipe.column_rule import ColumnRule
from obligor.recipe.values import Cell, category_key
from obligor.strategy.strategy import Decided

MAX_ALTERNATIVES = 3
MAX_COLUMNS_TOGETHER = 8
"""Only so many columns, those that help most alone, are tried together."""
GRID_ROWS = 2_000
"""About how many applicants are scored for all pairs of columns, for all triples, and so on."""
EVEN_MOVES = 12
ROWS_AT_ONCE = 64

Decide = Callable[[Sequence[Mapping[str, Cell]]], Decided]


class Move(NamedTuple):
    size: float
    """The share of the column's values on offer that it passes. Another category counts as 1."""
    column: str
    value: float | str


Changes = tuple[Move, ...]
"""At most one move for each column, in the order of the columns' names."""


class Outcome(NamedTuple):
    approved: bool
    objections: int
    score: int
    pd: float


def find_alternatives(
    content: Content, cells: Mapping[str, Cell], decide: Decide
) -> list[Alternative]:
    """Up to three, smallest first, for the clean values of an applicant who is not approved."""
    recipe = content.recipe
    paths = [
        path
        for name, values in sorted(content.adjustable.items())
        for path in _paths(name, recipe.columns[name], values, cells.get(name))
        if path
    ]
    search = _Search(cells, paths, decide)
    found = search.of_one_column() or search.of_several_columns()
    found.sort(key=search.rank)
    return [
        Alternative({move.column: _as_sent(move.value) for move in changes}, own.score, own.pd)
        for changes in found[:MAX_ALTERNATIVES]
        for own in search.outcomes([changes])
    ]


def _paths(
    name: str, rule: ColumnRule, values: Sequence[float | str], own: Cell
) -> Iterator[list[Move]]:
    """Each way in which a column can go, as its moves from the smallest to the largest.

    A missing value or a special code is no amount that one could raise or lower.
    """
    if isinstance(own, str):
        others = (level for level in values if category_key(level) != category_key(own))
        yield from ([Move(1.0, name, level)] for level in others)
    elif own is not None and own not in rule.special_numbers:
        numbers = list(map(float, values))
        ways = {
            "down": [number for number in reversed(numbers) if number < own],
            "up": [number for number in numbers if number > own],
        }
        for way, passed in ways.items():
            if rule.adjustable in (way, "both"):
                yield [Move(n / len(numbers), name, number) for n, number in enumerate(passed, 1)]


def _as_sent(value: float | str) -> int | float | str:
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if is_whole else value


class _Search:
    def __init__(self, cells: Mapping[str, Cell], paths: list[list[Move]], decide: Decide) -> None:
        self._cells, self._paths, self._decide = cells, paths, decide
        self._known: dict[Changes, Outcome] = {}

    def outcomes(self, tries: Sequence[Changes]) -> list[Outcome]:
        if new := [changes for changes in tries if changes not in self._known]:
            decided = self._decide([{**self._cells, **{m[1]: m[2] for m in each}} for each in new])
            objections = (len(decided.objections.get(row, ())) for row in range(len(new)))
            approved, scores, pds = (
                a.tolist() for a in (decided.approved, decided.scores, decided.pd)
            )
            self._known.update(
                zip(new, map(Outcome, approved, objections, scores, pds), strict=True)
            )
        return [self._known[changes] for changes in tries]

    def rank(self, changes: Changes) -> tuple[float, int]:
        """The smallest first, and of those the best score."""
        return _size(changes), -self._known[changes].score

    def of_one_column(self) -> list[Changes]:
        nearest = (self._first_approved([(move,) for move in path]) for path in self._paths)
        return [changes for changes in nearest if changes]

    def of_several_columns(self) -> list[Changes]:
        """The smallest changes of each set of columns, among the smallest sets that suffice."""
        moves = self._promising_moves()
        for count in range(2, len(moves) + 1):
            rows = GRID_ROWS / comb(len(moves), count)
            found: dict[frozenset[str], Changes] = {}
            for columns in combinations(sorted(moves), count):
                grid = sorted(product(*_thinned([moves[c] for c in columns], rows)), key=_size)
                if changes := self._first_approved(grid):
                    changes = self._moved_back(changes)
                    found.setdefault(frozenset(move.column for move in changes), changes)
            if found:
                return [own for names, own in found.items() if not any(n < names for n in found)]
        return []

    def _first_approved(self, tries: Sequence[Changes]) -> Changes | None:
        start = 0
        while some := tries[start : 2 * start + ROWS_AT_ONCE]:
            for changes, outcome in zip(some, self.outcomes(some), strict=True):
                if outcome.approved:
                    return changes
            start += len(some)
        return None

    def _promising_moves(self) -> dict[str, list[Move]]:
        """By column, the moves to try beside others, the most telling first.

        Those are the moves that do better alone than every smaller one, which for a scorecard is
        the near edge of each better bin. Evenly spaced ones follow, since a ratio, a rule or a
        tree may reward two moves together and neither alone.
        """
        (unchanged,) = self.outcomes([()])
        better: dict[str, list[Move]] = {}
        even: dict[str, list[Move]] = {}
        for path in self._paths:
            column, best = path[0].column, {unchanged.objections: unchanged.score}
            for move, own in zip(path, self.outcomes([(move,) for move in path]), strict=True):
                if own.objections not in best or own.score > best[own.objections]:
                    best[own.objections] = own.score
                    better.setdefault(column, []).append(move)
            even.setdefault(column, []).extend(path[:: -(len(path) // EVEN_MOVES + 1)])

        def merit(move: Move) -> tuple[int, int]:
            own = self._known[move,]
            return own.objections, -own.score

        moves = {}
        for column, spaced in even.items():
            telling = _evenly_ordered(sorted(better.get(column, []), key=merit))
            first = telling[:1] + spaced[:1] + telling[1:EVEN_MOVES]
            moves[column] = list(dict.fromkeys(first + _evenly_ordered(spaced)))
        ranked = sorted(moves, key=lambda column: merit(moves[column][0]))
        return {column: moves[column] for column in ranked[:MAX_COLUMNS_TOGETHER]}

    def _moved_back(self, changes: Changes) -> Changes:
        """`changes`, in which no move can be made smaller or left out, and still be approved."""
        for at, move in enumerate(changes):
            path = next(each for each in self._paths if move in each)
            smaller = [(), *((each,) for each in path[: path.index(move)])]
            tries = [changes[:at] + each + changes[at + 1 :] for each in smaller]
            if found := self._first_approved(tries):
                return self._moved_back(found)
        return changes


def _size(changes: Iterable[Move]) -> float:
    return sum(move.size for move in changes)


def _thinned(moves: list[list[Move]], rows: float) -> list[list[Move]]:
    """The first moves of each column, so few that their combinations make at most `rows`."""
    most = max(map(len, moves))
    while most > 1 and prod(min(len(each), most) for each in moves) > rows:
        most -= 1
    return [each[:most] for each in moves]


def _evenly_ordered(moves: list[Move]) -> list[Move]:
    """The first, then the middle, then the quarters and so on, so that any start of it is even."""
    width = len(moves).bit_length()
    return [moves[n] for n in sorted(range(len(moves)), key=lambda n: f"{n:0{width}b}"[::-1])]
