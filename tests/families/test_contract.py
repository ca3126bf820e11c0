"""What every family must do. A new line in the registry brings a family under all of it."""

import dataclasses
import json
import math
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from xml.etree import ElementTree

import cloudpickle
import numpy as np
import polars as pl
import pytest
from fastapi.testclient import TestClient
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

import obligor
from obligor.api.app import create_app
from obligor.families.baseline import Baseline
from obligor.families.exhibits import Bars, Contour, Lines, Table
from obligor.families.registry import NAMES
from obligor.model import artifact
from obligor.model.revision import revise
from obligor.service.core import Service
from obligor.service.registry import versions
from obligor.service.settings import Settings
from obligor.training.recipe_settings import with_settings
from obligor.validation.report.plots import draw
from tests.synthetic import applicants, make_loans, train, two_folds

LOANS = make_loans(1500, seed=1)
NEW = make_loans(1200, seed=2)
SOME = applicants(NEW.head(40))
# Per family: a field of its explanation, and the title of one of its plots, if it has any.
EVIDENCE = {
    "scorecard": ("points", "The regression on WOE"),
    "knn": ("neighbours", "Bad rate among the accepted, against k and D"),
    "qbca": ("premises", "The strongest rules for a bad loan"),
    "gam": ("terms", "Effect of income"),
    "bact": ("pd_interval", "PD over two inputs"),
    "logistic": ("terms", None),
    "linear": ("terms", None),
    "cart": ("path", "The rules"),
    "decision-graph": ("path", "The rules"),
    "random-forest": ("mean_leaf_bad_rate", "Importance"),
    "boosting": ("margin", "Loss as trees are added"),
    "svm": ("margin", None),
    "mlp": ("networks", "Loss by epoch"),
    "pnn": ("log_likeness_to_bads", "Kernel width by characteristic"),
    "rbfn": ("networks", "Loss by epoch"),
    "gpr": ("posterior_sd", None),
    "rbm": ("networks", "Loss by epoch"),
    "rbm-mlp": ("networks", "Loss by epoch"),
    "voting": ("votes", "The members' weights"),
}

pytestmark = pytest.mark.slow


@pytest.fixture(
    scope="module", params=[pytest.param(n, marks=pytest.mark.xdist_group(n)) for n in NAMES]
)
def model(request):
    return train(LOANS, request.param)


@pytest.fixture(scope="module")
def scored(model):
    return model.score_frame(NEW)


def plain(answer):
    return dataclasses.asdict(answer)


def test_it_ranks_new_loans_and_is_calibrated_on_them(scored):
    assert roc_auc_score(NEW["bad"], scored["pd"]) > 0.62
    assert scored["pd"].mean() == pytest.approx(NEW["bad"].mean(), abs=0.035)


def test_the_default_cutoff_accepts_about_seven_in_ten(scored):
    # A single tree gives many loans one score, and a cut-off cannot part them.
    largest_tie = scored["score"].value_counts(normalize=True)["proportion"].max()
    accepted = (scored["decision"] == "approve").mean()
    assert accepted == pytest.approx(0.7, abs=0.06 + largest_tie / 2)


def test_pd_score_and_decision_agree(model, scored):
    pd, score = scored["pd"].to_numpy(), scored["score"].to_numpy()
    assert ((pd > 0) & (pd < 1)).all()
    assert np.abs(600 + 20 * np.log2((1 - pd) / pd / 50) - score).max() <= 0.5 + 1e-9
    assert (
        (scored["score_decision"] == "approve").to_numpy() == (score >= model.policy.cutoff)
    ).all()


def test_no_spoilt_input_turns_a_refusal_into_an_approval(model, scored):
    refused = NEW.filter(scored["decision"] == "decline").head(12)
    spoilt = {"utilisation": None, "arrears": None, "housing": "onw", "income": 1e8, "age": 75_000}
    tries = [refused.with_columns(pl.lit(v, NEW[n].dtype).alias(n)) for n, v in spoilt.items()]
    assert (model.score_frame(pl.concat(tries))["decision"] != "approve").all()
    assert (scored["decision"] != scored["score_decision"]).mean() <= 0.005


def test_every_alternative_is_approved_with_the_score_that_it_states(model, scored):
    ways = {"columns.utilisation.adjustable": "down", "columns.income.adjustable": "up"}
    model, offered = revise(model, with_settings(model.recipe, ways)), 0
    for applicant in applicants(NEW.filter(scored["decision"] == "decline").head(4)):
        for each in model.score(applicant, explain=False, alternatives=True).alternatives:
            again = model.score(applicant | each.changes, explain=False)
            assert (again.decision, again.score, again.pd) == ("approve", each.score, each.pd)
            offered += 1
    assert offered


def test_one_row_equals_any_batch(model, scored):
    backwards = model.score_frame(NEW.head(40).reverse()).reverse()
    assert backwards.equals(scored.head(40))
    for applicant, line in zip(SOME, scored.iter_rows(named=True), strict=False):
        answer = model.score(applicant)
        assert (answer.pd, answer.score, answer.grade) == (line["pd"], line["score"], line["grade"])
        codes = [line[f"reason_{rank}"] for rank in (1, 2, 3, 4)]
        assert [reason.code for reason in answer.reasons] == list(filter(None, codes))


def test_http_equals_offline(model, tmp_path):
    settings = Settings(database_url=f"sqlite:///{tmp_path}/o.db", models_dir=tmp_path, api_key="k")
    model.save(tmp_path / "model.obligor")
    with closing(Service(settings)) as service:
        versions.import_file(service, tmp_path / "model.obligor", None, "test")
    with TestClient(create_app(settings), headers={"Authorization": "Bearer k"}) as client:
        items = [{"applicant": applicant} for applicant in SOME[:10]]
        batch = client.post("/score/batch", json={"items": items, "model": model.family}).json()
        for item, in_batch in zip(items, batch["results"], strict=True):
            alone = client.post("/score", json={**item, "model": model.family}).json()
            assert client.post(f"/decisions/{alone['decision_id']}/replay").json() == alone
            offline = plain(model.score(item["applicant"]))
            for field in offline.keys() - {"decision_id", "portfolio", "model", "warnings"}:
                assert alone[field] == in_batch[field] == offline[field]
            imported = ["design_set_frozen"] * model.traits.follows_design_set
            assert [w["code"] for w in alone["warnings"]] == imported


RELOAD = """
import dataclasses, json, sys, traceback, obligor
for path, applicants in map(json.loads, sys.stdin):
    try:
        model = obligor.load(path)
        answers = [dataclasses.asdict(model.score(each)) for each in applicants]
    except Exception:
        answers = traceback.format_exc()
    heavy = {"sklearn", "xgboost", "matplotlib", "polars", "sqlalchemy"} & sys.modules.keys()
    print(json.dumps([answers, sorted(heavy)]), flush=True)
"""


@pytest.fixture(scope="session")
def elsewhere():
    """A process that has trained nothing. If it imports too much, the first to fail is at fault."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", RELOAD], text=True, **pipes) as process:
        yield process


def test_a_reload_in_a_new_process_changes_nothing_and_needs_no_fitting_library(
    model, elsewhere, tmp_path
):
    model.save(path := tmp_path / "model.obligor")
    print(json.dumps([str(path), SOME]), file=elsewhere.stdin, flush=True)
    answers, heavy = json.loads(elsewhere.stdout.readline())
    assert answers == [plain(model.score(each)) for each in SOME]
    assert heavy == []


def test_the_order_of_columns_changes_no_answer(model, scored):
    assert model.score_frame(NEW.head(40).select(NEW.columns[::-1])).equals(scored.head(40))
    assert model.score(dict(reversed(SOME[0].items()))) == model.score(SOME[0])


def test_the_same_seed_gives_the_same_model_whatever_the_jobs_and_the_order_of_rows(model):
    shuffled = LOANS.sample(fraction=1, shuffle=True, seed=3)
    assert train(shuffled, model.family, jobs=2).model_id == model.model_id


def test_the_order_of_columns_in_training_changes_no_pd(model, scored):
    mirrored = train(LOANS.select(LOANS.columns[::-1]), model.family)
    assert mirrored.score_frame(NEW)["pd"].equals(scored["pd"])


def test_gaps_and_unseen_categories_score_with_a_warning(model):
    nothing_known = model.score(dict.fromkeys(SOME[0]))
    assert 0 < nothing_known.pd < 1
    never_missing = set(model.encoder.names) - {"income"}
    assert {(w.code, w.characteristic) for w in nothing_known.warnings} >= {
        ("unseen_gap", name) for name in never_missing
    }
    afloat = model.score(SOME[0] | {"housing": "boat"})
    assert 0 < afloat.pd < 1
    expected = [("unseen_category", "housing")] * ("housing" in model.encoder.names)
    assert [(w.code, w.characteristic) for w in afloat.warnings] == expected


@pytest.mark.parametrize("value", [-1e300, -1e15, 0, 1e15, 1e300])
def test_extreme_numbers_give_a_finite_answer(model, value):
    answer = model.score(
        SOME[0] | dict.fromkeys(["age", "income", "utilisation", "arrears"], value)
    )
    assert 0 < answer.pd < 1
    json.dumps(plain(answer), allow_nan=False)


def test_reasons_have_one_shape_and_every_refusal_has_one(model, scored):
    assert not scored.filter(pl.col("decision") != "approve")["reason_1"].has_nulls()
    for applicant in SOME:
        reasons = model.score(applicant, explain=False).reasons
        points = [reason.points for reason in reasons]
        assert len(reasons) <= 4
        assert points == sorted(points, reverse=True)
        assert all(math.isfinite(value) and value > 0 for value in points)
        assert len(points) < 2 or points[-1] >= 1
        assert {reason.characteristic for reason in reasons} <= applicant.keys()


def test_the_first_reason_is_the_one_thing_wrong(model):
    ordinary = {"age": 45, "income": 3000, "utilisation": 0.4, "housing": "parents", "noise": 0}
    answer = model.score(ordinary | {"arrears": 3})
    assert (answer.decision, answer.reasons[0].characteristic) == ("decline", "arrears")


def test_the_explanation_is_there_only_when_asked_for(model):
    explained, bare = model.score(SOME[0]), model.score(SOME[0], explain=False)
    assert EVIDENCE[model.family][0] in explained.explanation
    assert ("values" in explained.explanation) == (model.predictor.points is None)
    assert bare == dataclasses.replace(explained, explanation={})
    assert model.predictor.summary()


def test_threads_that_share_a_model_get_the_same_answers(model):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(model.score, SOME)) == [model.score(each) for each in SOME]


def test_its_first_reasons_pass_the_swap_test(model):
    assert obligor.reason_fidelity(model, NEW, applicants=100).fidelity > 0.75


@pytest.mark.parametrize("recipe", [{"balance": "over"}, {"weight": "amount"}], ids=str)
def test_heavy_loans_are_not_taken_for_more_evidence(model, recipe):
    # Among the 140 bads of 2,400 loans a single tree rightly finds next to no split, weighted or
    # not, and a nearly constant score has no slope to measure.
    count = 4800 if model.family in ("cart", "decision-graph") else 2400
    rare = (
        make_loans(count, seed=7)
        .filter((pl.col("bad") == 0) | (pl.col("noise") > 0.6))
        .drop("noise")
    )
    if "weight" in recipe:
        rare = rare.with_columns(amount=np.random.default_rng(0).lognormal(9, 0.6, rare.height))
    pd = train(rare, model.family, recipe=recipe).score_frame(NEW)["pd"].to_numpy()
    log_odds = np.log(pd / (1 - pd))
    slope = LogisticRegression(C=1e6).fit(log_odds[:, None], NEW["bad"]).coef_[0, 0]
    assert 0.65 < slope < 2, "Under 1 the model is too sure of itself, and over 1 too timid."
    assert roc_auc_score(NEW["bad"], pd) > 0.6
    assert np.ptp(log_odds) < 9


@pytest.mark.parametrize("factor", [1e-9, 1e200])
def test_the_unit_of_a_number_does_not_matter(model, factor):
    loans = make_loans(700).select(
        pl.col("utilisation") * factor, bad=(pl.col("utilisation") + pl.col("noise") / 6 > 0.5)
    )
    with two_folds():
        scored = train(loans, model.family).score_frame(loans)
    assert roc_auc_score(loans["bad"], scored["pd"]) > 0.8


def test_a_stated_direction_holds_or_a_note_says_that_it_may_not(model):
    with two_folds():
        bound = train(
            LOANS, model.family, recipe={"columns": {"age": {"monotone": "decreasing"}}, "tree": {}}
        )
    if not model.traits.holds_directions:
        assert ("cannot promise" in " ".join(bound.provenance.notes)) == (
            "age" in bound.encoder.names
        )
        return
    for row in range(5):
        pd = bound.score_frame(NEW[[row] * 60].with_columns(age=pl.int_range(18, 78)))["pd"]
        assert (np.diff(pd) <= 1e-12).all()


def test_weights_special_codes_and_words_shape_the_model(model):
    rng = np.random.default_rng(4)
    coded = pl.Series(rng.random(LOANS.height) < np.where(LOANS["bad"], 0.4, 0.05))
    codes = pl.Series(rng.choice(["1e30", "No record"], LOANS.height))
    loans = LOANS.with_columns(
        arrears=pl.when(coded).then(codes).otherwise(pl.col("arrears").cast(str)),
        weight=1.0 + 2 * pl.col("bad"),
    )
    rule = {"type": "number", "special": [1e30, "No record", "inf"]}
    with two_folds():
        weighted = train(
            loans, model.family, recipe={"weight": "weight", "columns": {"arrears": rule}}
        )
    bad_rate = np.average(loans["bad"], weights=loans["weight"])
    pd = weighted.score_frame(loans)["pd"]
    assert np.average(pd, weights=loans["weight"]) == pytest.approx(bad_rate, abs=0.05)

    def mean_pd(arrears):
        return weighted.score_frame(NEW.head(100).with_columns(arrears=pl.lit(arrears)))[
            "pd"
        ].mean()

    assert min(mean_pd(1e30), mean_pd("no record")) > mean_pd(0) + 0.15
    assert mean_pd(2) > mean_pd(0) + 0.05, "The size of a code must not flatten the amounts."
    answers = [weighted.score(SOME[0] | {"arrears": each}) for each in ("No record", math.inf)]
    assert [[w.code for w in each.warnings] for each in answers] == [[], ["empty_bin"]]
    baseline = Baseline(weighted.encoder, weighted.profile.shares(None))
    exhibits = list(weighted.predictor.exhibits(baseline, weighted.content.calibration))
    shown = repr([answers, exhibits, weighted.predictor.summary(), weighted.content.details])
    assert not re.search(r"e\+2\d\d|\d{100}", shown)


def test_it_scores_the_same_after_a_trip_to_a_clusters_worker(model, scored):
    assert (
        cloudpickle.loads(cloudpickle.dumps(model))
        .score_frame(NEW.head(40))
        .equals(scored.head(40))
    )


def test_its_own_plots_come_from_its_artifact_with_titles_and_labels(model):
    model = artifact.from_bytes(artifact.to_bytes(model), "The model")
    baseline = Baseline(model.encoder, model.profile.shares(None))
    exhibits = list(model.predictor.exhibits(baseline, model.content.calibration))
    titles, wanted = [each.title for each in exhibits], EVIDENCE[model.family][1]
    assert wanted in titles if wanted else titles == []
    assert len(set(titles)) == len(titles)
    for each in exhibits:
        match each:
            case Table():
                assert {len(row) for row in each.rows} == {len(each.header)}
            case Bars():
                assert each.label
                assert len(each.names) == len(each.values) > 0
                assert np.isfinite(each.values).all()
            case Lines():
                assert all((each.x_label, each.y_label, each.series))
                assert all(len(s.x) == len(s.y) > 0 and np.isfinite(s.y).all() for s in each.series)
            case Contour():
                assert_shows_the_models_own_pds(each, model, baseline)
    # One of each kind is drawn.
    for plot in {type(each): each for each in exhibits if not isinstance(each, Table)}.values():
        assert plot.title[:20] in "".join(ElementTree.fromstring(draw(plot)).itertext())


def assert_shows_the_models_own_pds(contour, model, baseline):
    bins = (model.encoder.bins[slot] for slot in baseline.typical.slots[0])
    typical = {
        name: each.levels[0] if each.levels else each.typical
        for name, each in zip(model.encoder.names, bins, strict=True)
    }
    for row, column in ((0, 0), (0, -1), (-1, 0), (7, 19)):
        point = {contour.x_label: contour.x[column], contour.y_label: contour.y[row]}
        assert contour.z[row, column] == pytest.approx(model.score(typical | point).pd)
