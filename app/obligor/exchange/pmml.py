"""A scorecard as a PMML 4.4 Scorecard, with reason codes.

The outputs are the service's answer. They do not use the evaluator's own ranking of reason codes,
which knows nothing of rules, and whose ties and zeros differ from one evaluator to the next.
"""

import re
from collections.abc import Sequence
from importlib import metadata
from xml.etree.ElementTree import Element, indent, tostring
from xml.sax.saxutils import unescape

from obligor.errors import InputError
from obligor.exchange.answer_steps import answer_columns
from obligor.exchange.csv_table import to_csv
from obligor.exchange.embedded_table import embed_table
from obligor.exchange.expressions import Expression, is_text, op, when
from obligor.exchange.pmml_expressions import PmmlWriter
from obligor.exchange.pmml_inputs import PmmlInputs
from obligor.exchange.pmml_parts import Condition, element, typed_field
from obligor.exchange.score_steps import ScoreSteps
from obligor.exchange.scorecard_tables import Export, ScorecardTables, ScoredCharacteristic
from obligor.text import printable

_NAMESPACE = "http://www.dmg.org/PMML-4_4"
_NEVER = Condition("isIn")
"""The condition of a bin that no value leads to."""
_REQUIRED = {"missingValueTreatment": "returnInvalid"}
_ABSENT = (
    "PMML cannot tell an absent field from a missing value, so it scores an applicant whom the "
    "service would refuse as incomplete. Export with --require-inputs to refuse those too."
)
_CONSTANT = re.compile('(?<=<Constant dataType="string">)[^<]+')
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def to_pmml(card: ScorecardTables, title: str, *, require_inputs: bool) -> Export:
    """With `require_inputs`, a field that the service requires makes the result invalid if it has
    no value, and a missing value is sent as text."""
    card.check_exportable()
    inputs = PmmlInputs(card, is_strict=require_inputs)
    scored = ScoreSteps(card, inputs.clean)
    results = answer_columns(scored)
    if inputs.validity:
        valid = scored.program.add("valid", "1 if every number is", op("*", 1, *inputs.validity))
        results = {name: when(op("==", valid, 1), value) for name, value in results.items()}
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
        element("Characteristics", *(_characteristic(card, line, inputs) for line in card.lines)),
        modelName=title,
        functionName="regression",
        initialScore=str(card.base),
        # An attribute has one code, whereas a leaf of the tree is put down to several.
        useReasonCodes="false" if card.tree else "true",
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
    embed_table(document, to_csv(card, title).text)
    indent(document)
    text = tostring(document, encoding="unicode")
    if found := _NOT_XML.search(text):
        around = text[max(found.start() - 30, 0) : found.end() + 30]
        raise InputError(
            f"XML cannot hold the control character in {around!r}. Take it out of the loans or "
            "the recipe and train again, or export as SQL."
        )
    text = _CONSTANT.sub(_in_one_piece, text)
    return Export(f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n', tuple(notes))


def _in_one_piece(constant: re.Match[str]) -> str:
    """An XML parser may hand over text in pieces, of which pypmml keeps the last. CDATA is one."""
    text = unescape(constant[0])
    is_split = re.search("[]&<>\n\U00010000-\U0010ffff]", text) and "]]>" not in text
    return f"<![CDATA[{text}]]>" if is_split else constant[0]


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


def _characteristic(
    card: ScorecardTables, line: ScoredCharacteristic, inputs: PmmlInputs
) -> Element:
    codes = [] if card.tree else [each.code for each in card.sources[line.name].wordings]
    attributes = (
        element(
            "Attribute",
            test.predicate() if test else element("True"),
            partialScore=str(line.points[n]),
            **({"reasonCode": codes[n]} if codes and codes[n] != codes[0] else {}),
        )
        for n, test in enumerate(_tests(line, inputs))
        if test != _NEVER
    )
    reason = {"reasonCode": codes[0], "baselineScore": f"{line.baseline:.2f}"} if codes else {}
    return element("Characteristic", *attributes, name=line.name, **reason)


def _computed(
    inputs: PmmlInputs, scored: ScoreSteps, results: dict[str, Expression], names: dict[str, str]
) -> tuple[list[Element], list[Element]]:
    """The derived fields, and the outputs.

    The steps add up the points again: only an output could read the scorecard's own total, and
    evaluators return every output to the caller.
    """
    writer = PmmlWriter({step: name for name, step in scored.ratios.items()})

    def typed(tag: str, name: str, value: Expression, **more: str) -> Element:
        kind = "string" if is_text(value) else "double"
        return typed_field(tag, name, kind, writer.written(value), **more)

    derived = []
    for step in scored.program.needed_for(results.values()):
        assert step.value is not None
        name = writer.names.get(step) or inputs.unique_name(step.name)
        writer.names[step] = name
        derived.append(typed("DerivedField", name, step.value, displayName=printable(step.label)))
    outputs = [
        typed_field("OutputField", names[name], "double", feature="predictedValue")
        if value is scored.score
        else typed("OutputField", names[name], value, feature="transformedValue")
        for name, value in results.items()
    ]
    return derived, outputs
