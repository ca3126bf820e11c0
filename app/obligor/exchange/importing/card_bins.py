"""A card's characteristics, and the line of the card that each of their bins takes."""

import math
from bisect import bisect_right

import polars as pl

from obligor.exchange.importing.bins import characteristic
from obligor.exchange.importing.foreign import Attribute, Card, CardColumn, CardTree
from obligor.features.binning import Outcomes
from obligor.features.characteristic import Characteristic, Leaf, Tree
from obligor.features.encoder import Encoder
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import category_key, number_text, special_key, with_synonyms

Lines = list[Attribute | None]


def card_bins(
    card: Card, columns: list[CardColumn], inputs: pl.DataFrame, outcomes: Outcomes, recipe: Recipe
) -> tuple[Encoder, Lines]:
    """`columns` are the card's, under the recipe's names. The lines are by slot."""
    binned = [characteristic(inputs[c.name], _bins(c), outcomes, recipe) for c in columns]
    pairs = zip(columns, binned, strict=True)
    scored = [(each, _lines(own, each, recipe)) for own, each in pairs if not own.only_in_tree]
    if tree := card.tree:
        sources = dict(zip((column.name for column in card.columns), binned, strict=True))
        leaves: Lines = [*(leaf.attribute for leaf in tree.leaves), tree.unseen, tree.unseen]
        scored.insert(tree.position, (_tree(tree, sources, inputs, outcomes, recipe), leaves))
    return Encoder([each for each, _ in scored]), [line for _, own in scored for line in own]


def _bins(column: CardColumn) -> list[float] | list[list[str]]:
    groups: dict[Attribute | None, list[str]] = {}
    for level, own in column.values:
        groups.setdefault(own, []).append(level)
    return list(groups.values()) if column.type == "category" else column.edges


def _lines(column: CardColumn, each: Characteristic, recipe: Recipe) -> Lines:
    if each.type == "category":
        by_key = with_synonyms({category_key(level): own for level, own in column.values})
        keys = (category_key(own.levels[0]) if own.levels else "" for own in each.bins[:-2])
        return [*(by_key.get(key, column.other) for key in keys), column.missing, column.other]

    def at(number: float) -> Attribute | None:
        return column.intervals[bisect_right(column.edges, number)] if column.intervals else None

    rule, by_key = recipe.rule(each.name), {special_key(code): own for code, own in column.values}
    # A code that only the recipe knows is a number like any other to the card.
    codes = [by_key.get(number_text(code), at(code)) for code in rule.special_codes]
    words = [
        by_key.get(special_key(word), at(float(word)) if word in ("inf", "-inf") else None)
        for word in rule.special_words.values()
    ]
    return [*map(at, (-math.inf, *each.edges)), *codes, *words, column.missing]


def _tree(
    tree: CardTree,
    sources: dict[str, Characteristic],
    inputs: pl.DataFrame,
    outcomes: Outcomes,
    recipe: Recipe,
) -> Characteristic:
    """`sources` are by the card's names for them."""

    def admitted(step: CardColumn) -> tuple[int, ...]:
        each, listed = sources[step.name], {special_key(code) for code, _ in step.values}
        return tuple(
            number
            for number, (own, line) in enumerate(
                zip(each.bins, _lines(step, each, recipe), strict=True)
            )
            if line and (own.kind != "special" or special_key(own.label.strip('"')) in listed)
        )

    leaves = tuple(
        Leaf(
            bins={sources[step.name].name: admitted(step) for step in leaf.path},
            shares={sources[name].name: share for name, share in leaf.shares.items()},
        )
        for leaf in tree.leaves
    )
    used = (each for each in sources.values() if any(each.name in leaf.bins for leaf in leaves))
    shape = Tree(sources=tuple(used), leaves=leaves)
    levels = [f"leaf {number + 1:02}" for number in range(len(leaves))]

    def counted(reached: list[str | None]) -> Characteristic:
        column, groups = pl.Series(tree.name, reached, pl.String), [[level] for level in levels]
        return characteristic(column, groups, outcomes, recipe).model_copy(update={"tree": shape})

    slots = Encoder([counted([levels[0]] * inputs.height)]).encode_input_frame(inputs).slots
    binned = counted([levels[slot] if slot < len(levels) else None for slot in slots[:, 0]])
    # The loans in no leaf were counted as missing, and belong in the unseen bin.
    *ordinary, in_none, empty = binned.bins
    names = [*(("ordinary", leaf.label) for leaf in tree.leaves), ("missing",) * 2, ("unseen",) * 2]
    bins = (
        own.model_copy(update={"kind": kind, "label": label})
        for own, (kind, label) in zip([*ordinary, empty, in_none], names, strict=True)
    )
    return binned.model_copy(update={"bins": tuple(bins)})
