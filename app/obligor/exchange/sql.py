"""A scorecard as one SELECT, which SQLite 3.35 and PostgreSQL 12, or later, run as it stands."""

from collections.abc import Sequence

from obligor.exchange.scorecard_tables import RANKS, Export, ReasonCode, ScorecardTables
from obligor.exchange.sql_inputs import SqlInputs
from obligor.exchange.sql_text import Stages, among, case, double, identifier, number, string
from obligor.features.characteristic import Characteristic
from obligor.strategy.decision import lowest_scores

DEFAULT_TABLE = "applicants"

_RESULTS = (
    *("pd", "score", "grade", "decision", "warnings", "error"),
    *(f"reason_{rank}{part}" for rank in RANKS for part in ("", "_points")),
)


def to_sql(card: ScorecardTables, title: str, table: str, keep: Sequence[str]) -> Export:
    """`keep` are the columns to pass on: by default the recipe's id, or else the inputs."""
    card.check_exportable()
    keep = list(dict.fromkeys(keep or ([card.recipe.id] if card.recipe.id else card.fields)))
    stages = Stages(table, keep)
    inputs = SqlInputs(card, stages)
    inputs.read()
    inputs.derive()
    _add_scoring(card, stages, inputs)
    notes = card.omissions()
    heading = [*card.description(title), f"It scores each row of {table}.", *notes]
    query = stages.select(heading + card.reason_legend(), _results(card, stages, keep))
    return Export(query, tuple(notes))


def _add_scoring(card: ScorecardTables, stages: Stages, inputs: SqlInputs) -> None:
    """Add the stages from the inputs' values to bins, points, the score and the reasons."""
    bin_of = {name: f"bin_{i}" for i, name in enumerate(card.inputs, 1)}
    bins = {bin_of[name]: _binning(card, each, inputs) for name, each in card.inputs.items()}
    stages.labels |= zip(bins, card.inputs, strict=True)
    stages.add("The bin of each input, from 0.", bins, only=["error"])
    if card.tree and (tree := card.tree.characteristic.tree):
        bin_of[card.tree.name], stages.labels["leaf"] = "leaf", card.tree.name
        paths = (
            " AND ".join(among(bin_of[name], map(str, own)) for name, own in leaf.bins.items())
            for leaf in tree.leaves
        )
        leaf = case([(path, n) for n, path in enumerate(paths)], len(card.tree.points) - 1)
        stages.add("The leaf of the tree.", {"leaf": leaf})

    points, warnings = {}, []
    for i, line in enumerate(card.lines, 1):
        points[f"points_{i}"] = _lookup(bin_of[line.name], line.points)
        stages.labels[f"points_{i}"] = line.name
        if texts := [(str(n), string(f"; {text}")) for n, text in line.warnings.items()]:
            warnings.append(case(texts, "''", of=bin_of[line.name]))
    stages.add("The points of each bin.", points)

    costs = {f"cost_{i}": _cost(card, code) for i, code in enumerate(card.codes)}
    stages.labels |= {alias: each.code for alias, each in zip(costs, card.codes, strict=True)}
    totals = {
        "score": case([("error IS NULL", " + ".join((str(card.base), *points)))]),
        "warnings": "\n    || ".join(warnings) or "''",
    }
    purpose = "The score, and each reason's cost in hundredths of a point."
    stages.add(purpose, totals | costs, only=["error"])

    count = len(costs)
    keys = ", ".join(f"({cost} * {count} + {count - 1 - i})" for i, cost in enumerate(costs))
    ranks = {
        f"rank_{rank}": f"(SELECT column1 FROM (VALUES {keys}) AS costs\n"
        f"      WHERE column1 >= {count} AND error IS NULL "
        f"ORDER BY 1 DESC LIMIT 1 OFFSET {rank - 1})"
        for rank in RANKS
    }
    purpose = f"The costliest reasons, as cost * {count} + a number that breaks ties."
    stages.add(purpose, ranks, only=["error", *totals])


def _binning(card: ScorecardTables, each: Characteristic, inputs: SqlInputs) -> str:
    x, last = inputs.values[each.name], len(each.bins) - 1
    if each.type == "category":
        spellings = enumerate(card.keys(each.name))
        return case([(among(x, map(string, keys)), n) for n, keys in spellings if keys], last)
    words, codes = [], []
    for n, own in enumerate(each.bins):
        if word := card.word_of(each.name, n):
            words.append((inputs.is_word(each.name, [word]), n))
        elif own.kind == "special" and own.typical is not None:
            codes.append((f"{x} = {number(own.typical)}", n))
    intervals = [(f"{x} < {number(edge)}", n) for n, edge in enumerate(each.edges)]
    return case([*words, (f"{x} IS NULL", last), *codes, *intervals], len(each.edges))


def _cost(card: ScorecardTables, code: ReasonCode) -> str:
    baseline = _lookup("leaf", code.baseline) if len(code.baseline) > 1 else code.baseline[0]
    own = "".join(f" - 100 * points_{card.lines.index(line) + 1}" for line in code.lines)
    return f"CAST({baseline}{own} AS BIGINT)"


def _results(card: ScorecardTables, stages: Stages, keep: Sequence[str]) -> list[str]:
    """The columns of the final SELECT."""
    scale, policy, count = card.recipe.scale, card.policy, len(card.codes)
    log_odds = f"({double('score')} - ({scale.offset!r})) / {scale.factor!r}"
    lowest = zip(policy.grade_names, policy.grade_scores, strict=False)
    grades = [(f"score >= {score}", string(name)) for name, score in lowest]
    decisions = [(f"score >= {score}", string(name)) for name, score in lowest_scores(policy)]
    codes = [(str(count - 1 - i), string(each.code)) for i, each in enumerate(card.codes)]
    names = (identifier(f"input_{name}" if name.lower() in _RESULTS else name) for name in keep)
    return [
        *(f"{alias} AS {name}" for alias, name in zip(stages.kept, names, strict=True)),
        f"1 / (1 + exp({log_odds})) AS pd",
        "score",
        f"{case([*grades, ('score IS NOT NULL', string(policy.grade_names[-1]))])} AS grade",
        f"{case([*decisions, ('score IS NOT NULL', string('decline'))])} AS decision",
        *(
            f"{case(codes, of=f'rank_{r} - rank_{r} / {count} * {count}')} AS reason_{r}"
            for r in RANKS
        ),
        *(f"{double(f'rank_{r} / {count}')} / 100 AS reason_{r}_points" for r in RANKS),
        "CASE WHEN error IS NULL THEN nullif(substr(warnings, 3), '') END AS warnings",
        "error",
    ]


def _lookup(alias: str, values: Sequence[int]) -> str:
    return case([(str(n), value) for n, value in enumerate(values)], of=alias)
