"""The one way in which a function becomes a compiled kernel."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import numba

P = ParamSpec("P")
R = TypeVar("R")


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile `function`: serial, without the GIL, and cached on disk where a folder is writable.

    There is no `parallel`, which aborts when two threads enter it, and no `fastmath`, which hides
    NaN and lets results differ between CPUs. A kernel may call only kernels in its own file, since
    numba's cache does not notice a change in any other.
    """
    try:
        compiled = numba.njit(nogil=True, cache=True)(function)
    except RuntimeError:
        compiled = numba.njit(nogil=True)(function)
    return cast(Callable[P, R], compiled)
