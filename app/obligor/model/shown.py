"""A model's characteristics as users see them: without the numbers that stand for special words."""

from obligor.features.characteristic import Characteristic
from obligor.model.manifest import Content
from obligor.recipe.formula_nodes import Derivation
from obligor.recipe.recipe import Recipe


def shown_characteristics(content: Content) -> tuple[Characteristic, ...]:
    """The bin of a word has the word as its `label`, and no `typical` value."""
    return tuple(shown_characteristic(each, content.recipe) for each in content.characteristics)


def shown_derivation(derivation: Derivation, recipe: Recipe) -> Derivation:
    """With only those special codes that are numbers."""
    codes = ((name, recipe.columns[name].special_codes) for name in derivation.special)
    return Derivation(steps=derivation.steps, special={name: own for name, own in codes if own})


def shown_characteristic(each: Characteristic, recipe: Recipe) -> Characteristic:
    if each.tree:
        sources = tuple(shown_characteristic(source, recipe) for source in each.tree.sources)
        return each.model_copy(update={"tree": each.tree.model_copy(update={"sources": sources})})
    if each.derivation:
        return each.model_copy(update={"derivation": shown_derivation(each.derivation, recipe)})
    words = recipe.rule(each.name).special_words
    bins = (b.model_copy(update={"typical": None}) if b.typical in words else b for b in each.bins)
    join = each.missing_join
    if join and join.number in words:
        join = join.model_copy(update={"number": None})
    return each.model_copy(update={"bins": tuple(bins), "missing_join": join})
