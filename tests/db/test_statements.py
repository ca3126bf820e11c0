"""Many rows in one statement, on either database."""

from datetime import UTC, date, datetime

import pytest
import sqlalchemy as sa

from obligor.db.statements import insert_rows, rows_in
from obligor.db.tables import Moment, Serial

KINDS = sa.Text, sa.LargeBinary, sa.Double, sa.Boolean, sa.Date, Moment, Serial
MOMENT = datetime(2026, 5, 31, 23, 59, 59, 999_999, UTC)
ROWS = [
    ("null", b"", 0.1 + 0.2, True, date(1, 1, 1), MOMENT, 2**63 - 1),
    ("", bytes(range(256)), 5e-324, False, date(9999, 12, 31), MOMENT.replace(microsecond=0), 0),
    ('{"a": "\\u0000\\n"} %s \'\t\x7f é 🏦', b"\\x00", -1.7976931348623157e308, *[None] * 4),
    (" 1.50 ", None, float("inf"), *[None] * 4),
    (None,) * 7,
]


@pytest.mark.parametrize("count", [1, 5, 245])
def test_rows_come_back_as_they_went_in_and_a_taken_key_is_passed_over(blank, count):
    columns = (sa.Column(f"c{at}", kind) for at, kind in enumerate(KINDS))
    table = sa.Table("t", sa.MetaData(), sa.Column("key", sa.Integer, primary_key=True), *columns)
    names, rows = tuple(table.c.keys()), [(n, *ROWS[n % len(ROWS)]) for n in range(count)]
    with blank.write(many_rows=True) as connection:
        table.create(connection)
        insert_rows(connection, table, names, rows[1::2])
        others = [row if row[0] % 2 == 0 else (row[0], *ROWS[-1]) for row in rows]
        free = insert_rows(connection, table, names, others, unless_taken="key")
        assert sorted(free) == list(range(0, count, 2))
        found = rows_in(connection, table.select().order_by("key"), table.c.key, range(count))
    assert found == rows
