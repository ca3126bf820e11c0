"""The stored overrides of decisions."""

import json
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple

import sqlalchemy as sa

from obligor.db.statements import insert_unless_present, rows_in
from obligor.service.decisions.tables import decisions, overrides

Settled = Literal["approve", "decline"]


@dataclass(frozen=True)
class Override:
    """A person's decision in place of the model's: what, why, who and when."""

    decision: Settled
    comment: str
    reason_codes: list[str]
    actor: str
    created_at: datetime


class KeyUse(NamedTuple):
    """The override that was made under an idempotency key. The first of a decision is 0."""

    decision_id: str
    position: int
    fingerprint: bytes


def of(connection: sa.Connection, ids: Collection[str]) -> dict[str, list[Override]]:
    """By decision id, its overrides, oldest first. Any other id gives an empty list."""
    found = defaultdict(list)
    query = overrides.select().order_by(overrides.c.decision_id, overrides.c.position)
    for row in rows_in(connection, query, overrides.c.decision_id, ids):
        codes = json.loads(row.reason_codes)
        found[row.decision_id].append(
            Override(row.decision, row.comment, codes, row.actor, row.created_at)
        )
    return found


def lock(connection: sa.Connection, decision_id: str) -> None:
    """Until commit, keep others from overriding or deleting the decision."""
    connection.execute(sa.select(decisions.c.number).filter_by(id=decision_id).with_for_update())


def use_of(connection: sa.Connection, key: bytes) -> KeyUse | None:
    query = sa.select(*(overrides.c[name] for name in KeyUse._fields))
    row = connection.execute(query.filter_by(idempotency_key=key)).first()
    return KeyUse._make(row) if row else None


def add(
    connection: sa.Connection,
    decision_id: str,
    position: int,
    override: Override,
    digests: tuple[bytes, bytes] | None,
) -> bool:
    """Make it the final decision. Gives False, with no change, if its idempotency key is taken."""
    key, fingerprint = digests or (None, None)
    insert = insert_unless_present(connection, overrides).values(
        vars(override)
        | {"reason_codes": json.dumps(override.reason_codes)}
        | {"decision_id": decision_id, "position": position}
        | {"idempotency_key": key, "fingerprint": fingerprint}
    )
    if connection.scalar(insert.returning(overrides.c.decision_id)) is None:
        return False
    settled = decisions.update().filter_by(id=decision_id).values(final_decision=override.decision)
    connection.execute(settled)
    return True
