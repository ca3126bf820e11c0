"""Writing a model as an artifact. `artifact.py` reads one."""

import io
import json
import uuid
import zipfile
from pathlib import Path

from obligor.errors import ArtifactError
from obligor.model.identity import array_files, checksum, hash_content
from obligor.model.manifest import FORMAT_VERSION, StoredContent
from obligor.model.probes import make_probes
from obligor.model.scorer import Scorer
from obligor.private_files import create_private

MANIFEST, MANIFEST_CHECKSUM = "manifest.json", "manifest.sha256"
MAX_BYTES = 500_000_000
"""PostgreSQL and pg_dump spell bytes in hexadecimal, and return no value of 1 GiB or more."""


def check_size(size: int, source: str) -> None:
    if size > MAX_BYTES:
        raise ArtifactError(
            f"{source} is larger than a model may be ({MAX_BYTES:,} bytes). Train it on fewer "
            "loans or columns, or choose a family that embeds no rows."
        )


def to_bytes(model: Scorer) -> bytes:
    """The model as a zip file, with checksums and probe applicants that loading will verify."""
    files = array_files(model.predictor, model.profile)
    checksums = {name: checksum(data) for name, data in files.items()}
    content = model.stored or StoredContent(FORMAT_VERSION, model.content.model_dump(mode="json"))
    manifest = {
        "format_version": content.format_version,
        "model_id": hash_content(content.json, checksums),
        **model.provenance.model_dump(mode="json", exclude_unset=bool(model.stored)),
        **content.json,
        "checksums": checksums,
        "probes": [probe.model_dump(mode="json") for probe in make_probes(model)],
    }
    text = json.dumps(manifest, indent=1, allow_nan=False).encode()
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        members = {MANIFEST: text, MANIFEST_CHECKSUM: checksum(text).encode(), **files}
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED, compresslevel=3)
    check_size(buffer.tell(), "The artifact")
    return buffer.getvalue()


def write_artifact(path: Path, data: bytes) -> None:
    """Write the file atomically, so that a reader never sees half of it."""
    partial = path.parent / f".{uuid.uuid4().hex}.partial"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            create_private(partial)
            partial.write_bytes(data)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise ArtifactError(f"{path}: cannot write the model: {error.strerror}.") from None
