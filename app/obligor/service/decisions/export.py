"""Decisions as a table, for export: one row each, with the answer and then the applicant."""

import math
from collections.abc import Iterator
from dataclasses import replace

import polars as pl
from pydantic import JsonValue
from pydantic_core import to_json

from obligor.db.tables import now
from obligor.model.answer import in_one_cell
from obligor.model.reasons import MAX_REASONS
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import NUMBER, Cell, category_text
from obligor.service.core import Service
from obligor.service.decisions import search
from obligor.service.decisions.answers import RecordedDecision
from obligor.service.decisions.search import Search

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


def frames(service: Service, wanted: Search) -> Iterator[pl.DataFrame]:
    """The decisions as tables, a chunk at a time.

    Oldest first, up to the moment of this call. A wrong search fails here, not in the loop.
    """
    portfolio, criteria = search.resolve(service, wanted)
    criteria = replace(criteria, end=min(criteria.end or now(), now()))
    rules = Recipe.model_validate_json(portfolio.recipe).columns
    kinds: dict[str, type] = {n: float if r.type == "number" else str for n, r in rules.items()}
    taken = {*_FIXED, _OTHERS}
    inputs = {
        f"applicant.{name}" if name.casefold() in taken else name: pl.Float64
        if kind is float
        else pl.String
        for name, kind in kinds.items()
    }
    schema = {**_FIXED, **inputs, _OTHERS: pl.String}
    return (
        pl.DataFrame([_row(each, kinds) for each in chunk], schema, orient="row")
        for chunk in search.chunks(service, criteria)
    )


def _row(decision: RecordedDecision, kinds: dict[str, type]) -> list[object]:
    reasons, applicant = [reason.code for reason in decision.reasons], decision.applicant
    cells = {name: _cell(applicant.get(name), kind) for name, kind in kinds.items()}
    others = {n: v for n, v in applicant.items() if v is not None and cells.get(n) is None}
    return [
        decision.decision_id,
        decision.reference,
        decision.date and decision.date.isoformat(),
        f"{decision.created_at:%Y-%m-%dT%H:%M:%S.%f}Z",
        decision.actor,
        *(getattr(decision, name) for name in _ANSWERED),
        *(reasons + [None] * MAX_REASONS)[:MAX_REASONS],
        in_one_cell(decision.warnings),
        *cells.values(),
        to_json(others).decode() if others else None,
    ]


def _cell(value: JsonValue, kind: type) -> Cell:
    """A value as it was sent, in a column of numbers or of text. None if it does not fit there."""
    if not isinstance(value, str | int | float):
        return None
    text = value if isinstance(value, str) else category_text(value)
    if kind is str:
        return text
    return float(text) if NUMBER.fullmatch(text) and math.isfinite(float(text)) else None
