"""What every table shares. `migrations/` builds the tables, and a test holds the two equal.

JSON is kept as text, since PostgreSQL's jsonb would reorder keys and respell numbers.
"""

from datetime import UTC, datetime

import sqlalchemy as sa
from sqlalchemy import Integer

metadata = sa.MetaData()

Serial = sa.BigInteger().with_variant(Integer, "sqlite")


class Moment(sa.TypeDecorator[datetime]):
    """A time in UTC. SQLite forgets the zone."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)


def now() -> datetime:
    return datetime.now(UTC)
