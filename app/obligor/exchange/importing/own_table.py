"""Reading the CSV table that `models export` writes: the points, and the recipe around them."""

import math
from collections.abc import Callable
from statistics import mode
from typing import Any

from obligor.errors import ArtifactError
from obligor.exchange.importing.foreign import Attribute, Card, CardColumn, CardLeaf, CardTree
from obligor.exchange.importing.points_table import Interval, no_number, set_intervals
from obligor.files.table import Table
from obligor.recipe.sections import Scale
from obligor.recipe.values import NUMBER

COLUMNS = ("kind", "characteristic", "bin", "column", "from", "to", "value", "points")

_BINS = ("interval", "special", "category", "missing", "unseen")
_GUARD = ("filter", "usual", "unknown")
_REMARKS = ("model", "note")
_FROM_THE_SAMPLE = (
    "The file's points, scale, cut-off, grades, terms, rules, filters, ratios and reasons are "
    "kept. What describes its training loans now comes from the sample: the guard's usual ranges "
    "and unknown values, and the reasons' baseline_points and least_cost."
)


class _Row:
    def __init__(self, table: Table, index: int, cells: dict[str, str | None]) -> None:
        self._table, self.index, self._cells = table, index, cells
        self.kind = self["kind"]

    def __getitem__(self, column: str) -> str:
        if not (cell := self.get(column)):
            raise ArtifactError(f"{self.place(column)} is empty. Export the card again.")
        return cell

    def get(self, column: str) -> str | None:
        return self._cells.get(column)

    def place(self, column: str) -> str:
        return self._table.place(self.index, column)

    def number(self, column: str, default: float | None = None) -> float:
        if default is not None and not self.get(column):
            return default
        text = (self.get(column) or "").replace(",", ".")  # We write no thousands separator.
        if not NUMBER.fullmatch(text) or not math.isfinite(float(text)):
            raise no_number(self._table, self.index, column)
        return float(text)

    @property
    def reason(self) -> dict[str, str | None]:
        return {key: self.get(key) for key in ("reason_code", "reason_text")}


Rows = Callable[..., list[_Row]]


def read_own_table(table: Table) -> Card:
    names = [
        name for name in (*COLUMNS, "reason_code", "reason_text", "action") if table.find(name)
    ]
    cells = zip(*map(table.text, names), strict=True)
    rows = [_Row(table, i, dict(zip(names, own, strict=True))) for i, own in enumerate(cells)]
    unread = {row.kind for row in rows} - {*_REMARKS}

    def of(*kinds: str) -> list[_Row]:
        unread.difference_update(kinds)
        return [row for row in rows if row.kind in kinds]

    tree = _tree(of, table.source)
    columns, recipe = _columns(of, tree, table.source), _policy(of) | _formulas(of)
    if tree:
        sources = sorted({column.name for leaf in tree.leaves for column in leaf.path})
        recipe["tree"] = {"name": tree.name, "columns": sources, "leaves": len(tree.leaves)}
    scored = {each.name for each in columns}
    for name, rule in recipe["ratios"].items():
        rule["scored"] = name in scored
    recipe["columns"] = _column_rules(of, columns, recipe["ratios"])
    scale = Scale(**{row["bin"]: row.number("value") for row in of("scale")})
    codes = {row.get("reason_code") for row in of(*_BINS)}
    lines = scored | {tree.name} if tree else scored
    lost = [row["column"] for row in of("unknown") if row["column"] not in lines]
    if not tree:  # A leaf does not list the codes of all its columns' bins.
        lost += [row["reason_code"] for row in of("reason") if row["reason_code"] not in codes]
    if len(bases := of("base")) != 1 or not columns or lost:
        raise _cut_off(table.source, f'the points of "{lost[0]}"' if lost else "its points")
    if row := next((row for row in rows if row.kind in unread), None):
        raise ArtifactError(
            f'{row.place("kind")}: a row of the kind "{row.kind[:40]}" cannot be imported. Import '
            "the model's .obligor artifact."
        )
    return Card(
        kind="an Obligor scorecard",
        base=bases[0].number("points"),
        columns=columns,
        tree=tree,
        scale=scale if len(of("scale")) == len(Scale.model_fields) else None,
        recipe=recipe,
        notes=[_FROM_THE_SAMPLE],
    )


def _columns(of: Rows, tree: CardTree | None, source: str) -> list[CardColumn]:
    by_name = _grouped(of(*_BINS), "characteristic")
    by_name.pop(tree.name if tree else "", None)
    columns = {name: _column(name, rows) for name, rows in by_name.items()}
    for name, each in columns.items():
        if not (each.missing and (each.other or (each.intervals and all(each.intervals)))):
            raise _cut_off(source, f'some bins of "{name}"')
    for name, rows in _grouped(of("share"), "column").items():
        if tree and name not in columns:
            columns[name] = _only_in_tree(name, tree, rows)
    return list(columns.values())


def _grouped(rows: list[_Row], column: str) -> dict[str, list[_Row]]:
    groups: dict[str, list[_Row]] = {}
    for row in rows:
        groups.setdefault(row[column], []).append(row)
    return groups


def _cut_off(source: str, lacking: str) -> ArtifactError:
    return ArtifactError(f"{source} looks cut off: it lacks {lacking}. Copy it again.")


def _tree(of: Rows, source: str) -> CardTree | None:
    if not of("leaf"):
        return None
    name = of("leaf")[0]["characteristic"]
    *parts, last = _grouped(
        _grouped(of("leaf", "share", *_BINS), "characteristic")[name], "bin"
    ).values()
    leaves = []
    for first, *rows in parts:
        steps = _grouped([row for row in rows if row.kind != "share"], "column")
        path = [_column(column, own, points=0) for column, own in steps.items()]
        shares = {row["column"]: row.number("value") for row in rows if row.kind == "share"}
        leaves.append(CardLeaf(first["bin"], Attribute(first.number("points"), 0), path, shares))
    sources = {column.name for leaf in leaves for column in leaf.path}
    if last[0].kind != "unseen" or {row["column"] for row in last[1:]} != sources:
        raise _cut_off(source, f'some leaves of "{name}"')
    position = list(_grouped(of(*_BINS), "characteristic")).index(name)
    return CardTree(name, position, leaves, Attribute(last[0].number("points"), 0))


def _only_in_tree(name: str, tree: CardTree, shares: list[_Row]) -> CardColumn:
    """A column's bins, as far as the leaves tell them apart, with its commonest wording."""
    steps = [column for leaf in tree.leaves for column in leaf.path if column.name == name]
    worded = [row for row in shares if row.get("reason_code")]
    reason = mode(tuple(row.reason.values()) for row in worded) if worded else (None, None)
    values = [(text, own) for step in steps for text, own in step.values]
    edges = sorted({edge for step in steps for edge in step.edges})
    is_number = any(step.type == "number" for step in steps)
    return CardColumn(
        name,
        "number" if is_number else "category",
        edges,
        [Attribute(0, 0, *reason) for _ in range(len(edges) + 1) if is_number],
        [
            (text, Attribute(0, tuple(text in dict(step.values) for step in steps), *reason))
            for text in dict(values)
        ],
        only_in_tree=True,
    )


def _column(name: str, rows: list[_Row], points: float | None = None) -> CardColumn:
    is_number = any(row.kind in ("interval", "special") for row in rows)
    column, intervals = CardColumn(name, "number" if is_number else "category"), []
    for row in rows:
        attribute = Attribute(
            row.number("points", points), (row.get("bin"), row.kind), **row.reason
        )
        if row.kind == "interval":
            ends = row.number("from", -math.inf), row.number("to", math.inf)
            intervals.append(Interval(*ends, attribute, row.place("from")))
        elif row.kind == "missing":
            column.missing = attribute
        elif row.kind == "unseen":
            column.other = attribute
        else:
            column.values.append((row["value"], attribute))
    if is_number:
        set_intervals(column, intervals)
    return column


def _column_rules(of: Rows, columns: list[CardColumn], ratios: dict[str, Any]) -> dict[str, Any]:
    """In the order of their reason codes, which breaks ties."""
    order = {row["reason_code"]: place for place, row in enumerate(of("reason"))}
    worded = (row for row in reversed(of("share", *_BINS)) if row.get("reason_code") in order)
    places = {row.get("column"): order[row["reason_code"]] for row in worded}
    names = sorted((each.name for each in columns), key=lambda name: places.get(name, 0))
    rules: dict[str, Any] = {name: {} for name in names if name not in ratios}
    for row in of("valid"):
        ends = {"min": "from", "max": "to"}
        limits = {key: row.number(end) for key, end in ends.items() if row.get(end)}
        rules.setdefault(row["column"], {}).update(limits, type="number")
    for row in of("gap", "ratio_gap"):
        key = "missing" if row.kind == "gap" else "special"
        rules.setdefault(row["column"], {}).setdefault(key, []).append(row["value"])
    return rules


def _policy(of: Rows) -> dict[str, Any]:
    policy: dict[str, Any] = {}
    if lowest := [row.number("from") for row in of("decision") if row.get("from")]:
        policy["cutoff"] = {"score": lowest[0], "refer_band": lowest[0] - lowest[-1]}
        if of("least_cost"):  # Earlier exports said nothing of a guard.
            actions = [row["action"] for row in of(*_GUARD)]
            policy["cutoff"]["on_unknown"] = actions[0] if actions else "score"
    terms: dict[str, list[str | float]] = {}
    for row in of("term"):
        terms.setdefault(row["column"], []).append(_term(row["value"]))
    if grades := of("grade"):
        names, scores = [row["value"] for row in grades], [r.number("from") for r in grades[:-1]]
        policy["grades"] = {"names": names, "scores": scores, "terms": terms}
    for row in of("expected_loss"):
        policy["economics"] = {"amount": row["column"], "loss_given_default": row.number("value")}
    return policy


def _term(text: str) -> str | float:
    if not NUMBER.fullmatch(text):
        return text
    return int(text) if text.lstrip("-").isdigit() else float(text)


def _formulas(of: Rows) -> dict[str, Any]:
    rules = {
        row["characteristic"]: {"when": row["value"], "action": row["action"], **row.reason}
        | {"if_missing": "pass"}
        for row in of("rule")
    }
    for row in of("rule_undecided"):
        rule = rules[row["characteristic"]]
        rule |= {"if_missing": row["action"], "missing_reason_code": row["reason_code"]}
        if not row["reason_text"].endswith(" could not be assessed"):  # That is the default.
            rule["missing_reason_text"] = row["reason_text"]
    return {
        "rules": rules,
        "filters": {row["characteristic"]: row["value"] for row in of("filter")},
        "ratios": {row["column"]: {"formula": row["value"]} for row in of("ratio")},
    }
