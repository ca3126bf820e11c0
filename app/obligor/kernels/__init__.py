"""The one way in which a function becomes a compiled kernel."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import numba
import numba.cpython.hashing  # Compiled code needs its symbols, and those of `rtsys`.
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from obligor.kernels.cache import KernelCache

P = ParamSpec("P")
R = TypeVar("R")


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile `function` on first use: serial, without the GIL, and cached on disk.

    There is no `parallel`, which aborts when two threads enter it, and no `fastmath`, which hides
    NaN and lets results differ between CPUs. A kernel may call only kernels in its own file, since
    numba's cache does not notice a change in any other.

    Another dtype, layout or a read-only array would compile it again, so Python calls each kernel
    with the one signature in `signatures.toml`. `python -m tests.kernel_signatures` rewrites that.
    """
    if numba.config.DISABLE_JIT:
        return function
    options = {"nopython": True, "nogil": True, "no_cfunc_wrapper": True}
    return cast(Callable[P, R], Kernel(function, targetoptions=options))


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """numba's compiled function, with a `KernelCache`."""

    def __init__(self, *arguments: object, **options: object) -> None:
        super().__init__(*arguments, **options)
        self._cache = self.cache = KernelCache(self.py_func)

    def compile(self, signature: tuple[object, ...]) -> object:
        """Load or compile it. A constant that another kernel passes gets no version of its own."""
        with global_compiler_lock:
            rtsys.initialize(self.targetctx)
            with self.cache.locked():
                return super().compile(tuple(map(numba.types.unliteral, signature)))
