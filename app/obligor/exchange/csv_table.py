"""A scorecard as one CSV table that holds all of its rules. docs/export.md lists the columns."""

from collections.abc import Iterator

import polars as pl

from obligor.exchange.scorecard_tables import Export, ScorecardTables, ScoredCharacteristic
from obligor.features.characteristic import Characteristic
from obligor.files.sinks import csv_writer
from obligor.recipe.values import number_text
from obligor.strategy.decision import lowest_scores

COLUMNS = (
    *("kind", "characteristic", "bin", "column", "from", "to", "value", "points"),
    *("reason_code", "reason_text", "baseline_points", "woe", "loans", "bad_rate"),
)

Row = dict[str, str | float | None]


def to_csv(card: ScorecardTables, title: str) -> Export:
    rows = [*_heading(card, title), *_fields(card)]
    for line in card.lines:
        rows += _points(card, line)
    cells = [[_text(row.get(column)) for column in COLUMNS] for row in rows]
    chunks: list[bytes] = []
    csv_writer(chunks.append)(pl.DataFrame(cells, dict.fromkeys(COLUMNS, pl.String), orient="row"))
    notes = card.omissions()
    if card.may_refuse_without_reason():
        notes.append(
            "A refused applicant may fall short of the baseline nowhere. The service then finds "
            "other reasons, which this table does not hold."
        )
    return Export(b"".join(chunks).decode(), tuple(notes))


def _text(value: str | float | None) -> str | None:
    return value if value is None or isinstance(value, str) else number_text(float(value))


def _heading(card: ScorecardTables, title: str) -> Iterator[Row]:
    policy, scale = card.policy, card.recipe.scale
    yield {"kind": "model", "bin": title, "value": card.model.model_id}
    for name, value in scale:
        yield {"kind": "scale", "bin": name, "value": value}
    yield {"kind": "base", "points": card.base}
    decisions = dict(lowest_scores(policy))
    for kind, names, lowest in (
        ("decision", (*decisions, "decline"), tuple(decisions.values())),
        ("grade", policy.grade_names, policy.grade_scores),
    ):
        for name, low, high in zip(names, (*lowest, None), (None, *lowest), strict=True):
            yield {"kind": kind, "from": low, "to": high, "value": name}
    for code in card.codes:
        yield {"kind": "reason", "reason_code": code.code, "reason_text": " / ".join(code.texts)}


def _fields(card: ScorecardTables) -> Iterator[Row]:
    for name in card.fields:
        rule = card.recipe.columns[name]
        if (rule.min, rule.max) != (None, None):
            yield {"kind": "valid", "column": name, "from": rule.min, "to": rule.max}
        for spelling in sorted(card.recipe.listed_missing(name)):
            yield {"kind": "gap", "column": name, "value": spelling}
    for name in card.recipe.derivation(card.inputs).special:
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
            wording = _wording(card, each.name)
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
                yield place | row | _wording(card, name)


def _wording(card: ScorecardTables, name: str) -> Row:
    code, text = card.wording[name]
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
