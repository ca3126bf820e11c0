"""Whether risk is monotone over ordered bins, and where it is not."""

from collections.abc import Sequence
from itertools import groupby, pairwise

from obligor.features.characteristic import Characteristic
from obligor.recipe.column_rule import ColumnRule
from obligor.recipe.sections import Shape

_STEPS = {"increasing": "+", "decreasing": "-", "peak": "+-", "valley": "-+", "auto": "+-+"}


def has_shape(safety: Sequence[float], shape: Shape) -> bool:
    """Whether risk has `shape`, given each bin's WOE or points. "auto" allows one turn."""
    steps = (
        "+" if after < before else "-" for before, after in pairwise(safety) if after != before
    )
    runs = "".join(step for step, _ in groupby(steps))
    return shape == "none" or (len(runs) <= 2 and runs in _STEPS[shape])


def trend_in_words(each: Characteristic, safety: Sequence[float]) -> str:
    """How risk runs over the ordinary bins that hold loans, given each bin's WOE or points."""
    held = {each.scored_as[number] for number, own in enumerate(each.bins) if own.rows}
    bins = [number for number in sorted(held) if each.bins[number].kind == "ordinary"]
    steps = [(a, b) for a, b in pairwise(bins) if safety[a] != safety[b]]
    runs = []
    for rises, run in groupby(steps, lambda step: safety[step[1]] < safety[step[0]]):
        passed = [each.bins[number].label for step in run for number in step]
        runs.append(f"{'rises' if rises else 'falls'} from {passed[0]} to {passed[-1]}")
    verdict = "Monotone" if len(runs) < 2 else "Not monotone"
    return f"{verdict}: risk {', then '.join(runs) or 'is level'}."


def merged_for_shape(each: Characteristic, rule: ColumnRule) -> str | None:
    """A note on the manual bins that were merged to give the recipe's `monotone` shape."""
    if rule.bins is None or not rule.monotone:
        return None
    if each.type == "number":
        lost = [sum(edge < kept for kept in each.edges) for edge in {*rule.edges} - {*each.edges}]
        merged = [each.bins[len(each.edges) - above].label for above in sorted({*lost})[::-1]]
    else:
        written = list(map(tuple, rule.ordered_groups))
        merged = [b.label for b in each.bins if b.kind == "ordinary" and b.levels not in written]
    if not merged:
        return None
    return (
        f'The bins written for "{each.name}" break monotone = "{rule.monotone}", so some are '
        f"merged, into {' and '.join(merged)}."
    )
