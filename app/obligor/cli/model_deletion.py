"""`obligor models delete`."""

from typing import Annotated

from typer import Argument, Option

from obligor.cli import options
from obligor.cli.decisions import DryRun
from obligor.cli.output import note, say, say_json


def delete_model(
    ref: Annotated[str, Argument(metavar="FAMILY:VERSION")],
    portfolio: options.PortfolioToChange = None,
    force: Annotated[
        bool, Option("--force", help="Even if its decisions then no longer replay.")
    ] = False,
    dry_run: DryRun = False,
    comment: options.Comment = None,
    as_json: options.AsJson = False,
) -> None:
    """Delete a version's artifact for good, with any loans that it embeds."""
    from obligor.service.registry.deletion import delete

    options.require_portfolio(portfolio)
    service, actor = options.service(), options.actor()
    done = delete(
        service, portfolio, ref, force=force, dry_run=dry_run, actor=actor, comment=comment
    )
    if as_json:
        say_json(done)
        return
    copy = f", and its copy {done.file}" if done.file else ""
    say(f'{"Would delete" if dry_run else "Deleted"} {done.model} of "{done.portfolio}"{copy}.')
    note(done.notes)
