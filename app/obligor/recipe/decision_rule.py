"""A recipe's `[rules.NAME]` tables: conditions that decline or refer, whatever the score."""

from collections.abc import Collection, Mapping
from typing import Annotated, Literal

from pydantic import AfterValidator

from obligor.documents import Document
from obligor.files.names import header_key
from obligor.recipe.column_rule import ColumnRule
from obligor.recipe.formula_nodes import Call, Column, Node, Number, names_in
from obligor.recipe.formulas import OUTPUTS, bare_names, parse_filter, with_outputs
from obligor.recipe.sections import Formula, Name

SCORE, PD, GRADE = OUTPUTS.values()
OUTPUT_TYPES = {
    SCORE: ColumnRule(type="number"),
    PD: ColumnRule(type="number"),
    GRADE: ColumnRule(type="category"),
}


def _condition(formula: str) -> str:
    parse_filter(formula)
    _check_pd(parse_filter(with_outputs(formula)))
    return formula


def _check_pd(node: Node) -> None:
    """A rule that compares the PD with a percentage would never fire, or always."""
    if not isinstance(node, Call):
        return
    if node.operator in ("<", "<=", ">", ">=") and Column(PD) in node.arguments:
        for each in node.arguments:
            if isinstance(each, Number) and each.value >= 1:
                raise ValueError(
                    f"a PD is under 1, so write {each.value / 100:g} for {each.value:g}%"
                )
    for each in node.arguments:
        _check_pd(each)


class DecisionRule(Document):
    when: Annotated[Formula, AfterValidator(_condition)]
    action: Literal["decline", "refer"]
    reason_code: Name | None = None
    reason_text: Name | None = None
    if_missing: Literal["refer", "decline", "pass"] = "refer"
    """What happens if a missing value leaves `when` undecided."""
    missing_reason_code: Name | None = None
    missing_reason_text: Name | None = None

    @property
    def condition(self) -> Node:
        """`when`, with the model's score, PD and grade under the names SCORE, PD and GRADE."""
        return parse_filter(with_outputs(self.when))

    @property
    def operands(self) -> tuple[str, ...]:
        """The columns and ratios that it reads."""
        return tuple(name for name in names_in(self.condition) if name not in OUTPUT_TYPES)


def check_output_names(rules: Mapping[str, DecisionRule], columns: Collection[str]) -> None:
    """Raise ValueError where `grade`, `score` or `pd` could be the model's or a column."""
    taken = set(map(header_key, columns))
    for name, rule in rules.items():
        for word in bare_names(rule.when):
            if word.lower() in OUTPUTS and word.lower() in taken:
                raise ValueError(
                    f"rules.{name}: {word} could be the column or the model's. Write `{word}` in "
                    f"backticks for the column, or model_{word.lower()} for the model's"
                )
