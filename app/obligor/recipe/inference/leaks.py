"""Finding inputs that give the outcome away, alone or in pairs, before any model is fitted.

An input, or a combination of two, is cut into cells. Each loan is scored by the bad rate of the
other loans in its cell, so that no number of cells can memorise the outcomes. A pair is tried as a
grid, a difference, a ratio and a linear discriminant. Among many columns, only the pairs of the
strongest are tried, the most correlated, and those whose classes differ most in how they correlate.
Empty cells would hide a leak, so each test is also made on the loans that have values.
"""

import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations
from statistics import NormalDist

import numpy as np
import polars as pl
from numpy.typing import NDArray

from obligor.arrays import Bools, Floats, Ints
from obligor.metrics.frequencies import rarer_class
from obligor.recipe.calculator import Calculator
from obligor.recipe.filters import Filters
from obligor.recipe.inference.leak_cells import equal_cells, left_out_auc, left_out_rates
from obligor.recipe.inference.questions import column_setting, ignoring, question, quoted
from obligor.recipe.loans import row_hashes
from obligor.recipe.recipe import Recipe

LEAK_AUC, LEAK_KS = 0.98, 0.92
"""A leak reaches either. The second is for flags, whose ties hold their AUC down."""
SURE_AUC = 0.94
"""What must be left of a leak's AUC after two standard errors."""
PAIR_GAIN = 5
"""A pair that leaks ranks this many times fewer loans wrongly than the better of its inputs does.
Two strong and honest inputs add up to less."""
BADS_APART, GOODS_APART = 0.5, 0.7
"""A leak marks this share of one class, and at most a thousandth of the other."""
HONEST_SHIFT, HONEST_STRAYS = 2.0, 5
"""That counts only where an honest score, whose classes lie two standard deviations apart (AUC
0.92), would have marked five loans of the other class."""
GLANCE_PER_CLASS, GLANCE_AUC = 250, 0.85
"""A pair is first tried on so few loans, and is dropped unless it reaches this there."""
MIN_PER_CLASS = 10
MIN_FILLED = 0.2
SAMPLE_PER_CLASS = 2_000
STRONGEST, MOST_JOINT = 10, 30
GRID_LEVELS = 15


@dataclass(frozen=True)
class Leak:
    names: tuple[str, ...]
    """One input, or those of some pairs that share inputs."""
    finding: str

    def question(self, recipe: Recipe) -> str:
        ratios = [name for name in self.names if name in recipe.ratios]
        columns = [name for name in self.names if name not in ratios]
        dropping = [ignoring(columns)] if columns else []
        dropping += [column_setting("ratios", ratios, "scored", False)] if ratios else []
        sections = {"columns": columns, "ratios": ratios}.items()
        keeping = (column_setting(key, names, "keep", True) for key, names in sections if names)
        one = len(self.names) == 1
        return question(
            f"{self.finding} {'Is it' if one else 'Are they'} known when the applicant applies?",
            {
                "If not" if one else "For those that are not": " and ".join(dropping),
                "If so" if one else "If all are": " and ".join(keeping),
            },
        )


def find_leaks(inputs: pl.DataFrame, bad: Bools, recipe: Recipe) -> list[Leak]:
    """The inputs that rank the outcomes almost perfectly, other than those marked `keep`."""
    if recipe.filters:
        passes = (Filters(recipe).verdicts(inputs) != 0).all(axis=1)
        inputs, bad = inputs.filter(passes), bad[passes]
    names = sorted(recipe.candidates, key=str.casefold)
    if not names or rarer_class(bad) < MIN_PER_CLASS:
        return []
    rows = _sample(inputs[sorted(recipe.fields_of(names), key=str.casefold)], bad)
    inputs, sample = inputs[rows], _Sample(bad[rows], np.arange(len(rows)))
    if ratios := [name for name in names if name in recipe.ratios]:
        inputs = Calculator(recipe.derivation(ratios)).added_to(inputs)

    leaks, others = [], []
    for name in names:
        each = _Input.of(inputs[name], recipe, sample)
        if not (finding := _alone(each, sample)):
            others.append(each)
        elif not recipe.rule(name).keep:
            leaks.append(Leak((name,), f'"{name}" alone {finding}.'))
    pairs = {
        (a.name, b.name): auc
        for a, b in _likely_pairs(others, sample)
        if not (recipe.rule(a.name).keep and recipe.rule(b.name).keep)
        and (auc := max(_leaking_aucs(a, b, sample), default=0.0))
    }
    return leaks + _grouped(pairs)


def _sample(inputs: pl.DataFrame, bad: Bools) -> Ints:
    """Evenly many rows of each class, whatever their order in the file."""
    # With each row's number in its hash's last bits, a plain sort does the work of a slow argsort.
    last_bits = np.uint64((1 << len(bad).bit_length()) - 1)
    keys = row_hashes(inputs) & ~last_bits | np.arange(len(bad), dtype=np.uint64)
    classes = (np.sort(keys[rows]) for rows in (~bad, bad))
    chosen = np.concatenate([own[:: math.ceil(len(own) / SAMPLE_PER_CLASS)] for own in classes])
    return np.asarray(chosen & last_bits, np.int64)


class _Sample:
    """Outcomes, weighted so that the goods and the bads each come to a half.

    `rows` are the positions of its loans in the arrays of an `_Input`.
    """

    def __init__(self, bad: Bools, rows: Ints) -> None:
        self.bad, self.rows, self.bads, self.goods = bad, rows, int(bad.sum()), int((~bad).sum())
        self.weight = np.where(bad, 0.5 / self.bads, 0.5 / self.goods)
        rarer = min(self.bads, self.goods)
        self.line_cells = 2 * min(max(rarer // 10, 2), 16)
        self.grid_cells = min(max(math.isqrt(rarer // 4), 2), 10)

    def among(self, filled: Bools) -> "_Sample | None":
        """The loans that are `filled`, or None if too few of either class are."""
        if filled.all():
            return self
        bad = self.bad[filled]
        counts = ((bad.sum(), self.bads), ((~bad).sum(), self.goods))
        if any(left < max(MIN_PER_CLASS, MIN_FILLED * whole) for left, whole in counts):
            return None
        return _Sample(bad, self.rows[filled])

    @cached_property
    def glance(self) -> "_Sample":
        classes = map(np.flatnonzero, (~self.bad, self.bad))
        few = np.concatenate([each[:: math.ceil(len(each) / GLANCE_PER_CLASS)] for each in classes])
        return _Sample(self.bad[few], self.rows[few])

    def cells(self, values: Floats, count: int) -> Ints:
        """About `count` cells of equal weight. A common value, and NaN, have their own."""
        known = np.minimum(values, sys.float_info.max)
        known[np.isnan(values)] = np.inf  # NaN would slow the sort several times.
        return equal_cells(known, known.argsort(), self.weight, count)

    def rates(self, cells: Ints) -> Floats:
        return left_out_rates(cells.astype(np.int64), self.bad)

    def auc(self, cells: Ints) -> float:
        return left_out_auc(self.rates(cells))

    def is_leak(self, cells: Ints, auc: float) -> bool:
        """The standard error is Hanley and McNeil's (1982), with the rarer class as the events."""
        if auc < SURE_AUC:
            return False
        goods, bads, for_good, for_bad = self.rates(cells)
        if auc < LEAK_AUC and bads @ (for_bad > 1) - goods @ (for_good > 1) < LEAK_KS:
            return False
        few, many = sorted((self.bads, self.goods))
        spread = 1 + (few - 1) * (1 - auc) / (2 - auc) + (many - 1) * auc / (1 + auc)
        return auc - 2 * math.sqrt(max(auc * (1 - auc), 0) * spread / (few * many)) >= SURE_AUC

    def apart(self, cells: Ints) -> tuple[float, float]:
        """The share of the bads that score beyond all but a thousandth of the goods, and the same
        for the goods. A share that an honest score could reach by chance counts as 0."""
        goods, bads, for_good, for_bad = self.rates(cells)
        overlap = for_good >= for_bad[:, None]
        return (
            _beyond_chance(float(bads @ (overlap @ goods <= 0.001)), self.bads, self.goods),
            _beyond_chance(float(goods @ (bads @ overlap <= 0.001)), self.goods, self.bads),
        )


def _beyond_chance(share: float, loans: int, others: int) -> float:
    """`share` of one class's `loans`, or 0 if there are too few `others` to be sure of it."""
    least = share - math.sqrt(max(share * (1 - share), 1 / loans) / loans)
    normal = NormalDist()
    strays = others * normal.cdf(normal.inv_cdf(least) - HONEST_SHIFT) if least > 0 else 0
    return share if strays >= HONEST_STRAYS else 0.0


@dataclass(frozen=True)
class _Input:
    name: str
    amounts: Floats | None
    """A number's values, NaN for a special code too."""
    filled: Bools
    cells: Ints
    grid: Ints
    auc: float

    @classmethod
    def of(cls, column: pl.Series, recipe: Recipe, sample: _Sample) -> "_Input":
        if column.dtype == pl.String:
            levels = column.str.to_lowercase().fill_null("").rank("dense").to_numpy() - 1
            by_size = np.argsort(np.argsort(-np.bincount(levels, sample.weight), kind="stable"))
            amounts, filled = None, column.is_not_null().to_numpy()
            cells, grid = (np.minimum(by_size[levels], most) for most in (1_000, GRID_LEVELS))
        else:
            values = column.to_numpy()
            cells, grid = (sample.cells(values, n) for n in (sample.line_cells, sample.grid_cells))
            is_code = np.isin(values, recipe.rule(column.name).special_numbers)
            amounts = np.where(is_code, np.nan, values)
            filled = ~np.isnan(amounts)
        cells, grid = cells.astype(np.int16), grid.astype(np.int16)
        return cls(column.name, amounts, filled, cells, grid, sample.auc(cells))

    @cached_property
    def standardised(self) -> Floats:
        assert self.amounts is not None
        return _standardised(self.amounts)


def _alone(each: _Input, sample: _Sample) -> str | None:
    """How one input gives the outcome away, if it does."""
    if sample.is_leak(each.cells, each.auc):
        return f"ranks the outcome almost perfectly (AUC {each.auc:.3f})"
    bads, goods = sample.apart(each.cells)
    if bads >= BADS_APART:
        return f"marks {bads:.0%} of the bads, and next to none of the goods"
    if goods >= GOODS_APART:
        return f"marks {goods:.0%} of the goods, and next to none of the bads"
    if (filled := sample.among(each.filled)) and filled is not sample:
        cells = each.cells[filled.rows]
        if filled.is_leak(cells, auc := filled.auc(cells)):
            return f"ranks the outcome almost perfectly where it has a value (AUC {auc:.3f})"
    return None


_Combination = Callable[[_Input, _Input, _Sample], Ints]


def _leaking_aucs(a: _Input, b: _Input, sample: _Sample) -> Iterator[float]:
    """The AUC of each combination of two inputs that gives the outcome away."""
    trials: list[tuple[_Combination, _Sample]] = [(_grid, sample)]
    if filled := sample.among(a.filled & b.filled):
        if filled is not sample:
            trials.append((_grid, filled))
        if a.amounts is not None and b.amounts is not None:
            forms = (partial(_arithmetic, np.subtract), partial(_arithmetic, np.divide))
            trials += [(form, filled) for form in (*forms, _discriminant)]
    for combine, loans in trials:
        if loans.glance.auc(combine(a, b, loans.glance)) < GLANCE_AUC:
            continue
        auc = loans.auc(cells := combine(a, b, loans))
        alone = max(loans.auc(each.cells[loans.rows]) for each in (a, b))
        if PAIR_GAIN * (1 - auc) <= 1 - alone and loans.is_leak(cells, auc):
            yield auc


def _grid(a: _Input, b: _Input, sample: _Sample) -> Ints:
    second = b.grid[sample.rows]
    cells: Ints = a.grid[sample.rows] * (second.max() + 1) + second
    return cells


def _arithmetic(operation: np.ufunc, a: _Input, b: _Input, sample: _Sample) -> Ints:
    assert a.amounts is not None
    assert b.amounts is not None
    with np.errstate(all="ignore"):
        values = operation(a.amounts[sample.rows], b.amounts[sample.rows])
    return sample.cells(values, sample.line_cells)


def _discriminant(a: _Input, b: _Input, sample: _Sample) -> Ints:
    both = np.array([each.standardised[sample.rows] for each in (a, b)])
    both -= (both @ sample.weight)[:, None]
    shift = both @ np.where(sample.bad, sample.weight, -sample.weight)
    direction = np.linalg.solve((both * sample.weight) @ both.T + 1e-9 * np.eye(2), shift)
    return sample.cells(direction @ both, sample.line_cells)


def _standardised(values: Floats) -> Floats:
    """With mean 0 and variance 1, after clipping the tails. NaN stays."""
    known = np.sort(values[~np.isnan(values)])
    if not len(known):
        return values
    low, high = known[len(known) // 100], known[len(known) * 99 // 100]
    size = max(abs(low), abs(high)) + 1e-300
    known = np.clip(known, low, high) / size
    scaled: Floats = (np.clip(values, low, high) / size - known.mean()) / (known.std() + 1e-12)
    return scaled


def _likely_pairs(inputs: list[_Input], sample: _Sample) -> list[tuple[_Input, _Input]]:
    strongest = sorted(np.argsort([-each.auc for each in inputs], kind="stable")[:STRONGEST])
    pairs = set(combinations(strongest, 2))
    if len(inputs) > STRONGEST:
        first, second = np.triu_indices(len(inputs), 1)
        values = np.empty((len(inputs), len(sample.bad)), np.float32)
        for view in _as_it_is, _logarithmic, _as_bad_rate:
            for line, each in zip(values, inputs, strict=True):
                line[:] = view(each, sample)
            for merit in _joint_separation(values, sample.bad):
                best = np.argpartition(-merit[first, second], MOST_JOINT)[:MOST_JOINT]
                pairs |= set(zip(first[best], second[best], strict=True))
    return [(inputs[i], inputs[j]) for i, j in sorted(pairs)]


def _as_it_is(each: _Input, sample: _Sample) -> Floats:
    return _standardised(each.grid.astype(float) if each.amounts is None else each.amounts)


def _logarithmic(each: _Input, sample: _Sample) -> Floats:
    if each.amounts is None:
        return _as_it_is(each, sample)
    return _standardised(np.arcsinh(each.amounts))


def _as_bad_rate(each: _Input, sample: _Sample) -> Floats:
    """The bad rate of each loan's cell."""
    bads, loans = (np.bincount(each.grid, sample.weight * w)[each.grid] for w in (sample.bad, 1))
    return _standardised(bads / loans)


def _moments(values: NDArray[np.floating]) -> tuple[Floats, Floats, Floats]:
    """For [p, loans], three of [p, p]: among the loans that have both values, the mean and the
    variance of the first, and their covariance."""
    filled = (~np.isnan(values)).astype(values.dtype)
    values = np.nan_to_num(values)
    if filled.all():
        filled = filled[:1]
    loans = np.maximum(filled @ filled.T, 1)
    mean, square = values @ filled.T / loans, values**2 @ filled.T / loans
    return mean, np.maximum(square - mean**2, 0) + 0.01, values @ values.T / loans - mean * mean.T


def _joint_separation(values: NDArray[np.floating], bad: Bools) -> tuple[Floats, Floats]:
    """Two of [p, p]: the Bhattacharyya distance of the classes in each pair, less that in each
    column; and the pair's correlation, since near copies may differ just by the outcome."""
    goods, bads = (_moments(values[:, rows]) for rows in (~bad, bad))
    pooled = [(first + second) / 2 for first, second in zip(goods, bads, strict=True)]
    shift = (bads[0] - goods[0]) / np.sqrt(pooled[1])
    r, r_goods, r_bads = (
        np.clip(covariance / np.sqrt(variance * variance.T), -0.9999, 0.9999)
        for _, variance, covariance in (pooled, goods, bads)
    )
    alone = shift**2 + shift.T**2
    together = (alone - 2 * r * shift * shift.T) / (1 - r**2)
    shapes = np.log((1 - r**2) / np.sqrt((1 - r_goods**2) * (1 - r_bads**2)))
    return (together - alone) / 8 + shapes / 2, np.abs(r)


def _grouped(pairs: dict[tuple[str, str], float]) -> list[Leak]:
    """One leak for each set of pairs that are linked by their inputs."""
    groups: list[dict[tuple[str, str], float]] = []
    for pair, auc in sorted(pairs.items(), key=lambda each: -each[1]):
        linked = [group for group in groups if any({*pair} & {*other} for other in group)]
        groups = [group for group in groups if group not in linked]
        groups.append({k: v for group in linked for k, v in group.items()} | {pair: auc})
    leaks = []
    for group in groups:
        (first, second), auc = max(group.items(), key=lambda each: each[1])
        finding = (
            f'"{first}" and "{second}" together rank the outcome almost perfectly (AUC {auc:.3f}).'
        )
        if others := [quoted(pair).replace('", "', '" with "') for pair in group][1:]:
            finding += f" So do {', '.join(others[:10])}{', and more' * (len(others) > 10)}."
        leaks.append(Leak(tuple(dict.fromkeys(name for pair in group for name in pair)), finding))
    return leaks
