"""What a family must give back. `sample.py` has what it is given."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import JsonValue

from obligor.arrays import Array, Bools, Floats, Ints, Texts
from obligor.documents import Document
from obligor.families.baseline import Baseline
from obligor.families.calibration import Calibration
from obligor.families.exhibits import Exhibit
from obligor.families.sample import Identities, Sample
from obligor.features.characteristic import Dropped
from obligor.features.encoder import Encoder, Rows
from obligor.progress import Progress
from obligor.recipe.sections import Scale

OptionsT = TypeVar("OptionsT", bound=Document)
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
class Additions:
    """Loans that joined the design set after training."""

    rows: Rows
    bad: Bools
    stated_weight: Floats
    identities: Identities


class Follower(Predictor):
    """A predictor that takes in changes to the design set without being trained again."""

    @abstractmethod
    def revised(self, added: Additions, removed: Texts) -> Self:
        """Without the loans `removed`, then with those `added`.

        The result must not depend on the steps by which a design set was reached.
        """

    @abstractmethod
    def drift(self) -> str | None:
        """Why the design set has moved enough to retrain, if it has."""


@dataclass(frozen=True)
class Fit(Generic[OptionsT]):
    predictor: Predictor
    options: OptionsT
    """With every searched option settled, so that another fit with them searches nothing."""
    scored_rows: Ints
    scored_factor: Floats
    scored_risk: Floats
    """The risk of some of the sample's rows, each left out of its own score where that matters,
    and the factor by which its weight stands for the rows not scored."""
    dropped: tuple[Dropped, ...] = ()
    notes: tuple[str, ...] = ()

    @classmethod
    def of_all(
        cls,
        predictor: Predictor,
        options: OptionsT,
        risk: Floats,
        notes: Sequence[str] = (),
        dropped: tuple[Dropped, ...] = (),
    ) -> "Fit[OptionsT]":
        """With a risk for every row of the sample."""
        return cls(
            predictor,
            options,
            np.arange(len(risk)),
            np.ones(len(risk)),
            risk,
            dropped,
            tuple(notes),
        )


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


def never(options: Document) -> bool:
    return False


def _always(options: Document) -> bool:
    return True


@dataclass(frozen=True)
class Family(Generic[OptionsT]):
    options: type[OptionsT]
    fit: Callable[[Sample, OptionsT, Progress], Fit[OptionsT]]
    load: Callable[[Encoder, State], Predictor]
    selects: Callable[[OptionsT], bool] = _always
    """Whether weak and redundant characteristics are dropped before it fits."""
    gives_log_odds: bool = False
    """Its risk is a log-odds as it stands, so calibration may only shift and shrink it."""
    holds_directions: bool = False
    """Its risk never moves against a number that the recipe calls increasing or decreasing."""
    favours_elderly: bool = False
    """With `age.favour_elderly`, no elderly applicant scores under a younger one who is otherwise
    alike."""
    self_validating: bool = False
    """It leans so little on the fitted bins that its own left-out scores need no further folds,
    unless a tree or the levels of categories have learnt the outcomes by heart."""
    has_members: bool = False
    """It is made of other families, and their left-out scores are its own."""
    follows_design_set: bool = False
    """Its predictor is a `Follower`."""
    embeds_rows: bool = False
    """Its artifact holds something of each of some training loans."""
    instant: bool = False
    """One answer takes microseconds, so handing it to another thread would cost more."""
