import numpy as np
import polars as pl
import pytest

import obligor
from obligor.validation.age import check_age
from tests.synthetic import applicants, make_loans, train

YOUNG_RISKY = make_loans(4000)


def with_risk_by_age(extra):
    """The same applicants, of whom a share `extra(age)` of the goods turn bad."""
    turned = np.random.default_rng(2).random(4000) < extra(YOUNG_RISKY["age"].to_numpy())
    return YOUNG_RISKY.with_columns(bad=pl.col("bad") | pl.Series(turned).cast(int))


OLD_RISKY = with_risk_by_age(lambda age: 0.3 * (age >= 55))
INPUTS = OLD_RISKY.drop("bad").cast({"age": float, "arrears": float})


def trained(frame, family="scorecard", *, favour=False, **recipe):
    return train(
        frame, family, recipe={"age": {"column": "age", "favour_elderly": favour}, **recipe}
    )


def shortfall_by_scoring(model, applicant):
    scores = {age: model.score(applicant | {"age": age}).score for age in np.arange(18, 99, 0.5)}
    younger = max(score for age, score in scores.items() if age < 62)
    return max(0, younger - min(score for age, score in scores.items() if age >= 62))


def test_the_table_gives_the_shortfall_that_scoring_every_age_gives():
    model = trained(OLD_RISKY)
    check = check_age(model, INPUTS)
    assert (check.method, check.passed) == ("table", False)
    assert check.shortfall == shortfall_by_scoring(model, applicants(OLD_RISKY)[0]) > 20
    assert any("set age.favour_elderly" in note for note in model.provenance.notes)


def test_favouring_raises_the_elderly_and_not_the_younger_who_shared_their_bin(tmp_path):
    trained(OLD_RISKY, favour=True).save(tmp_path / "card.obligor")
    model, applicant = obligor.load(tmp_path / "card.obligor"), applicants(OLD_RISKY)[0]
    assert check_age(model, INPUTS).passed
    assert shortfall_by_scoring(model, applicant) == 0
    scores = [model.score(applicant | {"age": age}).score for age in range(18, 63)]
    assert scores[-2] < scores[-1] == max(scores[:-1])
    assert model.metrics.development.mean_pd == pytest.approx(OLD_RISKY["bad"].mean(), abs=0.005)
    assert any("To favour the elderly" in note for note in model.provenance.notes)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rule",
    [
        {"bins": [30, 50, 70]},
        {"binning": "chi-square"},
        {"binning": "tree"},
        {"special": [75], "winsorise": {"upper": 0.7}},
    ],
)
@pytest.mark.parametrize("oldest", [60, 64, 80])
def test_favouring_holds_however_age_is_binned_and_however_few_are_elderly(rule, oldest):
    frame = OLD_RISKY.filter(pl.col("age") <= oldest)
    model = trained(frame, favour=True, columns={"age": rule | {"keep": True}})
    applicant = applicants(frame)[0]
    ages = np.setdiff1d(np.arange(18, 99), rule.get("special", []))
    scores = np.array([model.score(applicant | {"age": age}).score for age in ages])
    assert scores[ages >= 62].min() >= scores[ages < 62].max() > scores.min()


def test_favouring_changes_nothing_where_the_elderly_are_the_safest():
    plain, favoured = trained(YOUNG_RISKY), trained(YOUNG_RISKY, favour=True)
    assert check_age(plain, INPUTS).passed
    assert favoured.predictor.details.raised is None
    assert favoured.encoder.inputs["age"].edges == plain.encoder.inputs["age"].edges


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "recipe"),
    [
        ("gam", {}),
        (
            "scorecard",
            {"tree": {"columns": ["age", "arrears"]}, "selection": {"max_correlation": 1}},
        ),
    ],
)
def test_where_age_acts_with_other_inputs_it_is_varied_for_each_applicant(family, recipe):
    model = trained(OLD_RISKY, family, **recipe)
    check = check_age(model, INPUTS.head(8))
    assert (check.method, check.passed, check.applicants) == ("varied", False, 8)
    ages = [each.age for each in check.by_age]
    scores = np.array(
        [[model.score(a | {"age": age}).score for age in ages] for a in INPUTS.head(8).to_dicts()]
    )
    elderly = np.array(ages) >= 62
    best, worst = scores[:, ~elderly].max(axis=1), scores[:, elderly].min(axis=1)
    assert check.shortfall == (best - worst).max() > 0
    assert check.decision_share == np.mean(
        (best >= model.policy.cutoff) & (worst < model.policy.cutoff)
    )


def test_a_model_whose_risk_falls_with_age_passes_when_varied():
    model = trained(YOUNG_RISKY, "logistic", columns={"age": {"monotone": "decreasing"}})
    check = check_age(model, INPUTS)
    assert (check.method, check.passed, check.failing_share) == ("varied", True, 0)


def test_a_protected_age_is_unused():
    check = check_age(trained(OLD_RISKY, protected=["age"]), INPUTS)
    assert (check.method, check.passed) == ("unused", True)
