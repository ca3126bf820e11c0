"""Finding the applicant's date of birth in a recipe's ratios, which then tell their age."""

from collections.abc import Iterator
from typing import NamedTuple

from obligor.recipe.formula_nodes import DATE_FUNCTIONS, Call, Date, Node
from obligor.recipe.inference.names import is_age, may_tell_age, words_of
from obligor.recipe.recipe import Recipe


class BirthDate(NamedTuple):
    born: str
    until: str
    """The columns of the date of birth, and of the date on which the age is taken."""

    def in_years(self) -> list[str]:
        """The usual formulas for the age in years, the exact one first."""
        dates = f"(`{self.born}`, `{self.until}`)"
        return [
            f"months_between{dates} / 12",
            *(f"days_between{dates} / {n}" for n in (365.25, 365)),
        ]


def birth_date(recipe: Recipe) -> BirthDate | None:
    """Known by its own name, or as the start of a span in the ratio that is the age."""
    spans = [(name, *span) for name, rule in recipe.ratios.items() for span in _spans(rule.parsed)]
    for _, start, end in spans:
        for born, until in ((start, end), (end, start)):
            if may_tell_age(words_of(born)):
                return BirthDate(born, until)
    ages = [name for name in recipe.ratios if _is_named_as_age(name)]
    if recipe.age and recipe.age.column in recipe.ratios:
        ages = [name for name, _ in recipe.derivation([recipe.age.column]).steps]
    return next((BirthDate(start, end) for name, start, end in spans if name in ages), None)


def _is_named_as_age(name: str) -> bool:
    return is_age([word for word in words_of(name) if word not in ("months", "days")])


def _spans(node: Node) -> Iterator[tuple[str, str]]:
    if isinstance(node, Call) and node.operator in DATE_FUNCTIONS:
        start, end = (each.name for each in node.arguments if isinstance(each, Date))
        yield start, end
    elif isinstance(node, Call):
        for argument in node.arguments:
            yield from _spans(argument)
