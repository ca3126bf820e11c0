"""The appended loans that are the outcome of no recorded decision."""

from collections.abc import Collection
from datetime import date

import sqlalchemy as sa

from obligor.db.statements import in_parts
from obligor.service.design_set.change_feed import AddedRecord
from obligor.service.monitoring.tables import unlinked


def add(connection: sa.Connection, design_set: int, records: Collection[AddedRecord]) -> None:
    rows = [
        {"record": each.id, "design_set": design_set, "day": each.date or each.at.date()}
        for each in records
    ]
    if rows:
        connection.execute(unlinked.insert(), rows)


def delete(connection: sa.Connection, records: Collection[int]) -> None:
    for some in in_parts(records):
        connection.execute(unlinked.delete().where(unlinked.c.record.in_(some)))


def count(connection: sa.Connection, design_set: int, start: date, end: date) -> int:
    ours = unlinked.c.design_set == design_set, unlinked.c.day.between(start, end)
    return connection.execute(sa.select(sa.func.count()).where(*ours)).scalar_one()
