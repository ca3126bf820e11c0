"""Idempotency keys: a retried request gets the first reply again, and records nothing.

An entry does not hold the reply. It lists the reply's decisions, from which that is built again.
"""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

import sqlalchemy as sa
from pydantic import JsonValue

from obligor.db.database import Database
from obligor.db.statements import insert_rows
from obligor.db.tables import now
from obligor.errors import Fault, GoneError, InputError
from obligor.service.catalog import Catalog
from obligor.service.decisions import store
from obligor.service.decisions.answers import answers_of
from obligor.service.decisions.store import ERASED, DecisionRecord
from obligor.service.decisions.tables import idempotency_keys


@dataclass
class KeyedRequest:
    """A request that has an idempotency key."""

    caller: str
    sent_key: str
    route: str
    body: object

    @cached_property
    def digests(self) -> tuple[bytes, bytes]:
        """Of its key and of its content. Both are stored, so neither may ever change.

        The key itself is not kept, since it is often made of a borrower's reference.
        """
        own_key = f"{self.caller} {hashlib.sha256(self.sent_key.encode()).hexdigest()}"
        return _digest(own_key), _digest(_CANONICAL.encode([self.route, self.body]))


_CANONICAL = json.JSONEncoder(sort_keys=True, check_circular=False)


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode()).digest()[:16]


class Entry(NamedTuple):
    """A key that has been used."""

    key: bytes
    fingerprint: bytes | None
    """None once all of its decisions have been erased."""
    portfolio: int
    created_at: datetime
    results: str
    """A JSON list that has, for each applicant, a decision's id or the problem that was sent."""

    @classmethod
    def of(
        cls,
        request: KeyedRequest,
        portfolio: int,
        made: Sequence[DecisionRecord],
        results: Sequence[bytes | dict[str, JsonValue]],
    ) -> "Entry":
        """`results` are problems, and the answers of `made`. It is dated as those decisions are."""
        answered, listed = iter(made), []
        for each in results:
            listed.append(json.dumps(each) if isinstance(each, dict) else f'"{next(answered).id}"')
        moment = made[0].created_at if made else now()
        return cls(*request.digests, portfolio, moment, f"[{','.join(listed)}]")


def key_reused() -> InputError:
    detail = "This Idempotency-Key was used for another request. Use a new key for each."
    return InputError.of([Fault((), "idempotency_key_reused", detail)])


def is_used(database: Database, request: KeyedRequest) -> bool:
    with database.read() as connection:
        used = sa.exists().where(idempotency_keys.c.key == request.digests[0])
        return bool(connection.scalar(sa.select(used)))


def claim(connection: sa.Connection, entries: Sequence[Entry]) -> set[bytes]:
    """Store the entries whose keys are free, and give those keys. No two may share a key."""
    # Replicas claim keys in one order, so that they cannot deadlock on each other's.
    ordered = sorted(entries, key=lambda entry: entry.key)
    return set(
        insert_rows(connection, idempotency_keys, Entry._fields, ordered, unless_taken="key")
    )


def earlier_results(
    database: Database, request: KeyedRequest
) -> list[bytes | dict[str, JsonValue] | GoneError] | None:
    """What this request was answered before, if its key has been used.

    For each applicant that is its answer as JSON, the problem that was sent, or its erasure.
    """
    key, fingerprint = request.digests
    with database.read() as connection:
        entry = connection.execute(idempotency_keys.select().filter_by(key=key)).first()
        if entry is None:
            return None
        if entry.fingerprint is None:
            raise GoneError(ERASED)
        if entry.fingerprint != fingerprint:
            raise key_reused()
        results = json.loads(entry.results)
        found = store.find(connection, [each for each in results if isinstance(each, str)])
        texts = answers_of(connection, Catalog.read(connection), list(found.values()))
    answers, gone = dict(zip(found, texts, strict=True)), GoneError(ERASED)
    return [each if isinstance(each, dict) else answers.get(each, gone) for each in results]


def forget_content(connection: sa.Connection, key: bytes, created_at: datetime) -> None:
    """After an erasure. The key stays taken, so that a late retry stores no applicant again."""
    entry = idempotency_keys.update().filter_by(key=key, created_at=created_at)
    connection.execute(entry.values(fingerprint=None, results="[]"))
