"""Validating one applicant, given as a dict, against the recipe's columns."""

import math
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import lru_cache
from numbers import Integral, Real

import numpy as np
from pydantic import JsonValue
from rapidfuzz import fuzz, process

from obligor.errors import Fault, InputError
from obligor.recipe.column_rule import ColumnRule
from obligor.recipe.filters import Filters
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import (
    MAX_TEXT,
    NUMBER,
    YEARS,
    Cell,
    category_key,
    category_text,
    is_storable,
    number_text,
    special_key,
)

MAX_KEYS = 2_500
MAX_KEY_WARNINGS = 20
MAX_COMPARED_KEYS = 200
ALIKE_PERCENT = 79.99
"""Two names are alike if four fifths of their letters are shared, in order."""

_ISO_DATE = re.compile(
    r"(\d{4}-\d\d-\d\d)(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?(?:Z|[+-]\d\d:\d\d)?)?", re.ASCII
)
_NO_LETTER = re.compile(r"[\W_]")
_NOT_FINITE = "not_finite", "is NaN or infinite; send null for a missing value"


@dataclass(frozen=True, slots=True)
class Notice:
    """A warning that comes with an answer."""

    code: str
    characteristic: str | None
    text: str


class _WrongValueError(Exception):
    """An invalid value. Its arguments are an error code and the text after the column's name."""


def outside_filter_notice(name: str) -> Notice:
    text = f'The applicant fails the filter "{name}", which keeps such loans out of the models.'
    return Notice("outside_filter", name, text)


def range_text(rule: ColumnRule) -> str:
    bounds = (("at least", rule.min), ("at most", rule.max))
    return " and ".join(f"{word} {number_text(at)}" for word, at in bounds if at is not None)


def listed_words(recipe: Recipe, name: str) -> dict[str, float | None]:
    """By `special_key`, the words that the recipe lists for a number, with their cleaned values."""
    missing = map(special_key, recipe.listed_missing(name))
    special = {special_key(w): code for code, w in recipe.columns[name].special_words.items()}
    return {**{key: None for key in missing if not NUMBER.fullmatch(key)}, **special}


class _NumberReader:
    def __init__(self, recipe: Recipe, name: str) -> None:
        self.rule = recipe.columns[name]
        self.low, self.high = self.rule.limits
        self.words = listed_words(recipe, name)
        self.special_codes, self.word_codes = self.rule.special_codes, self.rule.special_words
        self.missing_codes = recipe.missing_numbers(name)

    def read(self, value: object) -> Cell:
        if isinstance(value, str):
            if len(value) > MAX_TEXT or not NUMBER.fullmatch(value):
                key = special_key(value) if len(value) <= MAX_TEXT else None
                if key in self.words:
                    return self.words[key]
                raise _WrongValueError("not_a_number", f"is not a number{self._remedies()}")
        elif type(value) not in (float, int):
            if isinstance(value, bool) or not isinstance(value, Real | Decimal):
                problem = "must be a number, or null for a missing value"
                raise _WrongValueError("not_a_number", problem)
            if isinstance(value, np.floating):  # A float32 0.1 means 0.1, as it does in a file.
                value = str(value)
        try:
            number = float(value)  # type: ignore[arg-type]
        except OverflowError:
            number = math.inf if value > 0 else -math.inf  # type: ignore[operator]
        if math.isnan(number):
            raise _WrongValueError(*_NOT_FINITE)
        if math.isinf(number):
            if repr(number) in self.words:
                return self.words[repr(number)]
            raise _WrongValueError("not_finite", f"is infinite{self._remedies()}")
        if number in self.missing_codes:
            return None
        if number in self.word_codes:
            raise _WrongValueError("out_of_range", "is too large")
        if not self.low <= number <= self.high and number not in self.special_codes:
            raise _WrongValueError("out_of_range", f"must be {range_text(self.rule)}")
        return number

    def _remedies(self) -> str:
        words = ", ".join(f'"{word}"' for word in self.word_codes.values())
        return (
            f"; send {f'one of {words}, or ' if words else ''}null for a missing value, or list it "
            "under special or missing in the recipe"
        )


class _CategoryReader:
    def __init__(self, recipe: Recipe, name: str) -> None:
        self.missing_values = recipe.missing_values(name)

    def read(self, value: object) -> Cell:
        if isinstance(value, str):
            text = category_text(value)
        elif isinstance(value, bool | np.bool_):
            text = category_text(bool(value))
        elif not isinstance(value, Real | Decimal):
            raise _WrongValueError("not_a_category", "must be text, or null for a missing value")
        elif not abs(float(value) if not isinstance(value, int) else value) < 1e300:
            raise _WrongValueError(*_NOT_FINITE)
        else:
            text = category_text(int(value) if isinstance(value, Integral) else float(str(value)))
        if len(text) > MAX_TEXT or not is_storable(text):
            problem = f"is longer than {MAX_TEXT:,} characters, or holds NUL or a lone surrogate"
            raise _WrongValueError("not_a_category", problem)
        return None if text.casefold() in self.missing_values else text


class _DateReader:
    """ISO text or a date object. As in a file, a time of day is dropped."""

    def __init__(self, recipe: Recipe, name: str) -> None:
        self.missing_values = recipe.missing_values(name)

    def read(self, value: object) -> Cell:
        text = str(value) if isinstance(value, date | np.datetime64) else value
        if isinstance(text, str | int | float) and category_key(text) in self.missing_values:
            return None
        if isinstance(text, str) and (found := _ISO_DATE.fullmatch(text.strip())):
            if found[1] in self.missing_values:
                return None
            with suppress(ValueError):
                if YEARS[0] <= date.fromisoformat(found[1]).year <= YEARS[1]:
                    return found[1]
        problem = "must be a date written as 2026-05-31, or null for a missing value"
        raise _WrongValueError("not_a_date", problem)


def _reader_of(recipe: Recipe, name: str) -> _NumberReader | _CategoryReader | _DateReader:
    kind = recipe.columns[name].type
    if kind == "date":
        return _DateReader(recipe, name)
    return _NumberReader(recipe, name) if kind == "number" else _CategoryReader(recipe, name)


def with_application_date(
    recipe: Recipe, applicant: dict[str, object], day: date | None
) -> tuple[dict[str, object], date | None]:
    """Where formulas read the application date, it may come in the applicant or beside it as `day`.

    This gives both with it. Today never stands in, so that an answer can be replayed.
    """
    if not (name := recipe.date_input):
        return applicant, day
    try:
        own = (
            None if applicant.get(name) is None else _DateReader(recipe, name).read(applicant[name])
        )
    except _WrongValueError:  # Reading the applicant reports it.
        return applicant, day
    if own is None:
        return ({**applicant, name: day.isoformat()} if day else applicant), day
    if day and day.isoformat() != own:
        detail = f'"{name}" is the application date, and "date" gives another. Send one of them.'
        raise InputError.of([Fault((name,), "two_dates", detail)])
    return applicant, date.fromisoformat(str(own))


class ApplicantReader:
    """Checks and cleans applicants for a model that scores the columns and ratios `scored`."""

    def __init__(self, recipe: Recipe, scored: Collection[str]) -> None:
        self._recipe = recipe
        needed, wanted = set(recipe.fields_of(scored)), set(recipe.fields_of(recipe.candidates))
        self._scored = [name for name in recipe.columns if name in needed]
        self._needed = frozenset(needed | set(recipe.fields_of(recipe.ruled_on)))
        self.fields = tuple(name for name in recipe.columns if name in self._needed)
        """The columns that the score or a rule reads."""
        self._filters = Filters(recipe) if recipe.filters else None
        self._non_inputs = {*recipe.roles, *recipe.ignore}
        self._readers = {name: _reader_of(recipe, name).read for name in recipe.columns}
        self._plain_ranges = {
            name: (max(rule.limits[0], -1e15), min(rule.limits[1], 1e15))
            for name, rule in recipe.columns.items()
            if rule.type == "number" and not recipe.missing_numbers(name)
        }
        """Per numeric column, the range in which a number is valid without further checks."""
        self._expected = [n for n, r in recipe.columns.items() if n in wanted and not r.optional]
        self.required = tuple(n for n in self.fields if not recipe.columns[n].optional)

    def read(self, applicant: Mapping[str, object]) -> tuple[dict[str, Cell], list[Notice]]:
        """The applicant's cleaned values, and warnings. Raises InputError listing every fault."""
        if len(applicant) > MAX_KEYS:
            fault = Fault((), "too_many_fields", f"An applicant may have {MAX_KEYS:,} fields.")
            raise InputError.of([fault])
        cells: dict[str, Cell] = {}
        faults: list[Fault] = []
        unknown: list[str] = []
        plain = self._plain_ranges
        for name, value in applicant.items():
            if (type(value) is float or type(value) is int) and name in plain:
                least, most = plain[name]
                if least <= value <= most:
                    cells[name] = value * 1.0
                    continue
            reader = self._readers.get(name)
            if reader is None:
                if name not in self._non_inputs:
                    unknown.append(str(name)[:100].encode(errors="replace").decode())
                continue
            try:
                cells[name] = None if value is None else reader(value)
            except _WrongValueError as error:
                faults.append(Fault((name,), error.args[0], f'"{name}" {error.args[1]}.'))
        if len(cells) < len(self._readers) and not cells.keys() >= self._needed:
            absent = [name for name in self.fields if name not in applicant]
            faults += self._absent_field_faults(absent, unknown) if absent else []
        if faults:
            raise InputError.of(faults)
        if not (unknown or self._filters):
            return cells, []
        ignored = map(self._unknown_field_notice, unknown[:MAX_KEY_WARNINGS])
        return cells, [*self.exclusions(cells), *ignored]

    def exclusions(self, cells: Mapping[str, Cell]) -> list[Notice]:
        """A warning for each of the recipe's filters that a clean applicant fails."""
        failed = self._filters.failed_by(cells) if self._filters else ()
        return list(map(outside_filter_notice, failed))

    def _unknown_field_notice(self, key: str) -> Notice:
        why = "worked out from other fields" if key in self._recipe.ratios else "not in the recipe"
        return Notice("unknown_field", key, f'"{key}" is {why}, and was ignored.')

    def read_leniently(self, applicant: Mapping[str, object]) -> dict[str, Cell]:
        """The applicant's valid values. Invalid values and unknown fields are silently dropped."""
        cells: dict[str, Cell] = {}
        for name, value in applicant.items():
            if (type(value) is float or type(value) is int) and name in self._plain_ranges:
                least, most = self._plain_ranges[name]
                if least <= value <= most:
                    cells[name] = value * 1.0
                    continue
            if reader := self._readers.get(name):
                try:
                    cells[name] = None if value is None else reader(value)
                except _WrongValueError:
                    continue
        return cells

    def absences(self, sent: Collection[str]) -> list[Notice]:
        """A warning for each column that a stored loan lacks, and that a model might score."""
        text = "is absent, so models will take it for a missing value."
        absent = (name for name in self._expected if name not in sent)
        return [Notice("absent_field", name, f'"{name}" {text}') for name in absent]

    def _absent_field_faults(self, absent: list[str], unknown: list[str]) -> list[Fault]:
        meant = _misspellings(tuple(absent), tuple(unknown))
        faults = []
        for name in absent:
            if key := meant.get(name):
                detail = f'"{key}" is not a field, and "{name}" is absent. Correct the spelling.'
                faults.append(Fault((key,), "misspelt_field", detail))
            elif name in self.required:
                detail = f'"{name}" is absent. Send null if it is not known.'
                faults.append(Fault((name,), "absent_field", detail))
        return faults

    def json_schema(self, levels: Mapping[str, Collection[str]]) -> dict[str, JsonValue]:
        """The JSON Schema of an applicant. `levels` are the categories seen in training."""
        properties: dict[str, JsonValue] = {}
        for name, rule in self._recipe.columns.items():
            field: dict[str, JsonValue] = {"title": name, "x-scored": name in self._scored}
            if rule.type == "number":
                field["type"] = ["number", "null"]
                bounds = {"minimum": rule.min, "maximum": rule.max}
                limits: dict[str, JsonValue] = {k: v for k, v in bounds.items() if v is not None}
                codes: list[JsonValue] = [*rule.special_codes, *rule.special_words.values()]
                if rule.special_words:
                    limits = {"type": field["type"], **limits}
                    field["type"] = ["number", "string", "null"]
                if limits and codes:
                    limits = {"anyOf": [limits, {"enum": codes}]}
                field |= limits
            elif rule.type == "date":
                field |= {"type": ["string", "null"], "format": "date"}
            else:
                field |= {"type": ["string", "number", "boolean", "null"], "maxLength": MAX_TEXT}
                field["examples"] = list(levels.get(name, ()))
            properties[name] = field
        return {
            "$schema": "https://json-schema.org/draft/2020-12/schema",
            "type": "object",
            "properties": properties,
            "required": list(self.required),
        }


def misspelling_of(name: str, keys: Collection[str]) -> str | None:
    """The key that looks like a misspelling of `name`, if there is one."""
    return _misspellings((name,), tuple(keys)).get(name)


@lru_cache(maxsize=32)  # The items of a batch mostly have the same keys.
def _misspellings(names: tuple[str, ...], keys: tuple[str, ...]) -> Mapping[str, str]:
    """Map each name to the key that looks like a misspelling of it, if there is one."""
    by_letters = {_letters(name): name for name in names}
    known, sent = list(by_letters), [(key, _letters(key)) for key in keys]
    by_anagram = {"".join(sorted(letters)): letters for letters in reversed(known)}
    meant = {by_letters[letters]: key for key, letters in sent if letters in by_letters}
    for key, letters in sent[:MAX_COMPARED_KEYS]:
        if letters not in by_letters:
            close = process.extractOne(
                letters, known, scorer=fuzz.ratio, score_cutoff=ALIKE_PERCENT
            )
            if like := close[0] if close else by_anagram.get("".join(sorted(letters))):
                meant.setdefault(by_letters[like], key)
    return meant


def _letters(name: str) -> str:
    return _NO_LETTER.sub("", name.casefold())
