import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy.interpolate import BSpline
from scipy.linalg import block_diag

from obligor import RecipeError
from obligor.families.baseline import Baseline
from obligor.families.gam.family import MOST_CURVES
from obligor.families.gam.fitting import Options, fit_terms
from obligor.families.gam.priors import Component, Prior, learn_variances, table_variance
from obligor.families.gam.terms import cell_cuts
from obligor.features.transforms import Standardiser
from obligor.files.read import from_frame
from obligor.progress import silent
from obligor.recipe.loan_table import read_loans
from obligor.training.preparation import prepare_loans
from tests.synthetic import applicants, make_loans, train

LOANS = make_loans(3000)
PAPER = {
    "penalised": False,
    "forms": {"utilisation": "quadratic", "noise": "linear", "arrears": "linear"},
}


def splines(values):
    """The paper's basis, built from the data by SciPy: five knots, seven functions, one dropped."""
    known = ~np.isnan(values)
    knots = np.quantile(values[known], np.linspace(0.05, 0.95, 5) - 1e-9, method="inverted_cdf")
    padded = np.concatenate(([knots[0]] * 3, knots, [knots[-1]] * 3))
    basis = BSpline.design_matrix(
        np.nan_to_num(values).clip(knots[0], knots[-1]), padded, 3
    ).toarray()
    assert basis.shape[1] == 7
    return basis[:, 1:] * known[:, None]


def standardised(name):
    values = LOANS[name].to_numpy()
    return (values - values.mean()) / values.std()


@pytest.fixture(scope="module")
def paper():
    """Our unpenalised fit, statsmodels' on a basis built apart, and each term's columns in that."""
    model = train(LOANS, "gam", options=PAPER)
    housing = next(each for each in model.encoder.characteristics if each.name == "housing")
    income = LOANS["income"].to_numpy()
    blocks = {
        "age": splines(LOANS["age"].cast(float).to_numpy()),
        "income": np.column_stack((splines(income), np.isnan(income))),
        "utilisation": np.column_stack(
            (standardised("utilisation"), standardised("utilisation") ** 2)
        ),
        "arrears": standardised("arrears")[:, None],
        "noise": standardised("noise")[:, None],
        "housing": np.column_stack(
            [LOANS["housing"].is_in(list(b.levels)) for b in housing.bins[1:-2]]
        ),
    }
    ordered = [blocks[name] for name in model.encoder.names]
    oracle = sm.Logit(LOANS["bad"].to_numpy(), sm.add_constant(np.hstack(ordered))).fit(
        disp=0, tol=1e-12
    )
    ends = np.cumsum([1] + [block.shape[1] for block in ordered])
    columns = {name: slice(*ends[j : j + 2]) for j, name in enumerate(model.encoder.names)}
    return model.predictor.details, oracle, columns


def test_unpenalised_coefficients_likelihood_and_aic_equal_statsmodels(paper):
    details, oracle, _ = paper
    free = np.array(details.coefficients) != 0
    assert np.array(details.coefficients)[free] == pytest.approx(oracle.params, abs=1e-6)
    assert np.array(details.t_statistics)[free] == pytest.approx(oracle.tvalues, abs=1e-5)
    assert (details.log_likelihood, details.aic) == pytest.approx(
        (oracle.llf, oracle.aic), abs=1e-6
    )


def test_unpenalised_tests_equal_statsmodels(paper):
    details, oracle, columns = paper
    unit, tests = np.eye(len(oracle.params)), {t.characteristics[0]: t for t in details.tests}

    def same(ours, restrictions):
        theirs = oracle.wald_test(restrictions, scalar=True)
        assert ours.freedom == len(restrictions)
        assert (ours.chi_square, ours.p_value) == pytest.approx(
            (theirs.statistic, theirs.pvalue), rel=1e-4
        )

    for name, block in columns.items():
        same(tests[name].joint, unit[block])
    same(tests["utilisation"].non_linearity, unit[columns["utilisation"]][1:])
    ages = np.sort(LOANS["age"].cast(float).to_numpy())
    within = ages.clip(*np.quantile(ages, [0.05, 0.95], method="inverted_cdf"))
    straight = np.linalg.lstsq(sm.add_constant(splines(ages)), within)[0][1:]
    same(tests["age"].non_linearity, np.linalg.svd(straight[None])[2][1:] @ unit[columns["age"]])
    assert tests["noise"].non_linearity is None


def simulated(effect, count=8000, seed=0):
    rng = np.random.default_rng(seed)
    x, y, noise = rng.uniform(-2, 2, (3, count))
    bad = rng.random(count) < 1 / (1 + np.exp(1.5 - effect(x, y)))
    return pl.DataFrame({"x": x, "y": y, "noise": noise, "bad": bad})


@pytest.mark.parametrize("options", [{}, {"penalised": False}])
def test_a_u_shape_is_recovered_inside_its_bands(options):
    grid, inside = np.linspace(-1.7, 1.7, 35), []
    for seed in range(4):
        loans = simulated(lambda x, y: 0.5 * x**2 + 0.4 * y, seed=seed)
        curve = train(loans, "gam", options=options).predictor.effect("x", grid)
        truth = 0.5 * grid**2 - 0.5 * (loans["x"] ** 2).mean()
        inside.append((curve.lower <= truth) & (truth <= curve.upper))
        assert np.median(curve.upper - curve.lower) < 0.45
    assert np.mean(inside) > 0.85


@pytest.mark.slow
def test_a_penalised_straight_line_is_seldom_called_non_linear():
    doubts = []
    for seed in range(15):
        loans = simulated(lambda x, y: 0.6 * x + 0.5 * np.exp(y) / 2, 2500, seed).with_columns(
            pl.col("y").exp()
        )
        tests = train(loans, "gam", options={"pairs": 0}).predictor.details.tests
        doubts += [test.non_linearity.p_value < 0.05 for test in tests]
    assert np.mean(doubts) < 0.12


def test_smoothness_is_chosen_by_the_data_and_no_pair_is_invented():
    details = train(simulated(lambda x, y: np.sin(3 * x) + 0.4 * y), "gam").predictor.details
    tests = {test.characteristics: test for test in details.tests}
    assert not details.pairs
    assert tests["noise",].freedom < 2 < 7 < tests["x",].freedom
    assert tests["x",].non_linearity.p_value < 1e-9 < 0.01 < tests["y",].non_linearity.p_value


@pytest.fixture(scope="module")
def crossed():
    loans = simulated(lambda x, y: 0.7 * x * y + 0.5 * x)
    return loans, train(loans, "gam", recipe={"reasons": {"baseline": "all"}})


def test_an_interaction_gets_its_table(crossed):
    _, model = crossed
    assert [set(t.characteristics) for t in model.predictor.details.tests if t.form == "table"] == [
        {"x", "y"}
    ]
    alike, unlike = (model.score({"x": -1.8, "y": y, "noise": 0}).pd for y in (-1.8, 1.8))
    assert alike > 10 * unlike


def test_the_report_gives_a_tables_spread_over_the_loans(crossed):
    loans, model = crossed
    fitted = model.predictor
    *_, pairs = fitted.exhibits(Baseline(model.encoder, model.profile.shares(None)), None)
    design = fitted.basis.design(model.encoder.encode_frame(loans))
    terms = fitted.basis.contributions(design, fitted._beta)[0]
    assert pairs.rows[0][1] == f"{terms[:, len(model.encoder)].std():.3f}"


def test_what_one_characteristic_does_alone_stays_in_its_curve(crossed):
    fitted, grid = crossed[1].predictor, np.array([-1.0, 1.0])
    slopes = [np.diff(fitted.effect(name, grid).effect)[0] / 2 for name in "xy"]
    assert slopes == pytest.approx([0.5, 0], abs=0.25)
    assert fitted.details.tests[fitted.encoder.names.index("x")].joint.p_value < 1e-9


def test_a_tables_axis_parts_a_heavily_repeated_value_from_the_rest():
    loans = np.array([9000, 600, 250, 100, 35, 5, 4, 2, 1, 1, 1, 1.0])
    assert cell_cuts(np.arange(12.0), loans, 8) == (0, 1, 2, 3)
    assert cell_cuts(np.arange(100.0), np.ones(100), 4) == (24, 49, 74)
    assert cell_cuts(np.array([0.0, 1.0]), np.array([5.0, 95.0]), 8) == (0,)


def test_terms_add_up_to_the_score_and_the_interval_holds_the_pd(crossed):
    loans, model = crossed
    for applicant in applicants(loans.head(40)):
        answer = model.score(applicant)
        total = answer.explanation["base_points"] + sum(
            t["points"] for t in answer.explanation["terms"]
        )
        assert total == pytest.approx(
            600 + 20 * np.log2((1 - answer.pd) / answer.pd / 50), abs=1e-3
        )
        low, high = answer.explanation["pd_interval"]
        assert low < answer.pd < high


def test_reasons_are_the_exact_shapley_values_against_the_baseline(crossed):
    loans, model = crossed
    xs, ys = (loans[name].sort().gather_every(40, 20).to_numpy() for name in "xy")

    def mean_points(x, y):
        grid = (
            pl.DataFrame({"x": x}).join(pl.DataFrame({"y": y}), how="cross").with_columns(noise=0.0)
        )
        return model.log_odds(model.encoder.encode_frame(grid)).mean() * 20 / np.log(2)

    both, only_x, only_y, neither = (
        mean_points([1.5], [1.2]),
        mean_points([1.5], ys),
        mean_points(xs, [1.2]),
        mean_points(xs, ys),
    )
    reasons = {r.code: r.points for r in model.score({"x": 1.5, "y": 1.2, "noise": 0}).reasons}
    assert reasons["x"] == pytest.approx((only_x - neither + both - only_y) / 2, abs=0.3)
    assert reasons["y"] == pytest.approx((only_y - neither + both - only_x) / 2, abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"penalised": False}, {"form": "linear"}])
@pytest.mark.parametrize(("monotone", "sign"), [("increasing", 1), ("decreasing", -1)])
def test_a_monotone_term_never_turns_and_joins_no_pair(options, monotone, sign):
    loans = simulated(lambda x, y: 0.5 * x**2 + sign * 0.5 * x + 0.5 * x * y, 5000)
    model = train(loans, "gam", options=options, recipe={"columns": {"x": {"monotone": monotone}}})
    for y in (-1.5, 1.5):
        pd = model.score_frame(pl.DataFrame({"x": np.linspace(-3, 3, 200), "y": y, "noise": 0.0}))[
            "pd"
        ]
        assert (sign * np.diff(pd) > -1e-12).all()
        assert sign * (pd[-1] - pd[0]) > 0.1


def test_curves_are_flat_beyond_the_data():
    model, applicant = train(LOANS, "gam", options=PAPER), applicants(LOANS)[0]
    for name in ("income", "utilisation", "noise"):
        assert (
            model.score(applicant | {name: 1e15}).pd
            == model.score(applicant | {name: LOANS[name].max()}).pd
        )


def test_the_papers_six_models_are_compared_by_aic():
    loans = simulated(lambda x, y: np.sin(2.5 * x) + 0.4 * y**2)
    details = train(loans, "gam", options={"compare": ["x", "y", "noise"]}).predictor.details
    assert [(c.name, c.parameters) for c in details.comparison] == [
        ("linear", 4),
        ("quadratic", 7),
        ("flexible x", 11),
        ("flexible y", 11),
        ("flexible noise", 11),
        ("all flexible", 19),
    ]
    inputs = loans.drop("bad").to_numpy()
    oracle = sm.Logit(loans["bad"].to_numpy(), sm.add_constant(np.hstack((inputs, inputs**2)))).fit(
        disp=0
    )
    assert details.comparison[1].aic == pytest.approx(oracle.aic)
    assert min(details.comparison, key=lambda c: c.aic).name == "flexible x"


def test_a_form_for_what_is_no_number_is_refused():
    with pytest.raises(RecipeError, match='"housing" is not one'):
        train(LOANS, "gam", options={"forms": {"housing": "linear"}})


def test_filling_a_gap_by_regression_does_not_turn_a_stated_direction():
    rng = np.random.default_rng(0)
    age, noise = rng.normal(size=(2, 2000))
    debt = age + 0.7 * noise
    bad = rng.random(2000) < 1 / (1 + np.exp(1 + age - 2 * debt))
    columns = {"age": {"monotone": "decreasing", "keep": True}, "debt": {"impute": "regression"}}
    loans = pl.DataFrame({"age": age, "debt": debt, "bad": bad})
    model = train(loans, "gam", recipe={"columns": columns})
    pd = model.score_frame(pl.DataFrame({"age": np.linspace(-2, 2, 9), "debt": None}))["pd"]
    assert (np.diff(pd) <= 0).all()


def test_a_penalised_fit_is_its_posteriors_mode_and_has_the_laplace_covariance(crossed):
    loans, model = crossed
    sample, options = sample_of(loans, model.recipe), Options()
    scaler = Standardiser.fit(sample.encoder, sample.rows, sample.weight, sample.recipe, tail=0.0)
    fitted = fit_terms(sample, scaler, options, silent)
    found, design = fitted.estimate, fitted.design
    dense = np.zeros((len(sample.bad), design.size))
    np.add.at(dense, (np.arange(len(dense))[:, None], design.column), design.value)
    dense = dense @ block_diag(np.eye(fitted.reduction.first), *fitted.reduction.shapes)
    pd = 1 / (1 + np.exp(-dense @ found.beta))
    covariance = np.linalg.inv(dense.T * (pd * (1 - pd)) @ dense + found.precision)
    gradient = dense.T @ (sample.bad - pd) - found.precision @ found.beta
    assert len(fitted.reduction.shapes) == 1
    assert np.abs(dense @ covariance @ gradient).max() < 0.005
    ours, exact = (np.sum(dense @ c * dense, axis=1) for c in (found.covariance, covariance))
    assert ours == pytest.approx(exact, rel=0.03)


def sample_of(loans, recipe):
    return prepare_loans(read_loans(from_frame(loans), recipe)[0], recipe, 0).sample(
        selected=False
    )[0]


def test_a_learned_variance_is_at_the_peak_of_the_exact_marginal_likelihood():
    """Each effect is seen once with unit noise, so the peak is their mean square less one."""
    seen = np.random.default_rng(0).normal(0, 2, 400)
    prior = Prior(slice(0, 400), [Component("levels", np.eye(400), 0.1)])
    for _ in range(10):
        covariance = np.linalg.inv(np.eye(400) + prior.precision)
        learn_variances([prior], covariance @ seen, [prior.precision], [covariance])
    assert prior.components[0].variance == pytest.approx(np.mean(seen**2) - 1, rel=0.01)


def test_the_tables_variance_is_at_the_peak_of_the_exact_marginal_likelihood():
    seen, variance = np.random.default_rng(0).normal(0, 2, 400), 1.0
    for _ in range(10):
        kept = variance / (1 + variance)
        variance = table_variance(variance, kept * seen, [kept * np.eye(100)] * 4)
    assert variance == pytest.approx(np.mean(seen**2) - 1, rel=0.01)


def among_noise(count, columns, seed):
    """Loans whose risk depends on two of their columns."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(columns, count))
    log_odds = values[0] + 0.5 * np.abs(values[1]) - 2
    bad = rng.logistic(size=count) < log_odds
    return pl.DataFrame({f"x{j}": v for j, v in enumerate(values)} | {"bad": bad}), log_odds


def test_on_few_loans_useless_columns_shrink_to_little_and_get_no_table():
    model, (new, truth) = train(among_noise(800, 20, 0)[0], "gam"), among_noise(3000, 20, 1)
    terms = model.predictor.details.tests
    assert not model.predictor.details.pairs
    assert np.median([term.freedom for term in terms]) < 1
    error = model.log_odds(model.encoder.encode_frame(new)) - truth
    assert error.std() < 0.35


@pytest.mark.slow
def test_wide_data_is_screened_and_keeps_what_tells_and_what_is_marked():
    loans = among_noise(600, 110, 0)[0]
    columns = {f"x{j}": {"keep": True} for j in range(100, 110)}
    options = {"pairs": 0, "knots": 3}
    model = train(loans, "gam", options=options, recipe={"columns": columns})
    dropped = {each.name: each.why for each in model.content.dropped}
    assert len(model.encoder) == MOST_CURVES == 110 - len(dropped)
    assert not {"x0", "x1", *columns} & {
        n for n, why in dropped.items() if "this family takes" in why
    }
    new, truth = among_noise(3000, 110, 1)
    assert np.polyfit(model.log_odds(model.encoder.encode_frame(new)), truth, 1)[0] > 0.85


def test_many_rare_levels_do_not_flatten_a_categorys_common_ones():
    rng = np.random.default_rng(0)
    level = np.where(rng.random(2000) < 0.15, rng.integers(6, 156, 2000), rng.integers(0, 6, 2000))
    x, effect = rng.normal(size=2000), np.where(level < 6, 0.24 * level - 0.6, 0.5)
    bad = rng.logistic(size=2000) < effect + x - 2
    loans = pl.DataFrame({"trade": [f"t{each}" for each in level], "x": x, "bad": bad})
    model = train(loans, "gam")
    error = model.log_odds(model.encoder.encode_frame(loans)) - (effect + x)
    assert error.std() < 0.7 * effect.std()
