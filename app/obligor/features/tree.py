"""The tree characteristic (Henley and Hand, §3.1), which lets additive models see interactions.

It is a category whose levels are the leaves of a small tree, grown on other characteristics' bins.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from obligor.errors import RecipeError
from obligor.features.age import favoured_from
from obligor.features.binning import Outcomes, fit_characteristic
from obligor.features.characteristic import Characteristic, Leaf, Tree
from obligor.features.encoder import Encoder
from obligor.features.floors import Floors
from obligor.recipe.column_rule import ColumnRule
from obligor.recipe.recipe import Recipe


def fit_tree(
    characteristics: Sequence[Characteristic],
    inputs: pl.DataFrame,
    outcomes: Outcomes,
    recipe: Recipe,
    floors: Floors,
) -> Characteristic | None:
    """The tree characteristic, or None if the recipe asks for none or no split is possible.

    `inputs` must include the ratios.
    """
    if recipe.tree is None:
        return None
    from sklearn.tree import DecisionTreeClassifier

    rule = recipe.tree
    if rule.name.casefold() in {name.casefold() for name in (*recipe.column_rules, *recipe.roles)}:
        raise RecipeError(
            f'"{rule.name}" is a column. Give the tree another name, under tree.name.'
        )
    if barred := sorted(set(rule.columns) - set(recipe.candidates)):
        raise RecipeError(f'tree.columns names "{barred[0]}", which is not a column to be scored.')
    free = [
        name
        for name in recipe.candidates
        if not recipe.direction(name)
        and favoured_from(name, recipe) is None
        and not (
            recipe.rule(name).order and recipe.rule(name).monotone in ("increasing", "decreasing")
        )
    ]
    if bound := sorted(set(rule.columns) - set(free)):
        raise RecipeError(
            f'"{bound[0]}" is monotone or favours the elderly, which a tree could undo. Take it '
            "out of tree.columns."
        )
    offered = [each for each in characteristics if each.name in (rule.columns or free)]
    offered.sort(key=lambda each: each.name.casefold())  # Ties must not go by the file's order.
    if not offered:
        return None
    encoder = Encoder(offered)
    woe = encoder.woe.astype(np.float32)  # As the library will see it.
    grower = DecisionTreeClassifier(
        criterion="entropy",
        max_leaf_nodes=rule.leaves,
        min_samples_leaf=floors.min_rows,
        min_weight_fraction_leaf=floors.min_share,
        random_state=0,
    )
    points = woe[encoder.encode_input_frame(inputs).slots]
    nodes = grower.fit(points, outcomes.bad, sample_weight=outcomes.weight).tree_
    if nodes.node_count == 1:
        return None

    leaves: dict[int, Leaf] = {}

    def descend(node: int, allowed: dict[str, set[int]], rises: dict[str, float]) -> None:
        if nodes.children_left[node] < 0:
            leaves[node] = _leaf(allowed, rises)
            return
        j, name = nodes.feature[node], encoder.names[nodes.feature[node]]
        own = encoder.slots_of(j)
        trained = set(np.flatnonzero(~encoder.untrained[own]).tolist())
        left = set(np.flatnonzero(woe[own].astype(np.float64) <= nodes.threshold[node]).tolist())
        children = {nodes.children_left[node]: left, nodes.children_right[node]: trained - left}
        for child, bins in children.items():
            rise = rises.get(name, 0.0) + nodes.value[child, 0, 1] - nodes.value[node, 0, 1]
            narrowed = allowed | {name: allowed.get(name, trained) & bins}
            descend(child, narrowed, rises | {name: rise})

    descend(0, {}, {})
    used = {name for leaf in leaves.values() for name in leaf.bins}
    sources = tuple(each for each in offered if each.name in used)
    levels = {node: f"leaf {number:02}" for number, node in enumerate(leaves, 1)}
    column = pl.Series(rule.name, [levels[node] for node in grower.apply(points).tolist()])
    manual = ColumnRule(type="category", bins=tuple((level,) for level in levels.values()))
    with_leaves = recipe.model_copy(update={"columns": {rule.name: manual}})
    binned = fit_characteristic(column, outcomes, with_leaves, floors)
    bins = [
        each.model_copy(update={"label": _label(leaf, sources)})
        for each, leaf in zip(binned.bins, leaves.values(), strict=False)
    ]
    tree = Tree(sources=sources, leaves=tuple(leaves.values()))
    return binned.model_copy(update={"bins": (*bins, *binned.bins[len(bins) :]), "tree": tree})


def _leaf(allowed: dict[str, set[int]], rises: dict[str, float]) -> Leaf:
    """A leaf, with its points attributed to the columns whose splits raised its bad rate."""
    blamed = {name: rise for name, rise in rises.items() if rise > 0} or dict.fromkeys(rises, 1.0)
    return Leaf(
        bins={name: tuple(sorted(bins)) for name, bins in allowed.items()},
        shares={name: rise / sum(blamed.values()) for name, rise in blamed.items()},
    )


def _label(leaf: Leaf, sources: Sequence[Characteristic]) -> str:
    conditions = []
    for source in (each for each in sources if each.name in leaf.bins):
        parts: list[str] = []
        for number in leaf.bins[source.name]:
            label = source.bins[number].label
            if number - 1 in leaf.bins[source.name] and number <= len(source.edges):
                label = f"{parts.pop().partition(',')[0]},{label.partition(',')[2]}"
            parts.append(label)
        conditions.append(f"{source.name} in {' | '.join(parts)}")
    return " and ".join(conditions)
