"""Reading a PMML Scorecard: initialScore plus the first attribute that matches, of each
characteristic.

Predicates may overlap and nest, so they are not translated. They are evaluated, once for each
stretch of values between the constants that the document mentions.
"""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import groupby
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from obligor.errors import ArtifactError
from obligor.exchange.importing.foreign import Attribute, Card, CardColumn
from obligor.exchange.importing.pmml_predicates import (
    NUMBER_TYPES,
    ORDERINGS,
    Field,
    InvalidValueError,
    UnsupportedError,
    Value,
    constants_of,
    holds,
    tests_in,
)
from obligor.recipe.values import number_text

MAX_BYTES = 50_000_000
MAX_CONSTANTS = 5_000

_PREDICATES = "SimplePredicate SimpleSetPredicate CompoundPredicate True False"
_CHILDREN = {
    "PMML": "DataDictionary TransformationDictionary Scorecard",
    "DataDictionary": "DataField",
    "DataField": "Interval Value",
    "TransformationDictionary": "DerivedField",
    "LocalTransformations": "DerivedField",
    "Scorecard": "MiningSchema Output LocalTransformations Characteristics",
    "MiningSchema": "MiningField",
    "Output": "OutputField",
    "Characteristics": "Characteristic",
    "Characteristic": "Attribute",
    "Attribute": _PREDICATES,
    "CompoundPredicate": _PREDICATES,
    "SimpleSetPredicate": "Array",
}
_DESCRIPTIVE = (
    *("Header", "Extension", "MiningBuildTask"),
    *("ModelStats", "ModelExplanation", "ModelVerification"),
)
_OUR_CLEANING = re.compile(r"(?:obligor_)*(.*) \((normalised|word|number)\)", re.DOTALL)
_OTHER_CATEGORY = "\0"

Lookup = Callable[[Value], Attribute | None]


class _Builder(ElementTree.TreeBuilder):
    """Drops namespaces. Entities can be declared only in a DOCTYPE, so it refuses that."""

    def start(self, tag: str, attributes: dict[str, str], /) -> Element:
        return super().start(tag.rpartition("}")[2], attributes)

    def doctype(self, *_: object) -> None:
        raise UnsupportedError("a DOCTYPE, which can declare XML entities")


def parse_pmml(data: bytes, source: str) -> Element:
    if len(data) > MAX_BYTES:
        raise ArtifactError(f"{source} is larger than a PMML file may be ({MAX_BYTES:,} bytes).")
    try:
        root = ElementTree.fromstring(data, ElementTree.XMLParser(target=_Builder()))
    except UnsupportedError as error:
        raise ArtifactError(f"{source} has {error}. Take it out.") from None
    except ElementTree.ParseError as error:
        raise ArtifactError(f"{source} is cut off, or is not well-formed XML: {error}.") from None
    if root.tag != "PMML":
        raise ArtifactError(f"{source} is XML, but its root is <{root.tag[:40]}>, not <PMML>.")
    return root


def read_pmml(root: Element, source: str, *, points_only: bool) -> Card:
    try:
        return _card(root, source, points_only=points_only)
    except UnsupportedError as error:
        raise ArtifactError(
            f"{source} has {error}, which cannot be imported. Obligor reads a PMML Scorecard whose "
            "characteristics each give fixed points by one input."
        ) from None


def _card(root: Element, source: str, *, points_only: bool) -> Card:
    is_ours = root.find("Header/Application[@name='Obligor']") is not None
    _check_subset(root)
    if len(models := root.findall("Scorecard")) != 1:
        raise UnsupportedError(f"{len(models)} <Scorecard> elements")
    (model,) = models
    if model.get("isScorable") in ("false", "0"):
        raise UnsupportedError('isScorable="false"')
    inputs = _Inputs(root, model, is_ours=is_ours)
    card = Card(kind="a PMML scorecard", base=_number(model.get("initialScore", "0")), columns=[])

    by_field: dict[str | None, list[Element]] = {}
    for each in model.iterfind("Characteristics/Characteristic"):
        names = {inputs.field(test.attrib["field"]).name for test in tests_in(each)}
        if len(names) > 1:
            raise UnsupportedError(
                f"a <Characteristic> that reads several fields ({', '.join(sorted(names))})"
            )
        by_field.setdefault(min(names, default=None), []).append(each)
    for name, characteristics in by_field.items():
        if name is not None:
            card.columns.append(_column(inputs, characteristics))
        elif constant := _summed(characteristics, {}, Field(root, root, "string")):
            card.base += constant.points
        else:
            raise UnsupportedError("a <Characteristic> that matches nobody")
    if not card.columns:
        raise UnsupportedError("no <Characteristic> that reads a field")

    if further := _further_outputs(model):
        if not points_only:
            raise ArtifactError(
                f"{source} works out more than the points, in the <OutputField> {further}. That "
                "cannot be imported. Pass --points-only to leave it behind, and state the cut-off "
                "and the rules in a recipe."
            )
        card.notes.append(f"Only the points are taken from the file, and not {further}.")
    if any("baselineScore" in each.attrib for each in model.iter()):
        card.notes.append(
            "The file's reason codes are kept. They are ranked against the sample's applicants, "
            "not by its baselineScore."
        )
    return card


def _check_subset(element: Element) -> None:
    """Refuse what is outside the subset, and take out what only describes the model."""
    for child in list(element):
        if child.tag in _DESCRIPTIVE:
            element.remove(child)
        elif child.tag not in _CHILDREN.get(element.tag, "").split():
            raise UnsupportedError(f"the element <{child.tag[:40]}> in <{element.tag}>")
        elif child.tag not in ("DerivedField", "OutputField"):
            _check_subset(child)


def _further_outputs(model: Element) -> str:
    names = [
        f'"{each.attrib["name"]}"'
        for each in model.iterfind("Output/OutputField")
        if each.get("feature", "predictedValue") not in ("predictedValue", "reasonCode")
        and each.get("isFinalResult") != "false"
    ]
    return ", ".join(names)


class _Inputs:
    """The fields that predicates may read: the inputs, and derived fields that only rename one."""

    def __init__(self, root: Element, model: Element, *, is_ours: bool) -> None:
        self._declared = {each.attrib["name"]: each for each in root.iter("DataField")}
        self._mining = {each.attrib["name"]: each for each in model.iter("MiningField")}
        self._derived = {each.attrib["name"]: each for each in root.iter("DerivedField")}
        self._is_ours = is_ours

    def field(self, name: str) -> Field:
        if (derived := self._derived.get(name)) is None:
            if name not in self._declared or name not in self._mining:
                raise ValueError(f'the field "{name}" is not declared')
            data_type = self._declared[name].attrib["dataType"]
            if data_type not in (*NUMBER_TYPES, "string", "boolean"):
                raise UnsupportedError(f'the field "{name}" of dataType "{data_type}"')
            return Field(self._declared[name], self._mining[name], data_type)
        if cleaned := self._cleaned(name):
            data_type = "string" if cleaned[2] == "normalised" else "double"
            return Field(self._declared[cleaned[1]], Element("MiningField"), data_type)
        (expression,) = (each for each in derived if each.tag != "Extension")
        if expression.tag == "FieldRef" and expression.attrib.keys() == {"field"}:
            own, wanted = self.field(expression.attrib["field"]), derived.get("dataType")
            if wanted == own.data_type or (wanted, own.data_type) == ("double", "integer"):
                return own
            if (wanted, own.data_type) == ("float", "double"):
                return replace(own, data_type="float")
        raise UnsupportedError(f'the element <{expression.tag}> in the <DerivedField> "{name}"')

    def _cleaned(self, name: str) -> re.Match[str] | None:
        """Our export spells out the cleaning of a value, which the service does by itself."""
        found = _OUR_CLEANING.fullmatch(name) if self._is_ours and name in self._derived else None
        return found if found and found[1] in self._declared else None

    def part(self, name: str) -> str | None:
        return (cleaned := self._cleaned(name)) and cleaned[2]


def _column(inputs: _Inputs, characteristics: list[Element]) -> CardColumn:
    tests = [test for each in characteristics for test in tests_in(each)]
    parts = {name: inputs.part(name) for name in {test.attrib["field"] for test in tests}}
    field, *others = map(inputs.field, parts)
    if any(each.data_type != field.data_type for each in others):
        raise UnsupportedError(f'predicates that read "{field.name}" as two types')
    constants, words = field.constants(), list[str]()
    for test in tests:
        (words if parts[test.attrib["field"]] == "word" else constants).extend(constants_of(test))
    constants = list(dict.fromkeys(constants))
    if len(constants) > MAX_CONSTANTS:
        raise UnsupportedError(f'more than {MAX_CONSTANTS:,} values for "{field.name}"')

    def look_up(value: Value, word: str = "") -> Attribute | None:
        try:
            value = field.prepared(value)
        except InvalidValueError:
            return None
        cleaned: dict[str | None, Value] = {"word": word, "normalised": value or ""}
        values = {name: cleaned.get(part, value) for name, part in parts.items()}
        return _summed(characteristics, values, field)

    column = CardColumn(field.name, "category", missing=look_up(None))
    column.missing_spellings = tuple(field.listed("missing"))
    is_ordered = any(test.get("operator") in ORDERINGS for test in tests) or "number" in (
        parts.values()
    )
    is_continuous = field.mining.get("optype", field.declared.get("optype")) == "continuous"
    if field.data_type in NUMBER_TYPES and (is_ordered or is_continuous):
        _set_intervals(column, field, constants, look_up)
        column.values += [(word, look_up(None, word)) for word in dict.fromkeys(words) if word]
    elif field.data_type == "boolean":
        column.values = [(level, look_up(level)) for level in ("true", "false")]
    else:
        is_number = field.data_type in NUMBER_TYPES
        column.values = [(level, look_up(level)) for level in constants]
        column.other = look_up(math.pi * 1e30 if is_number else _OTHER_CATEGORY)
        if "normalised" in parts.values():
            spelt = [level for level, own in column.values if own == column.missing]
            column.missing_spellings += tuple(spelt)
            column.values = [each for each in column.values if each[0] not in spelt]
    return column


def _set_intervals(column: CardColumn, field: Field, constants: list[str], look_up: Lookup) -> None:
    """A lone number that differs from the stretch on both its sides is a special code."""
    spans = {field.span_of(each): number_text(float(each)) for each in constants}
    cuts = sorted({end for span in spans for end in span if math.isfinite(end)})
    ends = list(zip((-math.inf, *cuts), (*cuts, math.inf), strict=True))
    lowest = math.nextafter(cuts[0], -math.inf) if cuts else 0.0
    found = [look_up(value) for value in (lowest, *cuts)]
    for i, (low, high) in enumerate(ends[1:-1], 1):
        around = found[i - 1]
        if (low, high) in spans and field.data_type != "float":
            if around == found[i + 1] != found[i] and (around or low < 0):
                column.values.append((spans[low, high], found[i]))
                found[i] = around
        elif field.data_type == "integer" and math.ceil(low) >= high and not found[i]:
            found[i] = around
    runs = [next(run) for _, run in groupby(zip(found, ends, strict=True), lambda each: each[0])]
    column.type, column.intervals = "number", [attribute for attribute, _ in runs]
    column.edges = [low for _, (low, _) in runs[1:]]


def _summed(
    characteristics: list[Element], values: dict[str, Value], field: Field
) -> Attribute | None:
    """The attributes that match, as one. Several characteristics may read the same field."""
    first_match = partial(_first_match, values=values, field=field)
    found = [attribute for attribute in map(first_match, characteristics) if attribute]
    if len(found) < len(characteristics):
        return None
    code = next((each.reason_code for each in found if each.reason_code), None)
    return Attribute(sum(each.points for each in found), tuple(each.line for each in found), code)


def _first_match(
    characteristic: Element, values: dict[str, Value], field: Field
) -> Attribute | None:
    for line, attribute in enumerate(characteristic):
        (predicate,) = attribute
        if holds(predicate, values, field):
            code = attribute.get("reasonCode", characteristic.get("reasonCode"))
            return Attribute(_number(attribute.attrib["partialScore"]), line, code)
    return None


def _number(text: str) -> float:
    if not math.isfinite(points := float(text)):
        raise ValueError(f'"{text}" is no number of points')
    return points
