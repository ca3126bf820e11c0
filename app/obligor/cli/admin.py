"""`obligor keys` and `obligor db`."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from obligor.cli import options
from obligor.cli.output import progress_bar, say, say_json, say_table, some, tell
from obligor.errors import InputError

if TYPE_CHECKING:
    from obligor.db.backups import Contents

keys = typer.Typer(help="Create, list and revoke API keys.")
db = typer.Typer(help="Look after the database.")


@keys.command()
def create(
    scope: Annotated[
        list[str] | None,
        typer.Option(
            help="score (the default), score-any, append, read or admin; repeat it for more."
        ),
    ] = None,
    name: Annotated[str, typer.Option(help="Who or what will use it.")] = "unnamed",
    as_json: options.AsJson = False,
) -> None:
    """Make a key and print it. Only its hash is stored, so it cannot be shown again."""
    from obligor.service.governance import access

    scopes = [each.strip() for given in scope or ["score"] for each in given.split(",")]
    with options.open_service() as service:
        key, secret = access.create_key(service, name, scopes)
    if as_json:
        say_json({"id": key.id, "name": key.name, "scopes": key.scopes.split(), "key": secret})
    else:
        tell(f"Created {key.id} with the scopes: {key.scopes}. It will not be shown again.")
        say(secret)


@keys.command("list")
def list_keys(as_json: options.AsJson = False) -> None:
    """Every key's id, name and scopes."""
    with options.open_service() as service:
        every = service.latest_catalog().keys.values()
    header = ("id", "name", "scopes", "created_at", "revoked_at")
    if as_json:
        rows = ((k.id, k.name, k.scopes.split(), k.created_at, k.revoked_at) for k in every)
        say_json([dict(zip(header, row, strict=True)) for row in rows])
    else:
        day = "{:%Y-%m-%d %H:%M}".format
        say_table(
            header,
            (
                (k.id, k.name, k.scopes, day(k.created_at), k.revoked_at and day(k.revoked_at))
                for k in every
            ),
        )


@keys.command()
def revoke(key: Annotated[str, typer.Argument(metavar="ID_OR_NAME")]) -> None:
    """Stop a key from working, on every worker and replica."""
    from obligor.service.governance import access

    with options.open_service() as service:
        say(f"Revoked {access.revoke_key(service, key).id}.")


@db.command()
def upgrade() -> None:
    """Bring the schema to this release's. Back the database up first."""
    from obligor.db import schema
    from obligor.db.database import Database
    from obligor.service.settings import Settings

    with closing(Database(Settings().database_url)) as database:
        found = schema.upgrade(database, options.watch_upgrade)
    how = "was already" if found == schema.HEAD else "is now"
    say(f"The schema of {database.name} {how} at {schema.HEAD}.")


@db.command()
def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    force: Annotated[bool, typer.Option("--force", help="Overwrite FILE.")] = False,
) -> None:
    """Write the whole database to one file, as it is at this moment. The service can run on."""
    from obligor.db import backups
    from obligor.db.database import Database
    from obligor.service.settings import Settings

    if file.is_dir() or not file.parent.is_dir():
        raise InputError(f"{file} cannot be written. Name a file in a folder that exists.")
    with closing(Database(Settings().database_url)) as database, progress_bar() as progress:
        if database.file and not database.file.exists():
            raise InputError(f"There is no database {database.file}. Set OBLIGOR_DATABASE_URL.")
        if database.file and file.exists() and file.samefile(database.file):
            raise InputError(f"{file} is the database itself. Name another file.")
        if file.exists() and not force:
            raise InputError(f"{file} exists. Name another file, or pass --force to overwrite it.")
        say(f"Wrote {file}: {_listed(backups.back_up(database, file, progress))}.")


@db.command()
def restore(file: Annotated[Path, typer.Argument(metavar="FILE")]) -> None:
    """Fill a new database, of either kind, from a backup."""
    from obligor.db import backups

    file.open("rb").close()  # The system says better than SQLite why a file cannot be read.
    with options.open_service() as service, progress_bar() as progress:
        contents = backups.restore(service.database, file, str(file), progress)
    say(f"Restored into {service.database.name}: {_listed(contents)}.")


def _listed(contents: "Contents") -> str:
    return ", ".join(some(count, name.removesuffix("s")) for name, count in vars(contents).items())


@db.command()
def compact() -> None:
    """Rewrite the database's files without what was erased or deleted. Writes wait meanwhile."""
    from obligor.db import compaction, schema

    with options.open_service() as service:
        before = compaction.size(service.database)
        if service.database.is_sqlite:
            compaction.rewrite_sqlite(service.database)
        else:
            compaction.rewrite_postgresql(service.database, schema.table_names())
        after = compaction.size(service.database)
    say(f"{service.database.name} went from {before / 1e6:,.1f} MB to {after / 1e6:,.1f} MB.")
