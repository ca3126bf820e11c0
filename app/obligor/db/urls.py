"""Reading OBLIGOR_DATABASE_URL."""

import re
from pathlib import Path
from urllib.parse import unquote

import sqlalchemy as sa
from sqlalchemy import exc

from obligor.errors import SetupError

_ADVICE = "Write it as sqlite:///obligor.db or postgresql://user:password@host/database."
_SEVERAL_HOSTS = re.compile(r"(postgres[\w+]*://(?:[^@]*@)?)([^@/?]*,[^@/?]*)((?:[/?].*)?)")
_HOST = re.compile(r"\[?(.*?)\]?(?::(\d+))?")


def parse(url: str) -> sa.URL:
    try:
        address = _with_hosts_in_query(url)
    except (exc.ArgumentError, ValueError):
        raise SetupError(f"OBLIGOR_DATABASE_URL is not a database URL. {_ADVICE}") from None
    backend = address.get_backend_name()
    if backend in ("postgresql", "postgres"):
        hosts = ",".join(address.normalized_query.get("host", ()))
        # Of several hosts, libpq would take the first that answers, even a standby.
        primary = {"target_session_attrs": "read-write"} if "," in hosts else {}
        return address.set(drivername="postgresql+psycopg", query={**primary, **address.query})
    if backend != "sqlite" or address.database in (None, "", ":memory:"):
        raise SetupError(f"OBLIGOR_DATABASE_URL must name a SQLite file or PostgreSQL. {_ADVICE}")
    if not Path(address.database or "").parent.is_dir():
        raise SetupError(
            f"The folder of the database {address.database} does not exist. Create it."
        )
    return address.set(drivername="sqlite")


def _with_hosts_in_query(url: str) -> sa.URL:
    """libpq writes several hosts as `a:5432,b:5433`, and SQLAlchemy takes them only in a query."""
    if not (several := _SEVERAL_HOSTS.fullmatch(url)):
        return sa.make_url(url)
    places = [found for each in several[2].split(",") if (found := _HOST.fullmatch(each))]
    hosts = ",".join(unquote(each[1]) for each in places)
    ports = ",".join(each[2] or "5432" for each in places)
    return sa.make_url(several[1] + several[3]).update_query_dict({"host": hosts, "port": ports})


def prepare_threshold(address: sa.URL) -> int | None:
    """After how many uses psycopg prepares a statement. None is never."""
    given = address.normalized_query.get("prepare_threshold", ("5",))[-1]
    if given.lower() in ("none", "null"):
        return None
    if not given.isdecimal():
        raise SetupError("prepare_threshold in OBLIGOR_DATABASE_URL is a whole number, or none.")
    return int(given)
