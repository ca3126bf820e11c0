"""The `model_id`: a hash of a model's content and arrays, the same in every installation."""

import hashlib
import io
import json
from collections.abc import Mapping
from dataclasses import fields

import numpy as np

from obligor.families.predictor import Predictor
from obligor.model.manifest import Content
from obligor.strategy.policy import Profile


def array_files(predictor: Predictor, profile: Profile) -> dict[str, bytes]:
    """The model's arrays as `.npy` files, by their path in the artifact."""
    arrays = {f"family/{name}.npy": array for name, array in predictor.state().arrays.items()}
    arrays |= {f"profile/{f.name}.npy": getattr(profile, f.name) for f in fields(profile)}
    files = {}
    for name, array in arrays.items():
        buffer = io.BytesIO()
        np.save(buffer, np.ascontiguousarray(array), allow_pickle=False)
        files[name] = buffer.getvalue()
    return files


def checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def hash_content(content: Mapping[str, object], checksums: Mapping[str, str]) -> str:
    """The `model_id` of some content and the checksums of its arrays.

    `content` is the JSON as it was stored, so that fields added by a later release do not change
    the id of an older model.
    """
    return checksum(json.dumps([content, checksums], sort_keys=True).encode())[:32]


def identify(content: Content, predictor: Predictor, profile: Profile) -> str:
    """The `model_id` of a model that has not been saved yet."""
    checksums = {name: checksum(data) for name, data in array_files(predictor, profile).items()}
    return hash_content(content.model_dump(mode="json"), checksums)
