"""`obligor score` and `obligor replay`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from obligor.cli import options
from obligor.cli.console import note, progress_bar, say_json, tell
from obligor.cli.reading import reads_files
from obligor.errors import InputError
from obligor.tables.options import ReadOptions

if TYPE_CHECKING:
    from obligor.scoring.model import Model


@reads_files
def score(
    data: options.Data,
    portfolio: options.Portfolio = None,
    model: Annotated[
        str | None, typer.Option(metavar="REF_OR_FILE", help="By default the champion.")
    ] = None,
    out: options.Out = None,
    *,
    reading: ReadOptions,
) -> None:
    """Score a file of applicants: one line out for each row. It records no decisions."""
    from obligor.scoring.frames import score_table
    from obligor.tables.read import stream_table
    from obligor.tables.write import open_writer

    if out and out.exists() and data.exists() and out.samefile(data):
        raise InputError(f"--out would overwrite {data}. Name another file.")
    _, scorer = model_named(portfolio, model)
    rows = faulty = warned = 0
    with open_writer(out) as writer, progress_bar(beside_output=out is None) as progress:
        for table in stream_table(data, reading, rows=10_000):
            if not rows:
                note(table.notes)
                if (name := scorer.recipe.id) and not table.find(name):
                    note([f'{data} has no column "{name}", so the lines carry no id.'])
            scored = score_table(scorer, table)
            writer.write(scored)
            rows, faulty = rows + table.height, faulty + scored["error"].count()
            warned += scored["warnings"].count()
            progress(table.done, f"{rows:,} rows scored")
    if out:
        tell(f"Wrote {rows:,} rows to {out}.")
    if warned:
        note([f"{warned:,} of {rows:,} rows have warnings. Their warnings column says which."])
    if faulty:
        tell(f"error: {faulty:,} of {rows:,} rows were not scored. Their error column says why.")
        raise typer.Exit(1)


def names_a_file(ref: str | None) -> bool:
    return ref is not None and (ref.endswith(".obligor") or "/" in ref or Path(ref).is_file())


def model_named(portfolio: str | None, ref: str | None) -> tuple[str, "Model"]:
    """An artifact file, which needs no database, or a registered model as it answers now.

    If it is frozen or has drifted, a note says so.
    """
    if ref and names_a_file(ref):
        from obligor.library import load

        model = load(ref)
        note(notice.text for notice in model.standing)
        return ref, model

    from obligor.service import standing

    with options.open_service() as service:
        catalog = service.latest_catalog()
        owner = catalog.portfolio(portfolio)
        version = catalog.version(owner, ref)
        model = service.shelf.current(version, catalog)
    note(notice.text for notice in standing.in_portfolio(model, catalog, owner))
    return version.ref, model


def replay(decision_id: Annotated[str, typer.Argument(metavar="DECISION_ID")]) -> None:
    """Compute a recorded decision again and print it. It is an error if it comes out otherwise."""
    from obligor.service import replaying

    with options.open_service() as service:
        say_json(replaying.replay(service, decision_id))
    tell("The replay matches the stored answer.")
