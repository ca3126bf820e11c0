"""The interface of a family: its options, how it is fitted and loaded, and what it can do."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Self, TypeVar

import numpy as np

from obligor.arrays import Bools, Floats, Ints, Texts
from obligor.documents import Document
from obligor.families.predictor import Predictor, State
from obligor.families.sample import Identities, Sample
from obligor.features.characteristic import Dropped
from obligor.features.encoder import Encoder, Rows
from obligor.progress import Progress

OptionsT = TypeVar("OptionsT", bound=Document)


@dataclass(frozen=True)
class Additions:
    """Loans that joined the design set after training."""

    rows: Rows
    bad: Bools
    stated_weight: Floats
    identities: Identities


class UpdatablePredictor(Predictor):
    """A predictor that takes in changes to the design set without being trained again."""

    @abstractmethod
    def revised(self, added: Additions, removed: Texts) -> Self:
        """A new predictor without the loans `removed`, and then with those `added`.

        The result must be the same whether the changes come at once or in several steps.
        """

    @abstractmethod
    def drift(self) -> str | None:
        """A warning if the design set has changed enough to call for retraining, or None."""


@dataclass(frozen=True)
class Fit(Generic[OptionsT]):
    """What a family's `fit` returns: the predictor, and training risks to calibrate it on."""

    predictor: Predictor
    options: OptionsT
    """The options with each search's result filled in, so that refitting needs no search."""
    scored_rows: Ints
    """The rows of the sample on which the predictor is to be calibrated."""
    scored_factor: Floats
    """The factor on each such row's weight that makes up for the rows not scored."""
    scored_risk: Floats
    """Each such row's risk; out of sample if the family could otherwise overfit it."""
    dropped: tuple[Dropped, ...] = ()
    notes: tuple[str, ...] = ()
    optimism_factor: float | None = None
    """By how much its log-odds must shrink to hold on new loans, if it needs no folds to tell."""

    @classmethod
    def of_all(
        cls,
        predictor: Predictor,
        options: OptionsT,
        risk: Floats,
        notes: Sequence[str] = (),
        dropped: tuple[Dropped, ...] = (),
    ) -> "Fit[OptionsT]":
        """A fit that has a risk for every row of the sample."""
        rows, factor = np.arange(len(risk)), np.ones(len(risk))
        return cls(predictor, options, rows, factor, risk, dropped, tuple(notes))


def never(options: Document) -> bool:
    return False


def _always(options: Document) -> bool:
    return True


@dataclass(frozen=True)
class Family(Generic[OptionsT]):
    """A kind of classifier: how it is fitted and loaded, and the traits that callers ask about."""

    options: type[OptionsT]
    fit: Callable[[Sample, OptionsT, Progress], Fit[OptionsT]]
    load: Callable[[Encoder, State], Predictor]
    selects: Callable[[OptionsT], bool] = _always
    """Whether weak and redundant characteristics are dropped before it fits."""
    coarse_bins: bool = False
    """People read its bins one by one, so by default they are few and large."""
    gives_log_odds: bool = False
    """Its risk is already a log-odds, so calibration may only shift and shrink it."""
    holds_directions: bool = False
    """Its risk never moves against a number that the recipe calls increasing or decreasing."""
    favours_elderly: bool = False
    """With `age.favour_elderly`, no elderly applicant scores under a younger one who is otherwise
    alike."""
    self_validating: bool = False
    """Its own out-of-sample risks are enough to calibrate it, with no rebinning by fold.

    Training overrules this if a tree characteristic or many-level categories could overfit, or if
    the characteristics were screened.
    """
    estimates_optimism: bool = False
    """Its fit gives an `optimism_factor`, unless there is a tree characteristic. Folds then only
    give monitoring its reference, which a model that is not shipped can do without."""
    most_characteristics: int | None = None
    """If it does not select, wide data is still screened down to this many."""
    has_members: bool = False
    """It is an ensemble of other families, and is calibrated on their out-of-fold risks."""
    follows_design_set: bool = False
    """Its predictor is an `UpdatablePredictor`, so new outcomes count without retraining."""
    splits_rejects: bool = False
    """It can take a reject as two weighted rows, a bad and a good. A family that scores a row by
    leaving it out cannot, since the other row would stay in: it gets one drawn outcome."""
    embeds_rows: bool = False
    """Its artifact holds data of individual training loans, which matters for erasure."""
    retrained_as: str | None = None
    """For an imported model, which cannot be trained: the family that retraining takes instead."""
    instant: bool = False
    """One answer takes microseconds, so handing it to another thread would cost more."""
