"""A scorecard as one CSV table that holds all of its rules. docs/export.md lists the columns."""

from collections.abc import Iterator

import polars as pl

from obligor.exchange.scorecard_tables import (
    Export,
    ReasonSource,
    ScorecardTables,
    ScoredCharacteristic,
)
from obligor.features.characteristic import Characteristic
from obligor.files.sinks import csv_writer
from obligor.recipe.values import number_text
from obligor.strategy.decision import Objection, lowest_scores
from obligor.strategy.guard import far_reason, filter_reason, unknown_reason
from obligor.strategy.rules import fired, undecided

COLUMNS = (
    *("kind", "characteristic", "bin", "column", "from", "to", "value", "points"),
    *("reason_code", "reason_text", "baseline_points", "woe", "loans", "bad_rate", "action"),
)

Row = dict[str, str | float | None]


def to_csv(card: ScorecardTables, title: str) -> Export:
    notes = _notes(card)
    rows = [*_heading(card, title, notes), *_strategy(card), *_reasons(card), *_fields(card)]
    for line in card.lines:
        rows += _points(card, line)
    cells = [[_text(row.get(column)) for column in COLUMNS] for row in rows]
    chunks: list[bytes] = []
    csv_writer(chunks.append)(pl.DataFrame(cells, dict.fromkeys(COLUMNS, pl.String), orient="row"))
    return Export(b"".join(chunks).decode(), tuple(notes))


def _notes(card: ScorecardTables) -> list[str]:
    notes = card.omissions()
    if card.beyond_points:
        notes.insert(
            0,
            f"The points are not the whole decision: {card.beyond_points} can overrule the score. "
            "Apply this table's rows for those too, or export as SQL or PMML.",
        )
    if card.may_refuse_without_reason():
        notes.append(
            "A refused applicant may fall short of the baseline nowhere. The service then finds "
            "other reasons, which this table does not hold."
        )
    return notes


def _text(value: str | float | None) -> str | None:
    return value if value is None or isinstance(value, str) else number_text(float(value))


def _heading(card: ScorecardTables, title: str, notes: list[str]) -> Iterator[Row]:
    policy, scale = card.policy, card.recipe.scale
    yield {"kind": "model", "bin": title, "value": card.model.model_id}
    for note in notes:
        yield {"kind": "note", "value": note}
    for name, value in scale:
        yield {"kind": "scale", "bin": name, "value": value}
    yield {"kind": "base", "points": card.base}
    decisions = dict(lowest_scores(policy))
    for kind, names, lowest in (
        ("decision", (*decisions, "decline"), tuple(decisions.values())),
        ("grade", policy.grade_names, card.grade_scores),
    ):
        for name, low, high in zip(names, (*lowest, None), (None, *lowest), strict=True):
            yield {"kind": kind, "from": low, "to": high, "value": name}
    for term, values in policy.terms.items():
        for grade, term_value in zip(policy.grade_names, values, strict=True):
            yield {"kind": "term", "bin": grade, "column": term, "value": term_value}
    if economics := card.recipe.economics:
        loss = economics.loss_given_default
        yield {"kind": "expected_loss", "column": economics.amount, "value": loss}


def _strategy(card: ScorecardTables) -> Iterator[Row]:
    """The rules, and what the guard looks for."""
    for name, rule in card.recipe.rules.items():
        row: Row = {"characteristic": name, "value": rule.when}
        yield row | {"kind": "rule"} | _objection(fired(name, rule))
        if rule.if_missing != "pass":
            objection = undecided(name, rule, [], card.recipe)
            yield row | {"kind": "rule_undecided"} | _objection(objection)
    if not card.is_guarded:
        return
    action: Row = {"action": card.policy.on_unknown}
    for name, formula in card.filters.items():
        code, _, text = filter_reason(name)
        row = {"kind": "filter", "characteristic": name, "value": formula}
        yield row | action | {"reason_code": code, "reason_text": text}
    for name, (low, high) in card.usual_ranges.items():
        code, _, text = far_reason(name, card.recipe)
        row = {"kind": "usual", "column": name, "from": low, "to": high}
        yield row | action | {"reason_code": code, "reason_text": text}
    for j, line in enumerate(card.lines):
        bins = [line.characteristic.bins[n] for n in line.unknown_bins]
        found: list[tuple[str, Row]] = [(own.kind, {"bin": own.label}) for own in bins]
        found += [("ordinary", {"value": level}) for level in line.seldom]
        for kind, place in found:
            code, _, text = unknown_reason(card.model.encoder, j, kind, card.recipe)
            row = {"kind": "unknown", "column": line.name, "points": line.worst}
            yield row | place | action | {"reason_code": code, "reason_text": text}


def _objection(each: Objection) -> Row:
    return {"action": each.decision, "reason_code": each.code, "reason_text": each.text}


def _reasons(card: ScorecardTables) -> Iterator[Row]:
    yield {"kind": "least_cost", "value": card.model.reason_finder.min_points}
    for code, texts in card.codes.items():
        yield {"kind": "reason", "reason_code": code, "reason_text": " / ".join(texts)}


def _fields(card: ScorecardTables) -> Iterator[Row]:
    for name in card.fields:
        rule = card.recipe.columns[name]
        if (rule.min, rule.max) != (None, None):
            yield {"kind": "valid", "column": name, "from": rule.min, "to": rule.max}
        for spelling in sorted(card.recipe.listed_missing(name)):
            yield {"kind": "gap", "column": name, "value": spelling}
    for name in card.recipe.derivation([*card.inputs, *card.formula_fields]).special:
        for code in (*map(number_text, card.recipe.columns[name].special_codes), *card.words(name)):
            yield {"kind": "ratio_gap", "column": name, "value": code}
    for name, formula in card.derivation.steps:
        yield {"kind": "ratio", "column": name, "value": formula}


def _points(card: ScorecardTables, line: ScoredCharacteristic) -> Iterator[Row]:
    each, tree = line.characteristic, line.characteristic.tree
    for number, (own, points) in enumerate(zip(each.bins, line.points, strict=True)):
        place: Row = {"characteristic": each.name, "bin": own.label}
        figures: Row = {
            "points": points,
            "baseline_points": line.baseline,
            "woe": round(own.woe, 6),
            "loans": own.rows,
            "bad_rate": round(own.bads / (own.goods + own.bads), 6) if own.rows else None,
        }
        if tree is None:
            wording = _wording(card, each.name, number)
            yield from (place | row | figures | wording for row in _matches(card, each, number))
        elif own.kind != "missing":
            leaf = tree.leaves[number] if own.kind == "ordinary" else None
            yield place | figures | {"kind": "leaf" if leaf else "unseen"}
            for name, bins in leaf.bins.items() if leaf else ():
                for source in bins:
                    yield from (place | row for row in _matches(card, card.inputs[name], source))
            even = {source.name: 1 / len(tree.sources) for source in tree.sources}
            for name, share in (leaf.shares if leaf else even).items():
                row: Row = {"kind": "share", "column": name, "value": share}
                yield place | row | _wording_of_share(card.sources[name], number)


def _wording_of_share(source: ReasonSource, leaf: int) -> Row:
    """A column that is also scored on its own words its share by its own bin."""
    wordings = source.wordings if source.line else source.wordings[leaf : leaf + 1]
    cells = zip(("reason_code", "reason_text"), zip(*wordings, strict=True), strict=True)
    return {column: own[0] for column, own in cells if len(set(own)) == 1}


def _wording(card: ScorecardTables, name: str, number: int) -> Row:
    code, text = card.sources[name].wordings[number]
    return {"reason_code": code, "reason_text": text}


def _matches(card: ScorecardTables, each: Characteristic, number: int) -> list[Row]:
    """The rows that say which values are in a bin."""
    own, edges = each.bins[number], (None, *each.edges, None)
    row: Row = {"kind": own.kind, "column": each.name}
    if own.kind in ("missing", "unseen"):
        return [row]
    if each.type == "category":
        return [row | {"kind": "category", "value": key} for key in card.keys(each.name)[number]]
    if own.kind == "special":
        return [row | {"value": card.word_of(each.name, number) or own.typical}]
    return [row | {"kind": "interval", "from": edges[number], "to": edges[number + 1]}]
