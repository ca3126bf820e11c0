"""Alarms, by replaying files through models that need no database."""

import re
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from benchmarks.datasets import DATA_DIR, SIX_SETS
from obligor.files.read import from_frame
from obligor.progress import silent
from obligor.recipe.values import category_text
from obligor.service.monitoring.file_report import report_on
from obligor.service.monitoring.report import DateRange
from obligor.training.calibrated_fit import SMALL_SAMPLE
from tests.installation import Installation
from tests.synthetic import applicants, make_loans, train

LENDING_CLUB = DATA_DIR / SIX_SETS["Lending Club"].file


def replay(model, loans, size=None):
    days = [date(2020, 1, 1) + timedelta(row // (size or len(loans))) for row in range(len(loans))]
    table = from_frame(loans.with_columns(day=pl.Series(days)))
    terms = {"length": "day", "span": DateRange.of(None, None), "last": 1000, "progress": silent}
    return report_on(table, "model", model, date_column="day", **terms)


def columns(found):
    return {each.name: each for each in found.totals[0].columns}


def wide(count, seed):
    rng = np.random.default_rng(seed)
    noise = {f"n{j}": rng.standard_t(2, count) for j in range(15)}
    noise |= {f"few{j}": rng.poisson(0.1, count) for j in range(10)}
    return make_loans(count, seed).with_columns(
        **noise, branch=pl.Series([f"b{n}" for n in rng.zipf(1.4, count) % 5000])
    )


@pytest.fixture(scope="module")
def model():
    return train(wide(600, 0), recipe={"protected": ["branch"]})


@pytest.mark.slow
def test_loans_like_the_training_loans_next_to_never_raise_an_alarm_in_periods_of_any_size(model):
    reports = [replay(model, wide(60 * size, seed=size), size) for size in (1, 8, 40, 300)]
    periods = [row for found in reports for row in found.periods]
    assert sum(any(each.psi and each.psi > 0.1 for each in row.columns) for row in periods) > 180
    # One period of 8 is a freak: three of its loans have more arrears than any of the 600.
    assert (len(periods), sum(bool(row.alarms) for row in periods)) == (240, 1)
    assert [found.totals[0].alarms for found in reports] == [[]] * 4


def test_a_real_shift_is_found_in_a_small_period(model):
    older = wide(100, 1).with_columns(pl.col("age") + 20)
    assert "age" in [each.subject for each in replay(model, older).totals[0].alarms]


def test_a_long_tail_is_expected_to_bring_new_levels_and_is_not_spelt_out(model):
    branch = columns(replay(model, wide(5000, 1)))["branch"]
    unseen = next(each for each in branch.bins if each.label == "(unseen)")
    assert unseen.actual == pytest.approx(unseen.expected, abs=0.04)
    assert unseen.actual > 0.08
    spread = next(each for each in model.provenance.reference.columns if each.name == "branch")
    assert len(re.findall(r'"b\d{1,4}"', spread.model_dump_json())) <= 12 < len(spread.rare)


def test_a_sample_rich_in_bads_is_compared_as_the_population_it_stands_for():
    population = make_loans(20_000, 1)
    rich = pl.concat([make_loans(6000).filter(bad=bad).head(700) for bad in (0, 1)])
    weighed = train(rich, recipe={"population_bad_rate": population["bad"].mean()})
    (row,), (naive,) = (replay(each, population).totals for each in (weighed, train(rich)))
    assert row.alarms == []
    assert row.score.psi < row.score.critical_value < naive.score.psi / 2


def test_a_file_with_weights_is_compared_by_its_weights():
    def thinned(seed):
        loans = make_loans(4000, seed).with_columns(w=pl.when(pl.col("age") < 55).then(5.0))
        return loans.filter(pl.col("w").is_null() | (pl.int_range(4000) % 5 == 0)).fill_null(1)

    model, later = train(thinned(0), recipe={"weight": "w"}), thinned(1)
    (row,) = replay(model, later).totals
    approved = model.score_frame(later)["decision"] == "approve"
    assert (row.decisions, row.approved, row.alarms) == (len(later), approved.sum(), [])
    assert row.approval_rate == pytest.approx(np.average(approved, weights=later["w"]))
    assert columns(replay(model, later.drop("w")))["age"].alarm


def test_ratios_and_special_codes_are_watched_and_filtered_applicants_set_aside():
    recipe = {
        "ratios": {
            "strain": {"formula": "utilisation * 10000 / income"},
            "idle": {"formula": "noise * 2"},
        },
        "filters": {"adult": "age >= 30"},
        "columns": {"arrears": {"type": "number", "special": [98]}},
    }
    model, later = train(make_loans(), recipe=recipe), make_loans(2000, 1)
    (row,) = replay(model, later).totals
    assert (row.outside_filters, row.alarms) == ((later["age"] < 30).sum(), [])
    found = columns(replay(model, later.with_columns(pl.col("income") / 4, arrears=98)))
    assert found["strain"].alarm
    idle = columns(replay(model, later.with_columns(pl.col("noise") + 1)))["idle"]
    assert (idle.role, idle.alarm) == ("dropped", True)
    idle = columns(replay(model, later.drop("noise")))["idle"]
    assert (idle.absent_rate, idle.alarm) == (1, False)
    assert found["arrears"].out_of_range_rate == 0
    assert (found["arrears"].bins[-1].label, found["arrears"].bins[-1].actual) == ("special 98", 1)


def test_back_tests_fall_back_from_folds_to_the_hold_out_to_the_training_loans(model):
    assert "out of fold" in replay(model, wide(100, 1)).totals[0].outcomes.compared_with
    many, later = make_loans(14_000), make_loans(500, 1)
    assert many["bad"].sum() >= SMALL_SAMPLE, "A smaller sample is scored out of fold."
    held = replay(train(many, holdout=0.2), later)
    assert "hold-out of 2,800" in held.totals[0].outcomes.compared_with
    assert not any("flatter" in text for text in held.notes)
    assert any("flatter" in text for text in replay(train(many), later).notes)


@pytest.mark.slow
@pytest.mark.skipif(not LENDING_CLUB.exists(), reason="OBLIGOR_DATA_DIR has no Lending Club")
def test_lending_clubs_2011_has_moved_from_2007_to_2009_and_their_own_half_has_not(tmp_path):
    loans = pl.read_csv(LENDING_CLUB, infer_schema=False)
    early = loans.filter(pl.col("issue_d") < "2010")
    with Installation(f"sqlite:///{tmp_path / 'obligor.db'}", tmp_path) as site:
        site.train(f"{site.write('early.csv', early[::2])} --target bad")
        site.write("later.csv", loans.filter(pl.col("issue_d") >= "2011"))
        found = site.run("monitor later.csv --date issue_d --json").json()
        site.run(f"monitor {site.write('alike.csv', early[1::2])} --fail-on-alarm")
    assert len(found["periods"]) == 12
    for row in found["periods"]:
        assert {"int_rate", "term"} <= {each["subject"] for each in row["alarms"]}
    named = {each["name"]: each for each in found["totals"][0]["columns"]}
    assert named["int_rate"]["decile_psi"] == pytest.approx(0.5, abs=0.1)
    assert named["term"]["role"] == "dropped"
    assert named["term"]["out_of_range_rate"] == pytest.approx(0.35, abs=0.01)


@pytest.mark.parametrize("noes", [0, 2])
def test_scoring_and_monitoring_read_the_spellings_of_a_flag_alike(noes):
    loans = make_loans().with_row_index()
    flag = pl.when(pl.col("index") < noes).then(pl.lit("N"))
    flag = flag.when(pl.col("index") % 4 <= 2 * pl.col("bad")).then(pl.lit("Y"))
    loans = loans.with_columns(flag=flag).drop("index")
    model = train(loans, recipe={"columns": {"flag": {"type": "category", "keep": True}}})
    spread = next(each for each in model.provenance.reference.columns if each.name == "flag")

    def read(value):
        answer = model.score(applicants(loans.head(1))[0] | {"flag": value})
        codes = [each.code for each in answer.warnings if each.characteristic == "flag"]
        (monitored,) = spread.bins(pl.Series([category_text(value)]))
        return answer.score, codes, spread.labels[monitored]

    yes, no = read("Y"), read("N")
    assert [read(each) for each in (True, "yes", 1)] == [yes] * 3
    assert [read(each) for each in (False, "no", 0)] == [no] * 3
    assert yes[1:] == ([], "Y")
    assert no[1:] == (([], "(rare)") if noes else (["unseen_category"], "(unseen)"))
    assert noes or no[0] != yes[0]
