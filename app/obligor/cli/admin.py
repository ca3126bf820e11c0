"""`obligor keys` and `obligor db`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from obligor.cli import options
from obligor.cli.output import progress_bar, same_file, say, say_json, say_table, some, tell
from obligor.errors import InputError

if TYPE_CHECKING:
    from obligor.db.backups import Contents

keys = Typer(help="Create, list and revoke API keys.")
db = Typer(help="Look after the database.")


@keys.command()
def create(
    scope: Annotated[
        list[str] | None,
        Option(help="score (the default), score-any, append, read, review or admin; repeatable."),
    ] = None,
    name: Annotated[str, Option(help="Who or what will use it.")] = "unnamed",
    as_json: options.AsJson = False,
) -> None:
    """Make a key and print it. Only its hash is stored, so it cannot be shown again."""
    from obligor.service.governance import access

    scopes = [each.strip() for given in scope or ["score"] for each in given.split(",")]
    key, secret = access.create_key(options.service(), name, scopes)
    if as_json:
        say_json({"id": key.id, "name": key.name, "scopes": key.scopes.split(), "key": secret})
    else:
        tell(f"Created {key.id} with the scopes: {key.scopes}. It will not be shown again.")
        say(secret)


@keys.command("list")
def list_keys(as_json: options.AsJson = False) -> None:
    """Every key's id, name and scopes."""
    every = options.service().latest_catalog().keys.values()
    header = ("id", "name", "scopes", "created_at", "revoked_at")
    if as_json:
        rows = ((k.id, k.name, k.scopes.split(), k.created_at, k.revoked_at) for k in every)
        say_json([dict(zip(header, row, strict=True)) for row in rows])
    else:
        say_table(header, ((k.id, k.name, k.scopes, k.created_at, k.revoked_at) for k in every))


@keys.command()
def revoke(key: Annotated[str, Argument(metavar="ID_OR_NAME")]) -> None:
    """Stop a key from working, on every worker and replica."""
    from obligor.service.governance import access

    say(f"Revoked {access.revoke_key(options.service(), key).id}.")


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
    from obligor.db import backups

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
        say(f"Wrote {file}: {_listed(backups.back_up(database, file, progress))}.")


@db.command()
def restore(file: Annotated[Path, Argument(metavar="FILE")]) -> None:
    """Fill a new database, of either kind, from a backup."""
    from obligor.db import backups

    file.open("rb").close()  # The system says better than SQLite why a file cannot be read.
    database = options.service().database
    with progress_bar() as progress:
        contents = backups.restore(database, file, str(file), progress)
    say(f"Restored into {database.name}: {_listed(contents)}.")


def _listed(contents: "Contents") -> str:
    return ", ".join(some(count, name.removesuffix("s")) for name, count in vars(contents).items())


@db.command()
def compact() -> None:
    """Rewrite the database's files without what was erased or deleted. Writes wait meanwhile."""
    from obligor.db import compaction, schema

    database = options.service().database
    before = compaction.size(database) / 1e6
    if database.is_sqlite:
        compaction.rewrite_sqlite(database)
    else:
        compaction.rewrite_postgresql(database, schema.table_names())
    say(f"{database.name} went from {before:,.1f} MB to {compaction.size(database) / 1e6:,.1f} MB.")
