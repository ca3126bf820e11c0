"""The interface of a family: its options, how it is fitted and loaded, and what it can do."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Self, TypeVar

import numpy as np

from obligor.arrays import Bools, Floats, Ints, Texts
from obligor.documents import Document
from obligor.families.predictor import Member, Predictor, State
from obligor.families.sample import Identities, Sample
from obligor.features.characteristic import Dropped
from obligor.features.encoder import Encoder, Rows
from obligor.progress import Progress

__all__ = ["Additions", "Family", "Fit", "Follower", "Member", "Predictor", "never"]

OptionsT = TypeVar("OptionsT", bound=Document)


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
