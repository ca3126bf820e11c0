"""Decisions as a table, for export: one row each, with the answer and then the applicant."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl
from pydantic_core import from_json, to_json

from obligor.db.tables import now
from obligor.model.answer import in_one_cell
from obligor.model.reasons import MAX_REASONS
from obligor.recipe.applicants import Notice
from obligor.recipe.recipe import Recipe
from obligor.service.core import Service
from obligor.service.decisions import search as finding
from obligor.service.decisions.search import Search
from obligor.service.decisions.store import Decision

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
"""As JSON, whatever an older recipe kept that the latest has no such column for."""


def frames(service: Service, search: Search) -> Iterator[pl.DataFrame]:
    """Oldest first, up to the moment of this call. A wrong search fails here, not in the loop."""
    portfolio, criteria = finding.resolve(service, search)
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
        for chunk in finding.chunks(service, criteria)
    )


def _row(decision: Decision, kinds: dict[str, type]) -> list[object]:
    answer, applicant = from_json(decision.answer), from_json(decision.applicant)
    reasons = [reason["code"] for reason in answer["reasons"]]
    others = {n: v for n, v in applicant.items() if v is not None and type(v) is not kinds.get(n)}
    return [
        decision.id,
        decision.reference,
        decision.applied_on and decision.applied_on.isoformat(),
        f"{decision.created_at:%Y-%m-%dT%H:%M:%S.%f}Z",
        decision.actor,
        *(answer[name] for name in _ANSWERED),
        *(reasons + [None] * MAX_REASONS)[:MAX_REASONS],
        in_one_cell([Notice(**each) for each in answer["warnings"]]),
        *(None if name in others else applicant.get(name) for name in kinds),
        to_json(others).decode() if others else None,
    ]
