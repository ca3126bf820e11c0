"""Training and loading from Python, with no database."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import JsonValue

from obligor.families.registry import DEFAULT
from obligor.files.options import ReadOptions
from obligor.model.artifact import from_bytes, read_artifact
from obligor.model.model import Model
from obligor.recipe.recipe import Recipe

if TYPE_CHECKING:
    from obligor.files.table import Table


def train(
    frame: object,
    *,
    target: str | None = None,
    family: str = DEFAULT,
    bad: str | float | bool | None = None,
    recipe: Recipe | Mapping[str, object] | str | PathLike[str] | None = None,
    options: Mapping[str, JsonValue] | None = None,
    holdout: float = 0.2,
    test: object = None,
    refit: bool = True,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Model:
    """Train one family on a polars or pandas frame, or on a file, as `obligor train` would.

    `recipe` is a TOML file or its content as a dict, and `options` are the family's own. What was
    inferred or set aside is told in a `DataWarning`. What the data leaves open is a `DataError`.
    """
    from obligor.training.fanout import on_cluster
    from obligor.training.inputs import read_test_loans, recipe_and_loans, table_of
    from obligor.training.pipeline import TrainingPlan
    from obligor.training.recipe_settings import family_settings
    from obligor.validation.training_evidence import train_one

    complete, loans, notes = recipe_and_loans(
        table_of(frame),
        recipe,
        family_settings(family, options),
        target=target,
        bad=bad,
        refuse_leaks=True,
    )
    test_loans, test_notes = read_test_loans(test, complete)
    plan = TrainingPlan(
        families=(family,), holdout=holdout, test=test_loans, refit=refit, seed=seed, jobs=jobs
    )
    with on_cluster(scheduler):
        return train_one(loans, complete, plan, notes + test_notes)


def read(data: object, **options: str | int) -> "Table":
    """Read a file or a frame for `train` or `score_frame`.

    `options` are those of the command line, such as `decimal=","` for `--decimal ,`.
    """
    from obligor.training.inputs import table_of

    return table_of(data, ReadOptions(**options))  # type: ignore[arg-type]


def load(path: str | PathLike[str]) -> Model:
    """Load an artifact, after checking its checksums and that it reproduces its saved scores."""
    return from_bytes(read_artifact(Path(path)), str(path))
