"""The `obligor score` command."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from obligor.cli import options
from obligor.cli.model_refs import current_model
from obligor.cli.output import note, progress_bar, same_file, tell
from obligor.cli.read_options import reads_files
from obligor.errors import DataError, InputError
from obligor.files.options import ReadOptions

if TYPE_CHECKING:
    from obligor.service.decisions.file_scoring import RowCounts

_bulk_option = partial(Option, rich_help_panel="Many files, or many cores")


@reads_files
def score(
    data: Annotated[
        list[Path],
        Argument(metavar="DATA...", help="CSV, Excel, Parquet, JSON Lines, SAS, Stata or SPSS."),
    ],
    portfolio: options.Portfolio = None,
    model: Annotated[
        str | None, Option(metavar="REF_OR_FILE", help="By default the champion.")
    ] = None,
    out: options.Out = None,
    out_dir: Annotated[
        Path | None, _bulk_option(metavar="FOLDER", help="Write one file for each DATA.")
    ] = None,
    form: Annotated[
        str | None,
        _bulk_option(
            "--format",
            metavar="NAME",
            help="Of those files: csv (the default), csv.gz, parquet, jsonl or xlsx.",
        ),
    ] = None,
    jobs: Annotated[int | None, _bulk_option(min=1, help="Chunks of rows at once.")] = None,
    scheduler: Annotated[
        str | None, _bulk_option(metavar="ADDRESS", help="Score on this Dask cluster.")
    ] = None,
    *,
    reading: ReadOptions,
) -> None:
    """Score files of applicants: one line out for each row. It records no decisions."""
    from obligor.service.decisions.file_scoring import FileScorer, output_paths

    if out_dir and out:
        raise InputError("Give --out or --out-dir, not both.")
    if not out_dir and len(data) > 1:
        raise InputError("Several files need --out-dir FOLDER, which gets one file for each.")
    if not out_dir and form:
        raise InputError("--format goes with --out-dir. With --out, the extension says it.")
    if same_file(out, data[0]):
        raise InputError(f"--out would overwrite {data[0]}. Name another file.")
    outs = output_paths(data, out_dir, form or "csv") if out_dir else {}

    def note_on(path: Path, text: str) -> None:
        note([f"{path}: {text}" if outs and not text.startswith(str(path)) else text])

    scorer, complete = FileScorer(current_model(portfolio, model)[1], reading, note_on), []

    def ended(path: Path, outcome: "RowCounts | DataError") -> None:
        complete.append(_report(outcome, outs.get(path, out), f"{path}: " * bool(outs)))

    _keep_freed_memory()
    with ExitStack() as stack:
        pool = None
        if scheduler is not None or jobs:  # Otherwise these slow imports are not needed.
            from obligor.training.fanout import on_cluster, pool_for

            stack.enter_context(on_cluster(scheduler))
            pool = pool_for(jobs)
        progress = stack.enter_context(progress_bar(beside_output=not (out or outs)))
        if out_dir:
            out_dir.mkdir(parents=True, exist_ok=True)
            scorer.score_all(outs, jobs, progress, ended)
        else:
            count = scorer.score(data[0], out, progress, pool, pool.size if pool else 1)
    if not outs:
        ended(data[0], count)
    elif not all(complete):
        tell(
            f"error: {complete.count(False):,} of {len(complete):,} files were not scored in full."
        )
    if not all(complete):
        raise Exit(1)


def _keep_freed_memory() -> None:
    """So that each chunk reuses the pages of the one before, and need not ask the system again.

    glibc keeps twice the largest block that it has freed, of up to 32 MB: see M_MMAP_THRESHOLD in
    mallopt(3). This block is never written to, so it costs nothing there.
    """
    bytes(31 * 2**20)


def _report(outcome: "RowCounts | DataError", out: Path | None, which: str) -> bool:
    """Print what became of one file, and return whether every row was scored."""
    if isinstance(outcome, DataError):
        tell(f"error: {out} was not written. {outcome}")
        return False
    rows = f"{outcome.rows:,} rows"
    if out:
        tell(f"Wrote {rows} to {out}.")
    if warned := outcome.warned:
        note([f"{which}{warned:,} of {rows} have warnings. Their warnings column says which."])
    if failed := outcome.failed:
        tell(f"error: {which}{failed:,} of {rows} were not scored. Their error column says why.")
    return not failed
