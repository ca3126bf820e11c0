"""The first stages of a scorecard's query: what is read, and how it is cleaned."""

import re
from collections.abc import Sequence

from obligor.exchange.expressions import Step
from obligor.exchange.formula_steps import CleanInputs
from obligor.exchange.scorecard_tables import ScorecardTables
from obligor.exchange.spellings import replacements
from obligor.exchange.sql_text import (
    Stages,
    among,
    case,
    double,
    identifier,
    is_not_number,
    number,
    string,
)
from obligor.recipe.applicants import range_text

_BLANKS = "\t\n\r\xa0\u202f\u3000"
_ALL_BLANKS = "".join(filter(str.isspace, map(chr, range(0x3001)))).replace(" ", "")
_NESTING = 12
"""SQLite's parser takes only so many calls inside one another."""
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?")


class SqlInputs:
    """Adds the stages that lead from a table's columns to the values that are binned."""

    def __init__(self, card: ScorecardTables, stages: Stages) -> None:
        self._card, self._stages = card, stages
        self._values = {name: f"x{i}" for i, name in enumerate(card.fields, 1)}
        self._words = {name: f"{x}_word" for name, x in self._values.items() if card.words(name)}
        """The normalised text of each number that has special words. A word's value is NULL."""
        stages.labels |= {alias: name for name, alias in self._values.items()}

    def read(self) -> CleanInputs:
        """Add stages that parse numbers, normalise categories and set `error` for invalid rows."""
        recipe, first, rewrites = self._card.recipe, dict(self._stages.kept), {}
        numbers = [name for name in self._values if recipe.columns[name].type == "number"]
        for name, x in self._values.items():
            # Without the table's alias, SQLite would take an absent column's name for text.
            column = f"a.{identifier(name)}"
            if name in numbers:
                first |= {x: column, f"{x}_text": f"lower(trim(CAST({column} AS TEXT)))"}
                text = self._words.get(name)
            else:
                text = x
            if text:
                first[text] = f"coalesce(CAST({column} AS TEXT), '')"
                rewrites[text] = _normalising(
                    text, self._card.spellings(name), is_ruled_on=name in self._card.formula_fields
                )
        self._stages.add("The columns that are read.", first)
        for turn in range(max(map(len, rewrites.values()), default=0)):
            changes = {x: each[turn] for x, each in rewrites.items() if turn < len(each)}
            self._stages.add("Text matches whatever its case and spacing.", changes)

        parsed = {}
        for name in numbers:
            x, missing_values = self._values[name], map(string, self._card.missing_spellings(name))
            is_missing = among(f"coalesce({x}_text, '')", missing_values)
            kinds = [(is_missing, "'gap'"), (is_not_number(f"{x}_text"), "'text'")]
            if words := self._card.words(name):
                texts = (string(text) for own in words.values() for text in own)
                kinds.insert(0, (among(self._words[name], texts), "'word'"))
            parsed[f"{x}_kind"] = case(kinds, "'number'")
        if numbers:
            self._stages.add("Which cells hold a number.", parsed)
            doubles = {self._values[name]: self._as_double(name) for name in numbers}
            self._stages.add("Numbers, with NULL for a missing value.", doubles)
        faults = [fault for name in numbers for fault in self._faults(name)]
        self._stages.add(
            "A row that the service would refuse gets an error, and no score.",
            {"error": case(faults) if faults else "CAST(NULL AS TEXT)"},
            only=[*self._values.values(), *self._words.values()],
        )
        return CleanInputs(
            {name: Step(x, is_text=name not in numbers) for name, x in self._values.items()},
            {name: Step(x, is_text=True) for name, x in self._words.items()},
        )

    def _as_double(self, name: str) -> str:
        x = self._values[name]
        value = double(x)
        usable = f"{x}_kind = 'number'"
        if codes := sorted(self._card.recipe.missing_numbers(name)):
            value = case([(f"NOT {among(value, map(number, codes))}", value)])
        return case([(usable, value)])

    def _faults(self, name: str) -> list[tuple[str, str]]:
        x, rule = self._values[name], self._card.recipe.columns[name]
        infinite = f"({x} IS NOT NULL AND {x} * 0 IS NULL)"
        faults = [(f"{x}_kind = 'text' OR {infinite}", string(f'"{name}" is not a number.'))]
        bounds = (("<", rule.min), (">", rule.max))
        outside = " OR ".join(f"{x} {sign} {number(at)}" for sign, at in bounds if at is not None)
        if outside:
            if rule.special_codes:
                outside = f"({outside}) AND NOT {among(x, map(number, rule.special_codes))}"
            faults.append((outside, string(f'"{name}" must be {range_text(rule)}.')))
        return faults


def _normalising(x: str, keys: Sequence[str], *, is_ruled_on: bool) -> list[str]:
    """Successive rewrites of `x`, after which a spelling of one of `keys` is that key.

    A level that is missed in a scored column gives a warning. In a rule it would give none, so
    there every blank is looked for, in runs of any length.
    """
    blanks, halvings = (_ALL_BLANKS, 10) if is_ruled_on else (_BLANKS, 4)
    pairs = [*((blank, " ") for blank in blanks), *[("  ", " ")] * halvings, *replacements(keys)]
    rewrites = []
    for start in range(0, len(pairs), _NESTING):
        text = x
        for old, new in pairs[start : start + _NESTING]:
            text = f"replace({text}, {string(old)}, {string(new)})"
        rewrites.append(text)
    rewrites[-1] = f"lower(trim({rewrites[-1]}))"
    if stems := [k if "." in k else f"{k}." for k in keys if _PLAIN_NUMBER.fullmatch(k)]:
        stem = f"rtrim({x}, '0')"
        padded = f"{stem} <> {x} AND {among(stem, map(string, stems))}"
        rewrites.append(case([(padded, f"rtrim({stem}, '.')")], x))
    return rewrites
