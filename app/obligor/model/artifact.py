"""A model as one zip file of JSON and `.npy` arrays. docs/artifacts.md describes the format."""

import io
import json
import zipfile
import zlib
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from obligor.arrays import Array
from obligor.ast_lock import AST_LOCK
from obligor.documents import describe_invalid
from obligor.errors import ArtifactError, RecipeError
from obligor.families.predictor import State
from obligor.families.registry import family_named
from obligor.features.encoder import Encoder
from obligor.model.artifact_writer import (
    MANIFEST,
    MANIFEST_CHECKSUM,
    check_size,
    to_bytes,
    write_artifact,
)
from obligor.model.format_1 import upgraded_manifest
from obligor.model.identity import checksum, hash_content
from obligor.model.manifest import FORMAT_VERSION, Content, Manifest, Provenance, StoredContent
from obligor.model.model import Model
from obligor.model.probes import check_probes
from obligor.strategy.policy import Profile

__all__ = ["SUFFIX", "from_bytes", "read_artifact", "to_bytes", "write_artifact"]

SUFFIX = ".obligor"
MAX_UNPACKED_BYTES = 2_000_000_000

_NOT_PARSED = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def from_bytes(data: bytes, source: str) -> Model:
    """Load a model, after checking its checksums and that it reproduces its stored scores.

    `source` names the artifact in error messages.
    """
    files = _unpack(data, source)
    manifest, stored = _manifest(files, source)
    for name, expected in manifest.checksums.items():
        if checksum(files.get(name, b"")) != expected:
            raise _damaged(source, f"{name} fails its checksum")
    try:
        with AST_LOCK:
            arrays = {
                n: np.load(io.BytesIO(files[n]), allow_pickle=False) for n in manifest.checksums
            }
        model = _assemble(manifest, stored, arrays)
        check_probes(model, manifest.probes, source)
    except RecipeError as error:
        raise ArtifactError(f"{source} needs a later release of Obligor. {error}") from None
    except (ValueError, LookupError, TypeError, ArithmeticError, EOFError) as error:
        raise _damaged(source, f"its parts do not fit together ({error!r:.200})") from None
    return model


def read_artifact(path: Path) -> bytes:
    try:
        check_size(path.stat().st_size, str(path))
        return path.read_bytes()
    except OSError as error:
        raise ArtifactError(f"{path}: cannot read the model: {error.strerror}.") from None


def _damaged(source: str, why: str) -> ArtifactError:
    return ArtifactError(
        f"{source} is corrupt, or is not an Obligor model: {why}. Use another copy of it."
    )


def _unpack(data: bytes, source: str) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise _damaged(source, f"it unpacks to more than {MAX_UNPACKED_BYTES:,} bytes")
            return {name: archive.read(name) for name in archive.namelist()}
    except _NOT_PARSED as error:
        raise _damaged(source, f"it cannot be unzipped ({error})") from None


def _manifest(files: dict[str, bytes], source: str) -> tuple[Manifest, StoredContent | None]:
    """The manifest in the current format, and its content as stored if that was an earlier one."""
    if MANIFEST not in files:
        raise _damaged(source, f"it has no {MANIFEST}")
    try:
        written = json.loads(files[MANIFEST])
        version = written["format_version"]
    except (ValueError, LookupError, TypeError, RecursionError):
        raise _damaged(source, f"{MANIFEST} cannot be read") from None
    if version not in (1, FORMAT_VERSION):
        raise ArtifactError(
            f"{source} has format version {version!r:.20}, and this release reads versions "
            f"1 and {FORMAT_VERSION}. Upgrade Obligor."
        )
    if checksum(files[MANIFEST]).encode() != files.get(MANIFEST_CHECKSUM):
        raise _damaged(source, f"{MANIFEST} fails its checksum")
    try:
        manifest = Manifest.model_validate(upgraded_manifest(written) if version == 1 else written)
    except (LookupError, TypeError):
        raise _damaged(source, "its recipe cannot be read") from None
    except ValidationError as error:
        raise _damaged(source, describe_invalid(error)[:300]) from None
    content = {key: written[key] for key in Content.model_fields if key in written}
    if hash_content(content, manifest.checksums) != manifest.model_id:
        raise _damaged(source, "its content is not that of its model_id")
    return manifest, None if version == FORMAT_VERSION else StoredContent(version, content)


def _assemble(manifest: Manifest, stored: StoredContent | None, arrays: dict[str, Array]) -> Model:
    def under(folder: str) -> dict[str, Array]:
        return {Path(n).stem: a for n, a in arrays.items() if n.startswith(f"{folder}/")}

    content = Content(**{key: getattr(manifest, key) for key in Content.model_fields})
    provenance = Provenance(**{key: getattr(manifest, key) for key in Provenance.model_fields})
    state = State(content.details, under("family"))
    predictor = family_named(content.family).load(Encoder(content.characteristics), state)
    table = State({}, under("profile"))
    profile = Profile(
        table.array("scores", np.int64),
        table.array("rows", np.int64),
        table.array("weight", np.float64),
        table.array("by_slot", np.float64),
    )
    return Model(content, provenance, predictor, profile, manifest.model_id, stored)
