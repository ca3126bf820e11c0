"""Compiling every kernel ahead of its first use."""

from importlib import import_module

import joblib
import numba
from numba.core.sigutils import normalize_signature

from obligor.errors import SetupError
from obligor.kernels import Kernel, notices
from obligor.kernels.signatures import listed
from obligor.progress import Progress

MAX_PROCESSES = 4


def compile_all(jobs: int | None, progress: Progress) -> int:
    """Compile and save the kernels that are not saved yet, and return how many those were.

    The work is shared among processes, since numba compiles one function at a time in each.
    """
    if numba.config.DISABLE_JIT:
        raise SetupError("NUMBA_DISABLE_JIT turns compiling off. Unset it.")
    modules = listed()
    count = min(jobs or min(joblib.cpu_count(), MAX_PROCESSES), len(modules))
    parallel = joblib.Parallel(count, batch_size=1, return_as="generator_unordered")
    tasks = (joblib.delayed(_compile_module)(*each) for each in modules.items())
    total = 0
    for done, (module, compiled) in enumerate(parallel(tasks), 1):
        total += compiled
        if compiled:
            progress(done / len(modules), f"compiled {module.removeprefix('obligor.')}")
    return total


def _compile_module(name: str, signatures: dict[str, str]) -> tuple[str, int]:
    members = vars(import_module(name))
    own = [
        each for each in members.values() if isinstance(each, Kernel) and each.__module__ == name
    ]
    before = _compilations(own)
    notices.LOG.disabled = True  # The caller shows the progress.
    try:
        for key, signature in signatures.items():
            members[key].compile(normalize_signature(f"({signature},)")[0])
    finally:
        notices.LOG.disabled = False
    for each in own:
        if each.cache.failure:
            raise SetupError(notices.why_unsaved(each.cache.failure))
    return name, _compilations(own) - before


def _compilations(kernels: list[Kernel]) -> int:
    return sum(each.stats.cache_misses.total() for each in kernels)
