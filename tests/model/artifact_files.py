"""Taking an artifact apart, and putting it together again with changes."""

import hashlib
import io
import json
import zipfile

from obligor.model.identity import hash_content
from obligor.model.manifest import Content


def unzipped(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def resealed(files, edit):
    """As a faulty writer would leave it: wrong inside, with every checksum right."""
    manifest = json.loads(files["manifest.json"])
    edit(manifest)
    manifest["checksums"] = {n: hashlib.sha256(files[n]).hexdigest() for n in manifest["checksums"]}
    content = {key: manifest[key] for key in Content.model_fields if key in manifest}
    text = json.dumps(
        manifest | {"model_id": hash_content(content, manifest["checksums"])}
    ).encode()
    return zipped(
        files | {"manifest.json": text, "manifest.sha256": hashlib.sha256(text).hexdigest()}
    )
