"""A scorecard as a PMML 4.4 Scorecard, with reason codes.

A PMML evaluator ranks codes by the unrounded baselineScore − partialScore, and keeps codes that
cost zero. The service rounds to hundredths, breaks ties by the recipe's order, and drops zeros. To
make them agree, each baseline is rounded to hundredths and lowered by a tiny amount that grows with
the code's position.
"""

import re
from collections.abc import Sequence
from functools import partial
from importlib import metadata
from xml.etree.ElementTree import Element, indent, tostring

from obligor.errors import InputError
from obligor.exchange.answer_steps import answer_columns
from obligor.exchange.expressions import Expression, is_text, steps_in
from obligor.exchange.pmml_expressions import PmmlWriter
from obligor.exchange.pmml_inputs import PmmlInputs
from obligor.exchange.pmml_parts import Condition, apply, element, typed_field
from obligor.exchange.score_steps import ScoreSteps
from obligor.exchange.scorecard_tables import Export, ScorecardTables, ScoredCharacteristic
from obligor.recipe.values import number_text
from obligor.text import printable

_NAMESPACE = "http://www.dmg.org/PMML-4_4"
_TIE_BREAKER = 1e-6
_GRID = 2.0**-28
"""Fractions of points are multiples of this, so that they add up with no rounding."""
_NEVER = Condition("isIn")
"""The condition of a bin that no value leads to."""
_REQUIRED = {"missingValueTreatment": "returnInvalid"}
_ABSENT = (
    "PMML cannot tell an absent field from a missing value, so it scores an applicant whom the "
    "service would refuse as incomplete. Export with --require-inputs to refuse those too."
)
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def to_pmml(card: ScorecardTables, title: str, *, require_inputs: bool) -> Export:
    """With `require_inputs`, a field that the service requires makes the result invalid if it has
    no value, and a missing value is sent as text."""
    card.check_exportable()
    inputs = PmmlInputs(card, is_strict=require_inputs)
    scored = ScoreSteps(card, inputs.clean)
    results = answer_columns(scored)
    names = {name: inputs.unique_name(name) for name in results}
    derived, outputs = _computed(inputs, scored, results, names)
    required = card.model.reader.required if require_inputs else ()
    target = inputs.unique_name("points")
    notes = card.omissions() + [
        f'An input is called "{name}", so that result is called "{given}".'
        for name, given in names.items()
        if name != given
    ]
    notes += [] if require_inputs else [_ABSENT]
    tests = {line.name: _tests(line, inputs) for line in card.lines}
    scorecard = element(
        "Scorecard",
        element(
            "MiningSchema",
            *(
                element("MiningField", name=name, **(_REQUIRED if name in required else {}))
                for name in card.fields
            ),
            element("MiningField", name=target, usageType="target"),
        ),
        element("Output", *outputs),
        element("LocalTransformations", *inputs.derived, *derived),
        element("Characteristics", *_characteristics(card, tests)),
        modelName=title,
        functionName="regression",
        initialScore=str(card.base),
        useReasonCodes="true",
        reasonCodeAlgorithm="pointsBelow",
        baselineMethod="mean" if card.policy.baseline == "all" else "other",
    )
    document = element(
        "PMML",
        element(
            "Header",
            element("Application", name="Obligor", version=metadata.version("obligor")),
            *(element("Annotation", text=remark) for remark in notes + card.reason_legend()),
            description=" ".join(card.description(title)),
            modelVersion=card.model.model_id,
        ),
        element(
            "DataDictionary",
            *inputs.declared,
            element("DataField", name=target, optype="continuous", dataType="double"),
        ),
        scorecard,
        xmlns=_NAMESPACE,
        version="4.4",
    )
    indent(document)
    text = tostring(document, encoding="unicode")
    if found := _NOT_XML.search(text):
        around = text[max(found.start() - 30, 0) : found.end() + 30]
        raise InputError(
            f"XML cannot hold the control character in {around!r}. Take it out of the loans or "
            "the recipe and train again, or export as SQL."
        )
    return Export(f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n', tuple(notes))


def _tests(line: ScoredCharacteristic, inputs: PmmlInputs) -> list[Condition | None]:
    """The condition of each bin. None matches whatever is left, and comes last."""
    tree = line.characteristic.tree
    if tree is None:
        return [inputs.test(line.name, number) for number in range(len(line.points))]

    def any_of(name: str, bins: Sequence[int]) -> Condition:
        return Condition.joined("or", [test for n in bins if (test := inputs.test(name, n))])

    paths = (
        Condition.joined("and", [any_of(name, bins) for name, bins in leaf.bins.items()])
        for leaf in tree.leaves
    )
    return [*paths, _NEVER, None]


def _characteristics(
    card: ScorecardTables, tests: dict[str, list[Condition | None]]
) -> list[Element]:
    def characteristic(
        name: str, line: ScoredCharacteristic, scores: Sequence[float], code: str, baseline: float
    ) -> Element:
        attributes = (
            element(
                "Attribute",
                test.predicate() if test else element("True"),
                partialScore=number_text(float(score)),
            )
            for test, score in zip(tests[line.name], scores, strict=True)
            if test != _NEVER
        )
        written = number_text(round(float(baseline), 9))
        return element(
            "Characteristic", *attributes, name=name, reasonCode=code, baselineScore=written
        )

    made, moved = [], []
    for place, code in enumerate(card.codes, 1):
        own = [round(line.baseline, 2) for line in code.lines]
        rest = [each / 100 - sum(own) - place * _TIE_BREAKER for each in code.baseline]
        if card.tree and len(rest) > 1:
            # An attribute has one code, so a leaf's cost is dealt out in characteristics apart.
            moved.append([-round(each / _GRID) * _GRID for each in rest])
            name = f"{card.tree.name}: the part of {code.code}"
            made.append(characteristic(name, card.tree, moved[-1], code.code, 0))
        elif own:
            own[0] += rest[0]
        for line, baseline in zip(code.lines, own, strict=True):
            made.append(characteristic(line.name, line, line.points, code.code, baseline))
    if tree := card.tree:
        silent = tree.name
        while silent in (code.code for code in card.codes):
            silent += "_"
        back = [-sum(parts) for parts in zip(*moved, strict=True)]
        for name, scores in ((tree.name, tree.points), (f"{tree.name}: less those parts", back)):
            made.append(characteristic(name, tree, scores, silent, int(min(scores)) - 2))
    return made


def _computed(
    inputs: PmmlInputs, scored: ScoreSteps, results: dict[str, Expression], names: dict[str, str]
) -> tuple[list[Element], list[Element]]:
    """The derived fields, and the outputs. Only an output can read the scorecard's own score."""
    writer = PmmlWriter({step: name for name, step in scored.ratios.items()})
    writer.names[scored.score] = names["score"]
    derived, later = [], {scored.score}
    outputs = [typed_field("OutputField", names["score"], "double", feature="predictedValue")]

    def typed(tag: str, name: str, value: Expression, **more: str) -> Element:
        kind = "string" if is_text(value) else "double"
        return typed_field(tag, name, kind, writer.written(value), **more)

    output = partial(typed, "OutputField", feature="transformedValue")
    for step in scored.program.needed_for(results.values()):
        if step.value is None or step is scored.score:
            continue
        if step not in writer.names:
            writer.names[step] = inputs.unique_name(step.name)
        name, label = writer.names[step], printable(step.label)
        if later.isdisjoint(steps_in(step.value)):
            derived.append(typed("DerivedField", name, step.value, displayName=label))
        else:
            later.add(step)
            outputs.append(output(name, step.value, displayName=label, isFinalResult="false"))
    for name, value in results.items():
        if name != "score":
            outputs.append(output(names[name], value))
        if name == "warnings" and (checks := inputs.checks()):
            outputs[-1][0] = apply("concat", *checks, outputs[-1][0])
    return derived, outputs
