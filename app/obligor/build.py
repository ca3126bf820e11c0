"""The versions that a cluster's workers must share with the command, to give the same results."""

import hashlib
from functools import cache
from importlib import metadata
from pathlib import Path

LIBRARIES = ("numpy", "scipy", "numba", "polars", "pydantic", "scikit-learn", "xgboost")


@cache
def describe() -> dict[str, str]:
    """Versions by name, cached so that a process which outlives an upgrade reports the old ones."""
    package, digest = Path(__file__).parent, hashlib.sha256()
    for path in sorted(package.rglob("*.py"), key=lambda path: path.parts):
        if "migrations" not in path.relative_to(package).parts:  # Only a wheel has them here.
            digest.update(path.read_text(encoding="utf-8").encode())
    own = f"{_version('obligor')} (source {digest.hexdigest()[:8]})"
    return {"Obligor": own} | {name: _version(name) for name in LIBRARIES}


def _version(name: str) -> str:
    for distribution in (name, f"{name}-cpu"):
        try:
            return metadata.version(distribution)
        except metadata.PackageNotFoundError:
            continue
    return "(not installed)"
