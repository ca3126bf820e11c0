"""A scorecard as one SELECT, which SQLite 3.35 and PostgreSQL 12, or later, run as it stands."""

from collections.abc import Sequence

from obligor.exchange.answer_steps import answer_columns
from obligor.exchange.expressions import Expression, Program, steps_in
from obligor.exchange.score_steps import ScoreSteps
from obligor.exchange.scorecard_tables import Export, ScorecardTables
from obligor.exchange.sql_expressions import written
from obligor.exchange.sql_inputs import SqlInputs
from obligor.exchange.sql_text import Stages, identifier

DEFAULT_TABLE = "applicants"


def to_sql(card: ScorecardTables, title: str, table: str, keep: Sequence[str]) -> Export:
    """`keep` are the columns to pass on: by default the recipe's id, or else the inputs."""
    card.check_exportable()
    keep = list(dict.fromkeys(keep or ([card.recipe.id] if card.recipe.id else card.fields)))
    stages = Stages(table, keep)
    scored = ScoreSteps(card, SqlInputs(card, stages).read())
    results = answer_columns(scored)
    _add_steps(stages, scored.program, list(results.values()))

    taken = {"error", *map(str.lower, results)}
    names = (identifier(f"input_{name}" if name.lower() in taken else name) for name in keep)
    columns = [f"{alias} AS {name}" for alias, name in zip(stages.kept, names, strict=True)]
    for name, value in results.items():
        columns.append(f"CASE WHEN error IS NULL THEN {written(value)} END AS {identifier(name)}")
        columns += ["error"] if name == "warnings" else []
    notes = card.omissions()
    heading = [*card.description(title), f"It scores each row of {table}.", *notes]
    return Export(stages.select(heading + card.reason_legend(), columns), tuple(notes))


def _add_steps(stages: Stages, program: Program, results: Sequence[Expression]) -> None:
    """Add a stage for the steps of each depth. It passes on only what a later one reads."""
    steps = program.needed_for(results)
    stages.labels |= {step.name: step.label for step in steps}
    for depth in sorted({step.depth for step in steps}):
        later = [*(step.value for step in steps if step.depth > depth), *results]
        own = {s.name: written(s.value) for s in steps if s.depth == depth and s.value is not None}
        read = {step.name for value in later for step in steps_in(value)}
        stages.add(f"Scoring and deciding, stage {depth}.", own, only=["error", *read])
