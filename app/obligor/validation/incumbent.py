"""Putting a lender's existing score, a column of the loans, on the leaderboard."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from pydantic import JsonValue

from obligor.arrays import Bools, Floats
from obligor.errors import DataError, RecipeError
from obligor.files.names import loose_key
from obligor.files.table import Table
from obligor.metrics.figures import PD_MEASURES, RANKING_MEASURES, Figures
from obligor.metrics.ranking import auc, auc_influence
from obligor.model.model import Model
from obligor.recipe.column_rule import ColumnRule
from obligor.recipe.columns import header_of
from obligor.recipe.inference.complete import complete_recipe
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import NUMBER, category_key
from obligor.validation.leaderboard import Evaluation, Evaluator
from obligor.validation.protocols import MIN_MEASURED, Splits
from obligor.validation.results import FoldResult, Incumbent
from obligor.validation.scored import ScoredRows, ScoringFit

BEYOND_DOUBT = 3.0
"""The standard errors from an AUC of a half at which picking the better direction gains nothing."""
LEAST_PD = 1e-15


def as_no_input(
    column: str | None, settings: Mapping[str, JsonValue], table: Table | None
) -> dict[str, JsonValue]:
    """`settings`, and those by which the incumbent's `column` is read but never scored."""
    if column is None:
        return dict(settings)
    name = header_of(table, column) if table else column
    # `scored` comes first, since setting it stops the column from being ignored.
    return {f"columns.{name}.scored": False, **settings} | {
        f"columns.{name}.{key}": False for key in ("scored", "keep")
    }


def unscored_column(recipe: Recipe, column: str) -> str:
    """The recipe's spelling of the incumbent's column, which no scored ratio may read."""
    alike = (name for name in recipe.columns if loose_key(name) == loose_key(column))
    name = column if column in recipe.columns else next(alike, None)
    if name is None:
        raise RecipeError(f'"{column}" has another role, so it cannot be the incumbent.')
    if users := [each for each in recipe.candidates if name in recipe.fields_of([each])]:
        raise RecipeError(
            f'The ratio "{users[0]}" would make the incumbent, "{name}", an input of its '
            "challengers. Give the ratio scored = false."
        )
    return name


def column_in_file(column: str, table: Table, models: Iterable[Model]) -> tuple[str, ColumnRule]:
    """For frozen models, the incumbent's name and how to read it: as they do, or as inferred."""
    header, recipes = header_of(table, column), [model.recipe for model in models]
    for recipe in recipes:
        if header in map(table.find, recipe.roles):
            raise RecipeError(f'"{column}" has another role, so it cannot be the incumbent.')
        for name, rule in recipe.columns.items():
            if table.find(name) == header:
                return name, rule
    first = recipes[0]
    outcome = {"target", "bad", "good", "undecided", "default_year", "missing"}
    others = [name for name in table.names if name not in (header, table.find(first.target))]
    alone = {"ignore": others, "columns": {header: {"scored": False}}}
    draft = Recipe.model_validate(first.model_dump(include=outcome) | alone)
    return header, complete_recipe(table, draft).recipe.columns[header]


def also_reading(recipe: Recipe, incumbent: tuple[str, ColumnRule] | None) -> Recipe:
    """A frozen model's recipe, extended so that its loans hold the incumbent's column too."""
    if incumbent is None or incumbent[0] in recipe.columns:
        return recipe
    name, rule = incumbent
    ignore = tuple(each for each in recipe.ignore if loose_key(each) != loose_key(name))
    return recipe.model_copy(update={"columns": recipe.columns | {name: rule}, "ignore": ignore})


@dataclass(frozen=True)
class ExistingScore:
    column: str
    values: Floats
    """For each of `Splits.measured`; NaN where it gave no score."""
    unscored: int
    sign: int | None
    """1 if risk rises with it among loans that are not measured on, −1 if it falls."""

    def evaluated(self, evaluator: Evaluator, leader: ScoredRows) -> tuple[Evaluation, Incumbent]:
        """Its figures on the evaluator's folds. `leader` is the best model's first fold."""
        sign, basis = self.sign, "as the loans that are not measured on show"
        if sign is None:
            sign, basis = self._sign_among_measured(evaluator, leader)
        known = np.unique(self.values[~np.isnan(self.values)])
        is_pd = bool(sign > 0 and len(known) > 2 and known[0] >= 0 and known[-1] <= 1)
        risk = self.values.clip(LEAST_PD, 1 - LEAST_PD)
        if not is_pd:  # Every measure that is kept depends only on the order.
            risk = 0.5 + sign * ((known.searchsorted(self.values) + 0.5) / len(known) - 0.5)

        no_fit, scores = ScoringFit(0, 0, {}, np.zeros(0, np.int64), np.zeros(0), 0), []
        for fold in evaluator.splits.folds:
            zeros, stops = np.zeros_like(fold.test), np.zeros((len(fold.test), 1), np.int8)
            verdicts = zeros, zeros, zeros, stops, zeros, zeros
            scores.append(ScoredRows(fold.test, risk[fold.test], *verdicts, (no_fit,)))
        found = evaluator.evaluate(self.column, "the existing score", scores, None)

        text = f'The incumbent is "{self.column}". Higher is '
        text += f"{'riskier' if sign > 0 else 'safer'}, {basis}. "
        text += "It is read as a PD." if is_pd else "It is no PD, so it has no calibration figures."
        if self.unscored:
            text += (
                f" It is missing or a special value for {self.unscored:,} loans, which are left "
                "out of every model's figures too."
            )
        reading = Incumbent(
            column=self.column,
            higher_is="riskier" if sign > 0 else "safer",
            is_pd=is_pd,
            unscored=self.unscored,
            text=text,
        )
        return _only(found, RANKING_MEASURES | (PD_MEASURES if is_pd else set())), reading

    def _sign_among_measured(self, evaluator: Evaluator, leader: ScoredRows) -> tuple[int, str]:
        """The better direction would lift a worthless score, so weak evidence is not used."""
        rows = ~np.isnan(self.values)
        own = self.values[rows], evaluator.bad[rows], evaluator.weight[rows]
        lead, influence = auc(*own) - 0.5, auc_influence(*own)
        if abs(lead) >= BEYOND_DOUBT * math.sqrt(influence @ influence):
            return (1 if lead > 0 else -1), "as the outcomes show beyond doubt"
        is_risky = leader.pd > leader.pd.mean()
        agrees = not is_risky.any() or _sign(self.values[leader.rows], is_risky) != -1
        return (
            1 if agrees else -1
        ), "by the best model's PDs, since the outcomes leave it in doubt"


def on_scored_loans(
    column: str, rule: ColumnRule, loans: Loans, splits: Splits
) -> tuple[ExistingScore, Splits]:
    """The incumbent, and `splits` measuring only on the loans that it scored.

    `loans` are those that the folds fit on, which stay whole.
    """
    values, bad = _values(splits.measured.inputs, column, rule), splits.measured.bad
    measured = np.unique(np.concatenate([fold.test for fold in splits.folds]))
    has_score = ~np.isnan(values)
    folds = [replace(fold, test=fold.test[has_score[fold.test]]) for fold in splits.folds]
    classes = Counter(
        (f.repeat, f.period, is_bad) for f in folds for is_bad in bad[f.test].tolist()
    )
    for fold in folds:
        goods, bads = (classes[fold.repeat, fold.period, is_bad] for is_bad in (False, True))
        if not len(fold.test) or min(goods, bads) < (1 if fold.period else MIN_MEASURED):
            raise DataError(
                f'"{column}" scores too few of the loans to measure on ({fold.name}): {goods:,} '
                f"good and {bads:,} bad. Give loans that it has scored, or split them less finely."
            )
    if len(np.unique(values[has_score])) < 2:
        raise DataError(f'"{column}" is the same for every loan, so it is no score.')

    unmeasured = np.ones(len(loans), np.bool_)
    if splits.protocol != "test-file":
        unmeasured[measured] = False
    own = _values(loans.inputs, column, rule)
    unmeasured &= ~np.isnan(own)
    sign = None
    if unmeasured.sum() >= len(loans) / 10:
        sign = _sign(own[unmeasured], loans.bad[unmeasured], loans.weight[unmeasured])
    unscored = int((~has_score[measured]).sum())
    if unscored:
        description = f'{splits.description}, less {unscored:,} with no "{column}"'
        splits = replace(splits, folds=tuple(folds), description=description)
    return ExistingScore(column, values, unscored, sign), splits


def _sign(values: Floats, bad: Bools, weight: Floats | None = None) -> int | None:
    if bad.all() or not bad.any():
        return None
    return 1 if auc(values, bad, np.ones(len(bad)) if weight is None else weight) >= 0.5 else -1


def _values(inputs: pl.DataFrame, column: str, rule: ColumnRule) -> Floats:
    """The score of each loan, or a grade's place in its `order`."""
    if column not in inputs:
        raise DataError(f'The loans to measure on have no column "{column}".')
    if rule.type == "number":
        values = inputs[column].cast(float).to_numpy()
        return np.where(np.isin(values, rule.special_numbers), np.nan, values)
    places = {category_key(level): float(place) for place, level in enumerate(rule.order)}
    special, known = set(map(category_key, rule.special)), dict[str, float]()
    for text in inputs[column].drop_nulls().unique().sort():
        key = category_key(text)
        if key in special:
            continue
        if key not in places and (places or not NUMBER.fullmatch(key)):
            raise DataError(
                f'The incumbent, "{column}", holds "{text}", which is no number and has no place '
                "in an order. List its grades under order in the recipe, and any codes under "
                "special."
            )
        known[text] = places[key] if places else float(key)
    numbers = inputs[column].replace_strict(known, default=None, return_dtype=pl.Float64)
    return numbers.to_numpy()


def _only(found: Evaluation, measures: frozenset[str]) -> Evaluation:
    """`found` with None for every figure that a bare score cannot give."""
    result, lacking = found.result, dict.fromkeys(Figures.model_fields.keys() - measures)
    folds = tuple(
        FoldResult(
            figures=each.figures and each.figures.model_copy(update=lacking),
            cutoff=None,
            characteristics=None,
            options={},
        )
        for each in result.folds
    )
    changes = {
        "figures": result.figures.model_copy(update=lacking),
        "intervals": {name: own for name, own in result.intervals.items() if name in measures},
        "deviations": {name: own for name, own in result.deviations.items() if name in measures},
        "folds": folds,
    }
    return replace(found, result=result.model_copy(update=changes), approved=None)
