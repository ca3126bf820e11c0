import itertools
import math
import re

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import roc_auc_score
from sklearn.tree import DecisionTreeClassifier

from obligor.features import merging
from obligor.features.binning import Outcomes, fit_characteristic
from obligor.features.cuts import shortest_between
from obligor.features.encoder import Encoder
from obligor.features.floors import Floors
from obligor.features.woe import Totals, information, weight_of_evidence
from obligor.recipe.recipe import Recipe
from obligor.recipe.sections import BinningRule
from tests.synthetic import make_loans

LOANS = make_loans(3000)


def binned(values, bad, weight=None, binning=None, coarse=False, **rule):
    is_text = any(isinstance(value, str) for value in values)
    column = pl.Series("x", list(values), pl.String if is_text else pl.Float64)
    rule = {"type": "category" if is_text else "number", **rule}
    recipe = Recipe.model_validate(
        {"target": "y", "columns": {"x": rule}, "binning": binning or {}}
    )
    weight = np.ones(len(column)) if weight is None else np.array(weight, float)
    bad = np.array(bad, bool)
    keys = recipe.binning
    floors = Floors.coarse(keys, len(bad), bad.sum()) if coarse else Floors.fine(keys)
    return fit_characteristic(column, Outcomes(bad, weight), recipe, floors)


def groups(*specs):
    """(value, rows, bads) for each group, as values and outcomes."""
    values = [value for value, rows, _ in specs for _ in range(rows)]
    return values, [i < bads for _, rows, bads in specs for i in range(rows)]


def bin_of(characteristic, value):
    encoder = Encoder([characteristic])
    return encoder.bins[encoder.encode([{"x": value}]).slots[0, 0]]


@pytest.mark.parametrize("method", ["best-iv", "chi-square", "tree"])
@pytest.mark.parametrize("column", ["age", "income", "arrears", "housing"])
def test_the_published_table_is_what_scoring_applies_and_can_be_recomputed(method, column):
    values, bad = LOANS[column].cast(str if column == "housing" else float), LOANS["bad"].to_numpy()
    each = binned(values.to_list(), bad, binning={"method": method})
    slots = Encoder([each]).encode_frame(pl.DataFrame({"x": values})).slots[:, 0]
    rows, bads = (np.bincount(slots, w, len(each.bins)) for w in (None, bad))
    assert [(b.rows, b.bad_rows) for b in each.bins] == list(zip(rows, bads, strict=True))
    good_share, bad_share = (rows - bads) / (rows - bads).sum(), bads / bads.sum()
    woe = np.log((good_share + 1 / bads.sum()) / (bad_share + 1 / bads.sum()))
    assert [b.woe for b in each.bins] == pytest.approx(woe)
    assert each.iv == pytest.approx((good_share - bad_share) @ woe)
    assert 2 <= sum(b.kind == "ordinary" for b in each.bins) <= 10


def test_gaps_then_special_codes_then_intervals():
    specs = (None, 50, 25), (0.0, 100, 40), (-1.0, 300, 15), (5.0, 300, 45)
    each = binned(*groups(*specs), special=[0, -7])
    assert [bin_of(each, v).label for v in (None, 0.0, -0.0, -7.0, -1.0)] == [
        "missing",
        "0",
        "0",
        "-7",
        "(-inf, 0)",
    ]
    assert bin_of(each, 0.0).woe < 0 < bin_of(each, -1.0).woe
    assert (bin_of(each, -7.0).rows, bin_of(each, -7.0).woe) == (0, 0)


@pytest.mark.parametrize(
    "values", [[999, None, 999, None], [None] * 4, [4, 4, 4, None], [4, 4, 4, 4]]
)
def test_a_column_with_nothing_to_split_counts_each_row_once(values):
    each = binned(values, [0, 1, 0, 1], special=[999])
    assert (sum(b.rows for b in each.bins), sum(b.bad_rows for b in each.bins)) == (4, 2)
    assert each.edges == ()


def test_a_heavily_repeated_value_gets_a_bin_of_its_own():
    values, bad = groups((0.0, 970, 20))
    each = binned([*values, *np.linspace(0.5, 90, 30)], bad + [True, False] * 15)
    assert bin_of(each, 0.0).rows == 970


def test_a_value_on_an_edge_belongs_above_it():
    each = binned(*groups((0.1, 50, 5), (0.9, 50, 20)), bins=[0.7])
    labels = [bin_of(each, v).label for v in (math.nextafter(0.7, 0), 0.7, 0.1 * 7)]
    assert labels == ["(-inf, 0.7)", "[0.7, inf)", "[0.7, inf)"]


@given(
    st.floats(allow_nan=False, allow_infinity=False),
    st.floats(allow_nan=False, allow_infinity=False),
)
def test_an_edge_always_separates_the_two_values(a, b):
    if a != b:
        assert min(a, b) < shortest_between(min(a, b), max(a, b)) <= max(a, b)


def test_edges_are_short_decimals():
    pairs = [(1, 2), (36, 60), (0.6999, 0.7123), (-3.2, 7.0), (249_990.5, 250_020.1)]
    assert [shortest_between(*pair) for pair in pairs] == [2, 50, 0.7, 0, 250_000]


def test_a_one_class_bin_is_finite_and_on_its_own_side():
    each = binned(*groups((None, 20, 20), (9.0, 1, 0), (1.0, 500, 30)), special=[9])
    assert -10 < bin_of(each, None).woe < -2
    assert 0 < bin_of(each, 9.0).woe < 0.2


def test_a_weight_of_three_equals_three_copies():
    part = LOANS.head(1500).with_columns(w=pl.Series([1, 3] * 750))
    copies = part.select(pl.all().repeat_by("w").explode())
    one, other = (
        binned(f["income"].to_list(), f["bad"], w, binning={"min_rows": 1})
        for f, w in ((part, part["w"]), (copies, None))
    )
    assert one.edges == other.edges
    assert [(b.goods, b.bads, b.woe) for b in one.bins] == [
        (b.goods, b.bads, b.woe) for b in other.bins
    ]


def test_heavy_weights_do_not_carry_a_few_rows_over_the_floor():
    values, bad = groups((1.0, 500, 20), (2.0, 495, 60), (3.0, 5, 5))
    assert binned(values, bad, [1] * 995 + [100] * 5).edges == (2.0,)


def test_numeric_looking_categories_stay_apart_and_case_does_not():
    each = binned(*groups(("007", 100, 5), ("7", 100, 30), ("Own", 60, 40), ("OWN", 40, 30)))
    assert [(b.label, b.rows) for b in each.bins[:3]] == [("007", 100), ("7", 100), ("Own", 100)]
    assert [bin_of(each, v).label for v in ("own", "boat", None)] == ["Own", "unseen", "missing"]


def test_manual_groups_stand_and_the_rest_is_pooled():
    each = binned(
        *groups(*((level, 30, 5) for level in "abcde")), bins=[["a", "c"], ["z"]], special=["e"]
    )
    assert [(b.label, b.rows) for b in each.bins[:4]] == [
        ("a | c", 60),
        ("z", 0),
        ("b | d", 60),
        ("e", 30),
    ]


@pytest.mark.parametrize(("fallback", "like"), [("worst", "b"), ("commonest", "a")])
def test_the_fallback_is_the_recipes(fallback, like):
    each = binned(*groups(("a", 300, 15), ("b", 100, 40)), fallback=fallback)
    assert bin_of(each, "boat").woe == bin_of(each, None).woe == bin_of(each, like).woe != 0


def test_winsorising_stores_limits_and_spares_special_codes():
    values = [*map(float, range(1, 201)), 999.0]
    each = binned(
        values,
        [i % 3 == 0 for i in range(201)],
        special=[999],
        winsorise={"lower": 0.05, "upper": 0.95},
    )
    assert (each.lower_limit, each.upper_limit) == (10, 190)
    rows = Encoder([each]).encode([{"x": value} for value in (-5.0, 50.0, 1e9, 999.0)])
    assert rows.values.ravel().tolist() == [10, 50, 190, 999]


def test_a_u_shape_is_found_and_a_stated_direction_overrules_it():
    values, bad = groups((1.0, 400, 120), (2.0, 400, 40), (3.0, 400, 20), (4.0, 400, 100))
    assert binned(values, bad).edges == (2, 3, 4)
    for method in ("best-iv", "chi-square", "tree"):
        assert binned(values, bad, monotone="decreasing", binning={"method": method}).edges == (2,)


def ordinary(characteristic):
    return [b for b in characteristic.bins if b.kind == "ordinary"]


@pytest.mark.parametrize("method", ["best-iv", "chi-square", "tree"])
@pytest.mark.parametrize("as_category", [False, True])
@pytest.mark.parametrize(("count", "intercept"), [(300, -1), (6_000, -4.4), (100_000, -2)])
def test_coarse_bins_are_large_and_differ_from_their_neighbours(
    method, as_category, count, intercept
):
    rng = np.random.default_rng(count)
    values = rng.normal(size=count)
    bad = rng.random(count) < 1 / (1 + np.exp(-intercept - np.minimum(values, 1)))
    values = [f"level {level}" for level in np.rint(values * 2)] if as_category else values
    bins = ordinary(binned(values, bad, binning={"method": method}, coarse=True))
    bins = sorted(bins, key=lambda b: b.woe) if as_category else bins
    assert len(bins) > 1
    assert all(b.rows >= max(30, count / 50) and min(b.bads, b.goods) >= 10 for b in bins)
    for one, other in itertools.pairwise(bins):
        assert p_value((one.goods, one.bads), (other.goods, other.bads)) <= 0.1
        assert abs(one.woe - other.woe) >= 0.1


def test_weights_are_no_evidence_that_neighbours_differ():
    values, bad = groups((1.0, 200, 30), (2.0, 200, 38), (3.0, 200, 90))
    for weight in (np.full(600, 100), np.where(bad, 1, 40)):
        assert binned(values, bad, weight, coarse=True).edges == (3,)


def test_with_few_bads_a_bin_needs_a_fifth_of_them_unless_the_recipe_says_more():
    loans = groups((1.0, 700, 5), (2.0, 300, 15))
    assert binned(*loans, coarse=True).edges == (2,)
    assert binned(*loans, coarse=True, binning={"min_bads": 6}).edges == ()


@pytest.mark.parametrize(
    ("rows", "bads", "rule", "edges"),
    [
        (50, 30, {}, (1,)),
        (120, 120, {}, (1,)),
        (50, 9, {}, ()),
        (50, 9, {"keep": True}, (1,)),
        (50, 30, {"binning": {"min_share": 0.02}}, ()),
    ],
)
def test_a_flag_under_the_default_floors_is_split_only_beyond_doubt(rows, bads, rule, edges):
    assert binned(*groups((0.0, 4000, 200), (1.0, rows, bads)), coarse=True, **rule).edges == edges


def test_a_small_special_or_missing_bin_is_shrunk_as_far_as_it_lacks_evidence():
    loans = groups((1.0, 5000, 100), (-7.0, 3, 3), (-9.0, 100, 0), (None, 60, 30))
    shrunk, plain = (
        binned(*loans, special=[-7, -9], coarse=True, binning={"shrink_small_bins": shrink})
        for shrink in (True, False)
    )
    shares = [bin_of(shrunk, v).woe / bin_of(plain, v).woe for v in (1.0, -7.0, -9.0, None)]
    assert shares == pytest.approx([1, 3 / 30, 100 * 133 / 5163 / 10, 1])


@pytest.mark.parametrize("levels", [0, 30])
def test_the_validation_gini_is_that_on_new_loans(levels):
    rng, found = np.random.default_rng(0), []
    for _ in range(20):
        values = rng.normal(size=6000)
        bad = rng.random(6000) < 1 / (1 + np.exp(1.5 - 0.3 * values))
        if levels:
            values = (stats.norm.cdf(values) * levels).astype(int).astype(str)
        each = binned(values[:1000].tolist(), bad[:1000])
        encoder = Encoder([each])
        woe = encoder.woe[encoder.encode_frame(pl.DataFrame({"x": values[1000:]})).slots[:, 0]]
        found.append((each.gini, each.validation_gini, 1 - 2 * roc_auc_score(bad[1000:], woe)))
    own, expected, new = np.mean(found, axis=0)
    assert abs(expected - new) < 0.03 < own - new


def random_counts(seed, size=8):
    rng = np.random.default_rng(seed)
    counts = np.column_stack((rng.integers(5, 200, size), rng.integers(2, 60, size))).astype(float)
    counts = np.column_stack((counts, counts.sum(axis=1), counts[:, 1]))
    return counts, Totals(counts[:, 0].sum(), counts[:, 1].sum(), 1.0)


def limits_of(totals, **keys):
    rule = BinningRule(**keys)
    return merging.Limits(rule, Floors.fine(rule), totals, np.ones(2))


def p_value(one, other):
    return stats.chi2_contingency([one[:2], other[:2]], correction=False).pvalue


SHAPES = {
    "none": r".*",
    "increasing": r"u*",
    "decreasing": r"d*",
    "peak": r"u*d*",
    "valley": r"d*u*",
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("seed", "bads", "p", "gap"), [(0, 0, 1, 0), (1, 0, 1, 0), (2, 50, 0.05, 0), (3, 0, 0.5, 0.4)]
)
def test_best_iv_equals_trying_every_merging(shape, seed, bads, p, gap):
    counts, totals = random_counts(seed)

    def iv(merged):
        bins = merging.sum_by(counts, merged)
        rises = np.diff(weight_of_evidence(bins[:, 0], bins[:, 1], totals))
        allowed = (
            len(bins) <= 4
            and (bins[:, 2:].min(axis=0) >= (90, bads)).all()
            and re.fullmatch(SHAPES[shape], "".join("u" if s < 0 else "d" for s in rises))
            and (np.abs(rises) >= gap).all()
            and (p == 1 or all(p_value(*pair) <= p for pair in itertools.pairwise(bins)))
        )
        return information(bins[:, 0], bins[:, 1], totals).sum() if allowed else -1

    best = max(iv(np.cumsum((0, *cuts))) for cuts in itertools.product((0, 1), repeat=7))
    limits = limits_of(
        totals, max_bins=4, min_rows=90, min_bads=bads, neighbour_p_value=p, min_woe_gap=gap
    )
    assert iv(merging.merge_by_best_iv(counts, limits, shape)) == pytest.approx(best)


@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_after_chi_square_merging_every_allowed_pair_differs(ordered, seed):
    counts, totals = random_counts(seed, 15)
    merged = merging.merge_by_chi_square(
        counts, limits_of(totals, min_rows=1, max_bins=20), ordered=ordered
    )
    bins = merging.sum_by(counts, merged)
    assert 1 < len(bins) < 15
    assert (np.diff(merged) >= 0).all() == ordered
    pairs = itertools.pairwise(bins) if ordered else itertools.combinations(bins, 2)
    assert all(p_value(a, b) <= 0.1 for a, b in pairs)


@pytest.mark.parametrize(("ordered", "ways"), [(True, 6), (False, 25)])
def test_the_p_value_is_bonferroni_adjusted_for_five_bins_merged_into_three(ordered, ways):
    bins = np.array([[100.0, 10, 110], [100, 25, 125], [100, 45, 145]])
    plain = stats.chi2_contingency(bins[:, :2]).pvalue
    assert merging.adjusted_p_value(bins, 5, 3, ordered=ordered) == pytest.approx(ways * plain)


@pytest.mark.parametrize("seed", range(4))
def test_the_trees_first_split_is_scikit_learns(seed):
    counts, totals = random_counts(seed)
    merged = merging.merge_by_tree(counts, limits_of(totals, max_bins=2, min_rows=1))
    stump = DecisionTreeClassifier(max_depth=1)
    stump.fit(np.repeat(np.arange(8), 2)[:, None], [0, 1] * 8, sample_weight=counts[:, :2].ravel())
    assert merged.tolist() == (np.arange(8) > stump.tree_.threshold[0]).tolist()
