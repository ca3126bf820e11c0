"""Telling what kind of model a file holds, by its content, and reading it. No code is loaded."""

import re
import zipfile
from pathlib import Path

import webencodings

from obligor.errors import ArtifactError, DataError
from obligor.exchange.embedded_table import embedded_table
from obligor.exchange.importing import own_table, points_table
from obligor.exchange.importing.foreign import Card, Ensemble
from obligor.exchange.importing.lightgbm_text import read_lightgbm
from obligor.exchange.importing.pmml_scorecard import parse_pmml, read_pmml
from obligor.exchange.importing.xgboost_json import read_xgboost
from obligor.files.options import ReadOptions
from obligor.files.read import read_table
from obligor.model.artifact import SUFFIX
from obligor.model.artifact_writer import MANIFEST

MAX_BYTES = 200_000_000

_TAKEN = (
    "Obligor imports a PMML scorecard, a points table, a LightGBM text model, an XGBoost JSON "
    "model or an .obligor artifact."
)
_PICKLE = re.compile(rb"\x80[\x02-\x05]|c(copy_reg|lightgbm|xgboost|sklearn|optbinning)\b.*\n")
_XGBOOST_BINARY = re.compile(rb"\{[LiU].{1,8}(learner|Config)|binf", re.DOTALL)
_MALFORMED = (
    *(ValueError, LookupError, TypeError, AttributeError),
    *(ArithmeticError, RecursionError, SyntaxError),
)


def is_artifact(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return MANIFEST in archive.namelist() or path.suffix == SUFFIX
    except (zipfile.BadZipFile, OSError):
        return path.suffix == SUFFIX


def read_model_file(path: Path, reading: ReadOptions, *, points_only: bool) -> Card | Ensemble:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ArtifactError(f"{path}: cannot read the model: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise ArtifactError(f"{path} is larger than a model's file may be ({MAX_BYTES:,} bytes).")
    if _PICKLE.match(data) or path.suffix.lower() in (".pkl", ".pickle", ".joblib"):
        raise ArtifactError(
            f"{path} is a pickle, which can run any code, so it is never loaded. Load it where it "
            f"was made, and write it with save_model or as a table. {_TAKEN}"
        )
    if _XGBOOST_BINARY.match(data):
        raise ArtifactError(
            f'{path} is in a binary format of XGBoost. Write it with save_model("model.json").'
        )
    try:
        return _read(path, data, reading, points_only=points_only)
    except _MALFORMED as error:
        why = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ArtifactError(f"{path} is cut off or damaged: {why!s:.200}. Copy it again.") from None


def _read(path: Path, data: bytes, reading: ReadOptions, *, points_only: bool) -> Card | Ensemble:
    start, source = webencodings.decode(data[:1000], "utf-8")[0].lstrip(), str(path)
    if start.startswith("<"):
        root = parse_pmml(data, source)
        if not points_only and (table := embedded_table(root, source)):
            return own_table.read_own_table(table)
        return read_pmml(root, source, points_only=points_only)
    if re.match(r"tree\r?\n", start):
        return read_lightgbm(webencodings.decode(data, "utf-8", "strict")[0], source)
    if start.startswith(("{", "[")) and path.suffix != ".jsonl":
        return read_xgboost(webencodings.decode(data, "utf-8", "strict")[0], source)
    try:
        table = read_table(path, reading)
    except DataError as error:
        raise ArtifactError(f"{error} It was read as a points table. {_TAKEN}") from None
    if all(map(table.find, own_table.COLUMNS)):
        return own_table.read_own_table(table)
    if all(map(table.find, points_table.COLUMNS)):
        return points_table.read_points_table(table)
    raise ArtifactError(
        f"{path} is not an Obligor model, nor a points table, which has the columns variable, bin "
        f"and points. {_TAKEN}"
    )
