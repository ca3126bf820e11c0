"""A column that is stored but not scored changes no model."""

import numpy as np
import polars as pl
import pytest

from obligor.training.inputs import recipe_and_loans, table_of
from obligor.training.pipeline import in_training_order
from tests.synthetic import make_loans, train

LOANS = make_loans(500)
UNSCORED = {"id": "a_key", "protected": ["a_group"], "columns": {"a_note": {"scored": False}}}


def with_unscored(loans, seed):
    """Shuffled, with more columns, whose names sort before all others."""
    rng, count = np.random.default_rng(seed), len(loans)
    return loans[rng.permutation(count)].select(
        pl.Series("a_key", rng.permutation(count)),
        pl.Series("a_group", rng.choice(["x", "y"], count)),
        pl.Series("a_note", rng.normal(size=count)),
        *reversed(loans.columns),
    )


def in_order(frame, recipe):
    complete, loans, _ = recipe_and_loans(table_of(frame), recipe, {}, target="bad", bad=1)
    return in_training_order(loans, complete, ["knn"])


@pytest.mark.parametrize("family", ["scorecard", "knn", "cart"])
def test_the_model_and_its_figures_are_those_without_the_columns(family):
    plain = train(LOANS, family, holdout=0.2)
    other = train(with_unscored(LOANS, 0), family, holdout=0.2, recipe=UNSCORED)
    assert (other.metrics, other.policy) == (plain.metrics, plain.policy)
    assert other.score_frame(LOANS)["pd"].equals(plain.score_frame(LOANS)["pd"])


def test_a_pivot_table_is_split_alike_with_and_without_an_unscored_heading():
    headings = LOANS.with_columns(a_group=pl.col("age") > 45)
    pivot = headings.group_by("a_group", "housing", "bad").len("count")
    plain = in_order(pivot.drop("a_group"), {"weight": "count"})
    other = in_order(pivot, {"weight": "count", "protected": ["a_group"]})
    assert len(plain) == len(LOANS)
    assert other.inputs["housing"].equals(plain.inputs["housing"])
    assert (other.bad == plain.bad).all()


def test_loans_that_only_unscored_columns_tell_apart_have_one_order():
    frame = with_unscored(LOANS.select("housing", "bad"), 0)
    one, other = (in_order(each, UNSCORED) for each in (frame, frame.reverse()))
    assert one.inputs.equals(other.inputs)
    assert one.ids.equals(other.ids)
