"""Scoring files in chunks. This process reads and writes them; threads or a cluster may score."""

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
SCORECARD_CHUNK_CELLS = 600_000
"""A scorecard takes narrow files in longer chunks: its rows cost less than a chunk's overhead."""
MAX_OPEN_FILES = 16
FORMATS = ("csv", "csv.gz", "parquet", "jsonl", "xlsx")


@dataclass
class RowCounts:
    rows: int = 0
    failed: int = 0
    warned: int = 0


@dataclass(frozen=True)
class FileScorer:
    model: Model
    reading: ReadOptions
    note: Callable[[Path, str], None]
    """Called with each note about a file, as soon as it is known."""

    def score(
        self,
        data: Path,
        out: Path | None,
        progress: Progress,
        pool: Pool | None = None,
        at_once: int = 1,
    ) -> RowCounts:
        """Score one file into `out`, or to stdout, with `at_once` chunks in memory at a time."""
        cells = 0 if self.model.predictor.card_points is None else SCORECARD_CHUNK_CELLS
        count = RowCounts()
        chunks = stream_table(
            data,
            self.reading,
            rows=CHUNK_ROWS,
            cells=cells,
            first_pass=lambda done, step: progress(0.0, f"{step}, {done:.0%} read"),
        )
        about_units: dict[str, None] = {}
        with open_writer(out) as writer:
            while batch := list(islice(chunks, at_once)):
                if not count.rows:
                    for text in batch[0].notes:
                        self.note(data, text)
                    if (name := self.model.recipe.id) and not batch[0].find(name):
                        self.note(data, f'{data} has no column "{name}", so the lines carry no id.')
                tasks = [partial(score_table, self.model, table) for table in batch]
                for scored in (pool or OneByOne()).run(tasks, "scoring", lambda: None):
                    writer.write(scored)
                    count.rows += scored.height
                    count.failed += scored["error"].count()
                    count.warned += scored["warnings"].count()
                for table in batch:
                    about_units |= dict.fromkeys(unit_notes(table, self.model.recipe))
                progress(batch[-1].done, f"{count.rows:,} rows scored")
        for text in about_units:
            self.note(data, text)
        return count

    def score_all(
        self,
        outs: dict[Path, Path],
        jobs: int | None,
        progress: Progress,
        ended: Callable[[Path, RowCounts | DataError], None],
    ) -> None:
        """Score each file of `outs` into its output. A refused file does not stop the others."""
        from obligor.training.fanout import pool_for
        from obligor.training.threads import ThreadPool

        pool, done = pool_for(jobs), dict.fromkeys(outs, 0.0)
        size = pool.size
        files = min(len(outs), size, MAX_OPEN_FILES)
        at_once = -(-size // files)

        def score(data: Path) -> None:
            def advance(share: float, step: str) -> None:
                done[data] = share
                progress(sum(done.values()) / len(done), f"{data.name}: {step}")

            try:
                outcome: RowCounts | DataError = self.score(
                    data, outs[data], advance, pool, at_once
                )
            except DataError as error:
                outcome = error
            done[data] = 1.0
            ended(data, outcome)

        ThreadPool(files).run([partial(score, data) for data in outs], "scoring", lambda: None)


def output_paths(files: Sequence[Path], folder: Path, form: str) -> dict[Path, Path]:
    """Where each file's scores go: `may.csv.gz` to `FOLDER/may.csv`. Nothing is written yet."""
    if form not in FORMATS:
        raise InputError(f"--format is one of: {', '.join(FORMATS)}.")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out-dir names a folder, and {folder} is a file.")
    sources = {_inode(data): data for data in files if data.exists()}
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
        if out.exists() and _inode(out) in sources:
            raise InputError(
                f"--out-dir would overwrite {sources[_inode(out)]}. Name another folder."
            )
    return outs


def _inode(path: Path) -> tuple[int, int]:
    found = path.stat()
    return found.st_dev, found.st_ino
