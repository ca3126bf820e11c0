"""The first stages of a scorecard's query: what is read, how it is cleaned, and the ratios."""

import re
from collections.abc import Iterable, Sequence

from obligor.exchange.ratio_steps import Step, Steps
from obligor.exchange.scorecard_tables import ScorecardTables
from obligor.exchange.spellings import replacements, spellings_of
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
from obligor.recipe.calculator import CANCELLED

_BLANKS = "\t\n\r\xa0\u202f\u3000"
_NESTING = 12
"""SQLite's parser takes only so many calls inside one another."""
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?")


class SqlInputs:
    """Adds the stages that lead from a table's columns to the values that are binned."""

    def __init__(self, card: ScorecardTables, stages: Stages) -> None:
        self._card, self._stages = card, stages
        self.values = {name: f"x{i}" for i, name in enumerate(card.fields, 1)}
        """The SQL for each column's value and, after `derive`, each ratio's."""
        self._words = {name: f"{x}_word" for name, x in self.values.items() if card.words(name)}
        """The normalised text of each number that has special words. A word's value is NULL."""
        stages.labels |= {alias: name for name, alias in self.values.items()}

    def read(self) -> None:
        """Add stages that parse numbers, normalise categories and set `error` for invalid rows."""
        recipe, first, rewrites = self._card.recipe, dict(self._stages.kept), {}
        numbers = [name for name in self.values if recipe.columns[name].type == "number"]
        for name, x in self.values.items():
            # Without the table's alias, SQLite would take an absent column's name for text.
            column = f"a.{identifier(name)}"
            if name in numbers:
                first |= {x: column, f"{x}_text": f"lower(trim(CAST({column} AS TEXT)))"}
                text, keys = self._words.get(name), list(self._card.words(name).values())
            else:
                text, keys = x, self._card.keys(name)
            if text:
                first[text] = f"coalesce(CAST({column} AS TEXT), '')"
                rewrites[text] = _normalising(text, [key for own in keys for key in own])
        self._stages.add("The columns that are read.", first)
        for turn in range(max(map(len, rewrites.values()), default=0)):
            changes = {x: each[turn] for x, each in rewrites.items() if turn < len(each)}
            self._stages.add("Text matches whatever its case and spacing.", changes)

        parsed = {}
        for name in numbers:
            x, missing_values = self.values[name], map(string, self._card.missing_spellings(name))
            is_missing = among(f"coalesce({x}_text, '')", missing_values)
            kinds = [(is_missing, "'gap'"), (is_not_number(f"{x}_text"), "'text'")]
            if words := self._card.words(name):
                kinds.insert(0, (self.is_word(name, words), "'word'"))
            parsed[f"{x}_kind"] = case(kinds, "'number'")
        if numbers:
            self._stages.add("Which cells hold a number.", parsed)
            doubles = {self.values[name]: self._as_double(name) for name in numbers}
            self._stages.add("Numbers, with NULL for a missing value.", doubles)
        faults = [fault for name in numbers for fault in self._faults(name)]
        self._stages.add(
            "A row that the service would refuse gets an error, and no score.",
            {"error": case(faults) if faults else "CAST(NULL AS TEXT)"},
            only=[*self.values.values(), *self._words.values()],
        )

    def is_word(self, name: str, keys: Iterable[str]) -> str:
        """The condition that a number's cell holds one of the special words `keys`."""
        return among(self._words[name], (string(text) for k in keys for text in spellings_of(k)))

    def _as_double(self, name: str) -> str:
        x = self.values[name]
        value = double(x)
        usable = f"{x}_kind = 'number'"
        if codes := sorted(self._card.recipe.missing_numbers(name)):
            value = case([(f"NOT {among(value, map(number, codes))}", value)])
        return case([(usable, value)])

    def _faults(self, name: str) -> list[tuple[str, str]]:
        x, rule = self.values[name], self._card.recipe.columns[name]
        infinite = f"({x} IS NOT NULL AND {x} * 0 IS NULL)"
        faults = [(f"{x}_kind = 'text' OR {infinite}", string(f'"{name}" is not a number.'))]
        bounds = (("<", rule.min), (">", rule.max))
        outside = " OR ".join(f"{x} {sign} {number(at)}" for sign, at in bounds if at is not None)
        if outside:
            if rule.special_codes:
                outside = f"({outside}) AND NOT {among(x, map(number, rule.special_codes))}"
            faults.append((outside, string(f'"{name}" must be {range_text(rule)}.')))
        return faults

    def derive(self) -> None:
        """Add stages that calculate the ratios."""
        steps = Steps(self._card.derivation)

        def written(each: Step | float) -> str:
            return f"step_{each.number}" if isinstance(each, Step) else double(number(each))

        for depth in sorted({step.depth for step in steps.in_order}):
            columns = {
                written(step): self._operand(step.column)
                if step.column
                else _operation(step.operator, list(map(written, step.arguments)))
                for step in steps.in_order
                if step.depth == depth
            }
            self._stages.add(
                "Ratios. A missing value, a special code or a zero denominator gives NULL.", columns
            )
        self.values |= {name: written(step) for name, step in steps.ratios.items()}

    def _operand(self, name: str) -> str:
        x, codes = self.values[name], self._card.derivation.special.get(name)
        return case([(f"NOT {among(x, map(number, codes))}", x)]) if codes else x


def _normalising(x: str, keys: Sequence[str]) -> list[str]:
    """Successive rewrites of `x`, after which a spelling of one of `keys` is that key."""
    pairs = [*((blank, " ") for blank in _BLANKS), *[("  ", " ")] * 4, *replacements(keys)]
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


def _operation(operator: str, arguments: list[str]) -> str:
    """One operation of a formula, NULL on overflow: in SQLite, infinity times 0 is NULL."""
    a, b = arguments[0], arguments[-1]
    if operator == "sum":
        total, size = " + ".join(arguments), " + ".join(f"abs({each})" for each in arguments)
        kept = case([(f"abs({total}) > {number(CANCELLED)} * ({size})", total)], 0)
        return case([(f"({size}) * 0 = 0", kept)])
    if operator in ("*", "/"):
        result = f"{a} * {b}" if operator == "*" else f"{a} / nullif({b}, 0)"
        return case([(f"{result} * 0 = 0", result)])
    if operator in ("min", "max"):
        smaller, larger = (a, b) if operator == "min" else (b, a)
        return case([(f"{a} <= {b}", smaller), (f"{a} > {b}", larger)])
    if operator == "log":
        return case([(f"{a} > 0", f"ln({a})")])
    if operator == "sqrt":
        return case([(f"{a} >= 0", f"sqrt({a})")])
    if operator in ("neg", "abs"):
        return f"-{a}" if operator == "neg" else f"abs({a})"
    sign = {"==": "=", "!=": "<>"}.get(operator, operator)
    return double(f"CAST({a} {sign} {b} AS INTEGER)")
