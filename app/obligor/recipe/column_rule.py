"""A recipe's `[columns.NAME]` and `[ratios.NAME]` tables."""

import math
from collections import Counter
from itertools import groupby, pairwise
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    SerializerFunctionWrapHandler,
    StrictInt,
    model_serializer,
    model_validator,
)

from obligor.documents import Document
from obligor.recipe.formula_nodes import Node
from obligor.recipe.formulas import parse_ratio
from obligor.recipe.sections import (
    Fallback,
    Formula,
    Method,
    Name,
    Shape,
    Value,
    Values,
    WinsorRule,
)
from obligor.recipe.values import (
    MAX_TEXT,
    NUMBER,
    category_key,
    category_text,
    is_storable,
    number_text,
    special_key,
    word_code,
)

MAX_ORDERED = 100
HandPoints = Annotated[StrictInt, Field(ge=-10_000, le=10_000)]


def _ratio(formula: str) -> str:
    parse_ratio(formula)
    return formula


def _check_word(word: str) -> None:
    if word.casefold() in ("", "nan"):
        raise ValueError(f'special cannot list "{word}": missing values have their own bin already')
    if len(word) > MAX_TEXT or not is_storable(word):
        raise ValueError(f"a special word is longer than {MAX_TEXT:,} characters or holds NUL")
    if any(map(str.isdigit, word)):
        from obligor.files.numbers import (
            is_number,  # It loads polars, which scoring can do without.
        )

        if is_number(word.replace("\u2212", "-").replace("\u2013", "-")):
            raise ValueError(f'write the special code "{word}" as a plain number, such as -1234.5')


class BinReason(Document):
    """The reason for some of a column's values. A bin takes it if it holds no other value."""

    values: Values = ()
    """Categories, or a number's special codes and words."""
    at_least: float | None = None
    below: float | None = None
    end: Literal["low", "high"] | None = None
    """The bins on this side of a number's safest bin."""
    reason_code: Name | None = None
    reason_text: Name | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        has_range = (self.at_least, self.below) != (None, None)
        if bool(self.values) + has_range + bool(self.end) != 1:
            raise ValueError("give one of: values; at_least or below, or both; end")
        if self.at_least is not None and self.below is not None and self.at_least >= self.below:
            raise ValueError("at_least must be less than below")
        if not (self.reason_code or self.reason_text):
            raise ValueError("give a reason_text, a reason_code or both")
        return self


class ColumnRule(Document):
    type: Literal["number", "category", "date"] | None = None
    special: Values = ()
    missing: Values = ()
    not_missing: Values = ()
    min: float | None = None
    max: float | None = None
    bins: tuple[float, ...] | tuple[Values, ...] | None = None
    fitted_bins: bool = False
    order: Values = Field((), max_length=MAX_ORDERED, exclude_if=lambda order: not order)
    """A category's levels from low to high. Only neighbours are then merged."""
    missing_joins: Value | None = Field(None, exclude_if=lambda value: value is None)
    """The value whose bin missing values share."""
    points: dict[str, HandPoints] = Field(default_factory=dict, exclude_if=lambda own: not own)
    """By a bin's label, the points that a revision gives it. No model's own recipe has any."""
    binning: Method | None = None
    monotone: Shape | None = None
    winsorise: WinsorRule | None = None
    log: bool = False
    impute: Literal["median", "regression"] = "median"
    fallback: Fallback | None = None
    keep: bool = False
    scored: bool | None = None
    """Whether models may use it. By default they may, unless a ratio is made from it."""
    optional: bool = False
    adjustable: Literal["down", "up", "both"] | None = Field(None, exclude_if=lambda way: not way)
    """The way in which an alternative may change it."""
    yes_no: bool | None = None
    """False if a category's 0, no and false are different values in formulas. It is inferred."""
    label: Name | None = None
    reason_code: Name | None = None
    reason_text: Name | None = None
    missing_reason_code: Name | None = None
    missing_reason_text: Name | None = None
    bin_reasons: tuple[BinReason, ...] = ()

    @property
    def states_special(self) -> bool:
        """Whether `special` was given, even as an empty list. If not, codes are inferred."""
        return "special" in self.model_fields_set or bool(self.special)

    @model_serializer(mode="wrap")
    def _with_special_if_stated(self, serialise: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        """Its return has no annotation, which would replace the rule's JSON Schema."""
        content = serialise(self)
        if not self.states_special:
            content.pop("special", None)
        elif self.type == "number" and not isinstance(self, RatioRule):
            content.setdefault("special", [])
        return content

    @property
    def edges(self) -> tuple[float, ...]:
        return tuple(edge for edge in self.bins or () if isinstance(edge, float))

    @property
    def groups(self) -> tuple[tuple[str, ...], ...]:
        return tuple(group for group in self.bins or () if isinstance(group, tuple))

    @property
    def real_values(self) -> tuple[str, ...]:
        """Spellings, such as NA, that are real values in this column and not missing ones."""
        grouped = (v for group in self.groups for v in group)
        return (*self.not_missing, *self.special, *self.order, *grouped)

    @property
    def is_ordered(self) -> bool:
        return self.type == "number" or bool(self.order)

    @property
    def ordered_groups(self) -> list[list[str]]:
        """`order`, with the levels of each of `groups` together and every other level alone."""
        group_of = {category_key(v): n for n, group in enumerate(self.groups) for v in group}
        runs = groupby(self.order, lambda level: group_of.get(category_key(level), level))
        return [list(run) for _, run in runs]

    @property
    def joined_number(self) -> float | None:
        """A number's `missing_joins` as a cleaned value, or None if the column cannot hold it."""
        key = special_key(self.missing_joins or "")
        value = float(key) if NUMBER.fullmatch(key) else word_code(key)
        is_amount = NUMBER.fullmatch(key) and self.limits[0] <= value <= self.limits[1]
        return value if is_amount or value in self.special_numbers else None

    @property
    def limits(self) -> tuple[float, float]:
        return (
            -math.inf if self.min is None else self.min,
            math.inf if self.max is None else self.max,
        )

    @property
    def special_codes(self) -> tuple[float, ...]:
        """The entries of a number's `special` that are finite numbers."""
        keys = map(special_key, self.special)
        return tuple(sorted({float(key) for key in keys if NUMBER.fullmatch(key)}))

    @property
    def special_words(self) -> dict[float, str]:
        """The other entries, infinity among them, by the `word_code` that stands for each."""
        listed = () if self.type == "category" else self.special
        spelled = {special_key(text): category_text(text) for text in reversed(listed)}
        return {
            word_code(key): key if key in ("inf", "-inf") else word
            for key, word in sorted(spelled.items())
            if not NUMBER.fullmatch(key)
        }

    @property
    def special_numbers(self) -> tuple[float, ...]:
        """The cleaned values that have bins of their own, and are no amounts."""
        return (*self.special_codes, *self.special_words)

    @property
    def special_labels(self) -> tuple[str, ...]:
        """How each of `special_numbers` is shown. Quotes set the word "missing" apart."""
        words = (f'"{w}"' if w.casefold() == "missing" else w for w in self.special_words.values())
        return (*map(number_text, self.special_codes), *words)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is greater than max")
        if self.keep and self.scored is False:
            raise ValueError("keep contradicts scored = false: remove one")
        if self.bins is not None and self.binning:
            raise ValueError("manual bins need no method of binning: remove binning")
        if any(left >= right for left, right in pairwise(self.edges)):
            raise ValueError("bins must be edges in rising order")
        if self.type == "number":
            self._check_number()
        if self.type == "category":
            self._check_category()
        if self.type == "date":
            self._check_date()
        return self

    def _check_date(self) -> None:
        if self.scored:
            raise ValueError("a date is never scored itself. Use months_between() in a ratio")
        for key, field in ColumnRule.model_fields.items():
            is_allowed = key in ("type", "missing", "optional", "scored", "label")
            if not is_allowed and getattr(self, key) != field.get_default(
                call_default_factory=True
            ):
                raise ValueError(
                    f"{key} is not for a date, which takes missing, optional and label"
                )

    def _check_number(self) -> None:
        if self.groups:
            raise ValueError("a number's bins are edges, such as [25, 40, 60]")
        if self.order:
            raise ValueError('order needs type = "category"')
        for word in self.special_words.values():
            _check_word(word)
        # A word may yet be inferred as special, so binning checks those.
        is_number = NUMBER.fullmatch(special_key(self.missing_joins or ""))
        if is_number and self.joined_number is None:
            raise ValueError("missing_joins lies outside min and max")

    def _check_category(self) -> None:
        if self.edges or () in self.groups:
            raise ValueError('a category\'s bins are groups, such as [["own"], ["rent", "free"]]')
        if self.monotone and not self.order:
            raise ValueError('monotone needs type = "number", or the categories in an order')
        for key in ("min", "max", "winsorise", "log", "impute"):
            if getattr(self, key) != ColumnRule.model_fields[key].default:
                raise ValueError(f'{key} needs type = "number"')
        if not all(reason.values for reason in self.bin_reasons):
            raise ValueError("a category's bin_reasons take values, not at_least, below or end")
        if self.adjustable in ("down", "up"):
            raise ValueError('a category has no up or down: write adjustable = "both"')
        listed = Counter(category_key(v) for group in (*self.groups, self.special) for v in group)
        if twice := [level for level, count in listed.items() if count > 1]:
            raise ValueError(f'"{twice[0]}" is listed twice under bins and special')
        if self.order:
            self._check_order()

    def _check_order(self) -> None:
        listed = Counter(map(category_key, (*self.order, *self.special)))
        if twice := [level for level, count in listed.items() if count > 1]:
            raise ValueError(f'"{twice[0]}" is listed twice under order and special')
        runs = [set(map(category_key, run)) for run in self.ordered_groups]
        for group in self.groups:
            if set(map(category_key, group)) not in runs:
                raise ValueError(f"the bin of {', '.join(group)} must hold neighbours in order")


class RatioRule(ColumnRule):
    """A number that is worked out from columns. If it is not `scored`, only formulas use it."""

    type: Literal["number"] = "number"
    formula: Annotated[Formula, AfterValidator(_ratio)]

    @property
    def parsed(self) -> Node:
        return parse_ratio(self.formula)

    @model_validator(mode="after")
    def _no_column_settings(self) -> Self:
        for key in ("special", "missing", "not_missing", "min", "max", "optional", "adjustable"):
            if getattr(self, key) != ColumnRule.model_fields[key].default:
                raise ValueError(f"{key} is for a column. Set it on those that the formula uses")
        return self
