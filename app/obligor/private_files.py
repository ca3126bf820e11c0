"""Files that hold applicants' data, which only their owner may read whatever the umask."""

import os
from pathlib import Path

OWNER_ONLY = 0o600


def create_private(path: Path) -> None:
    """Create an empty file. It is a FileExistsError if there is one."""
    path.touch(OWNER_ONLY, exist_ok=False)


def private_opener(path: str, flags: int) -> int:
    """An `opener` for `open`. A file that exists keeps the permissions that it was given."""
    return os.open(path, flags, OWNER_ONLY)
