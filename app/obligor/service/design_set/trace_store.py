"""What models that follow a design set made of loans that have since been erased."""

import sqlalchemy as sa

from obligor.service.design_set.store import present_at, with_revisions
from obligor.service.design_set.tables import changes, records, traces


def save(connection: sa.Connection, model_id: str, record: int, content: str) -> None:
    place = {"model_id": model_id, "record": record}
    connection.execute(traces.delete().filter_by(**place))
    connection.execute(traces.insert().values(**place, content=content))


def find(
    connection: sa.Connection, model_id: str, design_set: int, revision: int, *, after: int
) -> dict[str, str]:
    """By loan id, those of the loans present at `revision` that were added after `after`."""
    query = (
        sa.select(records.c.loan_id, traces.c.content)
        .select_from(with_revisions)
        .join(traces, traces.c.record == records.c.id)
        .where(traces.c.model_id == model_id, records.c.design_set == design_set)
        .where(changes.c.revision > after, present_at(revision))
    )
    return {row.loan_id: row.content for row in connection.execute(query)}
