"""The recipe: what the columns are, and how to model them. docs/recipe.md describes each key."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Annotated, Self

from pydantic import AfterValidator, Field, JsonValue, model_validator

from obligor.documents import Document
from obligor.files.missing import MISSING_VALUES
from obligor.files.names import loose_key
from obligor.recipe import operands, sections
from obligor.recipe.column_rule import ColumnRule, RatioRule
from obligor.recipe.decision_rule import DecisionRule
from obligor.recipe.formula_nodes import Derivation, names_in
from obligor.recipe.formulas import parse_filter
from obligor.recipe.presets import expand_preset
from obligor.recipe.sections import Formula, Name, Share, Values
from obligor.recipe.values import NUMBER, category_key, plain_name


def _filter(formula: str) -> str:
    parse_filter(formula)
    return formula


class Recipe(Document):
    target: Name
    bad: Values = ()
    good: Values = ()
    undecided: Values = ()
    id: Name | None = None
    date: Name | None = None
    weight: Name | None = None
    outcome_window: sections.OutcomeWindow | None = None
    ignore: tuple[Name, ...] = ()
    protected: tuple[Name, ...] = ()
    age: sections.AgeRule | None = None
    missing: Values = ()
    fallback: sections.Fallback = "neutral"
    population_bad_rate: Share | None = None
    balance: sections.Balance = "none"
    binning: sections.BinningRule = sections.BinningRule()
    selection: sections.SelectionRule = sections.SelectionRule()
    winsorise: sections.WinsorRule = sections.WinsorRule()
    tree: sections.TreeRule | None = None
    scale: sections.Scale = sections.Scale()
    grades: sections.GradeRule | None = None
    cutoff: sections.CutoffRule | None = None
    reasons: sections.ReasonRule = sections.ReasonRule()
    families: dict[str, dict[str, JsonValue]] = Field(default_factory=dict)
    default_year: sections.DefaultYearRule | None = None
    filters: dict[Name, Annotated[Formula, AfterValidator(_filter)]] = Field(
        default_factory=dict, max_length=100
    )
    rules: dict[Name, DecisionRule] = Field(default_factory=dict, max_length=200)
    rejects: sections.RejectRule | None = None
    economics: sections.Economics | None = None
    ratios: dict[Name, RatioRule] = Field(default_factory=dict, max_length=500)
    columns: dict[Name, ColumnRule] = Field(default_factory=dict)

    @property
    def roles(self) -> tuple[str, ...]:
        """The columns that describe a loan rather than its applicant."""
        return tuple(name for name in (self.target, self.id, self.date, self.weight) if name)

    @property
    def date_input(self) -> str | None:
        """The application date's column, if it is also one of `columns`, for formulas to read."""
        return self.date if self.date in self.columns else None

    @property
    def column_rules(self) -> dict[str, ColumnRule]:
        """The settings of every column and ratio, by name."""
        return {**self.columns, **self.ratios}

    @property
    def candidates(self) -> tuple[str, ...]:
        """The columns and ratios that a model may score."""
        unscored = self.unscored
        return tuple(
            n for n, r in self.column_rules.items() if n not in unscored and r.scored is not False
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
            elif rule.type == "date":
                why[name] = "it is a date, which only formulas read"
            elif rule.scored is False:
                why[name] = "it is stored only (scored = false)"
            elif name in operands and not (rule.scored or rule.keep):
                why[name] = "it feeds ratios (scored = true would score it too)"
        return why

    @property
    def age_fields(self) -> tuple[str, ...]:
        """The column that is the age, or those that the age is worked out from."""
        return self.fields_of([self.age.column]) if self.age else ()

    def rule(self, characteristic: str) -> ColumnRule:
        """The settings of a column, a ratio or the tree characteristic."""
        if self.tree and characteristic == self.tree.name:
            return ColumnRule(type="category")
        return self.ratios.get(characteristic) or self.columns[characteristic]

    def with_rules(self, rules: Mapping[str, ColumnRule]) -> Self:
        """This recipe with changed copies of some of its `column_rules`."""
        columns = {name: rules.get(name, rule) for name, rule in self.columns.items()}
        ratios = {name: rules.get(name, rule) for name, rule in self.ratios.items()}
        return self.model_copy(update={"columns": columns, "ratios": ratios})

    def fields_of(self, names: Iterable[str]) -> tuple[str, ...]:
        """The applicant's columns that are needed to calculate these columns and ratios."""
        return operands.columns_needed(names, self.ratios)

    def derivation(self, names: Iterable[str]) -> Derivation:
        """How the ratios among `names` are worked out."""
        used = operands.with_dependencies(names, self.ratios)
        numbers = {n: r for n in used if (r := self.columns.get(n)) and r.type == "number"}
        return Derivation(
            steps=tuple((n, self.ratios[n].formula) for n in used if n in self.ratios),
            special={n: rule.special_numbers for n, rule in numbers.items() if rule.special},
            literal=tuple(n for n in used if (r := self.columns.get(n)) and r.yes_no is False),
        )

    @property
    def filtered_on(self) -> tuple[str, ...]:
        """The columns and ratios that the filters name."""
        conditions = map(parse_filter, self.filters.values())
        return tuple(name for condition in conditions for name in names_in(condition))

    @property
    def ruled_on(self) -> tuple[str, ...]:
        """The columns and ratios that the rules name."""
        return tuple(name for rule in self.rules.values() for name in rule.operands)

    def label(self, characteristic: str) -> str:
        """A column's or a ratio's name, as a letter to an applicant would give it."""
        return self.rule(characteristic).label or plain_name(characteristic)

    def direction(self, characteristic: str) -> int:
        """1 if risk must rise with this number, −1 if it must fall, else 0."""
        rule = self.rule(characteristic)
        shape = (rule.monotone or self.binning.monotone) if rule.type == "number" else "none"
        return {"increasing": 1, "decreasing": -1}.get(shape, 0)

    def listed_missing(self, column: str) -> frozenset[str]:
        """The spellings of a missing value that this recipe adds for `column`."""
        rule = self.columns[column]
        real = set(map(category_key, (*rule.special, *rule.not_missing)))
        return frozenset(map(category_key, (*self.missing, *rule.missing))) - real

    def missing_numbers(self, column: str) -> frozenset[float]:
        """The numeric codes, such as −999, that stand for a missing value in `column`."""
        return frozenset(float(t) for t in self.listed_missing(column) if NUMBER.fullmatch(t))

    def missing_values(self, column: str) -> frozenset[str]:
        """Every spelling of a missing value in `column`."""
        real = self.columns[column].real_values
        return (MISSING_VALUES | self.listed_missing(column)) - set(map(category_key, real)) | {""}

    @model_validator(mode="before")
    @classmethod
    def _expand_and_apply_roles(cls, given: object) -> object:
        """Expand presets and formulas, then drop the `[columns]` table of any non-input.

        A user can so name a column under ignore, or as id, date or weight, without deleting the
        table that `init` wrote for it.
        """
        if not isinstance(given, dict):
            return given
        given = operands.declare_operands(_with_default_year(expand_preset(given)))
        given = _with_old_score(given)
        edited, roles = dict(given), [given.get(key) for key in ("id", "date", "weight")]
        ignored = given.get("ignore")
        if isinstance(ignored, list | tuple):
            edited["ignore"] = [name for name in ignored if name not in roles]
            roles += ignored
        if isinstance(columns := given.get("columns"), dict):
            if isinstance(date := given.get("date"), str) and operands.is_date(columns.get(date)):
                roles = [name for name in roles if name != date]
            edited["columns"] = {name: rule for name, rule in columns.items() if name not in roles}
        return edited

    @model_validator(mode="after")
    def _one_role_each(self) -> Self:
        if self.cutoff and self.cutoff.maximise and not (self.economics and self.economics.margin):
            raise ValueError('cutoff.maximise = "profit" needs [economics], with its margin')
        amount = self.economics and self.economics.amount
        if amount and self.columns.get(amount, ColumnRule()).type != "number":
            raise ValueError(f'economics.amount: "{amount}" is no column of numbers')
        fixed = set(map(loose_key, (*self.protected, *self.age_fields)))
        if barred := [n for n, r in self.columns.items() if r.adjustable and loose_key(n) in fixed]:
            raise ValueError(
                f'"{barred[0]}" is protected or is the age, so no applicant may be asked to change '
                "it. Remove its adjustable"
            )
        if self.rejects:
            self._check_rejects(self.rejects)
        if self.rules:
            operands.check_rules(
                self.rules,
                self.ratios,
                self.columns,
                non_inputs=(*self.roles, *self.ignore),
                protected=self.protected,
                age=self.age,
            )
        if self.ratios or self.filters:
            operands.check_formulas(
                self.ratios,
                self.filters,
                self.columns,
                non_inputs=(*self.roles, *self.ignore),
                protected=self.protected,
                age=self.age,
            )
        columns = [name for name in self.columns if name != self.date_input]
        inputs = {*columns, *self.protected}
        named = Counter(category_key(n) for n in (*self.roles, *set(self.ignore), *columns))
        if twice := [name for name, count in named.items() if count > 1]:
            raise ValueError(
                f'"{twice[0]}" has two roles. Name it once: as target, id, date or weight, '
                "under ignore, or as a [columns] table"
            )
        if clash := sorted(inputs & {*self.roles, *self.ignore}):
            raise ValueError(f'"{clash[0]}" is protected, so it cannot have another role')
        return self

    def _check_rejects(self, rule: sections.RejectRule) -> None:
        try:
            if rule.when is not None and not names_in(parse_filter(rule.when)):
                raise ValueError("the formula uses no column")
        except ValueError as error:
            raise ValueError(f"rejects.when: {error}") from None
        if rule.score and self.columns.get(rule.score, ColumnRule()).type != "number":
            raise ValueError(
                f'rejects.score: "{rule.score}" must be a column of numbers, and not be ignored'
            )


def _with_old_score(given: dict[str, object]) -> dict[str, object]:
    """The score that decided is stored, and is no input unless its table has scored = true."""
    rule, columns = given.get("rejects"), given.get("columns", {})
    if not (isinstance(rule, dict) and isinstance(columns, dict)):
        return given
    if not isinstance(score := rule.get("score"), str):
        return given
    name = next((n for n in columns if loose_key(str(n)) == loose_key(score)), score)
    if not isinstance(stated := columns.get(name, {}), dict):
        return given
    column = {
        **stated,
        "type": stated.get("type") or "number",
        "scored": bool(stated.get("scored")),
    }
    return {**given, "rejects": {**rule, "score": name}, "columns": {**columns, name: column}}


def _with_default_year(given: dict[str, object]) -> dict[str, object]:
    """Under `[default_year]`, ignore the columns that it reads, and default to outcomes 1 and 0."""
    rule, ignored = given.get("default_year"), given.get("ignore", ())
    if not isinstance(rule, dict) or not isinstance(ignored, list | tuple):
        return given
    named = (rule.get(key) for key in ("company", "year", "first_default"))
    added = [name for name in named if isinstance(name, str) and name not in ignored]
    outcomes = {"bad": given.get("bad") or "1", "good": given.get("good") or "0"}
    return {**given, **outcomes, "ignore": [*ignored, *added]}
