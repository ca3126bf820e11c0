"""Which kNN models follow the design set, and which are frozen."""

import polars as pl
import pytest

from tests.installation import APPLICANT, LOANS, codes, lookalikes
from tests.synthetic import make_loans, train

THEIRS, OURS = (make_loans(20, seed).with_columns(sex=pl.lit("f")) for seed in (1, 2))


def assert_frozen(api, code, **options):
    before = api.score(**options)
    revision = api.append(lookalikes(30, prefix="later"))["revision"]
    after = api.score(**options)
    assert (after["pd"], codes(after)) == (before["pd"], [code])
    assert "frozen" in after["warnings"][0]["text"]
    assert api.replay(after) == after
    body = {"applicant": APPLICANT, "min_revision": revision, **options}
    assert "frozen" in api.problem(409, "POST", "/score", body)["detail"]


def test_knn_follows_appends_corrections_and_withdrawals_and_each_answer_replays(site, api):
    answers = [api.score(model="knn")]
    for bad in (True, False):
        api.append(lookalikes(3, bad=bad), replace=True)
        answers.append(api.score(model="knn"))
    for record in lookalikes(3):
        api.ok("DELETE", f"/design-set/{record['id']}")
    answers.append(api.score(model="knn"))
    trained, with_bads, with_goods, withdrawn = (each["pd"] for each in answers)
    assert with_goods < trained == withdrawn < with_bads
    assert [each["design_set_revision"] for each in answers] == [1, 2, 3, 6]
    assert [api.replay(each) for each in answers] == answers
    assert site.run(f"replay {answers[1]['decision_id']}").json() == answers[1]


def test_a_loan_that_knn_was_trained_on_can_be_withdrawn(site, api):
    api.ok("DELETE", f"/design-set/{site.contents()['records'][0].loan_id}")
    assert api.score(model="knn")["explanation"]["neighbours"]["design_size"] == 599


def test_a_design_set_that_has_moved_far_warns_of_drift_and_leaves_a_scorecard_alone(api):
    before = api.score()
    api.append(lookalikes(200))
    assert codes(api.score(model="knn")) == ["design_set_drift"]
    assert api.score() | {"decision_id": None} == before | {"decision_id": None}


def test_a_window_lets_new_loans_displace_the_oldest(site, api):
    site.train("--family knn --set knn.window=300 --set knn.k=20")
    api.append(lookalikes(300, bad=False, prefix="old"))
    api.append(lookalikes(300))
    neighbours = api.score(model="knn")["explanation"]["neighbours"]
    assert (neighbours["design_size"], neighbours["goods"]) == (300, 0)


def test_a_pinned_champion_answers_as_it_was_trained_until_it_is_unpinned(api):
    trained = api.score(model="knn")
    api.append(lookalikes(30))
    assert api.promote("knn", pin=True)["pinned"]
    pinned = api.score()
    assert pinned["pd"] == trained["pd"]
    assert_frozen(api, "design_set_frozen")
    api.promote("knn")
    assert api.score()["pd"] > trained["pd"]
    assert api.replay(pinned) == pinned


@pytest.mark.slow
def test_a_knn_from_another_installation_is_frozen(site, api):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OBLIGOR_DATABASE_URL", "sqlite:///elsewhere.db")
        site.train(f"{site.write('theirs.csv', make_loans(400, 1))} --target bad --family knn")
    site.run("models import models/default/knn-1.obligor")
    api.problem(
        409, "POST", "/score", {"applicant": APPLICANT, "model": "knn:2", "min_revision": 1}
    )
    assert_frozen(api, "design_set_frozen", model="knn:2")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ours", "follows"),
    [(None, False), (OURS, False), (THEIRS, True)],
    ids=["behind", "diverged", "alike"],
)
def test_a_knn_from_a_restored_copy_follows_only_the_loans_it_was_trained_on(site, ours, follows):
    site.run("db backup all.backup")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OBLIGOR_DATABASE_URL", "sqlite:///copy.db")
        site.run("db restore all.backup")
        site.train(f"{site.write('theirs.csv', THEIRS)} --append --family knn")
    if ours is not None:
        site.run(f"design-set append {site.write('ours.csv', ours)}")
    assert ("frozen" in site.run("models import models/default/knn-2.obligor").err) != follows
    api = site.serve()
    if follows:
        before = api.score(model="knn:2")
        api.append(lookalikes(30))
        assert api.score(model="knn:2")["pd"] > before["pd"]
    else:
        assert_frozen(api, "design_set_frozen", model="knn:2")


def test_a_knn_trained_in_python_is_frozen(site, api):
    train(make_loans(400, 1), "knn").save("own.obligor")
    site.run("models import own.obligor")
    assert_frozen(api, "design_set_frozen", model="knn:2")


@pytest.mark.slow
def test_replacing_the_design_set_leaves_older_models_and_decisions_theirs(site, api):
    api.append(lookalikes(5))
    earlier = api.score(model="knn")
    site.train(f"{site.write('new.csv', LOANS.head(400))} --replace")
    assert_frozen(api, "design_set_replaced", model="knn")
    assert api.score(model="knn")["pd"] == earlier["pd"]
    assert api.replay(earlier) == earlier
    assert "frozen" in site.run("score loans.csv --model knn").err
