"""An answer as JSON, split into a decision's columns and its details, and put together again."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import sqlalchemy as sa
from pydantic import JsonValue, TypeAdapter
from pydantic_core import from_json, to_json

from obligor.model.answer import Answer
from obligor.model.model import Model
from obligor.model.probes import make_probes
from obligor.recipe.values import Cell
from obligor.service.catalog import Catalog
from obligor.service.decisions import override_store, store
from obligor.service.decisions.compression import codecs_of
from obligor.service.decisions.override_store import Override
from obligor.service.decisions.store import DecisionRecord
from obligor.strategy.decision import Decision

ANSWER = TypeAdapter(Answer)
MAX_DICTIONARY = 100_000


@dataclass(slots=True)
class RecordedDecision(Answer):
    """An answer as it was given, with what was asked. `date` is the application's, if sent.

    `final_decision` is that of the last of `overrides`, or else `decision`.
    """

    reference: str | None
    date: datetime.date | None
    created_at: datetime.datetime
    actor: str
    applicant: dict[str, JsonValue]
    final_decision: Decision
    overrides: list[Override]


class Fired(NamedTuple):
    """The rules that fired on an applicant, and the characteristics that the guard objected to."""

    rules: list[str]
    doubted: list[str]


def details_of(answer: bytes) -> bytes:
    """The end of an answer's JSON, from its reasons on. The fields before them are columns.

    The key cannot stand inside a text, where its quotes would be escaped.
    """
    return answer[answer.index(b',"reasons":') :]


def dictionary_of(model: Model) -> bytes:
    """What the model's decisions look like, from made-up applicants: it holds no borrower's."""
    applicants = [probe.applicant for probe in make_probes(model)]
    answers = model.answers(model.encode(applicants), explain=True)
    parts = [details_of(ANSWER.dump_json(each)) for each in answers]
    rules = model.recipe.columns
    words: dict[Cell, str] = {c: w for r in rules.values() for c, w in r.special_words.items()}
    sent = ({name: words.get(cell, cell) for name, cell in each.items()} for each in applicants)
    parts += [to_json(dict.fromkeys(rules) | each) for each in sent]
    return b"".join(parts)[-MAX_DICTIONARY:]


def answers_of(
    connection: sa.Connection, catalog: Catalog, found: Sequence[DecisionRecord]
) -> list[bytes]:
    """Each decision's answer as JSON, exactly as it was given."""
    codecs, answers = codecs_of(connection, {each.model for each in found}), []
    for each in found:
        version = catalog.versions[each.model]
        columns = {
            "decision_id": each.id,
            "portfolio": catalog.portfolio_numbered(each.portfolio).name,
            "model": version.ref,
            "model_id": version.model_id,
            "design_set_revision": each.design_set_revision,
            "pd": each.pd,
            "score": each.score,
            "grade": each.grade,
            "decision": each.decision,
        }
        answers.append(to_json(columns)[:-1] + codecs[each.model].decompress(each.details))
    return answers


def fired_on(connection: sa.Connection, found: Sequence[DecisionRecord]) -> dict[str, Fired]:
    """By id, as their answers say, for the decisions on which any fired."""
    codecs = codecs_of(connection, {each.model for each in found}) if found else {}
    fired = {}
    for each in found:
        details = codecs[each.model].decompress(each.details)
        if b'"source":"rule"' in details or b'"source":"unknown_value"' in details:
            answer = from_json(b"{" + details[1:])
            doubts = (r for r in answer["reasons"] if r["source"] == "unknown_value")
            fired[each.id] = Fired(answer["rules"], [r["characteristic"] for r in doubts])
    return fired


def _parsed(stored: bytes) -> Answer:
    """An answer that was stored before there were rules was decided by its score alone."""
    fields = from_json(stored)
    absent = dict.fromkeys(("terms", "expected_loss", "alternatives"))
    return ANSWER.validate_python(
        {"score_decision": fields["decision"], "rules": []} | absent | fields
    )


def recorded(connection: sa.Connection, found: Sequence[DecisionRecord]) -> list[RecordedDecision]:
    """Each decision in full, with its applicant and its overrides."""
    overrides = override_store.of(connection, [each.id for each in found])
    applicants = store.applicants_of(connection, found)
    answers = map(_parsed, answers_of(connection, Catalog.read(connection), found))
    return [
        RecordedDecision(
            **{name: getattr(answer, name) for name in Answer.__dataclass_fields__},
            reference=each.reference,
            date=each.applied_on,
            created_at=each.created_at,
            actor=each.actor,
            applicant=applicants[each.id],
            final_decision=each.final_decision,
            overrides=overrides[each.id],
        )
        for each, answer in zip(found, answers, strict=True)
    ]
