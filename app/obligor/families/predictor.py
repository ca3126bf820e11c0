"""The interface of a fitted classifier, and the state that an artifact stores for it.

A predictor's risk is its raw output, on any scale; calibration turns that into log-odds of default.
A characteristic's shortfall is the log-odds that it adds compared with the baseline applicants.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self, TypeVar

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
Link = Calibration
"""A predictor's view of its calibration: the link from its risk to the log-odds of default."""


@dataclass(frozen=True)
class State:
    """Everything that an artifact stores of a predictor: JSON details and named arrays."""

    details: Mapping[str, JsonValue]
    arrays: Mapping[str, Array]

    @classmethod
    def of_parts(cls, details: Mapping[str, JsonValue], parts: Mapping[str, "State"]) -> "State":
        """The state of an ensemble, with each array's name prefixed by that of its part."""
        arrays = {f"{part}-{n}": a for part, own in parts.items() for n, a in own.arrays.items()}
        return cls(details, arrays)

    def part(self, name: str, details: Mapping[str, JsonValue]) -> "State":
        own = (n for n in self.arrays if n.startswith(f"{name}-"))
        return State(details, {n.removeprefix(f"{name}-"): self.arrays[n] for n in own})

    def array(
        self, name: str, kind: type[ScalarT], *, below: int | None = None
    ) -> NDArray[ScalarT]:
        """One stored array as the type `kind`.

        Pass `below` for an array of indices. Kernels do not check bounds, so they are checked here.
        """
        array = np.ascontiguousarray(self.arrays[name], kind)
        if below is not None and not np.isin(array, np.arange(below)).all():
            raise ValueError(f"the array {name} points outside the model")
        return array


@dataclass(frozen=True, slots=True)
class Verdict:
    """What the score alone makes of an applicant."""

    approved: bool
    cutoff_risk: float
    """The highest risk that is approved."""


class Predictor(ABC):
    """A fitted classifier. It never changes, and any number of threads may use it at once.

    No result may depend on which other rows are scored in the same call.
    """

    encoder: Encoder
    imputes: frozenset[str] = frozenset()
    """The characteristics whose missing values it fills by regression."""
    needs_no_fallback: frozenset[int] = frozenset()
    """The slots that an imported model scores by its own rule, even if no loan was in them."""
    points: Ints | None = None
    """The points of each slot, if the score is a sum of fixed points; otherwise None."""
    by_bin: bool = False
    """Whether a shortfall depends only on the characteristic's bin, so it can be looked up."""
    additive: bool = False
    """Whether shortfalls are read off the terms that make up the risk, and are no estimates."""

    @property
    def card_points(self) -> Floats | Ints | None:
        """Each slot's points as a card states them. Only an imported card's are not `points`."""
        return self.points

    @abstractmethod
    def risk(self, rows: Rows) -> Floats:
        """[rows]: the family's raw output, finite, higher for a likelier default."""

    def shortfalls(self, rows: Rows, baseline: Baseline, link: Link) -> Floats:
        """[rows, characteristics]: what each adds to the log-odds, against the baseline.

        Rescoring with the baseline's values works for any family. Most have a quicker way.
        """
        return baseline.swaps.gains(link(baseline.swaps.risks(rows, self.risk)))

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

    def explained_against(
        self, rows: Rows, baseline: Baseline, link: Link
    ) -> tuple[Floats, list[Explanation], Floats]:
        """`explained`, and the `shortfalls`. Here too a family may do the work of both at once."""
        return *self.explained(rows), self.shortfalls(rows, baseline, link)

    def with_verdict(self, explanation: Explanation, row: Rows, verdict: Verdict) -> Explanation:
        """`explanation`, completed if it could mislead a reader who does not know the cut-off."""
        return explanation

    def exhibits(self, baseline: Baseline, link: Link) -> Iterable[Exhibit]:
        """The family's own plots and tables for a report, from what its artifact holds."""
        return []

    @property
    def points_direction(self) -> int:
        """1 if more `card_points` mean less risk, or −1."""
        return 1

    def points_of(self, name: str) -> tuple[float, ...] | None:
        """The `card_points` of one characteristic's bins."""
        if self.card_points is None:
            return None
        own = self.encoder.slots_of(self.encoder.names.index(name))
        return tuple(self.card_points[own].tolist())

    def with_points(self, encoder: Encoder, points: Mapping[str, Sequence[float]]) -> Self:
        """This card on `encoder`, with other `card_points` for some characteristics."""
        raise NotImplementedError

    def absorb(self, link: Link, scale: Scale) -> Self | None:
        """A predictor with the calibration built in, or None if the family keeps it separate."""
        return None

    def recalibrated(self, link: Link, scale: Scale, cutoff: int) -> tuple[Self, Scale] | None:
        """A predictor with the straight `link` built in after its own, and the scale of its scores.

        None if the family keeps its calibration separate.
        """
        return None


@dataclass(frozen=True)
class Member:
    """A trained and calibrated member of an ensemble."""

    predictor: Predictor
    calibration: Calibration
    options: Document
    out_of_fold: Floats
    """Per row of the sample, its log-odds by a fit that did not see it; NaN if there was none."""
    dropped: tuple[Dropped, ...]
    notes: tuple[str, ...]
