"""The recipe: what the columns are, and how to model them. docs/recipe.md describes each key."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, JsonValue, model_validator

from obligor.documents import Document, as_tuple
from obligor.features.cells import NUMBER, category_key, category_text, is_storable
from obligor.features.formulas import Node, names_in, parse_filter, parse_ratio
from obligor.features.operands import ancestry, check_formulas, declare_operands, derivation_of
from obligor.features.presets import expand_preset
from obligor.tables.gaps import GAPS
from obligor.tables.names import loose_key

if TYPE_CHECKING:
    from obligor.features.characteristic import Derivation


def _as_text(value: object) -> object:
    return category_text(value) if isinstance(value, bool | int | float) else value


def _storable(value: object) -> object:
    if isinstance(value, str) and not is_storable(value):
        raise ValueError("text may not hold NUL or a lone surrogate")
    return value


def _ratio(formula: str) -> str:
    parse_ratio(formula)
    return formula


def _filter(formula: str) -> str:
    parse_filter(formula)
    return formula


Name = Annotated[str, Field(min_length=1, max_length=500), BeforeValidator(_storable)]
Values = Annotated[tuple[Annotated[str, BeforeValidator(_as_text)], ...], BeforeValidator(as_tuple)]
Formula = Annotated[str, BeforeValidator(_storable)]
Share = Annotated[float, Field(gt=0, lt=1)]
Fallback = Literal["neutral", "worst", "commonest"]
Shape = Literal["auto", "none", "increasing", "decreasing", "peak", "valley"]
Method = Literal["best-iv", "chi-square", "tree"]
Balance = Literal["none", "weight", "over", "under"]


class WinsorRule(Document):
    lower: Share | None = None
    upper: Share | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.lower and self.upper and self.lower >= self.upper:
            raise ValueError("lower must be less than upper, such as 0.05 and 0.95")
        return self


class ColumnRule(Document):
    type: Literal["number", "category"] | None = None
    special: Values = ()
    missing: Values = ()
    not_missing: Values = ()
    min: float | None = None
    max: float | None = None
    bins: tuple[float, ...] | tuple[Values, ...] | None = None
    fitted_bins: bool = False
    binning: Method | None = None
    monotone: Shape | None = None
    winsorise: WinsorRule | None = None
    log: bool = False
    impute: Literal["median", "regression"] = "median"
    fallback: Fallback | None = None
    keep: bool = False
    scored: bool | None = None
    """By default a column is, unless a ratio is made from it."""
    optional: bool = False
    reason_code: Name | None = None
    reason_text: Name | None = None

    @property
    def edges(self) -> tuple[float, ...]:
        return tuple(edge for edge in self.bins or () if isinstance(edge, float))

    @property
    def groups(self) -> tuple[tuple[str, ...], ...]:
        return tuple(group for group in self.bins or () if isinstance(group, tuple))

    @property
    def limits(self) -> tuple[float, float]:
        return (
            -math.inf if self.min is None else self.min,
            math.inf if self.max is None else self.max,
        )

    @property
    def special_numbers(self) -> tuple[float, ...]:
        return tuple(sorted({float(code) + 0.0 for code in self.special}))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is greater than max")
        if self.keep and self.scored is False:
            raise ValueError("keep contradicts scored = false: remove one")
        if self.bins is not None and (self.monotone or self.binning):
            raise ValueError("manual bins are used as written: remove monotone and binning")
        if any(left >= right for left, right in pairwise(self.edges)):
            raise ValueError("bins must be edges in rising order")
        if self.type == "number":
            self._check_number()
        if self.type == "category":
            self._check_category()
        return self

    def _check_number(self) -> None:
        if self.groups:
            raise ValueError("a number's bins are edges, such as [25, 40, 60]")
        if not all(NUMBER.fullmatch(code) and math.isfinite(float(code)) for code in self.special):
            raise ValueError("a number's special codes must be numbers; list text under missing")

    def _check_category(self) -> None:
        if self.edges or () in self.groups:
            raise ValueError('a category\'s bins are groups, such as [["own"], ["rent", "free"]]')
        for key in ("min", "max", "monotone", "winsorise", "log", "impute"):
            if getattr(self, key) != ColumnRule.model_fields[key].default:
                raise ValueError(f'{key} needs type = "number"')
        listed = Counter(category_key(v) for group in (*self.groups, self.special) for v in group)
        if twice := [level for level, count in listed.items() if count > 1]:
            raise ValueError(f'"{twice[0]}" is listed twice under bins and special')


class RatioRule(ColumnRule):
    """A number that is worked out from columns. If it is not `scored`, only formulas use it."""

    type: Literal["number"] = "number"
    formula: Annotated[Formula, AfterValidator(_ratio)]

    @property
    def parsed(self) -> Node:
        return parse_ratio(self.formula)

    @model_validator(mode="after")
    def _nothing_is_read(self) -> Self:
        for key in ("special", "missing", "not_missing", "min", "max", "optional"):
            if getattr(self, key) != ColumnRule.model_fields[key].default:
                raise ValueError(f"{key} is for a column. Set it on those that the formula uses")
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
    min_share: float = Field(0.005, ge=0, le=0.5)
    min_rows: int = Field(20, ge=1)
    merge_p_value: Share = 0.1
    smoothing: float = Field(1.0, gt=0)


class SelectionRule(Document):
    min_iv: float = Field(0.01, ge=0)
    min_gini: float = Field(0.0, ge=0, lt=1)
    max_p_value: float = Field(1.0, gt=0, le=1)
    max_gini_drop: float = Field(0.5, gt=0)
    max_correlation: float = Field(0.95, gt=0, le=1)
    max_vif: float = Field(10.0, gt=1)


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

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.names)) < len(self.names):
            raise ValueError("two grades have the same name")
        if self.scores is not None and len(self.scores) != len(self.names) - 1:
            raise ValueError("scores needs the lowest score of each grade but the last")
        if any(upper <= lower for upper, lower in pairwise(self.scores or ())):
            raise ValueError("scores must fall from the best grade to the worst")
        return self


class CutoffRule(Document):
    score: int | None = Field(None, ge=-(10**7), le=10**7)
    acceptance_rate: Share | None = None
    cost_ratio: float | None = Field(None, gt=0)
    refer_band: int | None = Field(None, ge=0, le=10**7)

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if sum(way is not None for way in (self.score, self.acceptance_rate, self.cost_ratio)) > 1:
            raise ValueError("give only one of score, acceptance_rate and cost_ratio")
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


class Recipe(Document):
    target: Name
    bad: Values = ()
    good: Values = ()
    undecided: Values = ()
    id: Name | None = None
    date: Name | None = None
    weight: Name | None = None
    outcome_window: OutcomeWindow | None = None
    ignore: tuple[Name, ...] = ()
    protected: tuple[Name, ...] = ()
    age: AgeRule | None = None
    missing: Values = ()
    fallback: Fallback = "neutral"
    population_bad_rate: Share | None = None
    balance: Balance = "none"
    binning: BinningRule = BinningRule()
    selection: SelectionRule = SelectionRule()
    winsorise: WinsorRule = WinsorRule()
    tree: TreeRule | None = None
    scale: Scale = Scale()
    grades: GradeRule | None = None
    cutoff: CutoffRule | None = None
    reasons: ReasonRule = ReasonRule()
    families: dict[str, dict[str, JsonValue]] = Field(default_factory=dict)
    default_year: DefaultYearRule | None = None
    filters: dict[Name, Annotated[Formula, AfterValidator(_filter)]] = Field(
        default_factory=dict, max_length=100
    )
    ratios: dict[Name, RatioRule] = Field(default_factory=dict, max_length=500)
    columns: dict[Name, ColumnRule] = Field(default_factory=dict)

    @property
    def roles(self) -> tuple[str, ...]:
        """The columns that describe a loan rather than its applicant."""
        return tuple(name for name in (self.target, self.id, self.date, self.weight) if name)

    @property
    def rules(self) -> dict[str, ColumnRule]:
        """Of the columns, and then of the ratios."""
        return {**self.columns, **self.ratios}

    @property
    def candidates(self) -> tuple[str, ...]:
        """The columns and ratios that a model may score."""
        unscored = self.unscored
        return tuple(
            n for n, r in self.rules.items() if n not in unscored and r.scored is not False
        )

    @property
    def unscored(self) -> dict[str, str]:
        """The columns that are stored and never scored, and why."""
        barred = set(map(loose_key, self.protected))
        ratios = (n for n, r in self.ratios.items() if r.scored is not False)
        operands, why = set(self.fields_of(ratios)), {}
        for name, rule in self.columns.items():
            if loose_key(name) in barred:
                why[name] = "it is protected"
            elif rule.scored is False:
                why[name] = "it is stored only (scored = false)"
            elif name in operands and not (rule.scored or rule.keep):
                why[name] = "it feeds ratios (scored = true would score it too)"
        return why

    def rule(self, characteristic: str) -> ColumnRule:
        """Of a column, a ratio or the tree characteristic."""
        if self.tree and characteristic == self.tree.name:
            return ColumnRule(type="category")
        return self.ratios.get(characteristic) or self.columns[characteristic]

    def with_rules(self, rules: Mapping[str, ColumnRule]) -> Self:
        """This recipe with changed copies of some of its `rules`."""
        columns = {name: rules.get(name, rule) for name, rule in self.columns.items()}
        ratios = {name: rules.get(name, rule) for name, rule in self.ratios.items()}
        return self.model_copy(update={"columns": columns, "ratios": ratios})

    def fields_of(self, names: Iterable[str]) -> tuple[str, ...]:
        """The columns that an applicant needs, to give these columns and ratios."""
        return tuple(name for name in ancestry(names, self.ratios) if name not in self.ratios)

    def derivation(self, names: Iterable[str]) -> "Derivation":
        """How the ratios among `names` are worked out."""
        return derivation_of(names, self)

    @property
    def filtered_on(self) -> tuple[str, ...]:
        """The columns and ratios that the filters name."""
        return tuple(
            n for formula in self.filters.values() for n in names_in(parse_filter(formula))
        )

    def direction(self, characteristic: str) -> int:
        """1 if risk must rise with this number, −1 if it must fall, else 0."""
        rule = self.rule(characteristic)
        shape = (rule.monotone or self.binning.monotone) if rule.type == "number" else "none"
        return {"increasing": 1, "decreasing": -1}.get(shape, 0)

    def listed_gaps(self, column: str) -> frozenset[str]:
        """The spellings that this recipe itself declares to be gaps in `column`."""
        rule = self.columns[column]
        real = set(map(category_key, (*rule.special, *rule.not_missing)))
        return frozenset(map(category_key, (*self.missing, *rule.missing))) - real

    def missing_numbers(self, column: str) -> frozenset[float]:
        """The codes, such as −999, that this recipe declares to be gaps in `column`."""
        return frozenset(float(t) for t in self.listed_gaps(column) if NUMBER.fullmatch(t))

    def gaps(self, column: str) -> frozenset[str]:
        """Every spelling of a gap in `column`."""
        rule = self.columns[column]
        real = (*rule.not_missing, *rule.special, *(v for group in rule.groups for v in group))
        return (GAPS | self.listed_gaps(column)) - set(map(category_key, real)) | {""}

    @model_validator(mode="before")
    @classmethod
    def _later_edits_win(cls, given: object) -> object:
        """Naming a column under ignore, or as id, date or weight, overrules what `init` wrote."""
        if not isinstance(given, dict):
            return given
        given = declare_operands(_with_default_year(expand_preset(given)))
        edited, roles = dict(given), [given.get(key) for key in ("id", "date", "weight")]
        ignored = given.get("ignore")
        if isinstance(ignored, list | tuple):
            edited["ignore"] = [name for name in ignored if name not in roles]
            roles += ignored
        if isinstance(columns := given.get("columns"), dict):
            edited["columns"] = {name: rule for name, rule in columns.items() if name not in roles}
        return edited

    @model_validator(mode="after")
    def _one_role_each(self) -> Self:
        if self.ratios or self.filters:
            check_formulas(self)
        inputs = {*self.columns, *self.protected}
        named = Counter(category_key(n) for n in (*self.roles, *set(self.ignore), *self.columns))
        if twice := [name for name, count in named.items() if count > 1]:
            raise ValueError(
                f'"{twice[0]}" has two roles. Name it once: as target, id, date or weight, '
                "under ignore, or as a [columns] table"
            )
        if clash := sorted(inputs & {*self.roles, *self.ignore}):
            raise ValueError(f'"{clash[0]}" is protected, so it cannot have another role')
        return self


def _with_default_year(given: dict[str, object]) -> dict[str, object]:
    """The columns that outcomes are made from are no inputs, and the outcomes are 1 and 0."""
    rule, ignored = given.get("default_year"), given.get("ignore", ())
    if not isinstance(rule, dict) or not isinstance(ignored, list | tuple):
        return given
    named = (rule.get(key) for key in ("company", "year", "first_default"))
    added = [name for name in named if isinstance(name, str) and name not in ignored]
    outcomes = {"bad": given.get("bad") or "1", "good": given.get("good") or "0"}
    return {**given, **outcomes, "ignore": [*ignored, *added]}
