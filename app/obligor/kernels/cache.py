"""Where compiled kernels are kept, so that each is compiled once for an installation."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import filelock
from numba import config
from numba.core import caching

from obligor.kernels import notices

QUIET_WAIT_SECONDS = 1
LONGEST_WAIT_SECONDS = 60


class KernelCache:
    """numba's cache of one kernel, which also reads a folder that it cannot write to.

    numba takes the first writable one of NUMBA_CACHE_DIR, the package and the user's cache. So it
    would ignore what was compiled into a read-only image, or by the administrator who installed.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        self._module, self._name = function.__module__, function.__name__
        self._installed = _InstalledCache(function)
        try:
            self._writable = caching.FunctionCache(function)
        except RuntimeError:
            self._writable = caching.NullCache()
        self.cache_path: str | None = self._writable.cache_path
        self.failure: str | None = None
        """Why the kernel could not be saved, if it was compiled and not saved."""

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Make other processes wait for this kernel, which they then load and need not compile."""
        with ExitStack() as stack:
            if self.cache_path:
                lock = filelock.FileLock(Path(self.cache_path, f"{self._module}.{self._name}.lock"))
                # After a timeout, or on a file system without locks, both processes compile.
                with suppress(OSError, NotImplementedError):
                    try:
                        stack.enter_context(lock.acquire(QUIET_WAIT_SECONDS))
                    except filelock.Timeout:
                        notices.compiling(self._module)
                        stack.enter_context(lock.acquire(LONGEST_WAIT_SECONDS))
            yield

    def load_overload(self, signature: object, context: object) -> object:
        """The compiled kernel, or None, upon which numba compiles it.

        numba's method of this name would first import the whole compiler and SciPy.
        """
        for cache in (self._installed, self._writable) if self.cache_path else (self._installed,):
            with suppress(Exception):  # A file that a power cut has damaged may raise anything.
                if found := cache._load_overload(signature, context):
                    return found
        notices.compiling(self._module)
        return None

    def save_overload(self, signature: object, compiled: object) -> None:
        try:
            self._remove_leftovers()
            self._writable.save_overload(signature, compiled)
            self.failure = None if self.cache_path else "No folder for them is writable"
        except OSError as error:
            self.failure = f"{self.cache_path}: {error.strerror}"
        if self.failure:
            notices.unsaved(self.failure)

    def _remove_leftovers(self) -> None:
        """Remove a damaged index, and compiled code that the index does not name.

        numba saves the index first and reuses names. If it stopped there, an older release's code
        would run from then on.
        """
        if not self.cache_path:
            return
        files = self._writable._cache_file
        try:
            current = files._load_index().values()
        except Exception:
            files.flush()
            current = ()
        for path in Path(self.cache_path).glob(f"{self._writable._impl.filename_base}.*.nbc"):
            if path.name not in current:
                path.unlink(missing_ok=True)


class _InstalledLocator:
    @staticmethod
    def from_function(function: object, file: str) -> object:
        kind = caching.UserProvidedCacheLocator if config.CACHE_DIR else caching.InTreeCacheLocator
        return kind(function, file)


class _InstalledFiles(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_InstalledLocator,)


class _InstalledCache(caching.FunctionCache):  # type: ignore[misc]
    """The cache in NUMBA_CACHE_DIR, or else in the package, whether or not it is writable."""

    _impl_class = _InstalledFiles
