import numpy as np
import polars as pl
import pytest

import obligor
from obligor.features.shapes import has_shape, trend_in_words
from obligor.model.revision import fitted_recipe
from tests.synthetic import applicants, make_loans, train

LOANS = make_loans(1200)
SAFE = {"age": 60, "income": 9000, "utilisation": 0.13, "arrears": 0, "housing": "own", "noise": 0}
LEVELS = ["none", "low", "mid", "high", "top"]


def fitted(frame, name, family="scorecard", **rule):
    model = train(frame, family, recipe={"columns": {name: {"keep": True, **rule}}})
    return model, model.encoder.inputs[name]


def graded(rates):
    """200 loans at each of LEVELS, with exactly these bad rates."""
    bad = np.concatenate([np.arange(200) < 200 * rate for rate in rates]).astype(int)
    return pl.DataFrame({"grade": np.repeat(LEVELS, 200), "bad": bad})


def test_missing_values_share_the_pooled_woe_and_keep_their_own_reason():
    model, income = fitted(LOANS, "income", bins=[2000, 4000], missing_joins=0)
    pooled = LOANS.filter(pl.col("income").fill_null(0) < 2000)["bad"]
    bads, goods = LOANS["bad"].sum(), (1 - LOANS["bad"]).sum()
    woe = np.log((1 - pooled).sum() / goods / (pooled.sum() / bads))
    assert income.bins[0].woe == income.bins[-1].woe == pytest.approx(woe, abs=0.01)
    assert income.bins[-1].rows == LOANS["income"].null_count()
    low, missing = (model.score(SAFE | {"income": value}) for value in (1000, None))
    assert low.pd == missing.pd
    assert "Income not available" in [each.text for each in missing.reasons]


@pytest.mark.parametrize("family", ["scorecard", "logistic", "cart", "gam", "knn"])
def test_a_missing_value_that_training_never_saw_is_scored_as_the_value_that_it_joins(family):
    joins = {"utilisation": 0.13, "housing": "own"}
    rules = {name: {"missing_joins": value} for name, value in joins.items()}
    model = train(LOANS.head(500), family, recipe={"columns": rules})
    missing = model.score(SAFE | dict.fromkeys(joins))
    assert missing.pd == pytest.approx(model.score(SAFE).pd)
    assert (missing.decision, missing.warnings) == ("approve", [])


def test_missing_values_may_join_a_special_value_in_a_scorecard():
    coded = pl.when(pl.col("noise") > 1).then(-1).otherwise("income").alias("income")
    model, _ = fitted(LOANS.with_columns(coded), "income", special=[-1], missing_joins=-1)
    assert model.score(SAFE | {"income": None}).pd == model.score(SAFE | {"income": -1}).pd
    with pytest.raises(obligor.RecipeError, match="list -1 under missing"):
        fitted(LOANS.with_columns(coded), "income", "logistic", special=[-1], missing_joins=-1)


def test_an_ordered_category_is_merged_only_with_neighbours_and_can_be_monotone():
    frame = graded([0.1, 0.4, 0.1, 0.4, 0.7])
    apart = fitted(frame, "grade", order=LEVELS, monotone="none")[1]
    assert [each.label for each in apart.bins[:-2]] == LEVELS
    assert trend_in_words(apart, [b.woe for b in apart.bins]).startswith("Not monotone: risk rises")
    model, rising = fitted(frame, "grade", order=LEVELS, monotone="increasing")
    assert [each.label for each in rising.bins[:-2]] == ["none", "low | mid", "high", "top"]
    again = train(frame, recipe=fitted_recipe(model)[0])
    assert again.encoder.bins == model.encoder.bins


def test_manual_bins_are_merged_into_the_stated_shape_and_a_note_says_where():
    frame = graded([0.1, 0.4, 0.2, 0.5, 0.7]).with_columns(grade=np.repeat(np.arange(5), 200))
    assert fitted(frame, "grade", bins=[1, 2, 3, 4])[1].edges == (1, 2, 3, 4)
    model, rising = fitted(frame, "grade", bins=[1, 2, 3, 4], monotone="increasing")
    assert rising.edges == (1, 3, 4)
    assert any("merged, into [1, 3)" in note for note in model.provenance.notes)
    pds = [model.score(each).pd for each in applicants(frame[::200])]
    assert pds == sorted(pds)


@pytest.mark.parametrize(
    ("name", "rule", "message"),
    [
        ("housing", {"order": ["own", "rent"]}, 'lacks "parents"'),
        ("housing", {"order": ["own", "OWN"]}, "listed twice"),
        ("housing", {"order": ["own", "rent", "x"], "bins": [["own", "x"]]}, "neighbours"),
        ("age", {"type": "number", "order": [1, 2]}, "order needs"),
        ("age", {"missing_joins": "old"}, "must be a number"),
        ("age", {"min": 18, "missing_joins": 0}, "outside min and max"),
        ("age", {"points": {"missing": 1}}, "obligor models revise"),
    ],
)
def test_settings_that_cannot_hold_are_refused(name, rule, message):
    with pytest.raises(obligor.RecipeError, match=message):
        fitted(LOANS, name, **rule)


def test_shapes():
    shapes = ("increasing", "decreasing", "peak", "valley", "auto")
    assert [s for s in shapes if has_shape([3, 1, 1, 2], s)] == ["peak", "auto"]
    assert [s for s in shapes if has_shape([3, 1, 2, 0], s)] == []
