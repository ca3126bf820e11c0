import numpy as np
import polars as pl
import pytest
from sklearn.metrics import roc_auc_score

import obligor
from obligor.model.revision import fitted_recipe
from tests.synthetic import applicants, train


def crossed(seed):
    """Only young renters are risky."""
    rng = np.random.default_rng(seed)
    age, housing, other = (
        rng.integers(20, 60, 4000),
        rng.choice(["own", "rent"], 4000),
        rng.normal(size=4000),
    )
    chance = np.where(
        (age < 30) & (housing == "rent"),
        0.7,
        np.where((age < 30) | (housing == "rent"), 0.06, 0.12),
    )
    return pl.DataFrame(
        {"age": age, "housing": housing, "other": other, "bad": rng.random(4000) < chance}
    )


LOANS, NEW = crossed(0), crossed(1)
TREE = {"tree": {"columns": ["age", "housing"], "leaves": 4}}


@pytest.fixture(scope="module")
def model():
    return train(LOANS, recipe=TREE)


def test_the_tree_lets_a_scorecard_see_an_interaction(model):
    with_tree, without = (
        roc_auc_score(NEW["bad"], m.score_frame(NEW)["pd"]) for m in (model, train(LOANS))
    )
    assert with_tree > without + 0.02


def test_its_bins_are_rules_that_count_the_loans_that_scoring_puts_there(model):
    labels = [
        next(
            p["bin"] for p in model.score(a).explanation["points"] if p["characteristic"] == "tree"
        )
        for a in applicants(LOANS)
    ]
    tree = next(each for each in model.encoder.characteristics if each.tree)
    assert {b.label: b.rows for b in tree.bins if b.rows} == dict(
        pl.Series(labels).value_counts().rows()
    )
    assert min(tree.bins, key=lambda b: b.woe).label == "age in (-inf, 30) and housing in rent"


def test_reasons_and_required_inputs_name_columns_and_never_the_tree(model):
    assert {
        r.characteristic
        for r in model.score({"age": 22, "housing": "rent", "other": 0}).reasons[:2]
    } == {"age", "housing"}
    assert (
        {"age", "housing"}
        <= set(model.applicant_schema()["required"])
        <= {"age", "housing", "other"}
    )
    assert "tree" not in model.score_frame(NEW)["reason_1"]


def test_a_value_new_to_the_tree_takes_the_fallback_with_a_warning(model):
    answer = model.score({"age": 22, "housing": "boat", "other": 0})
    assert (
        next(p for p in answer.explanation["points"] if p["characteristic"] == "tree")["woe"] == 0
    )
    assert any('"housing"' in w.text and w.characteristic == "tree" for w in answer.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["scorecard", "knn", "qbca", "gam", "cart"])
def test_it_survives_an_artifact_and_a_dict_equals_a_frame(family, tmp_path):
    train(LOANS, family, recipe=TREE).save(tmp_path / "m.obligor")
    loaded = obligor.load(tmp_path / "m.obligor")
    assert any(each.tree for each in loaded.encoder.characteristics)
    assert [loaded.score(a).pd for a in applicants(NEW.head(30))] == loaded.score_frame(
        NEW.head(30)
    )["pd"].to_list()
    assert fitted_recipe(loaded)[0].tree == loaded.recipe.tree


@pytest.mark.parametrize(
    ("recipe", "problem"),
    [
        ({"tree": {"name": "AGE"}}, "is a column"),
        ({"tree": {"columns": ["age"]}, "protected": ["age"]}, "not a column to be scored"),
    ],
)
def test_a_tree_cannot_take_a_columns_name_or_use_a_protected_one(recipe, problem):
    with pytest.raises(obligor.RecipeError, match=problem):
        train(LOANS, recipe=recipe)
