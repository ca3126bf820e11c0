"""`obligor design-set`."""

from typing import Annotated, Literal

from typer import Option, Typer

from obligor.cli import options
from obligor.cli.output import note, progress_bar, say, say_json, tell
from obligor.cli.read_options import reads_files
from obligor.files.options import ReadOptions

app = Typer(help="Append to, inspect and export a portfolio's past loans.")

Identical = Annotated[
    Literal["new", "duplicate"] | None,
    Option(help="What loans without ids are, if they are identical to stored ones."),
]


@app.command()
@reads_files
def append(
    data: options.Data,
    portfolio: options.PortfolioToChange = None,
    replace: Annotated[
        bool, Option("--replace", help="Correct loans whose ids are known.")
    ] = False,
    identical: Identical = None,
    as_json: options.AsJson = False,
    *,
    reading: ReadOptions,
) -> None:
    """Add a file of loans with outcomes: all of them, or none. A repeat adds nothing."""
    from obligor.files.read import read_table
    from obligor.service.design_set.append import AppendOptions, append_table

    options.require_portfolio(portfolio)
    table, service = read_table(data, reading), options.service()
    with progress_bar() as progress:
        how = AppendOptions(actor=options.actor(), correct=replace, identical=identical)
        done, notes = append_table(service, portfolio, table, how, progress)
    note(notes)
    if as_json:
        say_json(done)
    else:
        say(
            f"Appended {done.appended:,} loans ({done.corrected:,} corrections); "
            f"{done.duplicates:,} were duplicates. The design set has {done.size:,}, at revision "
            f"{done.revision}."
        )
        if done.waiting:
            say(f"{done.waiting:,} more are waiting to mature.")


@app.command()
def show(portfolio: options.Portfolio = None, as_json: options.AsJson = False) -> None:
    """Its size, its bads, its revision, and the loans that are waiting to mature."""
    from obligor.service.design_set.state import state

    found = state(options.service(), portfolio)
    if as_json:
        say_json(found)
    else:
        say(*(f"{name}: {value}" for name, value in vars(found).items() if value is not None))


@app.command()
def export(
    portfolio: options.Portfolio = None,
    out: options.Out = None,
    revision: Annotated[int | None, Option(help="By default the latest.")] = None,
    waiting: Annotated[
        bool, Option("--waiting", help="Also the loans that have not matured.")
    ] = False,
) -> None:
    """Write the loans, as they are or as they were at a revision."""
    from obligor.service.design_set import export as exports
    from obligor.service.design_set.state import state

    service = options.service()
    with progress_bar(beside_output=out is None) as progress:
        count = exports.export(
            service, portfolio, out, revision, progress, actor=options.actor(), waiting=waiting
        )
        if not waiting and (left := state(service, portfolio).waiting):
            note([f"{left:,} loans are waiting to mature. --waiting exports them too."])
    if out:
        tell(f"Wrote {count:,} loans to {out}.")
