"""Every family, trained once on loans that hold what has broken other scoring tools."""

import dataclasses
import math

import numpy as np
import polars as pl
import pytest

import obligor
from obligor.families.registry import NAMES
from tests.synthetic import applicants, train

pytestmark = pytest.mark.slow

ROWS = 900
RECIPE = {
    "scale": {"score": 500, "odds": 20, "pdo": 35},
    "reasons": {"baseline": "all"},
    "columns": {
        "months": {"special": [0, -7], "keep": True},
        "arrears": {"keep": True},
        "branch": {"keep": True},
        "band": {"type": "category", "keep": True},
        "coded": {"special": [999]},
        "void": {"type": "number"},
    },
    "ratios": {"use": {"formula": "balance / limit", "keep": True}},
}
SAFE = {"months": 30, "arrears": 0, "branch": "7", "band": "2", "balance": 10, "limit": 100}
SAFE |= {"coded": None, "void": None, "same": 4}


def awkward_loans():
    rng = np.random.default_rng(0)
    months = rng.choice([-1, 0, 12, 30, 60], ROWS, p=[0.1, 0.15, 0.25, 0.25, 0.25])
    arrears = np.where(rng.random(ROWS) < 0.88, 0, rng.integers(1, 90, ROWS))
    branch, band = rng.choice(["007", "7", "12"], ROWS), rng.integers(1, 3, ROWS)
    limit, use = rng.choice([0, 100, 5000], ROWS, p=[0.05, 0.5, 0.45]), rng.random(ROWS)
    log_odds = -4.5 + 3 * (months == 0) + 3 * (arrears > 0) + 2 * (branch == "007") + 3 * use
    unknown = np.arange(ROWS) < 40
    bad = unknown | (rng.random(ROWS) < 1 / (1 + np.exp(-log_odds - (band == 1))))
    return pl.DataFrame(
        {
            "months": pl.Series(months).set(pl.Series(unknown), None),
            "arrears": arrears,
            "branch": branch,
            "band": band.astype(float),
            "balance": np.round(use * limit, 2),
            "limit": limit,
            "coded": pl.Series([999, None] * (ROWS // 2)),
            "void": pl.Series([None] * ROWS, dtype=pl.Int64),
            "same": 4,
            "bad": bad.astype(float),
        }
    )


LOANS = awkward_loans()


@pytest.fixture(
    scope="module", params=[pytest.param(n, marks=pytest.mark.xdist_group(n)) for n in NAMES]
)
def model(request, tmp_path_factory):
    """Trained from Parquet, whose integers can be null."""
    path = tmp_path_factory.mktemp("awkward") / "loans.parquet"
    LOANS.write_parquet(path)
    return train(path, request.param, recipe=RECIPE)


def pds(model, **changes):
    """Of the first loans, each given the same values."""
    frame = LOANS[40:70].with_columns(**{name: pl.lit(v) for name, v in changes.items()})
    return model.score_frame(frame)["pd"]


def warnings_of(model, **changes):
    return [(each.code, each.characteristic) for each in model.score(SAFE | changes).warnings]


def test_a_special_code_and_a_gap_carry_their_own_risk_and_minus_one_is_neither(model):
    ordinary = pds(model, months=-1).mean()
    assert pds(model, months=0).mean() > ordinary + 0.15
    assert pds(model, months=None).mean() > ordinary + 0.15
    assert ordinary == pytest.approx(pds(model, months=12).mean(), abs=0.1)
    assert len({model.score(SAFE | {"months": zero}).pd for zero in (0, 0.0, -0.0, "0")}) == 1


def test_a_bin_of_bads_alone_shows_them_all_and_scores_short_of_certainty(model):
    gaps = model.encoder.inputs["months"].bins[-1]
    assert (gaps.label, gaps.rows, gaps.bad_rows) == ("missing", 40, 40)
    assert -10 < gaps.woe < -2
    assert pds(model, months=None).max() < 1


def test_a_code_that_never_occurred_and_a_new_category_are_flagged_each_as_itself(model):
    assert warnings_of(model) == []
    assert warnings_of(model, months=-7) == [("empty_bin", "months")]
    assert warnings_of(model, branch="boat") == [("unseen_category", "branch")]
    assert warnings_of(model, branch=None) == [("unseen_gap", "branch")]


def test_columns_with_nothing_to_bin_are_dropped_with_a_reason_and_all_counts_reconcile(model):
    assert {"void", "same"} <= {
        each.name for each in model.content.dropped if "one bin" in each.why
    }
    for each in model.encoder.characteristics:
        assert sum(b.rows for b in each.bins) == ROWS
        assert sum(b.bad_rows for b in each.bins) == LOANS["bad"].sum()


def test_the_printed_edges_are_short_and_are_the_applied_ones(model):
    use = model.encoder.inputs["use"]
    printed = [b.label[1:].split(",")[0] for b in use.bins[1 : len(use.edges) + 1]]
    assert max(map(len, printed)) <= 7
    assert tuple(map(float, printed)) == use.edges


def test_a_column_that_is_mostly_zero_keeps_its_power(model):
    assert pds(model, arrears=45).mean() > pds(model, arrears=0).mean() + 0.15


def test_codes_with_leading_zeros_are_three_levels_and_one_point_nought_is_one(model):
    assert set(model.encoder.inputs["branch"].levels) == {"007", "7", "12"}
    assert pds(model, branch="007").mean() > pds(model, branch="7").mean() + 0.05
    answers = [model.score(SAFE | {"band": one}) for one in (1, 1.0, "1", "1.0")]
    assert answers == [dataclasses.replace(answers[0], warnings=[])] * 4


def test_the_stored_types_decide_whatever_a_request_or_a_file_looks_like(model):
    answer = model.score(SAFE)
    assert model.score(SAFE | {"months": 30.0, "limit": "100", "branch": 7}) == answer
    assert model.score_frame(pl.DataFrame([SAFE]))["pd"].item() == answer.pd
    assert model.applicant_schema()["properties"]["months"]["type"] == ["number", "null"]
    with pytest.raises(obligor.InputError, match='"months" is not a number'):
        model.score(SAFE | {"months": "many"})


def test_a_reload_keeps_the_scale_and_the_ratios(model, tmp_path):
    model.save(tmp_path / "model.obligor")
    loaded, some = obligor.load(tmp_path / "model.obligor"), LOANS[30:50]
    for applicant, pd in zip(applicants(some), model.score_frame(some)["pd"], strict=True):
        answer = loaded.score(applicant, explain=False)
        assert answer.pd == pd
        assert answer.score == pytest.approx(500 + 35 * math.log2((1 - pd) / pd / 20), abs=0.500001)


def test_a_ratio_is_scored_and_given_as_the_reason_in_place_of_its_columns(model):
    assert pds(model, balance=95, limit=100).equals(pds(model, balance=4750, limit=5000))
    assert pds(model, balance=95, limit=100).mean() > pds(model, balance=5, limit=100).mean() + 0.05
    codes = set(model.score_frame(LOANS[40:140]).select("^reason_.$").to_numpy().ravel())
    assert "use" in codes
    assert not codes & {"balance", "limit"}


def test_loans_that_one_huge_number_separates_get_finite_scores(model):
    income = [*range(1, 61), *(1e15 + 1e12 * step for step in range(60))]
    loans = pl.DataFrame({"income": pl.Series(income, strict=False), "bad": [1] * 60 + [0] * 60})
    separated = train(loans, model.family, recipe={"columns": {"income": {"keep": True}}})
    poor, rich = (separated.score({"income": income}).pd for income in (-1e15, 1e18))
    assert 0 < rich < 0.5 < poor < 1


def test_an_edge_keeps_its_precision_in_an_artifact(tmp_path):
    loans = LOANS.select("bad", debt=250_000 + pl.col("arrears"))
    trained = train(loans, recipe={"columns": {"debt": {"bins": [250000.01]}}})
    trained.save(tmp_path / "model.obligor")
    for each in (trained, obligor.load(tmp_path / "model.obligor")):
        answers = (each.score({"debt": debt}) for debt in (250000.008, 250000.012))
        bins = [answer.explanation["points"][0]["bin"] for answer in answers]
        assert bins == ["(-inf, 250000.01)", "[250000.01, inf)"]


def test_a_scorecards_points_add_up_in_every_bin_odd_ones_included():
    model = train(LOANS, recipe=RECIPE | {"fallback": "worst"})
    tried = {
        "months": [None, 0, -7, -1, 12, 30, 60],
        "arrears": [None, *range(0, 90, 3)],
        "branch": [None, "boat", "007", "7", "12"],
        "band": [None, "1", "2", "3"],
        "balance": [None, *range(101)],
    }
    seen = set()
    for name, values in tried.items():
        for answer in (model.score(SAFE | {name: value}) for value in values):
            lines = answer.explanation["points"]
            points = answer.explanation["base_points"] + sum(line["points"] for line in lines)
            assert points == answer.score
            assert 500 + 35 * math.log2((1 - answer.pd) / answer.pd / 20) == pytest.approx(points)
            seen |= {(line["characteristic"], line["bin"]) for line in lines}
    assert len(seen) == len(model.encoder.bins)
