import numpy as np
import polars as pl
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

import obligor
from obligor.errors import DataError, RecipeError
from obligor.families.registry import NAMES
from obligor.families.voting import blend_weights
from obligor.training.calibrated_fit import SMALL_SAMPLE
from obligor.training.inputs import recipe_and_loans, table_of
from obligor.training.pipeline import TrainingPlan, train_models
from tests.fixtures.make_artifacts import TINY
from tests.synthetic import QUICK_OPTIONS, applicants, make_loans, train

LOANS, NEW = make_loans(900), make_loans(600, seed=1)
MEMBERS = ["linear", "knn", "cart"]


def log_odds(pd):
    return np.log(np.divide(pd, np.subtract(1, pd)))


@pytest.fixture(scope="module")
def blend():
    return train(LOANS, "voting", options={"members": MEMBERS})


@pytest.mark.slow
def test_each_vote_is_what_that_family_says_alone_and_the_pd_follows_from_them(blend):
    alone = [train(LOANS, name) for name in MEMBERS]
    for applicant in applicants(NEW.head(10)):
        answer = blend.score(applicant)
        votes = answer.explanation["votes"]
        assert [vote["family"] for vote in votes] == MEMBERS
        pds, weights = ([vote[key] for vote in votes] for key in ("pd", "weight"))
        assert pds == pytest.approx([model.score(applicant).pd for model in alone], rel=1e-5)
        assert [vote["vote"] == "bad" for vote in votes] == [pd > LOANS["bad"].mean() for pd in pds]
        blended = blend.content.calibration(np.array([log_odds(pds) @ weights]))
        assert log_odds(answer.pd) == pytest.approx(blended[0], abs=1e-4)


def test_under_majority_rule_the_pd_rises_with_the_count_of_bad_votes_alone():
    model, by_count = train(LOANS, "voting", options={"members": MEMBERS, "rule": "majority"}), {}
    for answer in map(model.score, applicants(NEW.head(120))):
        count = sum(vote["vote"] == "bad" for vote in answer.explanation["votes"])
        by_count.setdefault(count, set()).add(answer.pd)
        assert answer.reasons or answer.decision == "approve"
    pds = [pd for count in range(4) for pd in by_count[count]]
    assert len(pds) == 4
    assert pds == sorted(pds)


def test_weights_are_a_logistic_regressions_and_never_negative():
    rng = np.random.default_rng(0)
    votes = rng.normal(size=(4000, 3))
    bad = rng.random(4000) < 1 / (1 + np.exp(-votes @ [0.9, 0.3, -0.5]))
    slopes = LogisticRegression(C=1e9, tol=1e-9).fit(votes[:, :2], bad).coef_[0]
    weights = blend_weights(votes, bad, np.ones(4000), 0)
    assert weights == pytest.approx([*slopes / slopes.sum(), 0], abs=1e-4)
    assert blend_weights(votes, bad, np.ones(4000), 1e9) == pytest.approx([1 / 3] * 3, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "between"), [(800, 0.57), (5500, 0.535)], ids=["small sample", "large sample"]
)
def test_members_are_weighed_on_loans_that_they_could_not_learn_by_heart(count, between):
    """On pure noise, a member ranks the loans that it was fitted on, and no others."""
    rng = np.random.default_rng(0)
    noise = pl.DataFrame(rng.normal(size=(count, 12))).with_columns(bad=rng.random(count) < 0.4)
    assert (noise["bad"].sum() < SMALL_SAMPLE) == (count == 800)
    recipe = {
        "columns": {
            name: {"bins": [-1.0, -0.5, 0.0, 0.5, 1.0], "keep": True} for name in noise.columns[:-1]
        },
        "families": {"random-forest": {"trees": 20, "min_leaf": 1, "columns": 0.3}},
    }
    options = {"members": ["random-forest", "linear"]}
    vote = train(noise, "voting", options=options, recipe=recipe).predictor
    for seat, member in zip(vote.details.seats, vote.members, strict=True):
        in_sample = roc_auc_score(noise["bad"], member.risk(member.encoder.encode_frame(noise)))
        assert seat.auc < between < in_sample


@pytest.mark.slow
def test_every_other_family_can_be_a_member_of_one_artifact(tmp_path):
    members = [name for name in NAMES if name != "voting"]
    options = {name: QUICK_OPTIONS.get(name, {}) | TINY.get(name, {}) for name in members}
    model = train(
        LOANS.head(400), "voting", options={"members": members}, recipe={"families": options}
    )
    model.save(tmp_path / "all.obligor")
    loaded, applicant = obligor.load(tmp_path / "all.obligor"), applicants(NEW)[0]
    assert loaded.score(applicant) == model.score(applicant)
    assert len(loaded.score(applicant).explanation["votes"]) == len(members)
    assert roc_auc_score(NEW["bad"], loaded.score_frame(NEW)["pd"]) > 0.66


def test_a_column_that_no_member_scores_is_not_asked_for():
    loans = LOANS.with_columns(twice=pl.col("utilisation") * 2)
    model = train(loans, "voting", options={"members": ["scorecard", "linear"]})
    (why,) = (each.why for each in model.content.dropped if each.name in ("twice", "utilisation"))
    assert "correlation" in why
    assert len({"twice", "utilisation"} & set(model.applicant_schema()["required"])) == 1


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (["gam", "xgboost"], '"xgboost" is not one of the other families'),
        (["gam", "voting"], '"voting" is not one of the other families'),
        (["gam"], "two or more"),
        (["gam", "gam"], "each once"),
    ],
)
def test_members_that_make_no_sense_are_refused(members, message):
    with pytest.raises(RecipeError, match=message):
        train(LOANS, "voting", options={"members": members})


def test_a_member_that_fails_is_named():
    recipe = {"families": {"mlp": {"optimiser": "momentum", "learning_rate": 100, "penalty": 1e6}}}
    with pytest.raises(DataError, match=r"member mlp cannot be fitted\. Descent by momentum"):
        train(LOANS, "voting", options={"members": ["linear", "mlp"]}, recipe=recipe)


def test_a_family_trained_beside_voting_is_fitted_once_and_no_model_changes(blend):
    settings = {"voting.members": MEMBERS}
    recipe, loans, _ = recipe_and_loans(table_of(LOANS), None, settings, target="bad", bad=None)
    plan = TrainingPlan(families=("voting", "cart"), holdout=0, jobs=2)
    voting, cart = train_models(loans, recipe, plan).models
    assert voting.predictor.members[MEMBERS.index("cart")] is cart.predictor
    assert voting.score_frame(NEW).equals(blend.score_frame(NEW))


def test_a_forest_is_not_weighed_on_levels_whose_woe_saw_its_left_out_loans():
    rng = np.random.default_rng(0)
    noise = pl.DataFrame(rng.integers(25, size=(600, 6))).select(pl.all().cast(str) + "th")
    recipe = {
        "columns": {name: {"keep": True} for name in noise.columns},
        "families": {"random-forest": {"trees": 20, "min_leaf": 5, "columns": 0.3}},
    }
    options = {"members": ["random-forest", "linear"]}
    loans = noise.with_columns(bad=rng.random(600) < 0.4)
    vote = train(loans, "voting", options=options, recipe=recipe).predictor
    forest = vote.members[0]
    assert roc_auc_score(loans["bad"], forest.risk(forest.encoder.encode_frame(loans))) > 0.7
    assert vote.details.seats[0].auc < 0.57
