import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.metrics import roc_auc_score

from obligor.families.neural import rbfn
from obligor.families.neural.centres import cluster_means, selected
from obligor.families.neural.descent import Points
from obligor.families.neural.least_squares import RecursiveLeastSquares, final_prediction_error
from tests.families.neural.oracles import finite_differences, log_loss, some_points
from tests.synthetic import make_loans, train

UNITS = {"gaussian": lambda r: np.exp(-(r**2)), "multiquadric": lambda r: np.sqrt(1 + r**2)}


@pytest.mark.parametrize("unit", UNITS)
def test_outputs_equal_the_formula_and_gradients_equal_finite_differences(unit):
    loans, rng = some_points(), np.random.default_rng(1)
    centres, parameters = rng.normal(size=(5, 3)), rng.normal(0, 0.5, 10)

    def plain(p):
        widths = np.exp(p[6] + p[7:])
        return UNITS[unit](cdist(loans.x / widths, centres / widths)) @ p[:5] + p[5]

    def objective(p):
        return log_loss(plain(p), loans) + 0.02 * (p[:5] @ p[:5] + p[7:] @ p[7:]) / 2

    gradient = rbfn.Units(centres, unit, 0.02, own_widths=True).gradient(parameters, loans)[1]
    assert gradient == pytest.approx(finite_differences(objective, parameters), abs=1e-7)
    shape, widths = (
        rbfn.Shape(unit=unit, bias=parameters[5]),
        np.exp(parameters[6] + parameters[7:]),
    )
    network = rbfn.RadialNetwork(shape, centres.T.copy(), widths, parameters[:5])
    assert network.log_odds(loans.x) == pytest.approx(plain(parameters))


@pytest.fixture(scope="module")
def regression():
    rng = np.random.default_rng(2)
    design = np.column_stack((np.ones(90), rng.normal(size=(90, 7)) @ rng.normal(size=(7, 7))))
    target = design @ rng.normal(size=8) + rng.normal(size=90)
    fit = RecursiveLeastSquares(8)
    for rows in np.split(np.arange(90), [1, 2, 3, 40]):
        fit.add(design[rows], target[rows])
    return fit, lambda columns: np.linalg.lstsq(design[:, sorted(columns)], target)[:2]


def test_recursive_least_squares_equals_a_batch_solve(regression):
    fit, batch = regression
    weights, residual = batch(range(8))
    assert np.linalg.solve(fit.triangle[:-1, :-1], fit.triangle[:-1, -1]) == pytest.approx(weights)
    assert fit.residual == pytest.approx(residual[0])


def test_forward_selection_equals_trying_every_column_at_each_step(regression):
    fit, batch = regression
    kept = [0]
    while len(kept) < 8:
        kept.append(min(set(range(8)) - set(kept), key=lambda j: batch([*kept, j])[1][0]))
    order, residuals = fit.forward()
    assert order.tolist() == kept
    assert residuals == pytest.approx([batch(kept[:count])[1][0] for count in range(1, 9)])


def test_backward_selection_equals_trying_every_removal_at_each_step(regression):
    fit, batch = regression
    left, removed = set(range(8)), []
    while len(left) > 1:
        removed.append(min(left - {0}, key=lambda j: batch(left - {j})[1][0]))
        left.remove(removed[-1])
    order, residuals = fit.backward()
    assert order.tolist() == [0, *removed[::-1]]
    assert residuals == pytest.approx([batch(order[:count])[1][0] for count in range(1, 9)])


def test_the_final_prediction_error_counts_weights_twice():
    error = final_prediction_error(np.array([5.0, 4.0, 3.0]), 5)
    assert error == pytest.approx([1.4 / 0.6, 1.8 / 0.2 * 0.8, np.inf])


@pytest.mark.parametrize("forward", [True, False])
def test_selection_keeps_the_centres_at_which_loans_go_bad(forward):
    rng, candidates = np.random.default_rng(0), np.arange(0.0, 30, 3)[:, None]
    x = rng.uniform(0, 27, (5000, 1))
    outputs = UNITS["gaussian"](cdist(x, candidates))
    loans = Points(x, rng.random(5000) < 0.1 + 0.8 * (outputs[:, 2] + outputs[:, 7]), np.ones(5000))
    kept = selected(
        loans, candidates, lambda x: UNITS["gaussian"](cdist(x, candidates)), forward=forward
    )
    assert sorted(kept[:2, 0]) == [6, 21]
    assert len(kept) <= 3


def test_k_means_weighs_loans_and_keeps_those_that_are_few():
    loans = Points(np.array([[0.0], [1], [10], [14]]), np.zeros(4, bool), np.array([1.0, 3, 1, 1]))
    rng = np.random.default_rng(0)
    assert sorted(cluster_means(loans, 2, rng)[:, 0]) == pytest.approx([0.75, 12])
    assert sorted(cluster_means(loans, 4, rng)[:, 0]) == [0, 1, 10, 14]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"centres": "forward", "candidates": 40},
        {"centres": "backward", "candidates": 40, "unit": "multiquadric"},
        {"clusters": [5, 20], "widths": "one"},
    ],
    ids=str,
)
def test_each_selector_gives_a_network_that_ranks_loans(options):
    model, new = train(make_loans(900), "rbfn", options=options), make_loans(1000, seed=5)
    assert roc_auc_score(new["bad"], model.score_frame(new)["pd"]) > 0.68
    widths = model.predictor.networks[0].widths
    assert (np.ptp(widths) == 0) == ("widths" in options)
