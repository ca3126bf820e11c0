"""Decisions as a table, for export: one row each, with the answer, applicant and overrides."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime

import polars as pl
from pydantic import JsonValue
from pydantic_core import to_json

from obligor.db.tables import now
from obligor.model.answer import in_one_cell
from obligor.model.reasons import MAX_REASONS
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import NUMBER, Cell, category_text
from obligor.service.core import Service
from obligor.service.decisions import search, store
from obligor.service.decisions.answers import RecordedDecision, recorded
from obligor.service.decisions.override_store import Override
from obligor.service.decisions.search import Search
from obligor.service.governance import audit

CHUNK = 2_000

_ANSWERED = {
    "portfolio": pl.String,
    "model": pl.String,
    "model_id": pl.String,
    "design_set_revision": pl.Int64,
    "pd": pl.Float64,
    "score": pl.Int64,
    "grade": pl.String,
    "decision": pl.String,
}
_FIXED = {
    **dict.fromkeys(("decision_id", "reference", "date", "created_at", "actor"), pl.String),
    **_ANSWERED,
    **{f"reason_{n + 1}": pl.String for n in range(MAX_REASONS)},
    "warnings": pl.String,
}
_OTHERS = "other_inputs"
"""As JSON, the values that have no column in the latest recipe, or that do not fit its type."""
_LAST = {
    **dict.fromkeys(("score_decision", "rules", "more_reasons", "terms"), pl.String),
    "expected_loss": pl.Float64,
    "final_decision": pl.String,
    **{f"override_{name}": pl.String for name in ("actor", "at", "comment", "reason_codes")},
    "overrides": pl.String,
}
"""`override_*` are of the latest override. `terms`, and all of the `overrides`, are JSON."""


def frames(service: Service, wanted: Search, *, actor: str) -> Iterator[pl.DataFrame]:
    """The decisions so far, oldest first, in one or more tables. No transaction outlasts one."""
    portfolio, criteria = search.resolve(service, wanted)
    filters = vars(wanted) | {"by_reference": wanted.reference is not None}
    del filters["portfolio"], filters["reference"]
    audit.record_export(service.database, actor, "decision.export", portfolio.name, **filters)
    criteria = replace(criteria, end=min(criteria.end or now(), now()))
    rules = Recipe.model_validate_json(portfolio.recipe).columns
    kinds = {
        name: pl.Float64 if rule.type == "number" and not rule.special_words else pl.String
        for name, rule in rules.items()
    }
    taken = {*_FIXED, _OTHERS, *_LAST}
    inputs = {f"applicant.{n}" if n.casefold() in taken else n: kind for n, kind in kinds.items()}
    schema = {**_FIXED, **inputs, _OTHERS: pl.String, **_LAST}
    past = None
    while True:
        with service.database.read() as connection:
            found, past = store.page(connection, criteria, CHUNK, past=past, newest_first=False)
            chunk = recorded(connection, found)
        yield pl.DataFrame([_row(each, kinds) for each in chunk], schema, orient="row")
        if past is None:
            return


def _row(decision: RecordedDecision, kinds: Mapping[str, type]) -> list[object]:
    reasons, applicant = [reason.code for reason in decision.reasons], decision.applicant
    cells = {name: _cell(applicant.get(name), kind) for name, kind in kinds.items()}
    others = {n: v for n, v in applicant.items() if v is not None and cells.get(n) is None}
    return [
        decision.decision_id,
        decision.reference,
        decision.date and decision.date.isoformat(),
        _time(decision.created_at),
        decision.actor,
        *(getattr(decision, name) for name in _ANSWERED),
        *(reasons + [None] * MAX_REASONS)[:MAX_REASONS],
        in_one_cell(decision.warnings),
        *cells.values(),
        _json(others),
        decision.score_decision,
        _listed(decision.rules),
        _listed(reasons[MAX_REASONS:]),
        _json(decision.terms),
        decision.expected_loss,
        decision.final_decision,
        *_latest(decision.overrides),
        _json(decision.overrides),
    ]


def _latest(overrides: list[Override]) -> list[str | None]:
    if not overrides:
        return [None] * 4
    last = overrides[-1]
    return [last.actor, _time(last.created_at), last.comment, _listed(last.reason_codes)]


def _time(moment: datetime) -> str:
    return f"{moment:%Y-%m-%dT%H:%M:%S.%f}Z"


def _listed(names: list[str]) -> str | None:
    return "; ".join(names) or None


def _json(content: object) -> str | None:
    return to_json(content).decode() if content else None


def _cell(value: JsonValue, kind: type) -> Cell:
    """A value as it was sent, in a column of numbers or of text. None if it does not fit there."""
    if not isinstance(value, str | int | float):
        return None
    text = value if isinstance(value, str) else category_text(value)
    if kind is pl.String:
        return text
    return float(text) if NUMBER.fullmatch(text) and math.isfinite(float(text)) else None
