"""Telling the user that kernels are being compiled.

Python prints these warnings to stderr, unless a server or the caller's program has a log for them.
"""

import logging
from functools import cache

from obligor.kernels.signatures import listed

LOG = logging.getLogger("obligor.kernels")
_announced: set[str] = set()


def compiling(module: str) -> None:
    """One line for each module. Which others the work will need is not known."""
    if not _announced:
        LOG.warning(
            "Compiling kernels on first use, once for this installation. "
            "`obligor compile` does them all ahead of time."
        )
    if module not in _announced:
        _announced.add(module)
        count, most = len(_announced), len(_announced | listed().keys())
        LOG.warning(f"Compiling {count} of at most {most}: {module.removeprefix('obligor.')}")


@cache
def unsaved(cause: str) -> None:
    LOG.warning(why_unsaved(cause))


def why_unsaved(cause: str) -> str:
    return (
        f"The kernels cannot be saved, so every start compiles them again. {cause}. Set "
        "NUMBA_CACHE_DIR to a writable folder, or run `obligor compile` as the user who installed."
    )
