"""What every comparison shares: its rows, its clock and its line in the table."""

import gc
import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import polars as pl

from benchmarks.datasets import SIX_SETS

CREDIT = "Give Me Some Credit"


@dataclass(frozen=True)
class Race:
    """`ours` and `theirs` are the seconds that one unit of work takes."""

    work: str
    peer: str
    ours: float
    theirs: float
    aim: float
    """The ratio to reach."""
    agreement: str
    """What showed that the answers are comparable."""
    as_rate: bool = False

    HEADER = ("Work", "Obligor", "Peer", "Its figure", "Ratio", "Aim", "The answers")

    @property
    def holds(self) -> bool:
        return self.theirs / self.ours >= self.aim

    def cells(self) -> tuple[str, ...]:
        ratio, shown = self.theirs / self.ours, rate if self.as_rate else duration
        return (
            self.work,
            shown(self.ours),
            self.peer,
            shown(self.theirs),
            f"{ratio:,.{0 if ratio >= 20 else 1 if ratio >= 2 else 2}f}",
            f"{self.aim:g}",
            self.agreement,
        )


@dataclass(frozen=True)
class Budget:
    """A figure of Obligor's alone, which must not pass `limit`."""

    what: str
    measured: float
    limit: float
    unit: str

    HEADER = ("What", "Measured", "Limit")

    @property
    def holds(self) -> bool:
        return self.measured <= self.limit

    def cells(self) -> tuple[str, ...]:
        return self.what, f"{self.measured:.3g} {self.unit}", f"{self.limit:g} {self.unit}"


def duration(seconds: float) -> str:
    factor, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{float(f'{seconds * factor:.3g}'):g} {unit}"


def rate(seconds: float) -> str:
    return f"{float(f'{1 / seconds:.3g}'):,g} a second"


def require(comparable: bool, problem: str) -> None:
    if not comparable:
        raise SystemExit(f"The answers are not comparable: {problem}.")


def seconds(work: Callable[[], object]) -> float:
    """Of the processor, in all of this process's threads."""
    gc.collect()
    began = time.process_time()
    work()
    return time.process_time() - began


def in_turns(contenders: Sequence[Callable[[], object]], rounds: int = 5) -> list[float]:
    """The median seconds of each. They take turns, so that a slow spell falls on all alike."""
    times = [[seconds(work) for work in contenders] for _ in range(rounds)]
    return [statistics.median(own) for own in zip(*times, strict=True)]


@cache
def numeric_split(name: str = CREDIT) -> tuple[pl.DataFrame, pl.DataFrame, str]:
    """The training rows and the hold-out of a set whose columns are all numbers, and its target."""
    data = SIX_SETS[name]
    typed = pl.all().replace("NA", None).cast(pl.Float64)
    training, held = (part.select(typed) for part in data.split())
    whole = pl.col(data.target).cast(pl.Int64)
    return training.with_columns(whole), held.with_columns(whole), data.target
