"""Noticing declined applications in a file, and the columns that give their decision away."""

import math
import re
import shlex
from collections.abc import Mapping

import numpy as np
import polars as pl

from obligor.arrays import Bools
from obligor.files.table import Table
from obligor.recipe import formulas
from obligor.recipe.columns import header_of, read_column, read_dates
from obligor.recipe.declined import DECLINED_COLUMN, has_no_outcome, is_declined, marking_columns
from obligor.recipe.inference.names import words_of
from obligor.recipe.inference.questions import (
    column_setting,
    flags,
    ignoring,
    line,
    question,
    table_setting,
)
from obligor.recipe.maturity import mature_until
from obligor.recipe.outcomes import outcome_key
from obligor.recipe.recipe import Recipe

FEWEST_ROWS, LEAST_SHARE = 30, 0.05
"""Fewer rows without an outcome than this cannot bend a model much."""
UNLIKE, APART = 0.1, 0.95
"""Distances between two groups' distributions of one column, from 0 to 1."""
MOST_STATUSES = 20

_SAYS_DECLINED = re.compile(
    r"(?:auto |application )?(?:declined?|reject(?:ed)?|refused?|denied|turned down|abgelehnt"
    r"|ablehnung|refuse+|rejete+|rechazad[oa]|denegad[oa]|recusad[oa]|reprovad[oa]|negad[oa]"
    r"|rifiutat[oa]|respint[oa]|afgewezen|geweigerd|odrzucon[yae]|odmowa)(?: \w+){0,3}"
)


def says_declined(text: str) -> bool:
    return bool(_SAYS_DECLINED.fullmatch(" ".join(words_of(text))))


def marking(condition: str) -> str:
    """How to say that the rows which meet `condition` are declined."""
    return "{} (in a recipe: {})".format(*marking_parts(condition))


def marking_parts(condition: str) -> tuple[str, str]:
    """The flag, and the recipe's line."""
    flag = f"--set {shlex.quote(f'rejects.when={condition}')}"
    literal = f"when = '{condition}'" if "'" not in condition else line("when", condition)
    return flag, f"{literal} under [rejects]"


def among(column: str, values: list[str]) -> str:
    """The condition that `column` has one of `values`."""
    texts = ['"{}"'.format(value.replace('"', '""')) for value in values]
    test = f"== {texts[0]}" if len(texts) == 1 else f"in ({', '.join(texts)})"
    return f"{formulas.quoted(column)} {test}"


def unmarked_rejects(table: Table, recipe: Recipe) -> list[str]:
    """A question if the recipe names no rejects, and many rows may be some."""
    if recipe.rejects or table.find(DECLINED_COLUMN):
        return []
    least = max(FEWEST_ROWS, LEAST_SHARE * table.height)
    harm = "A model that learns from approved loans alone thinks the refused are safe."
    alone = table_setting("rejects", "method", "none")
    if worded := _worded(table, recipe, least):
        condition, rows = worded
        text = f"{rows.sum():,} rows look like declined applications: {condition}. {harm}"
        answers = {"If they are": marking(condition), "To learn from no rejects at all": alone}
        return [question(text, answers)]

    counted = _old_enough(table, recipe)
    blank = has_no_outcome(table, recipe).filter(counted).to_numpy()
    if blank.sum() < least or blank.all():
        return []
    columns = {n: values.filter(counted) for n, values in _candidates(table, recipe).items()}
    distances = {name: _distance(values, blank) for name, values in columns.items()}
    if max(distances.values(), default=0) < UNLIKE:
        return []
    text = (
        f"{blank.sum():,} rows have no outcome, and they are unlike the rest, above all in "
        f'"{max(distances, key=distances.__getitem__)}". Are they rejects or unfinished loans? '
        + harm
    )
    unfinished = f"{flags('undecided', [''])} (in a recipe: {line('undecided', [''])})"
    declined = marking(f"not known({formulas.quoted(recipe.target)})")
    return [
        question(text, {"If they were declined": declined, "If they are unfinished": unfinished})
    ]


def giveaways(table: Table, recipe: Recipe) -> tuple[list[str], list[str]]:
    """The inputs that tell rejects from loans by themselves: those to leave out, and questions.

    Most were recorded after the decision, such as the amount lent. A model would take a reject's
    empty cell for a risk.
    """
    if not recipe.rejects or recipe.rejects.method == "none":
        return [], []
    for name in () if table.find(DECLINED_COLUMN) else marking_columns(recipe):
        header_of(table, name)
    declined = is_declined(table, recipe).to_numpy()
    if not declined.any() or declined.all():
        return [], []
    statuses, questions, marks = [], [], set(map(table.find, marking_columns(recipe)))
    for name, values in _candidates(table, recipe).items():
        rule, lacking = recipe.columns[name], values.is_null().to_numpy()
        unrecorded = lacking[declined].mean() >= 0.99 and lacking[~declined].mean() <= 0.5
        if rule.keep or name == recipe.rejects.score:
            continue
        is_status = rule.type == "category" or values.n_unique() <= 3
        if table.find(name) in marks and is_status and not rule.scored:
            statuses.append(name)
        elif unrecorded or _distance(values, declined) >= APART:
            questions.append(_giveaway_question(name, may_be_score=not (is_status or unrecorded)))
    return statuses, questions


def _giveaway_question(name: str, *, may_be_score: bool) -> str:
    answers = {"If it was recorded with the decision or later": ignoring([name])}
    if may_be_score:
        answers["If it is the score that decided"] = table_setting("rejects", "score", name)
    answers["If it is known at application"] = column_setting("columns", [name], "keep", True)
    return question(f'"{name}" tells the declined applications from the loans by itself.', answers)


def _worded(table: Table, recipe: Recipe, least: float) -> tuple[str, pl.Series] | None:
    """A condition for the rows whose status says declined, if they all have one outcome or none."""
    target = header_of(table, recipe.target)
    categories = (n for n, rule in recipe.columns.items() if rule.type == "category")
    for header in filter(None, map(table.find, (target, *categories, *recipe.ignore))):
        if header != target and table.holds_only_numbers(header):
            continue
        cells = table.text(header)
        if (levels := cells.drop_nulls().unique().sort()).len() > MOST_STATUSES:
            continue
        if not (values := list(filter(says_declined, levels))):
            continue
        rows = cells.is_in(values).fill_null(False)
        outcomes = table.text(target).filter(rows).unique()
        if rows.sum() >= least and (header == target or len(outcomes) == 1):
            is_outcome = header == target and not _is_undecided(table, recipe).filter(rows).all()
            return None if is_outcome else (among(header, values), rows)
    return None


def _is_undecided(table: Table, recipe: Recipe) -> pl.Series:
    cells, keys = table.text(header_of(table, recipe.target)), {*map(outcome_key, recipe.undecided)}
    listed = [text for text in cells.drop_nulls().unique() if outcome_key(text) in keys]
    return cells.is_in(listed).fill_null(False)


def _old_enough(table: Table, recipe: Recipe) -> pl.Series:
    """The rows outside the outcome window. Those inside it are plainly unfinished."""
    if not (recipe.date and (until := mature_until(recipe.outcome_window))):
        return pl.repeat(True, table.height, eager=True)
    return (read_dates(table, header_of(table, recipe.date), [])[0] <= until).fill_null(True)


def _candidates(table: Table, recipe: Recipe) -> Mapping[str, pl.Series]:
    names = recipe.fields_of(recipe.candidates)
    return {name: read_column(table, name, recipe, most_faults=0).values for name in names}


def _distance(values: pl.Series, group: Bools) -> float:
    """How far the group's values are from the others'; 0 if that could be chance.

    It is Kolmogorov and Smirnov's distance for numbers, and total variation for categories.
    """
    is_text = values.dtype == pl.String
    level = values.rank("dense").fill_null(0).to_numpy().astype(np.int64)
    size = int(level.max()) + 1
    own, others = (
        np.bincount(level[rows], minlength=size) / rows.sum() for rows in (group, ~group)
    )
    gaps = own - others
    distance = np.abs(gaps).sum() / 2 if is_text else np.abs(gaps.cumsum()).max()
    chance = (2.5 + is_text * 0.4 * math.sqrt(size)) * math.sqrt(
        1 / group.sum() + 1 / (~group).sum()
    )
    return float(distance) if distance > min(chance, APART) else 0.0
