"""The tables of a recipe, each checked alone. `recipe.py` checks them against each other."""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, StrictFloat, StrictInt, model_validator

from obligor.documents import Document, as_tuple
from obligor.recipe.values import category_text, is_storable


def _as_text(value: object) -> object:
    return category_text(value) if isinstance(value, bool | int | float) else value


def _storable(value: object) -> object:
    if isinstance(value, str) and not is_storable(value):
        raise ValueError("text may not hold NUL or a lone surrogate")
    return value


Name = Annotated[str, Field(min_length=1, max_length=500), BeforeValidator(_storable)]
Value = Annotated[str, BeforeValidator(_as_text)]
Values = Annotated[tuple[Value, ...], BeforeValidator(as_tuple)]
Formula = Annotated[str, BeforeValidator(_storable)]
Share = Annotated[float, Field(gt=0, lt=1)]
Fallback = Literal["neutral", "worst", "commonest"]
Shape = Literal["auto", "none", "increasing", "decreasing", "peak", "valley"]
Method = Literal["best-iv", "chi-square", "tree"]
OnUnknown = Literal["refer", "decline", "score"]
Term = StrictInt | StrictFloat | Name
CUTOFF_TARGETS = ("score", "acceptance_rate", "cost_ratio", "maximise")
Balance = Literal["none", "weight", "over", "under"]


class WinsorRule(Document):
    lower: Share | None = None
    upper: Share | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.lower and self.upper and self.lower >= self.upper:
            raise ValueError("lower must be less than upper, such as 0.05 and 0.95")
        return self


class DefaultYearRule(Document):
    """Outcomes from companies' yearly statements, and the year of each one's first default."""

    company: Name
    year: Name
    first_default: Name
    first_year: int | None = None
    last_year: int | None = None
    consecutive: bool = False
    """Whether a statement counts only if the company filed in the year before or after, too."""

    @property
    def columns(self) -> tuple[str, ...]:
        return self.company, self.year, self.first_default


class BinningRule(Document):
    method: Method = "best-iv"
    monotone: Shape = "auto"
    quantiles: int = Field(20, ge=2, le=100)
    max_bins: int = Field(10, ge=2, le=50)
    min_share: float | None = Field(None, ge=0, le=0.5)
    min_rows: int | None = Field(None, ge=1)
    min_bads: int | None = Field(None, ge=0)
    min_goods: int | None = Field(None, ge=0)
    neighbour_p_value: float | None = Field(None, gt=0, le=1)
    min_woe_gap: float | None = Field(None, ge=0)
    """Where one of these six is not stated, `features/floors.py` has the family's default."""
    shrink_small_bins: bool = True
    merge_p_value: Share = 0.1
    smoothing: float = Field(1.0, gt=0)


class SelectionRule(Document):
    min_iv: float = Field(0.01, ge=0)
    min_gini: float = Field(0.0, ge=0, lt=1)
    max_p_value: float = Field(1.0, gt=0, le=1)
    max_gini_drop: float = Field(0.5, gt=0)
    max_correlation: float = Field(0.95, gt=0, le=1)
    max_vif: float = Field(10.0, gt=1)
    max_characteristics: int = Field(60, ge=1)


class TreeRule(Document):
    name: Name = "tree"
    columns: tuple[Name, ...] = ()
    """By default, all that may be scored."""
    leaves: int = Field(6, ge=2, le=32)


class Scale(Document):
    """`score` stands for `odds` goods to one bad, and `pdo` more points double the odds."""

    score: float = Field(600.0, ge=-1e6, le=1e6)
    odds: float = Field(50.0, ge=1e-9, le=1e9)
    pdo: float = Field(20.0, ge=1, le=1e3)

    @property
    def factor(self) -> float:
        """Points per unit of log-odds."""
        return self.pdo / math.log(2)

    @property
    def offset(self) -> float:
        """The score at even odds: score = offset − factor × log-odds of default."""
        return self.score - self.factor * math.log(self.odds)


class GradeRule(Document):
    names: tuple[Name, ...] = Field(("A", "B", "C", "D", "E", "F", "G"), min_length=1)
    scores: tuple[int, ...] | None = None
    pds: tuple[Share, ...] | None = None
    """A master scale: the highest PD of each grade but the last."""
    terms: dict[Name, tuple[Term, ...]] = Field(default_factory=dict, max_length=50)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.names)) < len(self.names):
            raise ValueError("two grades have the same name")
        if self.scores is not None and len(self.scores) != len(self.names) - 1:
            raise ValueError("scores needs the lowest score of each grade but the last")
        if any(upper <= lower for upper, lower in pairwise(self.scores or ())):
            raise ValueError("scores must fall from the best grade to the worst")
        if self.pds is not None and self.scores is not None:
            raise ValueError("give scores or pds, not both")
        if self.pds is not None and len(self.pds) != len(self.names) - 1:
            raise ValueError("pds needs the highest PD of each grade but the last")
        if any(lower >= upper for lower, upper in pairwise(self.pds or ())):
            raise ValueError("pds must rise from the best grade to the worst")
        if uneven := [
            name for name, values in self.terms.items() if len(values) != len(self.names)
        ]:
            raise ValueError(
                f"terms.{uneven[0]} needs one value for each of {len(self.names)} grades"
            )
        return self


class CutoffRule(Document):
    score: int | None = Field(None, ge=-(10**7), le=10**7)
    acceptance_rate: Share | None = None
    cost_ratio: float | None = Field(None, gt=0)
    maximise: Literal["profit"] | None = None
    refer_band: int | None = Field(None, ge=0, le=10**7)
    on_unknown: OnUnknown | None = None

    @model_validator(mode="after")
    def _only_one_target(self) -> Self:
        if sum(getattr(self, way) is not None for way in CUTOFF_TARGETS) > 1:
            raise ValueError("give only one of score, acceptance_rate, cost_ratio and maximise")
        return self


class Economics(Document):
    """What a loan earns or loses, as shares of its `amount`, which is a column."""

    amount: Name
    loss_given_default: float = Field(gt=0, le=2)
    margin: float | None = Field(None, gt=0, le=10)


class RejectRule(Document):
    """Applications that never got a loan, and how their outcomes are inferred."""

    when: Formula | None = None
    """Which rows of a file they are. By default, those whose outcome is empty."""
    score: Name | None = None
    """The column with the score that decided."""
    method: Literal["extend", "parcel", "none"] = "extend"
    multiplier: float | None = Field(None, ge=1, le=100)

    @model_validator(mode="after")
    def _multiplier_for_parcel(self) -> Self:
        if self.method == "parcel" and self.multiplier is None:
            raise ValueError(
                'method = "parcel" needs a multiplier: how many times the odds of a like approved '
                "applicant a reject has, such as 3"
            )
        return self


class ReasonRule(Document):
    baseline: Literal["cutoff", "all"] = "cutoff"
    band: int = Field(10, ge=0, le=10**7)


class OutcomeWindow(Document):
    """How long after its application a loan's outcome counts: `months`, and then `days`."""

    months: int = Field(0, ge=0, le=600)
    days: int = Field(0, ge=0, le=20_000)


class AgeRule(Document):
    column: Name
    elderly_from: float = Field(62.0, gt=0)
    favour_elderly: bool = False
