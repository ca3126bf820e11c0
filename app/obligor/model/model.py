"""The trained model that `obligor.train` and `obligor.load` return."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from obligor.model.artifact_writer import to_bytes, write_artifact
from obligor.model.scorer import Scorer

if TYPE_CHECKING:
    import polars as pl


class Model(Scorer):
    """A trained model. It never changes, and any number of threads may score with it at once."""

    def score_frame(self, frame: object) -> "pl.DataFrame":
        """A polars or pandas frame, scored into the columns that `obligor score` writes."""
        # These import polars, which scoring one applicant does not need.
        from obligor.files.read import from_frame
        from obligor.model.frames import score_table

        return score_table(self, from_frame(frame).with_empty_rows())

    def save(self, path: str | PathLike[str]) -> None:
        """Write the artifact, which `obligor.load` reads and `obligor models import` takes."""
        write_artifact(Path(path), to_bytes(self))
