import threading
from datetime import timedelta

import polars as pl
import pytest
import tomlkit

from obligor.db import tables
from obligor.service.design_set import tables as design_set_tables
from obligor.service.jobs import store as job_store
from obligor.service.jobs import tables as job_tables
from obligor.service.jobs import worker
from obligor.service.training.train import retrain
from tests.installation import APPLICANT, LOANS, lookalikes, without
from tests.synthetic import QUICK_OPTIONS, make_loans, two_folds


@pytest.fixture(autouse=True)
def _quick_jobs(site):
    """After `site`, whose models other files share."""
    with two_folds():
        yield


def append_newer(api, count, *, only=None, changed=()):
    loans = make_loans(count, seed=5).with_columns(changed)
    rows = (loans if only is None else loans.filter(only)).to_dicts()
    api.append(
        [{"id": f"new-{i}", "bad": r.pop("bad"), "applicant": r} for i, r in enumerate(rows)]
    )


@pytest.mark.slow
def test_by_default_the_champions_family_and_recipe_are_trained_and_not_promoted(site, api):
    site.train("--family knn --set knn.k=25")
    api.promote("knn")
    api.append(lookalikes(10))
    job = site.retrain(api)
    assert job.items() >= {"status": "succeeded", "progress": 1, "models": ["knn:3"]}.items()
    model = api.ok("GET", "/models/knn:3")
    assert (model["options"]["k"], model["champion"]) == (25, False)
    assert (model["lineage"]["rows"], model["lineage"]["design_set_revision"]) == (610, 2)
    assert (site.folder / "models/default/knn-3.obligor").exists()


@pytest.mark.slow
def test_always_promotes_the_first_family_with_the_champions_cutoff_and_grades(site, api):
    append_newer(api, 600, only=make_loans(600, seed=5)["arrears"] == 0)
    job = site.retrain(api, families=["knn", "scorecard"], promote="always")
    assert (job["models"], job["promoted"]) == (["knn:2", "scorecard:2"], "knn:2")
    assert api.score()["model"] == "knn:2"
    anew = site.train("--set cutoff.acceptance_rate=0.7")["models"][0]["policy"]
    old, new = (api.ok("GET", f"/models/scorecard:{n}")["policy"] for n in (1, 2))
    assert anew["cutoff"] != new["cutoff"] == old["cutoff"]
    assert new["grade_scores"] == old["grade_scores"]


@pytest.mark.slow
def test_if_better_promotes_a_clear_winner_refitted_on_every_loan(site, api):
    site.train("--family knn --set knn.k=1 --set knn.d=0")
    api.promote("knn")
    append_newer(api, 1000)
    job = site.retrain(api, families=["scorecard"], promote="if-better")
    assert job["promoted"] == "scorecard:2"
    assert "On 1,000 newer loans, scorecard is better" in job["promotion"]
    assert api.ok("GET", "/models/scorecard")["lineage"]["rows"] == 1600


@pytest.mark.slow
def test_if_better_refreshes_the_champions_own_family_once_the_loans_have_changed(site, api):
    append_newer(api, 1000, changed=[-pl.col("utilisation") + 1, -pl.col("age") + 94])
    assert site.retrain(api, promote="if-better")["promoted"] == "scorecard:2"


@pytest.mark.slow
def test_a_retrain_takes_the_recipe_of_a_design_set_that_replaced_the_champions(site, api):
    other = site.write("new.csv", LOANS.rename({"utilisation": "usage"}))
    site.train(f"{other} --target bad --replace")
    (ref,) = site.retrain(api)["models"]
    assert "usage" in api.ok("GET", f"/models/{ref}")["applicant_schema"]["required"]


def test_if_better_keeps_a_champion_that_is_not_beaten(site, api):
    append_newer(api, 300)
    job = site.retrain(api, promote="if-better")
    assert (job["models"], job["promoted"]) == (["scorecard:2"], None)
    assert "not shown to be better" in job["promotion"]
    assert api.score()["model"] == "scorecard:1"


def test_if_better_says_when_too_few_loans_are_new_and_counts_no_correction(site, api):
    known = [row.loan_id for row in site.contents()["records"][:80]]
    corrections = [
        r | {"id": n, "bad": i % 2}
        for i, (n, r) in enumerate(zip(known, lookalikes(80), strict=True))
    ]
    api.append(corrections + lookalikes(3), replace=True)
    job = site.retrain(api, promote="if-better")
    assert (job["status"], job["promoted"]) == ("succeeded", None)
    assert "0 good and 3 bad" in job["promotion"]


@pytest.mark.slow
def test_a_job_does_not_promote_a_model_that_needs_what_callers_omit(site, api):
    site.train("--set columns.income.optional=true")
    api.score(without("income"), model="scorecard:2")
    assert '"income"' in site.retrain(api, promote="always")["promotion"]
    assert site.retrain(api, promote="always", force=True)["promoted"] == "scorecard:4"


@pytest.mark.slow
def test_a_job_does_not_promote_over_a_change_that_was_made_while_it_ran(site, api):
    replace = f"{site.write('new.csv', LOANS.head(400))} --replace"
    for change, why in (
        (lambda: api.promote("knn"), "champion changed"),
        (lambda: site.train(replace), "replaced"),
    ):
        queued = api.ok("POST", "/admin/retrain", {"families": ["scorecard"], "promote": "always"})
        with site.service.database.write() as connection:
            job = job_store.claim(connection)
        pending = [change]
        retrain(site.service, job, lambda *_, pending=pending: pending and pending.pop()())
        assert why in api.ok("GET", f"/admin/jobs/{queued['job_id']}")["promotion"]
        assert api.score()["model"] == "knn:1"


def test_a_job_whose_worker_died_is_taken_up_again(site, api):
    queued = api.ok("POST", "/admin/retrain")
    with site.service.database.write() as connection:
        job_store.claim(connection)
    assert not worker.run_next(site.service, threading.Event())
    site.execute(job_tables.jobs.update().values(leased_until=tables.now() - timedelta(seconds=1)))
    assert worker.run_next(site.service, threading.Event())
    assert api.ok("GET", f"/admin/jobs/{queued['job_id']}")["models"] == ["scorecard:2"]


def test_a_job_that_cannot_train_fails_with_the_reason(site, api):
    site.execute(design_set_tables.records.update().values(bad=False))
    job = site.retrain(api, promote="always")
    assert (job["status"], job["models"]) == ("failed", [])
    assert "600 good and 0 bad" in job["error"]


def test_a_misspelt_family_is_refused_before_it_is_queued(site, api):
    assert '"knn"' in api.problem(422, "POST", "/admin/retrain", {"families": ["knnn"]})["detail"]
    assert site.contents()["jobs"] == []


@pytest.mark.slow
def test_one_appended_weight_does_not_reweigh_its_whole_class(site, api):
    api.append([lookalikes(1)[0] | {"weight": 5}])
    assert "Any others weigh 1" in str(site.retrain(api)["warnings"])
    site.train()
    for ref in ("scorecard:2", "scorecard:3"):
        bad_rate = api.ok("GET", f"/models/{ref}")["metrics"]["development"]["bad_rate"]
        assert round(bad_rate * 605, 6) == LOANS["bad"].sum() + 5


@pytest.mark.slow
@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_a_job_trains_the_networks_and_voting_with_the_recipes_options(site, api):
    families = ["mlp", "pnn", "rbfn", "gpr", "rbm", "rbm-mlp", "voting"]
    options = {name: QUICK_OPTIONS[name] for name in families}
    recipe = site.write("quick.toml", tomlkit.dumps({"target": "bad", "families": options}))
    site.train(f"--recipe {recipe}")
    api.promote("scorecard")
    job = site.retrain(api, families=families)
    assert job["models"] == [f"{name}:1" for name in families]
    assert api.ok("GET", "/models/rbm")["options"]["units"] == options["rbm"]["units"]
    answer = api.ok("POST", "/score", {"applicant": APPLICANT, "model": "voting"})
    assert [vote["family"] for vote in answer["explanation"]["votes"]] == options["voting"][
        "members"
    ]
