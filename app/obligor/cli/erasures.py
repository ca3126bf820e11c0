"""`obligor erasures`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from obligor.cli import options
from obligor.cli.decisions import DryRun, report_erasure
from obligor.cli.output import say, say_json, write_or_print
from obligor.errors import InputError

app = Typer(help="Carry erasures over to a database that was restored from an older backup.")


@app.command()
def export(
    out: Annotated[Path | None, Option(metavar="FILE", help="By default stdout.")] = None,
    force: Annotated[bool, Option("--force", help="Overwrite FILE.")] = False,
) -> None:
    """List all that has been erased, as JSON with no personal data in the clear."""
    from obligor.service.privacy import erasure_list

    listed = erasure_list.export(options.service(), actor=options.actor())
    text = listed.model_dump_json(indent=1) + "\n"
    write_or_print(out, text, overwrite=force, then="Keep it beside your backups.")


@app.command()
def apply(
    file: Annotated[Path, Argument(metavar="FILE", help="What `erasures export` wrote.")],
    dry_run: DryRun = False,
    as_json: options.AsJson = False,
) -> None:
    """Erase again whatever of an exported list this database holds."""
    from obligor.service.privacy import erasure_list

    try:
        listed = erasure_list.ErasureList.model_validate_json(file.read_bytes())
    except ValueError:
        raise InputError(
            f"{file} is not a whole list of erasures. Give one that `erasures export` wrote."
        ) from None
    done = erasure_list.apply(options.service(), listed, dry_run=dry_run, actor=options.actor())
    if as_json:
        say_json(done)
        return
    for each in done.erasures:
        report_erasure(each)
    if not done.erasures:
        say("This database holds nothing that the list names.")
