"""The one way in which a function becomes a compiled kernel."""

from collections.abc import Callable
from contextlib import suppress
from typing import ParamSpec, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

P = ParamSpec("P")
R = TypeVar("R")


class _Cache(FunctionCache):  # type: ignore[misc]
    """numba's, but it loads machine code without first importing the whole compiler and SciPy."""

    def load_overload(self, sig: object, target_context: object) -> object:
        # These two define the only symbols of compiled code that `import numba` does not.
        import numba.cpython.hashing  # noqa: F401

        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile `function`: serial, without the GIL, and cached on disk where a folder is writable.

    There is no `parallel`, which aborts when two threads enter it, and no `fastmath`, which hides
    NaN and lets results differ between CPUs. A kernel may call only kernels in its own file, since
    numba's cache does not notice a change in any other.
    """
    compiled = numba.njit(nogil=True)(function)
    with suppress(RuntimeError):
        compiled._cache = _Cache(function)
    return cast(Callable[P, R], compiled)
