from typing import get_args

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm, rankdata
from sklearn.metrics import roc_auc_score
from sklearn.neural_network._stochastic_optimizers import AdamOptimizer, SGDOptimizer

from obligor.errors import DataError
from obligor.families.neural import mlp
from obligor.families.neural.descent import Method, Optimiser
from obligor.families.neural.perceptron import Activation, Layers, Perceptron, Shape
from obligor.features.transforms import NormalScores
from tests.families.neural.oracles import finite_differences, log_loss, some_points
from tests.synthetic import make_loans, train

ACTIVATIONS = {
    "sigmoid": lambda z: 1 / (1 + np.exp(-z)),
    "tanh": np.tanh,
    "relu": lambda z: np.maximum(z, 0),
    "leaky-relu": lambda z: np.maximum(z, 0.01 * z),
    "scaled-tanh": lambda z: 1.7159 * np.tanh(2 * z / 3),
}


@pytest.mark.parametrize("hidden", [(4,), (5, 3)])
@pytest.mark.parametrize("activation", get_args(Activation))
def test_outputs_equal_the_formula_and_gradients_equal_finite_differences(activation, hidden):
    loans, rng = some_points(), np.random.default_rng(1)
    layers = Layers(3, Shape(activation=activation, hidden=hidden), decay=0.03)
    parameters = rng.normal(size=len(layers.start(0, rng)))

    def plain(parameters):
        x, (*below, (weights, bias)) = loans.x, layers.unpack(parameters)
        for own, biases in below:
            x = ACTIVATIONS[activation](x @ own + biases)
        return (x @ weights + bias)[:, 0]

    def objective(parameters):
        ridge = sum((weights**2).sum() for weights, _ in layers.unpack(parameters))
        return log_loss(plain(parameters), loans) + 0.03 * ridge / 2

    loss, gradient = layers.gradient(parameters, loans)
    assert loss == pytest.approx(log_loss(plain(parameters), loans))
    assert gradient == pytest.approx(finite_differences(objective, parameters), abs=1e-6)
    assert layers.log_odds(parameters, loans.x) == pytest.approx(plain(parameters))
    assert Perceptron(3, layers.shape, parameters).log_odds(loans.x) == pytest.approx(
        plain(parameters)
    )


@pytest.mark.parametrize(
    ("method", "theirs"),
    [
        ("plain", lambda p: SGDOptimizer(p, 0.1, momentum=0, nesterov=False)),
        ("momentum", lambda p: SGDOptimizer(p, 0.1, momentum=0.9, nesterov=False)),
        ("adam", lambda p: AdamOptimizer(p, 0.1)),
    ],
)
def test_an_optimiser_steps_as_scikit_learns(method, theirs):
    ours, expected = np.array([1.0, -2.0]), np.array([1.0, -2.0])
    optimiser, oracle = Optimiser(method, 0.1, ours), theirs([expected])
    for gradient in np.random.default_rng(0).normal(size=(20, 2)):
        optimiser.step(gradient)
        oracle.update_params([expected], [gradient])
    assert ours == pytest.approx(expected, abs=1e-5)


def test_rmsprop_divides_by_the_root_of_a_running_mean_square():
    parameters = np.zeros(1)
    optimiser = Optimiser("rmsprop", 0.1, parameters)
    optimiser.step(np.array([2.0]))
    optimiser.step(np.array([-1.0]))
    assert parameters[0] == pytest.approx(-0.2 / 0.4**0.5 + 0.1 / 0.46**0.5)


@pytest.mark.parametrize("optimiser", get_args(Method))
def test_each_optimiser_learns_an_interaction_and_keeps_its_best_epoch(optimiser):
    loans, held, new = (some_points(600, seed=seed) for seed in range(3))
    rate = {"plain": 0.5, "momentum": 0.05}.get(optimiser, 0.02)
    options = mlp.Options(optimiser=optimiser, learning_rate=rate, hidden=12, penalty=0.1)
    network, curve = mlp.train(loans, held, options, np.random.default_rng(0))
    assert roc_auc_score(new.bad, network.log_odds(new.x)) > 0.8
    assert len(curve.held_out) == curve.best_epoch + options.patience
    assert log_loss(network.log_odds(held.x), held) == pytest.approx(min(curve.held_out), abs=1e-6)


@pytest.mark.slow
def test_the_search_finds_the_structure_that_an_interaction_needs():
    loans = some_points(1200)
    frame = pl.DataFrame({"a": loans.x[:, 0], "b": loans.x[:, 1], "bad": loans.bad})
    recipe = {"columns": {name: {"bins": [-1.0, 0.0, 1.0]} for name in "ab"}}
    options = {"hidden": [1, 8], "second": [0, 4], "inputs": "ranks", "epochs": 200}
    model = train(frame, "mlp", options=options, recipe=recipe)
    assert model.content.options["hidden"] == [8]
    assert len(model.predictor.details.trials) == 4


def test_descent_that_diverges_names_the_learning_rate():
    options = {"optimiser": "momentum", "learning_rate": 100, "penalty": 1e6}
    with pytest.raises(DataError, match=r"diverged in epoch \d+\. Lower learning_rate from 100"):
        train(make_loans(300), "mlp", options=options)


@pytest.mark.slow
@pytest.mark.parametrize("inputs", ["woe", "ranks", "raw"])
def test_each_kind_of_input_ranks_loans_with_one_network(inputs):
    model = train(make_loans(1000), "mlp", options={"inputs": inputs, "networks": 1})
    new = make_loans(1000, seed=5)
    assert roc_auc_score(new["bad"], model.score_frame(new)["pd"]) > 0.68


def test_normal_scores_are_those_of_the_ranks_whatever_the_tails():
    values = np.random.default_rng(0).standard_cauchy(2000).round(2)
    scores = NormalScores.fit(values, np.ones(2000))
    expected = norm.ppf((rankdata(values) - 0.5) / 2000).clip(-3, 3)
    assert np.interp(values, scores.values, scores.scores) == pytest.approx(expected, abs=0.1)


def test_a_rare_value_beside_a_heavy_tie_keeps_a_score_of_its_own():
    scores = NormalScores.fit(np.array([0.0, 1.0]), np.array([995.0, 5.0]))
    assert scores.scores == pytest.approx(norm.ppf([0.4975, 0.9975]))
