"""A scorecard as one SELECT, which SQLite 3.35 and PostgreSQL 12, or later, run as it stands."""

from collections.abc import Sequence

from obligor.exchange.scorecard_tables import (
    Export,
    ReasonCode,
    ScorecardTables,
    ScoredCharacteristic,
)
from obligor.exchange.sql_inputs import SqlInputs
from obligor.exchange.sql_stages import Stages
from obligor.exchange.sql_text import (
    among,
    case,
    comment,
    double,
    identifier,
    number,
    string,
)
from obligor.features.characteristic import Characteristic
from obligor.model.reasons import MAX_REASONS
from obligor.strategy.decision import lowest_scores

DEFAULT_TABLE = "applicants"

_RANKS = range(1, MAX_REASONS + 1)
_RESULTS = (
    *("pd", "score", "grade", "decision", "warnings", "error"),
    *(f"reason_{rank}{part}" for rank in _RANKS for part in ("", "_points")),
)


def to_sql(
    card: ScorecardTables, title: str, table: str = DEFAULT_TABLE, keep: Sequence[str] = ()
) -> Export:
    """`keep` are the columns to pass on: by default the recipe's id, or else the inputs."""
    card.check_exportable()
    keep = list(dict.fromkeys(keep or ([card.recipe.id] if card.recipe.id else card.fields)))
    stages = Stages(table, keep)
    inputs = SqlInputs(card, stages)
    inputs.read()
    inputs.derive()
    query = _Query(card, stages, inputs.values)
    query.score()
    notes = card.omissions()
    heading = [
        *card.description(title),
        f"It scores each row of {table}.",
        *notes,
        *(f"Reason {each.code}: {' / '.join(each.texts)}" for each in card.codes),
    ]
    return Export("\n".join([*map(comment, heading), query.finish(keep), ""]), tuple(notes))


class _Query:
    """From the inputs' values to bins, points, reasons and the results."""

    def __init__(self, card: ScorecardTables, stages: Stages, values: dict[str, str]) -> None:
        self._card, self._stages, self._value = card, stages, values
        self._bin = {name: f"bin_{i}" for i, name in enumerate(card.inputs, 1)}
        if card.tree:
            self._bin[card.tree.name] = "leaf"
        stages.labels |= {alias: name for name, alias in self._bin.items()}

    def score(self) -> None:
        card = self._card
        bins = {self._bin[name]: self._binning(each) for name, each in card.inputs.items()}
        self._stages.add("The bin of each input, from 0.", bins, only=["error"])
        if card.tree:
            self._stages.add("The leaf of the tree.", {"leaf": self._leaf(card.tree)})
        points = {
            f"points_{i}": _lookup(self._bin[line.name], line.points)
            for i, line in enumerate(card.lines, 1)
        }
        self._stages.labels |= {
            alias: line.name for alias, line in zip(points, card.lines, strict=True)
        }
        self._stages.add("The points of each bin.", points)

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
        self._stages.labels |= {
            alias: each.code for alias, each in zip(costs, card.codes, strict=True)
        }
        totals = {
            "score": case([("error IS NULL", " + ".join((str(card.base), *points)))]),
            "warnings": "\n    || ".join(warnings) or "''",
        }
        self._stages.add(
            "The score, and each reason's cost in hundredths of a point.",
            totals | costs,
            only=["error"],
        )
        count = len(costs)
        keys = ", ".join(f"({cost} * {count} + {count - 1 - i})" for i, cost in enumerate(costs))
        self._stages.add(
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

    def _leaf(self, line: ScoredCharacteristic) -> str:
        assert line.characteristic.tree
        paths = (
            " AND ".join(among(self._bin[name], map(str, bins)) for name, bins in leaf.bins.items())
            for leaf in line.characteristic.tree.leaves
        )
        return case([(path, n) for n, path in enumerate(paths)], len(line.points) - 1)

    def _cost(self, code: ReasonCode) -> str:
        baseline = _lookup("leaf", code.baseline) if len(code.baseline) > 1 else code.baseline[0]
        own = "".join(f" - 100 * points_{self._card.lines.index(line) + 1}" for line in code.lines)
        return f"CAST({baseline}{own} AS BIGINT)"

    def finish(self, keep: Sequence[str]) -> str:
        card, scale, policy = self._card, self._card.recipe.scale, self._card.policy
        count = len(card.codes)
        log_odds = f"({double('score')} - ({scale.offset!r})) / {scale.factor!r}"
        lowest = zip(policy.grade_names, policy.grade_scores, strict=False)
        grades = [(f"score >= {score}", string(name)) for name, score in lowest]
        decisions = [(f"score >= {score}", string(name)) for name, score in lowest_scores(policy)]
        codes = [(str(count - 1 - i), string(each.code)) for i, each in enumerate(card.codes)]
        columns = [
            *(
                f"{alias} AS {identifier(f'input_{name}' if name.lower() in _RESULTS else name)}"
                for alias, name in zip(self._stages.kept, keep, strict=True)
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
        return self._stages.select(columns)


def _lookup(alias: str, values: Sequence[int]) -> str:
    return case([(str(n), value) for n, value in enumerate(values)], of=alias)
