import threading
from functools import partial

import numpy as np
import polars as pl
import pytest
import sqlalchemy as sa
from scipy import stats
from sklearn.metrics import roc_auc_score

from obligor.db import tables
from obligor.service.decisions import tables as decision_tables
from obligor.service.monitoring import counting
from tests.installation import APPLICANT, LOANS
from tests.synthetic import applicants, make_loans

LATER = make_loans(400, seed=1)


def decide(api, loans=LATER, *, day="2026-01-15", prefix="L", **options):
    items = [
        {"applicant": each, "reference": f"{prefix}{n}", "date": day}
        for n, each in enumerate(applicants(loans))
    ]
    return api.ok("POST", "/score/batch", {"items": items, "explain": False, **options})["results"]


def outcomes_of(answers, bad):
    pairs = zip(answers, bad, strict=True)
    return [{"decision_id": answer["decision_id"], "bad": bool(each)} for answer, each in pairs]


def monitor(api, **query):
    return api.ok("GET", "/monitoring", params=query)


def total(api):
    (row,) = monitor(api)["totals"]
    return row


def column(row, name):
    return next(each for each in row["columns"] if each["name"] == name)


def backtested(api):
    found = total(api)["outcomes"] or {"loans": 0, "bads": 0}
    return found["loans"], found["bads"]


def test_periods_go_by_application_date_and_are_split_where_the_champion_changed(site, api):
    assert monitor(api)["periods"] == []
    january = decide(api, day="2026-01-31")
    decide(api, LATER[:30], day="2026-02-01")
    api.promote("knn")
    decide(api, LATER[:20], day="2026-02-28")

    found = monitor(api)
    assert [(row["period"], row["model"], row["decisions"]) for row in found["periods"]] == [
        ("2026-01", "scorecard:1", 400),
        ("2026-02", "scorecard:1", 30),
        ("2026-02", "knn:1", 20),
    ]
    first = found["periods"][0]
    assert first["approval_rate"] == np.mean([each["decision"] == "approve" for each in january])
    assert first["mean_pd"] == pytest.approx(np.mean([each["pd"] for each in january]))
    assert not any(row["alarms"] for row in found["periods"] + found["totals"])
    assert site.run("monitor --json --fail-on-alarm").json() == found

    def volumes(**query):
        return [(row["period"], row["decisions"]) for row in monitor(api, **query)["periods"]]

    assert volumes(period="week") == [("2026-W05", 430), ("2026-W09", 20)]
    assert volumes(period="quarter", model="scorecard") == [("2026-Q1", 430)]
    assert volumes(period="year", start="2026-02-01", end="2026-02-27") == [("2026", 30)]
    assert volumes(period="day", last=1) == [("2026-02-28", 20)]
    (cut,) = monitor(api, start="2026-02-10")["periods"]
    assert (cut["start"], cut["end"]) == ("2026-02-10", "2026-02-28")
    api.problem(422, "GET", "/monitoring?start=2026-02-02&end=2026-02-01")


def test_a_date_in_the_future_does_not_hide_the_last_period(api):
    for day in ("2026-01-15", "2026-02-15", "2206-02-15"):
        decide(api, LATER[:2], day=day, prefix=day)
    assert [row["period"] for row in monitor(api, last=1)["periods"]] == ["2026-02", "2206-02"]


def test_each_kind_of_drift_is_measured_in_scored_dropped_and_protected_columns(site, api):
    moved = LATER.with_columns(
        income=pl.when(pl.int_range(400) >= 200).then(pl.lit(3000.0)),
        housing=pl.when(pl.int_range(400) < 100).then(pl.lit("boat")).otherwise("housing"),
        noise=pl.when(pl.int_range(400) < 120).then(99.0).otherwise(0.0),
        sex=pl.lit("F"),
    )
    decide(api, moved)
    row = total(api)
    assert {each["subject"] for each in row["alarms"]} >= {"income", "housing", "noise", "sex"}
    assert not column(row, "age")["alarm"]
    assert column(row, "income")["gap_rate"] == 0.5
    assert column(row, "income")["expected_gap_rate"] == pytest.approx(
        LOANS["income"].null_count() / 600
    )
    assert (column(row, "housing")["unseen_rate"], column(row, "housing")["empty_bins"]) == (
        0.25,
        ["(unseen)"],
    )
    assert column(row, "noise")["out_of_range_rate"] == 0.3
    assert column(row, "sex")["role"] == "protected"
    assert column(row, "sex")["bins"] == [
        {"label": "f", "expected": 0.5, "actual": 1.0},
        {"label": "m", "expected": 0.5, "actual": 0.0},
    ]
    printed = site.run("monitor --fail-on-alarm", status=3).out
    assert "25% in unseen categories" in printed
    assert '0.0% in "m" against 50.0%' in printed


def test_applications_that_are_scored_again_count_in_volume_and_in_no_psi(api):
    decide(api, LATER[:40])
    once = total(api)
    for day in range(16, 26):
        decide(api, LATER[:40], day=f"2026-01-{day}")
    again = total(api)
    assert (again["decisions"], again["repeats"], again["alarms"]) == (440, 400, [])
    assert again["columns"] == once["columns"]
    decide(api, LATER[:40], day="2026-02-01")
    assert total(api)["repeats"] == 400
    assert "a reference of its own" in monitor(api)["notes"][0]


@pytest.mark.slow
def test_references_scored_again_in_a_later_month_migrate_as_a_files_ids_do(site, api):
    site.write("loans.csv", LOANS.with_columns(id=pl.format("T{}", pl.int_range(600))))
    site.train("loans.csv --target bad --replace")
    api.promote("scorecard")
    worse = LATER[:60].with_columns(pl.col("arrears") + 1)
    visits = ((LATER[:80], "2026-01-31"), (worse, "2026-02-01"), (LATER[:5], "2026-02-02"))
    before, after, _ = (decide(api, loans, day=day) for loans, day in visits)
    january, february = monitor(api)["periods"]
    names = [each["label"] for each in february["grades"]]
    expected = np.zeros((len(names), len(names)), int)
    for start, end in zip(before, after, strict=False):
        expected[names.index(start["grade"]), names.index(end["grade"])] += 1
    assert (january["migration"], february["migration"]["counts"]) == (None, expected.tolist())
    assert february["migration"]["lower_bandwidth"] is None
    assert "towards worse grades" in site.run("monitor").out

    ids = pl.format("L{}", pl.int_range(pl.len()))
    rows = [loans.with_columns(id=ids, on=pl.lit(day)) for loans, day in reversed(visits)]
    site.write("later.csv", pl.concat(rows))
    (replayed,) = site.run("monitor later.csv --date on --start 2026-02-01 --json").json()[
        "periods"
    ]
    for name in ("migration", "repeats", "columns"):
        assert replayed[name] == february[name]


def test_a_column_that_is_neither_scored_nor_sent_raises_no_alarm(api):
    decide(api)
    assert (
        column(total(api), "sex").items() >= {"psi": None, "absent_rate": 1, "alarm": False}.items()
    )


def test_back_tests_are_of_the_approved_and_agree_with_a_replay_of_the_file(site, api):
    answers = decide(api)
    api.append(outcomes_of(answers, LATER["bad"]))
    row = total(api)
    loans = pl.DataFrame(answers).with_columns(LATER["bad"]).filter(decision="approve")
    found, bads = row["outcomes"], loans["bad"].sum()
    assert (found["loans"], found["bads"], found["not_approved"]) == (
        len(loans),
        bads,
        400 - len(loans),
    )
    assert found["auc"] == pytest.approx(roc_auc_score(loans["bad"], -loans["score"]))
    by_grade = roc_auc_score(loans["bad"], loans["grade"].rank("dense"))
    assert found["auc_test"]["current_auc"] == pytest.approx(by_grade)
    for grade in found["grades"]:
        some = loans.filter(grade=grade["grade"])
        posterior = stats.beta(some["bad"].sum() + 0.5, (1 - some["bad"]).sum() + 0.5)
        assert grade["jeffreys_p"] == pytest.approx(posterior.cdf(some["pd"].mean()))
    assert "out of fold" in found["compared_with"]
    assert row["alarms"] == []

    site.write("later.csv", LATER.with_columns(applied=pl.lit("2026-01-15")))
    (replayed,) = site.run("monitor later.csv --date applied --json").json()["totals"]
    assert (replayed["columns"], replayed["score"]) == (row["columns"], row["score"])
    assert replayed["outcomes"]["jeffreys_p"] == pytest.approx(found["jeffreys_p"])
    assert "AUC among the approved" in site.run("monitor").out


def test_outcomes_that_defy_the_model_raise_both_alarms(api):
    answers = decide(api)
    best = np.quantile([each["score"] for each in answers], 0.6)
    api.append(outcomes_of(answers, [each["score"] > best for each in answers]))
    raised = {(each["code"], each["subject"]) for each in total(api)["alarms"]}
    assert raised >= {("pd_underestimated", None), ("pd_underestimated", "A"), ("auc_fell", None)}


GOOD = APPLICANT | {"age": 70, "utilisation": 0.05, "income": 5000}
POOR = APPLICANT | {"age": 20, "utilisation": 0.9, "arrears": 3, "housing": "rent"}


def test_corrections_and_withdrawals_count_even_once_the_decisions_have_expired(site, api):
    answers = [api.score(GOOD, reference=f"loan-{n}") for n in range(3)]
    api.append(outcomes_of(answers, [True, True, False]))
    site.run("retention --before", tables.now().isoformat())
    assert not site.contents()["decisions"]
    assert (total(api)["decisions"], backtested(api)) == (3, (3, 2))
    api.append([{"id": "loan-0", "applicant": GOOD, "bad": False}], replace=True)
    assert backtested(api) == (3, 1)
    api.ok("DELETE", "/design-set/loan-1")
    assert backtested(api) == (2, 0)


@pytest.mark.slow
@pytest.mark.parametrize("amid_a_count", [False, True])
def test_an_erased_loan_leaves_the_back_tests_once(site, api, amid_a_count):
    api.append(outcomes_of([api.score(GOOD, reference=n) for n in "abc"], [True] * 3))
    assert backtested(api) == (3, 3)
    site.run("retention --before", tables.now().isoformat())
    api.append([{"id": "a", "applicant": GOOD, "bad": False}], replace=True)
    erased = []

    def erase(*_):
        erased.append(api.ok("POST", "/admin/erase", {"reference": "a"}))

    if amid_a_count:  # After the count has read the outcome, and before it writes.
        database = site.service.database

        def before_writing(_connection, _cursor, statement, *_):
            if statement.startswith("SELECT") and "outcomes.pd" in statement and not erased:
                erase()

        sa.event.listen(database.engine, "after_cursor_execute", before_writing)
        counting.catch_up(site.service, site.service.latest_catalog().portfolio(None))
    else:
        erase()
    assert len(erased) == 1
    assert (backtested(api), total(api)["decisions"]) == ((2, 2), 3)
    assert len(site.contents()["outcomes"]) == 2


def test_outcomes_without_a_weight_weigh_1_and_are_noted_beside_weighted_ones(api):
    def rate_and_notes():
        found = monitor(api)
        return found["totals"][0]["outcomes"]["bad_rate"], [
            note for note in found["notes"] if "weigh 1" in note
        ]

    bad, good = outcomes_of([api.score(GOOD), api.score(GOOD)], [True, False])
    api.append([bad, good])
    assert rate_and_notes() == (pytest.approx(0.5), [])
    api.append([good | {"weight": 9}], replace=True)
    rate, (note,) = rate_and_notes()
    assert rate == pytest.approx(0.1)
    assert "scorecard:1 have a weight, and 1 " in note
    api.append([bad | {"weight": 1}], replace=True)
    assert rate_and_notes() == (pytest.approx(0.1), [])


def test_a_loan_with_several_decisions_counts_once_under_the_champions_last_approval(api):
    for applicant, day in ((GOOD, "2026-01-05"), (GOOD, "2026-02-05"), (POOR, "2026-03-05")):
        api.score(applicant, reference="loan", date=day)
    api.score(GOOD, reference="loan", date="2026-04-05", model="knn")
    api.append([{"id": "loan", "applicant": GOOD, "bad": True}])
    found = {row["period"]: row["outcomes"] for row in monitor(api)["periods"] if row["outcomes"]}
    assert [(period, each["bads"]) for period, each in found.items()] == [("2026-02", 1)]


def test_a_decision_made_after_its_outcome_was_known_is_not_tested(api):
    api.append([{"id": "loan", "applicant": GOOD, "bad": True}])
    api.score(GOOD, reference="loan")
    api.append([{"id": "loan", "applicant": GOOD, "bad": False}], replace=True)
    assert backtested(api) == (0, 0)


@pytest.mark.slow
def test_an_outcome_survives_a_new_design_set_and_counts_once(site, api):
    api.append(outcomes_of([api.score(GOOD, reference=f"L{n}") for n in (0, 900)], [True, True]))
    site.write(
        "again.csv",
        LOANS.with_columns(id=pl.format("L{}", pl.int_range(600)), bad=pl.int_range(600) % 2),
    )
    site.train("again.csv --target bad --replace --set cutoff.acceptance_rate=0.7")
    assert backtested(api) == (2, 1)


@pytest.mark.slow
def test_an_immature_loan_is_in_no_back_test(site, api):
    site.train("--set outcome_window.months=12")
    answers = [api.score(GOOD, date="2020-01-01"), api.score(GOOD)]
    api.append(outcomes_of(answers, [False, True]))
    assert (backtested(api), total(api)["outcomes"]["waiting"]) == ((1, 0), 1)
    assert monitor(api)["waiting"] == 1

    for name, day in (("old", "2020-01-01"), ("young", None)):
        api.score(GOOD, reference=name, date=day)
        api.append([{"id": name, "applicant": GOOD, "bad": True}])
    assert (backtested(api), total(api)["outcomes"]["waiting"]) == ((2, 1), 2)
    site.train("--set outcome_window.months=0")
    assert (backtested(api), total(api)["outcomes"]["waiting"]) == ((4, 3), 0)


@pytest.mark.slow
def test_processes_that_count_at_once_in_small_steps_count_everything_once(site, api):
    answers = [each for each in decide(api) if each["decision"] == "approve"]
    api.append(outcomes_of(answers, [True] * len(answers)))
    api.append(outcomes_of(answers[:100], [False] * 100), replace=True)
    portfolio = site.service.latest_catalog().portfolio(None)
    racers = [
        threading.Thread(target=partial(counting.catch_up, site.service, portfolio, chunk=37))
        for _ in range(3)
    ]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, racers))
    assert not site.contents()["uncounted"]
    assert (total(api)["decisions"], backtested(api)) == (400, (len(answers), len(answers) - 100))


def test_knn_replays_a_file_without_the_loans_that_were_appended_since(site, api):
    command = f"monitor {site.write('later.csv', LATER)} --model knn --json"
    before = site.run(command).json()["totals"]
    site.run("design-set append later.csv")
    assert site.run(command).json()["totals"] == before


def test_a_staged_batch_is_counted_only_once_it_is_published(site, api):
    decide(api, LATER[:10])
    staged = {"id": "b", "portfolio": 1, "created_at": tables.now(), "abandoned": False}
    site.execute(decision_tables.staged_batches.insert().values(staged))
    site.execute(decision_tables.decisions.update().values(batch="b"))
    api.score()
    assert (total(api)["decisions"], monitor(api)["uncounted"]) == (1, 0)
    site.execute(decision_tables.staged_batches.delete())
    assert total(api)["decisions"] == 11


def test_a_damaged_model_is_named_and_does_not_hide_the_others(site, api):
    api.score(model="knn")
    api.score()
    site.corrupt("knn:1")
    found = site.run("monitor --json").json()
    assert ([row["model"] for row in found["totals"]], found["uncounted"]) == (["scorecard:1"], 1)
    assert "knn:1 are left out" in found["notes"][0]


def test_replaying_a_file_records_nothing_and_names_the_rows_it_leaves_out(site):
    days = pl.Series(["2026-01-15"] * 398 + ["2026-02-15", None])
    ages = pl.Series(["old", *map(str, LATER["age"][1:])])
    site.write("later.csv", LATER.drop("bad").with_columns(applied=days, age=ages))
    before, ended = site.contents(), site.run("monitor later.csv --date applied --json")
    assert [row["decisions"] for row in ended.json()["periods"]] == [397, 1]
    assert '2 faulty rows are left out. The first: later.csv, row 2, column "age"' in ended.err
    assert site.contents() == before
    assert site.run("monitor later.csv --json").json()["totals"][0]["decisions"] == 399
    assert "--date" in site.refused("monitor later.csv --start 2026-01-01")


def test_monitoring_counts_the_stored_decision_and_not_the_score(site, api):
    answers = [api.score(GOOD, reference=name) for name in "ab"]
    assert [each["decision"] for each in answers] == ["approve"] * 2
    declined = decision_tables.decisions.update().filter_by(reference="a")
    site.execute(declined.values(decision="decline"))
    api.append(outcomes_of(answers, [True, False]))
    found = total(api)
    assert (found["approved"], found["declined"], found["approval_rate"]) == (1, 1, 0.5)
    assert (backtested(api), found["outcomes"]["not_approved"]) == ((1, 0), 1)
