"""`obligor keys` and `obligor db`."""

import re
from datetime import UTC, datetime, timedelta
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from obligor.cli import options
from obligor.cli.output import note, progress_bar, same_file, say, say_json, say_table, some, tell
from obligor.errors import InputError

if TYPE_CHECKING:
    from obligor.db.backups import Contents
    from obligor.service.governance.keys import Key

_KEY_FIELDS = (
    "id",
    "name",
    "scopes",
    "created_at",
    "revoked_at",
    "portfolio",
    "expires_at",
    "created_by",
)

keys = Typer(help="Create, list and revoke API keys.")
db = Typer(help="Look after the database.")


@keys.command()
def create(
    scope: Annotated[
        list[str] | None,
        Option(help="score (the default), score-any, append, read, review or admin; repeatable."),
    ] = None,
    name: Annotated[str, Option(help="Who or what will use it.")] = "unnamed",
    portfolio: Annotated[
        str | None, Option(metavar="NAME", help="It reaches only this one; by default all.")
    ] = None,
    expires: Annotated[
        str | None,
        Option(metavar="WHEN", help="Its last day in UTC, a time, or a span such as 90d or 12h."),
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Make a key and print it. Only its hash is stored, so it cannot be shown again."""
    from obligor.service.governance import access

    scopes = [each.strip() for given in scope or ["score"] for each in given.split(",")]
    key, secret = access.create_key(
        options.service(),
        name,
        scopes,
        actor=options.actor(),
        portfolio=portfolio,
        expires_at=None if expires is None else _expiry(expires),
    )
    if as_json:
        say_json(_shown(key) | {"key": secret})
    else:
        tell(f"Created {key.id} with the scopes: {key.scopes}. It will not be shown again.")
        say(secret)


def _expiry(text: str) -> datetime:
    from obligor.service.decisions.search import span

    if length := re.fullmatch(r"([0-9]{1,5})([dhms])", text):
        seconds = {"d": 86_400, "h": 3_600, "m": 60, "s": 1}[length[2]]
        return datetime.now(UTC) + timedelta(seconds=int(length[1]) * seconds)
    try:
        start, end = span("--expires", text)
    except InputError as error:
        raise InputError(f"{error} A span such as 90d or 12h will do too.") from None
    return end if len(text) == len("2026-05-31") else start


def _shown(key: "Key") -> dict[str, object]:
    return {name: getattr(key, name) for name in _KEY_FIELDS} | {"scopes": key.scopes.split()}


@keys.command("list")
def list_keys(as_json: options.AsJson = False) -> None:
    """Every key's id, name, scopes, portfolio and expiry."""
    every = options.service().latest_catalog().keys.values()
    if as_json:
        say_json(list(map(_shown, every)))
    else:
        say_table(_KEY_FIELDS, map(attrgetter(*_KEY_FIELDS), every))


@keys.command()
def revoke(
    key: Annotated[str, Argument(metavar="ID_OR_NAME")], comment: options.Comment = None
) -> None:
    """Stop a key from working, on every worker and replica."""
    from obligor.service.governance import access

    revoked = access.revoke_key(options.service(), key, actor=options.actor(), comment=comment)
    say(f"Revoked {revoked.id}.")


@db.command()
def upgrade() -> None:
    """Bring the schema to this release's. Back the database up first."""
    from obligor.db import schema

    database = options.service(check_schema=False).database
    found = schema.upgrade(database, options.watch_upgrade)
    how = "was already" if found == schema.HEAD else "is now"
    say(f"The schema of {database.name} {how} at {schema.HEAD}.")


@db.command()
def backup(
    file: Annotated[Path, Argument(metavar="FILE")],
    force: Annotated[bool, Option("--force", help="Overwrite FILE.")] = False,
) -> None:
    """Write the whole database to one file, as it is at this moment. The service can run on."""
    from obligor.service.privacy import housekeeping

    if file.is_dir() or not file.parent.is_dir():
        raise InputError(f"{file} cannot be written. Name a file in a folder that exists.")
    database = options.service(check_schema=False).database
    if database.file and not database.file.exists():
        raise InputError(f"There is no database {database.file}. Set OBLIGOR_DATABASE_URL.")
    if same_file(file, database.file):
        raise InputError(f"{file} is the database itself. Name another file.")
    if file.exists() and not force:
        raise InputError(f"{file} exists. Name another file, or pass --force to overwrite it.")
    with progress_bar() as progress:
        contents = housekeeping.back_up(database, file, progress, actor=options.actor())
    say(f"Wrote {file}: {_listed(contents)}.")


@db.command()
def restore(file: Annotated[Path, Argument(metavar="FILE")]) -> None:
    """Fill a new database, of either kind, from a backup."""
    from obligor.service.privacy import housekeeping

    file.open("rb").close()  # The system says better than SQLite why a file cannot be read.
    database = options.service().database
    with progress_bar() as progress:
        contents = housekeeping.restore(database, file, str(file), progress, actor=options.actor())
    say(f"Restored into {database.name}: {_listed(contents)}.")
    note(contents.notes)


def _listed(contents: "Contents") -> str:
    counted = "portfolio", "model", "record", "decision"
    return ", ".join(some(getattr(contents, f"{name}s"), name) for name in counted)


@db.command()
def compact() -> None:
    """Rewrite the database's files without what was erased or deleted. Writes wait meanwhile."""
    from obligor.db import compaction
    from obligor.service.privacy import housekeeping

    database = options.service().database
    before = compaction.size(database) / 1e6
    housekeeping.compact(database, actor=options.actor())
    say(f"{database.name} went from {before:,.1f} MB to {compaction.size(database) / 1e6:,.1f} MB.")
