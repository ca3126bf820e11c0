"""The interface of a fitted classifier, and the state that an artifact stores for it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import JsonValue

from obligor.arrays import Array, Floats, Ints
from obligor.documents import Document
from obligor.families.baseline import Baseline
from obligor.families.calibration import Calibration
from obligor.families.exhibits import Exhibit
from obligor.features.characteristic import Dropped
from obligor.features.encoder import Encoder, Rows
from obligor.recipe.sections import Scale

ScalarT = TypeVar("ScalarT", bound=np.generic)
Explanation = dict[str, JsonValue]


class Link(Protocol):
    """The calibration: a strictly increasing map from a family's risk to log-odds of default."""

    @property
    def slope(self) -> float:
        """Its mean slope."""

    def __call__(self, risk: Floats) -> Floats: ...


@dataclass(frozen=True)
class State:
    """All that a predictor is, as it goes into an artifact."""

    details: Mapping[str, JsonValue]
    arrays: Mapping[str, Array]

    @classmethod
    def of_parts(cls, details: Mapping[str, JsonValue], parts: Mapping[str, "State"]) -> "State":
        """For a predictor made of others: their arrays, each under its part's name."""
        return cls(
            details,
            {
                f"{part}-{n}": array
                for part, own in parts.items()
                for n, array in own.arrays.items()
            },
        )

    def part(self, name: str, details: Mapping[str, JsonValue]) -> "State":
        own = (n for n in self.arrays if n.startswith(f"{name}-"))
        return State(details, {n.removeprefix(f"{name}-"): self.arrays[n] for n in own})

    def array(
        self, name: str, kind: type[ScalarT], *, below: int | None = None
    ) -> NDArray[ScalarT]:
        """One array, checked: kernels do not test their indices, so `below` bounds them here."""
        array = np.ascontiguousarray(self.arrays[name], kind)
        if below is not None and not np.isin(array, np.arange(below)).all():
            raise ValueError(f"the array {name} points outside the model")
        return array


class Predictor(ABC):
    """A fitted classifier. It never changes, and any number of threads may use it at once.

    No result may depend on which other rows are scored in the same call.
    """

    encoder: Encoder
    imputes: frozenset[str] = frozenset()
    """The characteristics whose gaps it fills by regression."""
    points: Ints | None = None
    """Per slot, for a family whose score is a sum of fixed points."""
    by_bin: bool = False
    """Each shortfall follows from its characteristic's bin alone, at every revision alike."""

    @abstractmethod
    def risk(self, rows: Rows) -> Floats:
        """[rows]: the family's raw output, finite, higher for a likelier default."""

    @abstractmethod
    def shortfalls(self, rows: Rows, baseline: Baseline, link: Link) -> Floats:
        """[rows, characteristics]: what each adds to the log-odds, against the baseline."""

    @abstractmethod
    def explain(self, row: Rows) -> Explanation:
        """The family's own evidence for one row. It never shows another borrower's record."""

    @abstractmethod
    def summary(self) -> list[str]:
        """A few lines on what was fitted, for a person."""

    @abstractmethod
    def state(self) -> State: ...

    def explained(self, rows: Rows) -> tuple[Floats, list[Explanation]]:
        """`risk`, and `explain` for each row. A family may do the work of both at once."""
        return self.risk(rows), [self.explain(rows.take(slice(i, i + 1))) for i in range(len(rows))]

    def exhibits(self, baseline: Baseline, link: Link) -> list[Exhibit]:
        """The family's own plots and tables for a report, from what its artifact holds."""
        return []

    def swap_shortfalls(self, rows: Rows, baseline: Baseline, link: Link) -> Floats:
        """For a family with no better way."""
        return baseline.swaps.gains(link(baseline.swaps.risks(rows, self.risk)))

    def absorb(self, link: Link, scale: Scale) -> Self | None:
        """A predictor whose risk is already calibrated, if this family builds calibration in."""
        return None


@dataclass(frozen=True)
class Member:
    """A family that was trained and calibrated to be part of another."""

    predictor: Predictor
    calibration: Calibration
    options: Document
    out_of_fold: Floats
    """Per row of the sample, its log-odds by a fit that did not see it; NaN if there was none."""
    dropped: tuple[Dropped, ...]
    notes: tuple[str, ...]
