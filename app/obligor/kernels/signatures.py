"""The argument types with which Python calls each kernel."""

import tomllib
from pathlib import Path

FILE = Path(__file__).with_name("signatures.toml")


def listed() -> dict[str, dict[str, str]]:
    """By module and kernel, in numba's notation. A kernel that only others call has no entry."""
    return tomllib.loads(FILE.read_text(encoding="utf-8"))
