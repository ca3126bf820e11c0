"""PMML's fields and predicates, evaluated for one value of one field.

A predicate is true, false or, where the value is missing, unknown: None.
"""

import math
import operator
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from xml.etree.ElementTree import Element

import numpy as np

from obligor.families.trees.forest import last_double_within

Value = float | str | None

ORDERINGS = {
    "lessThan": operator.lt,
    "lessOrEqual": operator.le,
    "greaterThan": operator.gt,
    "greaterOrEqual": operator.ge,
}
NUMBER_TYPES = ("double", "float", "integer")
_COMPARISONS = {"equal": operator.eq, "notEqual": operator.ne, **ORDERINGS}
_ARRAY_ITEM = re.compile(r'"((?:\\"|[^"])*)"|(\S+)')


class UnsupportedError(Exception):
    """Its argument names what the document holds that is outside the subset."""


class InvalidValueError(Exception):
    """The document gives no result for this value."""


@dataclass(frozen=True)
class Field:
    """An input, from its DataField and its MiningField."""

    declared: Element
    mining: Element
    data_type: str

    @property
    def name(self) -> str:
        return self.declared.attrib["name"]

    def typed(self, value: float | str) -> float | str:
        if self.data_type == "boolean":
            return "true" if str(value).lower() in ("true", "1") else "false"
        if self.data_type not in NUMBER_TYPES:
            return value
        if math.isnan(number := float(value)):
            raise UnsupportedError(f'a comparison of "{self.name}" with NaN')
        with np.errstate(over="ignore"):
            return float(np.float32(number)) if self.data_type == "float" else number

    def span_of(self, constant: str) -> tuple[float, float]:
        """The numbers that equal `constant` in this field's type: from one, to under the other."""
        number = float(self.typed(constant))
        if self.data_type != "float":
            return number, math.nextafter(number, math.inf)
        own = np.array([number, number], np.float32)
        own[0] = np.nextafter(own[0], np.float32(-np.inf))
        low, high = np.nextafter(last_double_within(own), np.inf).tolist()
        return low, high

    def listed(self, role: str) -> list[str]:
        values = self.declared.findall("Value")
        return [each.attrib["value"] for each in values if each.get("property", "valid") == role]

    def constants(self) -> list[str]:
        """The values at which its validity or its treatment changes."""
        margins = [each.get(end) for each in self.declared for end in ("leftMargin", "rightMargin")]
        margins += [self.mining.get("lowValue"), self.mining.get("highValue")]
        return [*self.listed("valid"), *self.listed("invalid"), *filter(None, margins)]

    def prepared(self, value: Value) -> Value:
        """The value that the predicates see, after the treatments of the MiningField."""
        mining = self.mining
        value = None if value is None else self.typed(value)
        if value is not None and not self._is_valid(value):
            treatment = mining.get("invalidValueTreatment", "returnInvalid")
            replacement = mining.get("invalidValueReplacement")
            if treatment == "returnInvalid":
                raise InvalidValueError
            if treatment == "asMissing":
                value = None
            elif replacement is not None:
                value = self.typed(replacement)
        elif isinstance(value, float) and (outliers := mining.get("outliers", "asIs")) != "asIs":
            low, high = float(mining.get("lowValue", "-inf")), float(mining.get("highValue", "inf"))
            if not low <= value <= high:
                value = None if outliers == "asMissingValues" else min(max(value, low), high)
        if value is not None:
            return value
        if mining.get("missingValueTreatment") == "returnInvalid":
            raise InvalidValueError
        replacement = mining.get("missingValueReplacement")
        return None if replacement is None else self.typed(replacement)

    @cached_property
    def _valid_and_invalid(self) -> list[set[float | str]]:
        return [set(map(self.typed, self.listed(role))) for role in ("valid", "invalid")]

    def _is_valid(self, value: float | str) -> bool:
        (valid, invalid), intervals = self._valid_and_invalid, self.declared.findall("Interval")
        if value in invalid or value in valid or not (valid or intervals):
            return value not in invalid
        return any(self._is_inside(float(value), each) for each in intervals)

    def _is_inside(self, value: float, interval: Element) -> bool:
        low = float(self.typed(interval.get("leftMargin", "-inf")))
        high = float(self.typed(interval.get("rightMargin", "inf")))
        closure = interval.attrib["closure"]
        return (
            low < value < high
            or (value == low and closure.startswith("closed"))
            or (value == high and closure.endswith("Closed"))
        )


def tests_in(predicate: Element) -> Iterator[Element]:
    """The predicates within `predicate` that read a field."""
    return (each for each in predicate.iter() if "field" in each.attrib)


def constants_of(test: Element) -> list[str]:
    if (array := test.find("Array")) is None:
        return [test.attrib["value"]] if "value" in test.attrib else []
    items = [a.replace('\\"', '"') or b for a, b in _ARRAY_ITEM.findall(array.text or "")]
    if len(items) != int(array.get("n", len(items))):
        raise ValueError("an Array has not as many values as its n says")
    return items


def holds(predicate: Element, values: dict[str, Value], field: Field) -> bool | None:
    """`values` has the value of each name under which `field` is read."""
    if predicate.tag in ("True", "False"):
        return predicate.tag == "True"
    if predicate.tag == "CompoundPredicate":
        parts = [holds(each, values, field) for each in predicate]
        return _combined(predicate.attrib["booleanOperator"], parts)
    value = values[predicate.attrib["field"]]
    name = predicate.get("operator") or predicate.attrib["booleanOperator"]
    if name in ("isMissing", "isNotMissing"):
        return (value is None) == (name == "isMissing")
    if value is None:
        return None
    texts = constants_of(predicate)
    is_text = isinstance(value, str) and field.data_type != "boolean"
    constants = texts if is_text else list(map(field.typed, texts))
    if name in ("isIn", "isNotIn"):
        return (value in constants) == (name == "isIn")
    if name not in _COMPARISONS or (name in ORDERINGS and isinstance(value, str)):
        raise UnsupportedError(f'the operator "{name}" on "{field.name}"')
    return bool(_COMPARISONS[name](value, constants[0]))


def _combined(name: str, parts: list[bool | None]) -> bool | None:
    if name == "surrogate":
        return next((each for each in parts if each is not None), None)
    if name == "xor":
        return None if None in parts else parts.count(True) % 2 == 1
    if name not in ("and", "or"):
        raise UnsupportedError(f'the booleanOperator "{name}"')
    decisive = name == "or"
    return decisive if decisive in parts else None if None in parts else not decisive
