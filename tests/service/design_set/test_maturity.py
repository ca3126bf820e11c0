import threading
from dataclasses import replace
from datetime import date, timedelta

import polars as pl
import pytest

from obligor.files.read import read_table
from obligor.recipe import maturity
from obligor.recipe.maturity import mature_until, matures_on
from obligor.recipe.sections import OutcomeWindow
from obligor.service.design_set import maturity as stored_maturity
from obligor.service.design_set import revisions
from obligor.service.design_set.maturity import settled_catalog
from obligor.service.training.request import TrainRequest
from obligor.service.training.train import train
from tests.installation import APPLICANT, LOANS, codes, eventually, lookalikes

TODAY = date(2026, 6, 30)
RECIPE = 'target = "bad"\nid = "loan"\ndate = "applied"\n[outcome_window]\nmonths = 12\n'
# A loan a day. The last 100 are less than a year old.
DATED = LOANS.drop("sex").with_columns(
    loan=pl.format("L{}", pl.int_range(600)),
    applied=pl.Series([date(2025, 6, 30) + timedelta(days=n - 499) for n in range(600)]),
)


@pytest.fixture
def days_pass(monkeypatch):
    def set_clock(days):
        monkeypatch.setattr(maturity, "today", lambda: TODAY + timedelta(days=days))

    set_clock(0)
    return set_clock


_TRAINED = {}


@pytest.fixture
def lender(days_pass, empty):
    """With the champion knn:1, trained on `DATED` under a window of a year."""
    empty.write("recipe.toml", RECIPE)
    empty.write("dated.csv", DATED)
    if _TRAINED:
        empty.restore(_TRAINED)
    else:
        empty.train("dated.csv --recipe recipe.toml --family knn --set knn.k=30")
        _TRAINED.update(empty.contents())
    return empty


def counts(lender):
    state = lender.design_set()
    return state["size"], state["waiting"], state["revision"]


def searched(answer):
    return answer["explanation"]["neighbours"]["design_size"]


def young(count, **others):
    return [record | {"date": "2025-07-05"} for record in lookalikes(count, **others)]


def test_a_loan_matures_after_the_months_and_then_the_days():
    assert matures_on(date(2024, 1, 31), OutcomeWindow(months=1)) == date(2024, 2, 29)
    assert matures_on(date(2024, 12, 15), OutcomeWindow(months=12, days=20)) == date(2026, 1, 4)
    assert matures_on(date(9999, 1, 1), OutcomeWindow(months=12)) == date.max
    assert mature_until(OutcomeWindow(months=1), date(2025, 2, 28)) == date(2025, 1, 31)
    assert mature_until(OutcomeWindow(months=1), date(2025, 3, 30)) == date(2025, 2, 28)
    assert mature_until(OutcomeWindow()) is None


@pytest.mark.slow
def test_young_loans_of_a_file_are_stored_and_join_on_their_day(lender, days_pass):
    state = lender.design_set()
    assert (state["size"], state["bads"], state["waiting"]) == (500, DATED["bad"][:500].sum(), 100)
    assert state["next_maturity"] == "2026-07-01"
    assert lender.run("models show --json").json()["lineage"]["rows"] == 500
    assert lender.run("design-set append dated.csv --json").json()["duplicates"] == 600

    days_pass(40)
    assert counts(lender) == (540, 60, 2)
    assert lender.design_set()["bads"] == DATED["bad"][:540].sum()
    for options, rows in (("--revision 1", 500), ("", 540), ("--waiting", 600)):
        exported = lender.run(f"design-set export {options}").table()
        assert sorted(exported["loan"]) == sorted(DATED["loan"][:rows])
    assert lender.train("dated.csv")["models"][0]["lineage"]["rows"] == 540
    assert counts(lender) == (540, 60, 2)


def test_an_export_has_the_loans_that_matured_while_nothing_ran(lender, days_pass):
    days_pass(40)
    assert lender.run("design-set export").table().height == 540


def test_a_file_is_scored_on_the_loans_that_matured_while_nothing_ran(lender, days_pass):
    days_pass(100)
    first = lender.run("score dated.csv").table()
    assert counts(lender) == (600, 0, 2)
    assert first.equals(lender.run("score dated.csv").table())


@pytest.mark.slow
def test_replicas_admit_loans_once_and_every_decision_replays(lender, days_pass):
    first, second = lender.serve(), lender.serve()
    done = first.append(young(20))
    assert (done["appended"], done["size"], done["waiting"]) == (20, 500, 120)
    before = second.score(min_revision=done["revision"])
    assert searched(before) == 500

    days_pass(5)
    eventually(lambda: searched(first.score(record=False)) == 525)
    after = second.score(min_revision=3)
    assert after["pd"] == first.score()["pd"] > before["pd"]
    assert counts(lender) == (525, 95, 3)
    for answer in (before, after):
        assert lender.serve().replay(answer)["pd"] == answer["pd"]


def test_a_waiting_loan_is_corrected_and_withdrawn_like_any_other(lender, days_pass):
    api = lender.serve()
    api.append(young(3))
    assert api.append(young(3))["duplicates"] == 3
    api.problem(409, "POST", "/design-set/append", {"records": young(1, bad=False)})
    api.append(young(1, bad=False), replace=True)
    assert api.ok("DELETE", "/design-set/alike-1")["waiting"] == 102
    redated = {"id": "L0", "applicant": APPLICANT, "bad": False, "date": "2026-06-01"}
    assert api.append([redated], replace=True).items() >= {"size": 499, "waiting": 103}.items()

    days_pass(5)
    assert lender.design_set()["bads"] == DATED["bad"][1:505].sum() + 1


def test_an_outcome_is_dated_by_its_decision_and_one_without_a_date_says_so(lender):
    api = lender.serve()
    old, new = (api.score(date=day) for day in ("2025-06-30", "2025-07-01"))
    done = api.append([{"decision_id": each["decision_id"], "bad": True} for each in (old, new)])
    assert (done["size"], done["waiting"], done["warnings"]) == (501, 101, [])
    assert codes(api.append(lookalikes(1))) == ["undated"]


def test_retraining_takes_the_loans_that_have_matured(lender, days_pass):
    api = lender.serve()
    days_pass(10)
    job = lender.retrain(api, families=["scorecard"])
    assert api.ok("GET", "/models/scorecard")["lineage"]["rows"] == 510
    assert any("90 loans are dated after" in text for text in job["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize(("months", "size"), [(13, 470), (11, 531), (0, 600)])
def test_another_window_moves_loans_and_knn_counts_each_once(lender, months, size):
    api = lender.serve()
    before = api.score()
    trained = lender.train(f"--family knn --set knn.k=30 --set outcome_window.months={months}")
    assert trained["models"][0]["lineage"]["rows"] == size
    assert counts(lender) == (size, 600 - size, 2)
    for model in ("knn:1", "knn:2"):
        assert searched(api.score(model=model, min_revision=2)) == size
    assert api.replay(before)["pd"] == before["pd"]


def test_loans_that_a_shorter_window_let_a_model_learn_are_not_new_to_it(lender):
    lender.train("--set outcome_window.months=0")
    assert counts(lender) == (600, 0, 2)
    assert "no loans that are new" in lender.refused("validate --model scorecard --resamples 0")


def test_a_window_that_nothing_has_passed_is_refused_and_moves_no_loan(lender):
    assert "none has matured" in lender.refused("train --set outcome_window.months=120")


def test_replacing_the_design_set_asks_about_waiting_loans_that_the_file_lacks(lender, days_pass):
    lender.write("old.csv", DATED.slice(100, 410))
    assert "90 loans are waiting" in lender.refused("train old.csv --replace")
    lender.write("flipped.toml", "bad = 0\ngood = 1\n" + RECIPE)
    relabelled = "train old.csv --replace --waiting move --recipe flipped.toml"
    assert "leave the waiting loans behind" in lender.refused(relabelled)
    lender.train("old.csv --replace --waiting move")
    assert counts(lender) == (400, 100, 2)
    days_pass(100)
    assert sorted(lender.run("design-set export").table()["loan"]) == sorted(DATED["loan"][100:])


def test_replacing_with_a_file_of_no_outcomes_is_refused_while_loans_wait(lender):
    lender.write("open.csv", DATED.with_columns(bad=None))
    assert "no row has an outcome" in lender.refused("train open.csv --replace")


@pytest.mark.slow
def test_waiting_loans_that_the_new_file_holds_or_that_are_dropped_stop_nothing(lender):
    lender.train(f"{lender.write('most.csv', DATED.tail(500))} --replace")
    assert counts(lender) == (400, 100, 2)
    lender.train(f"{lender.write('old.csv', DATED.head(500))} --replace --waiting drop")
    assert counts(lender) == (500, 0, 3)


@pytest.mark.slow
def test_waiting_loans_without_ids_are_each_looked_for_in_the_new_file(days_pass, empty):
    loans = pl.concat([DATED, *[DATED.tail(1)] * 4])
    empty.write("bare.toml", RECIPE.replace('id = "loan"\n', ""))
    empty.train(f"{empty.write('bare.csv', loans.drop('loan'))} --recipe bare.toml")
    empty.write("fewer.csv", DATED.drop("loan"))
    assert "4 loans are waiting" in empty.refused("train fewer.csv --replace")
    empty.write("named.csv", loans.with_columns(loan=pl.int_range(604), branch=pl.lit("a")))
    empty.train(f"named.csv --replace --recipe {empty.write('named.toml', RECIPE)} --waiting move")
    assert counts(empty)[:2] == (500, 104)


@pytest.mark.slow
def test_a_loan_that_starts_to_wait_during_a_replacement_is_not_lost(lender):
    api, request = lender.serve(), TrainRequest(actor="test", mode="replace", waiting="move")
    pending = [lambda: api.append(young(1))]
    request = replace(request, data=read_table(lender.folder / "dated.csv"), holdout=0)
    train(lender.service, request, lambda done, _: done > 0.5 and pending and pending.pop()())
    assert counts(lender)[:2] == (500, 101)


def test_a_replica_whose_clock_is_behind_sends_no_loan_back(lender, days_pass):
    days_pass(1)
    assert counts(lender) == (501, 99, 2)
    days_pass(0)
    assert counts(lender) == (501, 99, 2)


def test_many_processes_admit_a_large_cohort_once(lender, days_pass, monkeypatch):
    monkeypatch.setattr(revisions, "STAGE", 30)
    days_pass(100)
    racers = [threading.Thread(target=settled_catalog, args=(lender.service,)) for _ in range(3)]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, racers))
    assert counts(lender) == (600, 0, 2)
    assert len(lender.contents()["records"]) == 700


def test_a_loan_appended_while_others_are_admitted_is_not_left_waiting(
    lender, days_pass, monkeypatch
):
    database, misplaced = lender.service.database, stored_maturity._crossing
    late = revisions.Record("late", "{}", False, date(2025, 7, 2), None, None)

    def interrupted(*arguments):
        yield from misplaced(*arguments)
        revisions.append(database, 1, lambda: [late], replace=False, actor="test")

    monkeypatch.setattr(stored_maturity, "_crossing", interrupted)
    days_pass(2)
    assert counts(lender) == (503, 98, 3)
