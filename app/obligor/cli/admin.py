"""`obligor keys` and `obligor db`."""

from contextlib import closing
from typing import Annotated

import typer

from obligor.cli import options
from obligor.cli.console import say, say_json, say_table, tell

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
    from obligor.service import access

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
    from obligor.service import access

    with options.open_service() as service:
        say(f"Revoked {access.revoke_key(service, key).id}.")


@db.command()
def upgrade() -> None:
    """Bring the schema to this release's. Back the database up first."""
    from obligor.service.settings import Settings
    from obligor.store import schema
    from obligor.store.database import Database

    with closing(Database(Settings().database_url)) as database:
        found = schema.upgrade(database)
    how = "was already" if found == schema.HEAD else "is now"
    say(f"The schema of {database.name} {how} at {schema.HEAD}.")
