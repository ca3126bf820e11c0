"""PMML's expressions and predicates, as elements."""

from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from obligor.recipe.values import number_text

EMPTY = "\ue000"
"""Written in place of empty text, which some evaluators take for a missing value."""


def element(tag: str, *children: Element, text: str | None = None, **attributes: str) -> Element:
    made = Element(tag, attributes)
    made.extend(children)
    made.text = text
    return made


def typed_field(tag: str, name: str, kind: str, *value: Element, **more: str) -> Element:
    optype = "categorical" if kind == "string" else "continuous"
    return element(tag, *value, name=name, optype=optype, dataType=kind, **more)


def field(name: str) -> Element:
    return element("FieldRef", field=name)


def apply(function: str, *arguments: Element | str | float, **attributes: str) -> Element:
    """A text or a number among the arguments is a constant."""
    return element("Apply", *map(expression, arguments), function=function, **attributes)


def expression(value: Element | str | float) -> Element:
    if isinstance(value, Element):
        return value
    if isinstance(value, str):
        return element("Constant", text=value or EMPTY, dataType="string")
    return element("Constant", text=number_text(float(value)), dataType="double")


def first_of(branches: Sequence[tuple[Element, str]], otherwise: str) -> Element:
    chosen = expression(otherwise)
    for condition, value in reversed(branches):
        chosen = apply("if", condition, value, chosen)
    return chosen


@dataclass(frozen=True)
class Condition:
    """The condition of a bin, as a scorecard's attribute holds it."""

    operator: str
    """As PMML names it."""
    field: str = ""
    values: tuple[str, ...] | tuple[float, ...] = ()
    parts: tuple["Condition", ...] = ()

    @classmethod
    def joined(cls, operator: str, parts: Sequence["Condition"]) -> "Condition":
        return parts[0] if len(parts) == 1 else cls(operator, parts=tuple(parts))

    def predicate(self) -> Element:
        if self.parts:
            parts = (each.predicate() for each in self.parts)
            return element("CompoundPredicate", *parts, booleanOperator=self.operator)
        if self.operator == "isIn":
            return self._membership()
        texts = [
            each or EMPTY if isinstance(each, str) else number_text(each) for each in self.values
        ]
        value = {"value": texts[0]} if texts else {}
        return element("SimplePredicate", field=self.field, operator=self.operator, **value)

    def _membership(self) -> Element:
        """An isIn predicate. Text that a PMML Array cannot quote is compared by `equal`."""
        texts = list(map(str, self.values))
        plain = [text for text in texts if text and not {'"', "\\"} & set(text)]
        plain = plain if len(plain) > 1 else []
        parts = [Condition("equal", self.field, (t,)).predicate() for t in texts if t not in plain]
        if plain:
            listing = " ".join(f'"{text}"' for text in plain)
            array = element("Array", text=listing, n=str(len(plain)), type="string")
            parts.append(
                element("SimpleSetPredicate", array, field=self.field, booleanOperator="isIn")
            )
        if len(parts) < 2:
            return parts[0] if parts else element("False")
        return element("CompoundPredicate", *parts, booleanOperator="or")
