"""Finding the misspelt value that would keep a rule from ever firing."""

from collections.abc import Iterator

from obligor.errors import RecipeError
from obligor.model.reference import CategorySpread, Reference
from obligor.recipe.decision_rule import GRADE
from obligor.recipe.formula_nodes import Among, leaves
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import category_key
from obligor.strategy.policy import Policy


def _compared(recipe: Recipe) -> Iterator[tuple[str, str, str]]:
    """Each rule's name, with a category that it reads and a text that it compares that with."""
    for name, rule in recipe.rules.items():
        for leaf in leaves(rule.condition):
            if isinstance(leaf, Among):
                yield from ((name, leaf.name, text) for text in leaf.texts)


def check_grades_in_rules(recipe: Recipe, policy: Policy) -> None:
    known = set(map(category_key, policy.grade_names))
    for name, column, text in _compared(recipe):
        if column == GRADE and category_key(text) not in known:
            raise RecipeError(
                f'rules.{name} names the grade "{text}", but the grades are '
                f"{', '.join(policy.grade_names)}. Correct the rule, or set grades.names."
            )


def unseen_values_in_rules(recipe: Recipe, reference: Reference) -> list[str]:
    """Notes, and no errors: whoever an old knock-out rule stopped is in no loan book."""
    spreads = {each.name: each for each in reference.columns if isinstance(each, CategorySpread)}
    notes = (
        f'No loan has "{text}" in "{column}", which rules.{name} looks for. Is it misspelt?'
        for name, column, text in _compared(recipe)
        if column in spreads and spreads[column].is_unseen(text)
    )
    return list(dict.fromkeys(notes))
