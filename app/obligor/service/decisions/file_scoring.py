"""Scoring files. They are read and written here, and only their chunks are scored elsewhere."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

from obligor.errors import DataError, InputError
from obligor.families.tuning import OneByOne, Pool
from obligor.files.options import ReadOptions
from obligor.files.read import stream_table
from obligor.files.write import open_writer
from obligor.model.frames import score_table
from obligor.model.model import Model
from obligor.progress import Progress
from obligor.recipe.columns import unit_notes

CHUNK_ROWS = 10_000
MOST_OPEN = 16
FORMATS = ("csv", "csv.gz", "parquet", "jsonl", "xlsx")


@dataclass
class Count:
    rows: int = 0
    faulty: int = 0
    warned: int = 0


@dataclass(frozen=True)
class FileScorer:
    model: Model
    reading: ReadOptions
    note: Callable[[Path, str], None]
    """Takes a remark on a file, as soon as it is known."""

    def score(
        self,
        data: Path,
        out: Path | None,
        progress: Progress,
        pool: Pool | None = None,
        at_once: int = 1,
    ) -> Count:
        """`at_once` chunks are in memory, and in the `pool`."""
        count, chunks = Count(), stream_table(data, self.reading, rows=CHUNK_ROWS)
        on_units: dict[str, None] = {}
        with open_writer(out) as writer:
            while wave := list(islice(chunks, at_once)):
                if not count.rows:
                    for text in wave[0].notes:
                        self.note(data, text)
                    if (name := self.model.recipe.id) and not wave[0].find(name):
                        self.note(data, f'{data} has no column "{name}", so the lines carry no id.')
                tasks = [partial(score_table, self.model, table) for table in wave]
                for scored in (pool or OneByOne()).run(tasks, "scoring", lambda: None):
                    writer.write(scored)
                    count.rows += scored.height
                    count.faulty += scored["error"].count()
                    count.warned += scored["warnings"].count()
                for table in wave:
                    on_units |= dict.fromkeys(unit_notes(table, self.model.recipe))
                progress(wave[-1].done, f"{count.rows:,} rows scored")
        for text in on_units:
            self.note(data, text)
        return count

    def score_all(
        self,
        outs: dict[Path, Path],
        jobs: int | None,
        progress: Progress,
        ended: Callable[[Path, Count | DataError], None],
    ) -> None:
        """Each file into its own. One that is refused loses no other."""
        from obligor.training.fanout import pool_for
        from obligor.training.threads import ThreadPool

        pool, done = pool_for(jobs), dict.fromkeys(outs, 0.0)
        size = pool.size
        files = min(len(outs), size, MOST_OPEN)
        at_once = -(-size // files)

        def score(data: Path) -> None:
            def advance(share: float, step: str) -> None:
                done[data] = share
                progress(sum(done.values()) / len(done), f"{data.name}: {step}")

            try:
                outcome: Count | DataError = self.score(data, outs[data], advance, pool, at_once)
            except DataError as error:
                outcome = error
            done[data] = 1.0
            ended(data, outcome)

        ThreadPool(files).run([partial(score, data) for data in outs], "scoring", lambda: None)


def outputs(files: Sequence[Path], folder: Path, form: str) -> dict[Path, Path]:
    """Where each file's scores go: `may.csv.gz` to `FOLDER/may.csv`. Nothing is written yet."""
    if form not in FORMATS:
        raise InputError(f"--format is one of: {', '.join(FORMATS)}.")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out-dir names a folder, and {folder} is a file.")
    sources = {_identity(data): data for data in files if data.exists()}
    outs, taken = {}, dict[str, Path]()
    for data in files:
        unpacked = Path(data.stem) if data.suffix.lower() in (".gz", ".zip") else data
        out = outs[data] = folder / f"{unpacked.stem}.{form}"
        if out.name.casefold() in taken:  # Some file systems do not tell cases apart.
            raise InputError(
                f"{taken[out.name.casefold()]} and {data} would both be written to {out}. Rename "
                "one, or score them into different folders."
            )
        taken[out.name.casefold()] = data
        if out.exists() and _identity(out) in sources:
            raise InputError(
                f"--out-dir would overwrite {sources[_identity(out)]}. Name another folder."
            )
    return outs


def _identity(path: Path) -> tuple[int, int]:
    found = path.stat()
    return found.st_dev, found.st_ino
