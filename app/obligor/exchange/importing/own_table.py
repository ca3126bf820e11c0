"""Reading the CSV table that `models export` writes: the points, and the recipe around them."""

import math
from collections.abc import Callable
from typing import Any

from obligor.errors import ArtifactError
from obligor.exchange.importing.foreign import Attribute, Card, CardColumn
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

    if leaves := of("leaf", "share"):
        raise ArtifactError(
            f'{table.source} has the tree characteristic "{leaves[0]["characteristic"]}", which '
            "cannot be imported from a table. Import the model's .obligor artifact."
        )
    columns, recipe = _columns(of, table.source), _policy(of) | _formulas(of)
    scored = {each.name for each in columns}
    for name, rule in recipe["ratios"].items():
        rule["scored"] = name in scored
    recipe["columns"] = _column_rules(of, columns, recipe["ratios"])
    scale = Scale(**{row["bin"]: row.number("value") for row in of("scale")})
    codes = {row.get("reason_code") for row in of(*_BINS)}
    lost = [row["column"] for row in of("unknown") if row["column"] not in scored]
    lost += [row["reason_code"] for row in of("reason") if row["reason_code"] not in codes]
    if len(bases := of("base")) != 1 or not columns or lost:
        lacking = f'the points of "{lost[0]}"' if lost else "its base or its points"
        raise ArtifactError(f"{table.source} looks cut off: it lacks {lacking}. Copy it again.")
    if row := next((row for row in rows if row.kind in unread), None):
        raise ArtifactError(
            f'{row.place("kind")}: a row of the kind "{row.kind[:40]}" cannot be imported. Import '
            "the model's .obligor artifact."
        )
    return Card(
        kind="an Obligor scorecard",
        base=bases[0].number("points"),
        columns=columns,
        scale=scale if len(of("scale")) == len(Scale.model_fields) else None,
        recipe=recipe,
        notes=[_FROM_THE_SAMPLE],
    )


def _columns(of: Rows, source: str) -> list[CardColumn]:
    """In the order of their reason codes, which breaks ties."""
    by_name: dict[str, list[_Row]] = {}
    for row in of(*_BINS):
        by_name.setdefault(row["characteristic"], []).append(row)
    columns = [_column(name, rows) for name, rows in by_name.items()]
    for each in columns:
        if not (each.missing and (each.other or (each.intervals and all(each.intervals)))):
            raise ArtifactError(
                f'{source} looks cut off: it lacks some bins of "{each.name}". Copy it again.'
            )
    order = {row["reason_code"]: place for place, row in enumerate(of("reason"))}
    return sorted(columns, key=lambda c: order.get(by_name[c.name][0].get("reason_code") or "", 0))


def _column(name: str, rows: list[_Row]) -> CardColumn:
    is_number = any(row.kind == "interval" for row in rows)
    column, intervals = CardColumn(name, "number" if is_number else "category"), []
    for row in rows:
        attribute = Attribute(row.number("points"), (row.get("bin"), row.kind), **row.reason)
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
    rules: dict[str, Any] = {each.name: {} for each in columns if each.name not in ratios}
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
