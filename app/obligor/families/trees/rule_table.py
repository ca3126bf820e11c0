"""A single tree or graph, written out so that a reviewer can follow it by hand."""

import numpy as np

from obligor.arrays import Floats
from obligor.families.exhibits import Table
from obligor.families.trees.columns import TreeColumns
from obligor.families.trees.forest import Forest
from obligor.families.trees.traversal import COLUMN, IF_MISSING, LEFT


def rule_table(forest: Forest, columns: TreeColumns, pd: Floats) -> Table:
    """The splits as numbered if-then steps. `pd` gives the PD of each node that is a leaf."""
    inner = np.flatnonzero(forest.splits[:, COLUMN] >= 0).tolist()
    number = {node: str(place + 1) for place, node in enumerate(inner)}
    rows = []
    for node in inner:
        split = forest.splits[node].tolist()
        test = columns.left_of(
            split[COLUMN],
            float(forest.threshold[node]),
            missing_left=split[IF_MISSING] == split[LEFT],
        )
        ways = split[LEFT : LEFT + 2]
        ends = (f"step {number[to]}" if to in number else f"PD {pd[to]:.1%}" for to in ways)
        rows.append((number[node], test, *ends))
    return Table(
        title="The rules",
        caption="Start at step 1. A value that training never saw takes the recipe's fallback.",
        header=("Step", "If", "Then", "Otherwise"),
        rows=rows,
    )
