"""A scorecard as one SELECT, which SQLite 3.35 and PostgreSQL 12, or later, run as it stands.

Each stage is a materialised table expression. Were they merged, the database would copy each
expression into every place that uses it, and the copies would multiply from stage to stage.
"""

import re
from collections.abc import Sequence
from itertools import groupby

from obligor.exporting.card import Card, Code, Export, Line
from obligor.exporting.spellings import replacements
from obligor.exporting.sql_text import (
    among,
    case,
    comment,
    double,
    identifier,
    is_not_number,
    number,
    string,
)
from obligor.exporting.steps import Step, Steps
from obligor.features.applicants import range_text
from obligor.features.calculator import CANCELLED
from obligor.features.characteristic import Characteristic
from obligor.scoring.reasons import MAX_REASONS

DEFAULT_TABLE = "applicants"

_BLANKS = "\t\n\r\xa0\u202f\u3000"
_NESTING = 12
"""SQLite's parser takes only so many calls inside one another."""
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?")
_RANKS = range(1, MAX_REASONS + 1)
_RESULTS = (
    *("pd", "score", "grade", "decision", "warnings", "error"),
    *(f"reason_{rank}{part}" for rank in _RANKS for part in ("", "_points")),
)


def to_sql(card: Card, title: str, table: str = DEFAULT_TABLE, keep: Sequence[str] = ()) -> Export:
    """`keep` are the columns to pass on: by default the recipe's id, or else the inputs."""
    card.check_runnable()
    keep = list(dict.fromkeys(keep or ([card.recipe.id] if card.recipe.id else card.fields)))
    query = _Query(card, ".".join(map(identifier, table.split("."))), keep)
    query.read()
    query.derive()
    query.score()
    notes = card.omissions()
    heading = [
        *card.about(title),
        f"It scores each row of {table}.",
        *notes,
        *(f"Reason {each.code}: {' / '.join(each.texts)}" for each in card.codes),
    ]
    return Export("\n".join([*map(comment, heading), query.finish(keep), ""]), tuple(notes))


class _Query:
    """Users' names appear only in the first stage and the last, so none can clash with ours."""

    def __init__(self, card: Card, table: str, keep: Sequence[str]) -> None:
        self._card, self._source = card, f"{table} AS a"
        self._stages: list[str] = []
        self._carried: list[str] = []
        self._kept = {f"keep_{i}": f"a.{identifier(name)}" for i, name in enumerate(keep, 1)}
        self._value = {name: f"x{i}" for i, name in enumerate(card.fields, 1)}
        self._bin = {name: f"bin_{i}" for i, name in enumerate(card.inputs, 1)}
        if card.tree:
            self._bin[card.tree.name] = "leaf"
        self._named = {
            alias: name for names in (self._value, self._bin) for name, alias in names.items()
        }

    def _stage(
        self, purpose: str, columns: dict[str, str], *, only: Sequence[str] | None = None
    ) -> None:
        """Adds or rewrites `columns`. With `only`, it drops the others but those and the kept."""
        carried = [
            name
            for name in self._carried
            if name not in columns and (only is None or name in only or name in self._kept)
        ]
        lines = [", ".join(carried)] if carried else []
        for name, expression in columns.items():
            label = f"{comment(self._named[name])}\n    " if name in self._named else ""
            lines.append(f"{label}{expression} AS {name}")
        name, listing = f"obligor_{len(self._stages) + 1}", ",\n    ".join(lines)
        self._stages.append(
            f"{comment(purpose)}\n{name} AS MATERIALIZED (\n"
            f"  SELECT\n    {listing}\n  FROM {self._source}\n)"
        )
        self._source, self._carried = name, [*carried, *columns]

    def read(self) -> None:
        """Leaves each number as a double, each category normalised, and `error`."""
        recipe, first, rewrites = self._card.recipe, dict(self._kept), {}
        numbers = [name for name in self._value if recipe.columns[name].type == "number"]
        for name, x in self._value.items():
            # Without the table's alias, SQLite would take an absent column's name for text.
            column = f"a.{identifier(name)}"
            if name in numbers:
                first |= {x: column, f"{x}_text": f"lower(trim(CAST({column} AS TEXT)))"}
            else:
                first[x] = f"coalesce(CAST({column} AS TEXT), '')"
                rewrites[x] = _normalising(x, [k for keys in self._card.keys(name) for k in keys])
        self._stage("The columns that are read.", first)
        for turn in range(max(map(len, rewrites.values()), default=0)):
            changes = {x: each[turn] for x, each in rewrites.items() if turn < len(each)}
            self._stage("Categories match whatever their case and spacing.", changes)

        parsed = {}
        for name in numbers:
            x, gaps = self._value[name], map(string, sorted(recipe.gaps(name)))
            is_gap = among(f"coalesce({x}_text, '')", gaps)
            parsed[f"{x}_kind"] = case(
                [(is_gap, "'gap'"), (is_not_number(f"{x}_text"), "'text'")], "'number'"
            )
        if numbers:
            self._stage("Which cells hold a number.", parsed)
            self._stage(
                "Numbers, with NULL for a gap.",
                {self._value[n]: self._as_double(n) for n in numbers},
            )
        faults = [fault for name in numbers for fault in self._faults(name)]
        self._stage(
            "A row that the service would refuse gets an error, and no score.",
            {"error": case(faults) if faults else "CAST(NULL AS TEXT)"},
            only=list(self._value.values()),
        )

    def _as_double(self, name: str) -> str:
        x = self._value[name]
        value = double(x)
        usable = f"{x}_kind = 'number'"
        if codes := sorted(self._card.recipe.missing_numbers(name)):
            value = case([(f"NOT {among(value, map(number, codes))}", value)])
        return case([(usable, value)])

    def _faults(self, name: str) -> list[tuple[str, str]]:
        x, rule = self._value[name], self._card.recipe.columns[name]
        infinite = f"({x} IS NOT NULL AND {x} * 0 IS NULL)"
        faults = [(f"{x}_kind = 'text' OR {infinite}", string(f'"{name}" is not a number.'))]
        bounds = (("<", rule.min), (">", rule.max))
        if outside := " OR ".join(
            f"{x} {sign} {number(at)}" for sign, at in bounds if at is not None
        ):
            if rule.special:
                outside = f"({outside}) AND NOT {among(x, map(number, rule.special_numbers))}"
            faults.append((outside, string(f'"{name}" must be {range_text(rule)}.')))
        return faults

    def derive(self) -> None:
        steps = Steps(self._card.derivation)

        def spelt(each: Step | float) -> str:
            return f"step_{steps.order[each]}" if isinstance(each, Step) else double(number(each))

        for _, level in groupby(sorted(steps.order, key=_depth), _depth):
            columns = {
                spelt(step): self._operand(step.column)
                if step.column
                else _operation(step.operator, list(map(spelt, step.arguments)))
                for step in level
            }
            self._stage("Ratios. A gap, a special code or a zero denominator gives NULL.", columns)
        self._value |= {name: spelt(step) for name, step in steps.ratios.items()}

    def _operand(self, name: str) -> str:
        x, codes = self._value[name], self._card.derivation.special.get(name)
        return case([(f"NOT {among(x, map(number, codes))}", x)]) if codes else x

    def score(self) -> None:
        card = self._card
        bins = {self._bin[name]: self._binning(each) for name, each in card.inputs.items()}
        self._stage("The bin of each input, from 0.", bins, only=["error"])
        if card.tree:
            self._stage("The leaf of the tree.", {"leaf": self._leaf(card.tree)})
        points = {
            f"points_{i}": _lookup(self._bin[line.name], line.points)
            for i, line in enumerate(card.lines, 1)
        }
        self._named |= {alias: line.name for alias, line in zip(points, card.lines, strict=True)}
        self._stage("The points of each bin.", points)

        warnings = [
            case(
                [(str(n), string(f"; {text}")) for n, text in line.warnings.items()],
                "''",
                of=self._bin[line.name],
            )
            for line in card.lines
            if line.warnings
        ]
        costs = {f"cost_{i}": self._cost(code) for i, code in enumerate(card.codes)}
        self._named |= {alias: each.code for alias, each in zip(costs, card.codes, strict=True)}
        totals = {
            "score": case([("error IS NULL", " + ".join((str(card.base), *points)))]),
            "warnings": "\n    || ".join(warnings) or "''",
        }
        self._stage(
            "The score, and each reason's cost in hundredths of a point.",
            totals | costs,
            only=["error"],
        )
        count = len(costs)
        keys = ", ".join(f"({cost} * {count} + {count - 1 - i})" for i, cost in enumerate(costs))
        self._stage(
            f"The costliest reasons, as cost * {count} + a number that breaks ties.",
            {
                f"rank_{rank}": f"(SELECT column1 FROM (VALUES {keys}) AS costs\n"
                f"      WHERE column1 >= {count} AND error IS NULL "
                f"ORDER BY 1 DESC LIMIT 1 OFFSET {rank - 1})"
                for rank in _RANKS
            },
            only=["error", *totals],
        )

    def _binning(self, each: Characteristic) -> str:
        x, last = self._value[each.name], len(each.bins) - 1
        if each.type == "category":
            spellings = enumerate(self._card.keys(each.name))
            return case([(among(x, map(string, keys)), n) for n, keys in spellings if keys], last)
        codes = [(n, b.typical) for n, b in enumerate(each.bins) if b.kind == "special"]
        return case(
            [
                (f"{x} IS NULL", last),
                *((f"{x} = {number(code)}", n) for n, code in codes if code is not None),
                *((f"{x} < {number(edge)}", n) for n, edge in enumerate(each.edges)),
            ],
            len(each.edges),
        )

    def _leaf(self, line: Line) -> str:
        assert line.characteristic.tree
        paths = (
            " AND ".join(among(self._bin[name], map(str, bins)) for name, bins in leaf.bins.items())
            for leaf in line.characteristic.tree.leaves
        )
        return case([(path, n) for n, path in enumerate(paths)], len(line.points) - 1)

    def _cost(self, code: Code) -> str:
        baseline = _lookup("leaf", code.baseline) if len(code.baseline) > 1 else code.baseline[0]
        own = "".join(f" - 100 * points_{self._card.lines.index(line) + 1}" for line in code.lines)
        return f"CAST({baseline}{own} AS BIGINT)"

    def finish(self, keep: Sequence[str]) -> str:
        card, scale, policy = self._card, self._card.recipe.scale, self._card.policy
        count = len(card.codes)
        log_odds = f"({double('score')} - ({scale.offset!r})) / {scale.factor!r}"
        lowest = zip(policy.grade_names, policy.grade_scores, strict=False)
        grades = [(f"score >= {score}", string(name)) for name, score in lowest]
        decisions = [(f"score >= {policy.cutoff}", "'approve'")]
        if policy.refer_band:
            decisions.append((f"score >= {policy.cutoff - policy.refer_band}", "'refer'"))
        codes = [(str(count - 1 - i), string(each.code)) for i, each in enumerate(card.codes)]
        columns = [
            *(
                f"{alias} AS {identifier(f'input_{name}' if name.lower() in _RESULTS else name)}"
                for alias, name in zip(self._kept, keep, strict=True)
            ),
            f"1 / (1 + exp({log_odds})) AS pd",
            "score",
            f"{case([*grades, ('score IS NOT NULL', string(policy.grade_names[-1]))])} AS grade",
            f"{case([*decisions, ('score IS NOT NULL', string('decline'))])} AS decision",
            *(
                f"{case(codes, of=f'rank_{r} - rank_{r} / {count} * {count}')} AS reason_{r}"
                for r in _RANKS
            ),
            *(f"{double(f'rank_{r} / {count}')} / 100 AS reason_{r}_points" for r in _RANKS),
            "CASE WHEN error IS NULL THEN nullif(substr(warnings, 3), '') END AS warnings",
            "error",
        ]
        stages, listing = ",\n".join(self._stages), ",\n    ".join(columns)
        return f"WITH\n{stages}\nSELECT\n    {listing}\nFROM {self._source};"


def _depth(step: Step) -> int:
    return step.depth


def _lookup(alias: str, values: Sequence[int]) -> str:
    return case([(str(n), value) for n, value in enumerate(values)], of=alias)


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
    """In SQLite an overflow is infinite, and infinity times 0 is NULL."""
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
    if operator in ("log", "sqrt"):
        return case(
            [(f"{a} > 0", f"ln({a})") if operator == "log" else (f"{a} >= 0", f"sqrt({a})")]
        )
    if operator in ("neg", "abs"):
        return f"-{a}" if operator == "neg" else f"abs({a})"
    sign = {"==": "=", "!=": "<>"}.get(operator, operator)
    return double(f"CAST({a} {sign} {b} AS INTEGER)")
