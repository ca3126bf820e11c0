"""Finding inputs that give the outcome away, alone or in pairs, before any model is fitted.

An input, or a combination of two, is cut into cells. Each loan is scored by the bad rate of the
other loans in its cell, so that no number of cells can memorise the outcomes. A pair is tried as a
grid, a difference, a ratio and a linear discriminant. Among many columns, only the pairs of the
strongest are tried, and those whose two classes differ most in how the columns move together.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import polars as pl

from obligor.arrays import Bools, Floats, Ints
from obligor.recipe.calculator import Calculator
from obligor.recipe.filters import Filters
from obligor.recipe.inference.questions import column_setting, ignoring, question, quoted
from obligor.recipe.recipe import Recipe

LEAK_AUC, LEAK_KS = 0.98, 0.92
"""A leak reaches either. The second is for flags, whose ties hold their AUC down."""
SURE_AUC = 0.94
"""What must be left of a leak's AUC after two standard errors."""
PAIR_GAIN = 5
"""A pair that leaks ranks this many times fewer loans wrongly than the better of its inputs does.
Two strong and honest inputs add up to less."""
MIN_PER_CLASS = 10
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
    if not names or min(bad.sum(), (~bad).sum()) < MIN_PER_CLASS:
        return []
    rows = _sample(inputs[sorted(recipe.fields_of(names), key=str.casefold)], bad)
    inputs, sample = inputs[rows], _Sample(bad[rows])
    if ratios := [name for name in names if name in recipe.ratios]:
        inputs = Calculator(recipe.derivation(ratios)).added_to(inputs)

    leaks, others = [], []
    for name in names:
        each = _Input.of(inputs[name], recipe, sample)
        if sample.is_leak(each.cells, each.auc):
            finding = f'"{name}" alone ranks the outcome almost perfectly (AUC {each.auc:.3f}).'
        elif (share := sample.bads_apart(each.cells)) >= 0.5:
            finding = (
                f'"{name}" alone marks {share:.0%} of the bads, and next to none of the goods.'
            )
        else:
            others.append(each)
            continue
        if not recipe.rule(name).keep:
            leaks.append(Leak((name,), finding))
    pairs: dict[tuple[str, str], float] = {}
    for a, b in _likely_pairs(others, sample):
        if recipe.rule(a.name).keep and recipe.rule(b.name).keep:
            continue
        for cells in _combinations(a, b, sample):
            auc = sample.auc(cells)
            if PAIR_GAIN * (1 - auc) <= 1 - max(a.auc, b.auc) and sample.is_leak(cells, auc):
                pairs[a.name, b.name] = max(auc, pairs.get((a.name, b.name), 0.0))
    return leaks + _grouped(pairs)


def _sample(inputs: pl.DataFrame, bad: Bools) -> Ints:
    """Evenly many rows of each class, whatever their order in the file."""
    order = np.argsort(inputs.hash_rows().to_numpy(), kind="stable")
    classes = (order[bad[order] == each] for each in (False, True))
    return np.concatenate([rows[:: math.ceil(len(rows) / SAMPLE_PER_CLASS)] for rows in classes])


class _Sample:
    """Outcomes, weighted so that the goods and the bads each come to a half."""

    def __init__(self, bad: Bools) -> None:
        self.bad, self.bads, self.goods = bad, int(bad.sum()), int((~bad).sum())
        self.weight = np.where(bad, 0.5 / self.bads, 0.5 / self.goods)
        rarer = min(self.bads, self.goods)
        self.line_cells = 2 * int(np.clip(rarer // 10, 2, 16))
        self.grid_cells = int(np.clip(math.sqrt(rarer / 4), 2, 10))

    def cells(self, values: Floats, count: int) -> Ints:
        """About `count` cells of equal weight. A common value, and NaN, have their own."""
        distinct, index = np.unique(values, return_inverse=True)
        if len(distinct) <= count + 1:
            return index
        mass = np.bincount(index, self.weight)
        cell = ((np.cumsum(mass) - mass / 2) * count).astype(np.int64)
        return np.where(np.isnan(distinct), count, cell)[index]

    def left_out_rates(self, cells: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """Per cell: its share of the goods and of the bads, and the rate that each sees there."""
        goods = np.bincount(cells, ~self.bad) / self.goods
        bads = np.bincount(cells, self.bad) / self.bads
        prior = 0.5 / max(self.goods, self.bads)
        for_good = (bads + prior) / (np.maximum(goods - 1 / self.goods, 0) + prior)
        for_bad = (np.maximum(bads - 1 / self.bads, 0) + prior) / (goods + prior)
        return goods, bads, for_good, for_bad

    def auc(self, cells: Ints) -> float:
        goods, bads, for_good, for_bad = self.left_out_rates(cells)
        wins = np.sign(for_bad[:, None] - for_good)
        np.fill_diagonal(wins, 0)  # Within a cell, loans tie.
        return float(0.5 + bads @ wins @ goods / 2)

    def is_leak(self, cells: Ints, auc: float) -> bool:
        """The standard error is Hanley and McNeil's (1982), with the rarer class as the events."""
        if auc < SURE_AUC:
            return False
        goods, bads, for_good, for_bad = self.left_out_rates(cells)
        if auc < LEAK_AUC and bads @ (for_bad > 1) - goods @ (for_good > 1) < LEAK_KS:
            return False
        few, many = sorted((self.bads, self.goods))
        spread = 1 + (few - 1) * (1 - auc) / (2 - auc) + (many - 1) * auc / (1 + auc)
        return auc - 2 * math.sqrt(max(auc * (1 - auc), 0) * spread / (few * many)) >= SURE_AUC

    def bads_apart(self, cells: Ints) -> float:
        """The share of the bads that score above all but a thousandth of the goods."""
        if self.goods < 300 or self.bads < 50:
            return 0.0
        goods, bads, for_good, for_bad = self.left_out_rates(cells)
        return float(bads @ ((for_good >= for_bad[:, None]) @ goods <= 0.001))


@dataclass(frozen=True)
class _Input:
    name: str
    amounts: Floats | None
    """A number's values, NaN for a special code too."""
    cells: Ints
    grid: Ints
    auc: float

    @classmethod
    def of(cls, column: pl.Series, recipe: Recipe, sample: _Sample) -> "_Input":
        if column.dtype == pl.String:
            levels = column.str.to_lowercase().fill_null("").rank("dense").to_numpy() - 1
            by_size = np.argsort(np.argsort(-np.bincount(levels, sample.weight), kind="stable"))
            cells = np.minimum(by_size[levels], 1_000)
            return cls(column.name, None, cells, np.minimum(cells, GRID_LEVELS), sample.auc(cells))
        values = column.to_numpy()
        cells, grid = (sample.cells(values, n) for n in (sample.line_cells, sample.grid_cells))
        is_code = np.isin(values, recipe.rule(column.name).special_numbers)
        return cls(column.name, np.where(is_code, np.nan, values), cells, grid, sample.auc(cells))


def _combinations(a: _Input, b: _Input, sample: _Sample) -> Iterator[Ints]:
    """The cells of two inputs as a grid and, if both are numbers, of their combinations."""
    yield a.grid * (b.grid.max() + 1) + b.grid
    if a.amounts is None or b.amounts is None:
        return
    with np.errstate(all="ignore"):
        forms = [a.amounts - b.amounts, a.amounts / b.amounts]
    both = _standardised(np.column_stack((a.amounts, b.amounts)))
    both -= sample.weight @ both
    shift = (sample.weight * np.where(sample.bad, 1, -1)) @ both
    forms.append(both @ np.linalg.solve((both.T * sample.weight) @ both + 1e-9 * np.eye(2), shift))
    yield from (sample.cells(form, sample.line_cells) for form in forms)


def _standardised(values: Floats) -> Floats:
    """[rows, columns] with mean 0 and variance 1, after filling NaN and clipping the tails."""
    ordered, known = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0)
    low, middle, high = (
        np.nan_to_num(ordered[(share * known).astype(np.int64), np.arange(len(known))])
        for share in (0.01, 0.5, 0.99)
    )
    values = np.clip(np.where(np.isnan(values), middle, values), low, high)
    values /= np.abs(values).max(axis=0) + 1e-300
    scaled: Floats = (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-12)
    return scaled


def _likely_pairs(inputs: list[_Input], sample: _Sample) -> list[tuple[_Input, _Input]]:
    strongest = sorted(np.argsort([-each.auc for each in inputs], kind="stable")[:STRONGEST])
    pairs = set(combinations(strongest, 2))
    if len(inputs) > STRONGEST:
        raw = np.column_stack([e.grid if e.amounts is None else e.amounts for e in inputs])
        rates = [
            np.bincount(e.grid, sample.weight * sample.bad)[e.grid]
            / np.bincount(e.grid, sample.weight)[e.grid]
            for e in inputs
        ]
        first, second = np.triu_indices(len(inputs), 1)
        for view in (raw, np.arcsinh(raw), np.column_stack(rates)):
            gain = _joint_separation(_standardised(view.astype(np.float64)), sample.bad)
            best = np.argpartition(-gain[first, second], MOST_JOINT)[:MOST_JOINT]
            pairs |= set(zip(first[best], second[best], strict=True))
    return [(inputs[i], inputs[j]) for i, j in sorted(pairs)]


def _joint_separation(values: Floats, bad: Bools) -> Floats:
    """[p, p]: the Bhattacharyya distance of the classes in each pair, less that in each column."""
    ridge = 0.01 * np.eye(values.shape[1])
    goods, bads = (np.cov(values[rows].T) + ridge for rows in (~bad, bad))
    pooled = (goods + bads) / 2
    shift = (values[bad].mean(axis=0) - values[~bad].mean(axis=0)) / np.sqrt(np.diag(pooled))
    r, r_goods, r_bads = (
        (each - np.diag(np.diag(each))) / np.sqrt(np.outer(np.diag(each), np.diag(each)))
        for each in (pooled, goods, bads)
    )
    alone = np.add.outer(shift**2, shift**2)
    together = (alone - 2 * r * np.outer(shift, shift)) / (1 - r**2)
    shapes = np.log((1 - r**2) / np.sqrt((1 - r_goods**2) * (1 - r_bads**2)))
    gain: Floats = (together - alone) / 8 + shapes / 2
    return gain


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
