"""What a family is given, and what it must give back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING, Generic, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import JsonValue

from obligor.arrays import Array, Bools, Floats, Ints, Slots, Texts
from obligor.documents import Document
from obligor.families.calibration import Calibration
from obligor.families.exhibits import Exhibit
from obligor.families.swaps import Swaps
from obligor.features.characteristic import Dropped
from obligor.features.encoder import Encoder, Rows
from obligor.features.recipe import Recipe
from obligor.features.rules import Scale
from obligor.metrics.splits import draw_by_weight
from obligor.progress import Progress

if TYPE_CHECKING:
    from obligor.features.loans import Loans

OptionsT = TypeVar("OptionsT", bound=Document)
ScalarT = TypeVar("ScalarT", bound=np.generic)
Explanation = dict[str, JsonValue]

REFERENCES = 8


@dataclass(frozen=True)
class Identities:
    """Which loans some rows are. Only a family that follows the design set is told."""

    ids: Texts
    recency: Ints
    """Larger is newer."""

    @classmethod
    def of(cls, loans: "Loans", recipe: Recipe) -> "Identities":
        """Loans are as new as their dates. One without a date, and every loan of a recipe that
        names none, is newer than those by the revision that brought it."""
        assert loans.ids is not None
        recency = np.nan_to_num(loans.day).astype(np.int64)
        by_arrival = np.isnan(loans.day) | (recipe.date is None)
        recency += by_arrival * loans.revision * (date.max.toordinal() + 1)
        return cls(np.array(loans.ids.to_list(), np.str_), recency)

    def take(self, rows: Ints | Bools) -> "Identities":
        return Identities(self.ids[rows], self.recency[rows])


@dataclass(frozen=True)
class Sample:
    """The loans to fit on."""

    encoder: Encoder
    rows: Rows
    bad: Bools
    weight: Floats
    """The weights to fit with. Balancing may have changed them, and made some zero."""
    own_weight: Floats
    """The weights as the lender stated them, 1 by default."""
    bad_rate: float
    """In the population that will be scored."""
    recipe: Recipe
    seed: int
    identities: Identities | None
    fit_member: "Callable[[str, Progress], Member] | None" = None
    """Trains another family, by name, on the same loans."""

    @property
    def woe(self) -> Floats:
        return self.encoder.woe[self.rows.slots]

    @property
    def keep(self) -> frozenset[str]:
        return frozenset(name for name in self.encoder.names if self.recipe.rule(name).keep)

    @property
    def directions(self) -> list[int]:
        """Per characteristic: 1 if by the recipe risk rises with it, −1 if it falls, else 0."""
        return [self.recipe.direction(name) for name in self.encoder.names]

    def at_effective_size(self) -> "Sample":
        """With weights whose total is Kish's effective number of loans.

        A heavy loan is still one loan's worth of evidence. A family that chooses its own complexity
        by the likelihood would otherwise take its weight for that many, and overfit.
        """
        return replace(self, weight=self.weight * (self.weight.sum() / (self.weight @ self.weight)))

    def draws_without_repeats(self) -> int:
        """How many loans can be drawn by weight before the heavy ones start to come twice."""
        heavy = np.quantile(self.weight, 0.9, weights=self.weight, method="inverted_cdf")
        return max(
            round(float(self.weight.sum() / heavy)), min(20, int(np.count_nonzero(self.weight)))
        )

    def thinned(self) -> Ints:
        """Rows drawn by weight, for a method that cannot weigh and takes copies for evidence."""
        rows = np.flatnonzero(self.weight > 0)
        if np.ptp(self.weight[rows]) == 0:
            return rows
        rng = np.random.default_rng(self.seed)
        return draw_by_weight(rows, self.weight, self.draws_without_repeats(), rng)

    def take(self, rows: Ints | Bools) -> "Sample":
        return replace(
            self,
            rows=self.rows.take(rows),
            bad=self.bad[rows],
            weight=self.weight[rows],
            own_weight=self.own_weight[rows],
            identities=self.identities and self.identities.take(rows),
        )

    def restricted_to(self, positions: Sequence[int]) -> "Sample":
        encoder = self.encoder.subset(positions)
        return replace(
            self, encoder=encoder, rows=self.rows.columns(positions, self.encoder, encoder)
        )


@dataclass(frozen=True)
class Baseline:
    """The applicants whom reasons compare with, as the share of them in each slot."""

    encoder: Encoder
    share: Floats
    _parts: dict[tuple[str, ...], "Baseline"] = field(default_factory=dict, repr=False)

    def on(self, encoder: Encoder) -> "Baseline":
        """The same applicants, known by only some of the characteristics."""
        if encoder.names not in self._parts:
            own = (self.encoder.slots_of(self.encoder.names.index(n)) for n in encoder.names)
            share = np.concatenate([self.share[slots] for slots in own])
            self._parts[encoder.names] = Baseline(encoder, share)
        return self._parts[encoder.names]

    def mean(self, per_slot: Floats) -> Floats:
        """Per characteristic, their mean of a table that has one entry per slot."""
        return np.bincount(self.encoder.owner, self.share * per_slot).astype(np.float64)

    @cached_property
    def mean_woe(self) -> Floats:
        return self.mean(self.encoder.woe)

    def made_up(self, count: int, seed: int) -> Rows:
        """`count` applicants who, characteristic by characteristic, are spread like them."""
        rng = np.random.default_rng(seed)
        slots = np.empty((count, len(self.encoder)), np.int32)
        for j in range(len(self.encoder)):
            own = self.encoder.slots_of(j)
            picks = np.searchsorted(np.cumsum(self.share[own]), (np.arange(count) + 0.5) / count)
            slots[:, j] = own.start + picks[np.argsort(rng.random(count))]
        return self.encoder.typical_rows(slots)

    @cached_property
    def references(self) -> Rows:
        """The made-up applicants against whom Shapley values are taken."""
        return self.made_up(REFERENCES, seed=0)

    @cached_property
    def swaps(self) -> Swaps:
        return Swaps.of(self.encoder, self.share)

    @cached_property
    def typical(self) -> Rows:
        """One made-up applicant, in the bins of theirs whose WOE is nearest to their mean."""
        gap = np.abs(self.encoder.woe - self.mean_woe[self.encoder.owner])
        gap[self.share == 0] = np.inf
        spans = map(self.encoder.slots_of, range(len(self.encoder)))
        slots: Slots = np.array([[own.start + gap[own].argmin() for own in spans]], np.int32)
        return self.encoder.typical_rows(slots)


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
