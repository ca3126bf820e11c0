import itertools
import math

import numpy as np
import polars as pl
import pytest
import xgboost
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import roc_auc_score
from sklearn.tree import DecisionTreeClassifier

from obligor.families.predictor import State
from obligor.families.trees import cart, random_forest
from obligor.families.trees.forest import Forest, from_scikit_learn, from_xgboost
from tests.synthetic import applicants, make_loans, train

LOANS = make_loans(2000)
NEW = make_loans(1500, seed=5)
BAD = LOANS["bad"].to_numpy()
POINTS = np.ascontiguousarray(
    LOANS.select("age", pl.col("income") + 250_000.01, "utilisation", "arrears")
    .cast(float)
    .to_numpy()
)


def awkward_points(forest):
    """Rows with gaps anywhere, and rows on every threshold and one step to either side."""
    rng = np.random.default_rng(0)
    rows = [np.where(rng.random(POINTS.shape) < 0.2, np.nan, POINTS)]
    inner = np.flatnonzero((forest.splits[:, 0] >= 0) & (np.abs(forest.threshold) < 1e30))
    edge = forest.threshold[inner]
    single = edge.astype(np.float32)
    for near in (edge, single):
        for values in (
            near,
            np.nextafter(near, -near.dtype.type(np.inf)),
            np.nextafter(near, near.dtype.type(np.inf)),
        ):
            for _ in range(4):
                some = POINTS[rng.integers(len(POINTS), size=len(inner))]
                some[np.arange(len(inner)), forest.splits[inner, 0]] = values
                rows.append(some)
    return np.vstack(rows)


def test_an_exported_tree_gives_scikit_learns_predictions():
    tree = DecisionTreeClassifier(min_samples_leaf=5, random_state=0).fit(POINTS, BAD)
    points = awkward_points(forest := from_scikit_learn(tree))
    assert (forest.sums(points) == tree.predict_proba(points)[:, 1]).all()


def test_an_exported_forest_gives_scikit_learns_predictions():
    grown = RandomForestClassifier(20, min_samples_leaf=10, random_state=0).fit(POINTS, BAD)
    points = awkward_points(forest := random_forest.exported(grown))
    assert forest.sums(points) == pytest.approx(grown.predict_proba(points)[:, 1], abs=1e-12)


def booster(**parameters):
    parameters = {
        "objective": "binary:logistic",
        "base_score": 0.5,
        "max_depth": 4,
        "nthread": 1,
        **parameters,
    }
    return xgboost.train(parameters, xgboost.DMatrix(POINTS, BAD), 30)


@pytest.mark.parametrize("parameters", [{}, {"grow_policy": "lossguide", "max_leaves": 5}])
def test_an_exported_booster_gives_xgboosts_leaves_and_margins(parameters):
    fitted = booster(**parameters)
    points = awkward_points(forest := from_xgboost(fitted))
    matrix = xgboost.DMatrix(points)
    assert (forest.leaves(points) - forest.roots == fitted.predict(matrix, pred_leaf=True)).all()
    assert forest.sums(points) == pytest.approx(
        fitted.predict(matrix, output_margin=True), abs=1e-5
    )


@pytest.mark.parametrize("players", [[0, 1, 2], [7, 16, 47]])
def test_shapley_values_equal_the_sum_over_all_coalitions(players):
    forest, owner = Forest.joined([from_xgboost(booster(max_depth=6))] * 5), np.array([0, 1, 2, 1])
    points, references = POINTS[np.isnan(POINTS[:, 1]).argsort()[[0, 1, 2, -1]]], POINTS[10:13]
    every = forest.shapley(points, references, np.take(players, owner))
    found = every[:, :, players]
    assert not np.delete(every, players, axis=2).any()
    for (i, point), (r, reference) in itertools.product(enumerate(points), enumerate(references)):
        expected = np.zeros(3)
        for order in itertools.permutations(range(3)):
            steps = [
                np.where(np.isin(owner, order[:count]), point, reference) for count in range(4)
            ]
            expected[list(order)] += np.diff(forest.sums(np.array(steps))) / math.factorial(3)
        assert found[i, r] == pytest.approx(expected, abs=1e-12)
    assert np.abs(found).min(axis=2).max() > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("family", ["cart", "decision-graph", "random-forest", "boosting"])
def test_shortfalls_add_up_to_the_gap_in_log_odds_to_the_baseline(family):
    model = train(LOANS, family)
    rows, baseline = model.encoder.encode_frame(NEW.head(50)), model.reason_finder.baseline
    shortfalls = model.predictor.shortfalls(rows, baseline, model.content.calibration)
    gap = model.log_odds(rows) - model.log_odds(baseline.references).mean()
    assert shortfalls.sum(axis=1) == pytest.approx(gap, abs=1e-6)


@pytest.mark.parametrize("damage", [(0, 0, 99), (0, 1, 0), (0, 2, 10**6)])
def test_trees_that_point_outside_themselves_or_loop_do_not_load(damage):
    forest = from_xgboost(booster())
    assert Forest.load(State({}, forest.arrays()), 4).depth == 4
    forest.splits[damage[:2]] = damage[2]
    with pytest.raises(ValueError, match="do not fit"):
        Forest.load(State({}, forest.arrays()), 4)


def test_pruning_in_one_pass_equals_the_librarys_pruning():
    def grown(alpha):
        return DecisionTreeClassifier(
            criterion="entropy", min_samples_leaf=10, ccp_alpha=alpha, random_state=0
        ).fit(POINTS, BAD)

    complexities = np.array([0.0005, 0.002, 0.005, 0.02, 1.0])
    rates = cart.pruned_rates(full := grown(0), complexities)[full.apply(POINTS)]
    for alpha, rate in zip(complexities, rates.T, strict=True):
        assert rate == pytest.approx(grown(alpha).predict_proba(POINTS)[:, 1])


@pytest.mark.slow
@pytest.mark.parametrize("family", ["cart", "decision-graph"])
def test_one_tree_asks_only_for_what_it_splits_on_and_its_leaves_hold_their_loans_rate(family):
    model = train(LOANS, family)
    assert "noise" not in model.reader.required
    assert ("noise", "no split uses it") in {
        (each.name, each.why) for each in model.content.dropped
    }
    rates = [model.score(each).explanation["leaf_bad_rate"] for each in applicants(LOANS)]
    leaves = LOANS.group_by(pl.Series("rate", rates)).agg(
        (pl.col("bad").sum() + BAD.mean()) / (pl.len() + 1)
    )
    assert leaves["bad"].to_numpy() == pytest.approx(leaves["rate"].to_numpy(), abs=1e-6)


def test_a_trees_path_reads_as_the_conditions_of_its_leaf():
    model = train(LOANS.drop("income"), "cart")
    for applicant in applicants(LOANS.head(20)):
        explanation = model.score(applicant).explanation
        rule = " and ".join(
            f"{c.replace('is one of ', 'in (')})" if "one of" in c else c
            for c in explanation["path"]
        )
        matching = LOANS.filter(pl.sql_expr(rule.replace('"', "'")))
        smoothed = (matching["bad"].sum() + BAD.mean()) / (matching.height + 1)
        assert smoothed == pytest.approx(explanation["leaf_bad_rate"], abs=1e-6)


def test_a_graph_states_a_disjunction_once_where_a_tree_repeats_itself():
    rng = np.random.default_rng(0)
    a, b, c, d = flags = rng.random((4, 6000)) < 0.5
    loans = pl.DataFrame(
        dict(zip("abcd", flags * 1, strict=True))
        | {"bad": rng.random(6000) < np.where(a & b | c & d, 0.8, 0.1)}
    )
    graph, tree = (
        train(loans, "decision-graph", options={"joins": joins}) for joins in (True, False)
    )
    leaves = [(model.predictor.forest.splits[:, 0] < 0).sum() for model in (graph, tree)]
    assert leaves[0] == 2 < 6 < leaves[1]
    assert graph.score_frame(loans)["pd"].to_numpy() == pytest.approx(
        np.where(a & b | c & d, 0.8, 0.1), abs=0.02
    )


@pytest.mark.slow
def test_out_of_bag_scores_do_not_flatter_a_forest_that_knows_its_loans_by_heart():
    model = train(LOANS, "random-forest", options={"min_leaf": 1})
    assert roc_auc_score(BAD, model.score_frame(LOANS)["pd"]) > 0.99
    assert model.metrics.development.auc == pytest.approx(
        roc_auc_score(NEW["bad"], model.score_frame(NEW)["pd"]), abs=0.05
    )


def test_boosting_keeps_a_stated_direction_even_against_the_data():
    model = train(
        LOANS,
        "boosting",
        recipe={
            "columns": {"age": {"monotone": "decreasing"}, "noise": {"monotone": "increasing"}}
        },
    )
    for name, values, sign in (
        ("age", np.arange(18, 80), -1),
        ("noise", np.linspace(-3, 3, 62), 1),
    ):
        for row in range(5):
            pd = model.score_frame(NEW[[row] * 62].with_columns(pl.Series(name, values)))["pd"]
            assert (sign * np.diff(pd) >= 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["logistic", "adaboost"])
def test_boostings_margin_is_a_log_odds_under_either_loss_and_noise_matters_least(loss):
    model = train(make_loans(6000), "boosting", options={"loss": loss})
    assert model.content.calibration.slope == pytest.approx(1, abs=0.2)
    assert model.content.calibration(np.array([-1.5]))[0] == pytest.approx(-1.5, abs=0.15)
    importances = model.predictor.details.importances
    assert sum(importances.values()) == pytest.approx(1, abs=1e-4)
    assert min(importances, key=importances.get) == "noise"


@pytest.mark.parametrize(
    ("family", "options"), [("cart", {"complexity": 0.002}), ("decision-graph", {})]
)
def test_following_the_reports_rules_by_hand_gives_the_pd(family, options):
    loans = make_loans(3000)
    model = train(loans, family, options=options)
    rules = next(model.predictor.exhibits(None, model.content.calibration)).rows
    assert len(rules) > 3

    def holds(test, applicant):
        name, _, rest = test.partition(" ")
        if (value := applicant[name]) is None:
            return rest.endswith("or is missing")
        if rest.startswith("<="):
            return value <= float(rest[3:].partition(",")[0])
        return f'"{value}"' in rest if rest.startswith("is one of") else True

    for applicant in applicants(loans.head(300)):
        end = "step 1"
        while end.startswith("step"):
            _, test, then, otherwise = rules[int(end[5:]) - 1]
            end = then if holds(test, applicant) else otherwise
        assert end == f"PD {model.score(applicant, explain=False).pd:.1%}"
