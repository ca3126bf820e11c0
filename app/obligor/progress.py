"""How long work tells its caller where it stands."""

from collections.abc import Callable

Progress = Callable[[float, str], None]
"""Takes the share of the work that is done, from 0 to 1, and what is being done now."""


def silent(done: float, step: str) -> None:
    """A `Progress` for callers who do not watch."""


def part_of(progress: Progress, start: float, end: float) -> Progress:
    """The `Progress` of a stage that fills `start` to `end` of the whole."""
    return lambda done, step: progress(start + done * (end - start), step)


def named(progress: Progress, name: str) -> Progress:
    """The `Progress` of one of several like tasks, whose steps are shown under its `name`."""
    return lambda done, step: progress(done, f"{name}: {step}")
