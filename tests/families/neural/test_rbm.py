from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp
from sklearn.metrics import roc_auc_score

from obligor.errors import RecipeError
from obligor.families.neural import rbm
from obligor.families.neural.boltzmann import Hybrid, Machine, add_free_energy_slopes
from obligor.families.neural.descent import Points
from tests.families.neural.oracles import finite_differences, log_loss, some_points
from tests.synthetic import make_loans, train

LOANS = some_points(12)
STATES = np.array(list(product([0, 1], repeat=4)))
PARAMETERS = np.random.default_rng(3).normal(0, 0.6, 32)


def learner(generative=0.0, discriminative=True, steps=1):
    return Hybrid(3, 4, generative, discriminative, 0.0, steps, np.random.default_rng(0))


def energies(parameters, x):
    """[loans, labels, states of the hidden layer]"""
    m = learner().unpack(parameters)
    return np.array(
        [
            [
                [
                    ((row - m.a) ** 2 / (2 * m.variance)).sum()
                    - (m.b @ h + (row / m.variance) @ m.w @ h + m.c[y] + m.u[y] @ h)
                    for h in STATES
                ]
                for y in (0, 1)
            ]
            for row in x
        ]
    )


def enumerated_log_odds(parameters):
    goods, bads = logsumexp(-energies(parameters, LOANS.x), axis=2).T
    return bads - goods


def exact_model():
    """With x integrated out, P(y, h) [labels, states], and the mean of x in each state."""
    m = learner().unpack(PARAMETERS)
    means = m.a + STATES @ m.w.T
    logs = m.c[:, None] + (m.b + m.u) @ STATES.T + ((means**2 - m.a**2) / (2 * m.variance)).sum(1)
    return np.exp(logs - logsumexp(logs)), means


@pytest.mark.slow
def test_the_label_and_the_hidden_layer_equal_enumeration():
    log_odds, hidden = Machine(3, 4, PARAMETERS).read(LOANS.x)
    assert log_odds == pytest.approx(enumerated_log_odds(PARAMETERS))
    assert learner().log_odds(PARAMETERS, LOANS.x) == pytest.approx(log_odds)
    mass = np.exp(-energies(PARAMETERS, LOANS.x)).sum(axis=1)
    assert hidden == pytest.approx(mass @ STATES / mass.sum(axis=1, keepdims=True))


def test_the_discriminative_gradient_equals_finite_differences():
    expected = finite_differences(lambda p: log_loss(enumerated_log_odds(p), LOANS), PARAMETERS)
    assert learner().gradient(PARAMETERS, LOANS)[1] == pytest.approx(expected, abs=1e-7)


def test_the_free_energys_gradient_equals_finite_differences():
    def total(parameters):
        free = -logsumexp(-energies(parameters, LOANS.x), axis=2)
        return LOANS.weight @ free[np.arange(12), 1 * LOANS.bad]

    gradient, machine = np.zeros(32), learner().unpack(PARAMETERS)
    drive = machine.drive(LOANS.x)
    add_free_energy_slopes(
        learner().unpack(gradient), machine, LOANS.x, drive, LOANS.bad, LOANS.weight
    )
    assert gradient == pytest.approx(finite_differences(total, PARAMETERS), abs=1e-6)


def test_gibbs_sampling_settles_on_the_machines_own_distribution():
    (joint, means), machine = exact_model(), learner().unpack(PARAMETERS)
    start = machine.drive(np.zeros((20_000, 3)))
    x, _, bad = learner(steps=30).reconstruct(machine, start, np.zeros(20_000, bool))
    assert bad.mean() == pytest.approx(joint[1].sum(), abs=0.015)
    assert x.mean(axis=0) == pytest.approx(joint.sum(axis=0) @ means, abs=0.04)


def test_contrastive_divergence_vanishes_on_loans_drawn_from_the_machine_and_not_on_others():
    (joint, means), rng = exact_model(), np.random.default_rng(1)
    label, state = np.divmod(rng.choice(32, 40_000, p=joint.ravel()), 16)
    x = rng.normal(means[state], learner().unpack(PARAMETERS).variance ** 0.5)
    own, other = (
        learner(1.0, False).gradient(PARAMETERS, Points(x + shift, label == 1, np.ones(len(x))))[1]
        for shift in (0, 1)
    )
    assert np.abs(own).max() < 0.03 < 0.3 < np.abs(other).max()


def test_trained_as_in_the_thesis_it_discriminates_and_infers_a_gap_from_its_neighbours():
    rng = np.random.default_rng(0)
    common = rng.normal(size=3000)
    x = (common[:, None] + 0.4 * rng.normal(size=(3000, 4))) / 1.08
    loans = Points(x, rng.random(3000) < 1 / (1 + np.exp(-2 * common)), np.ones(3000))
    options = rbm.Options(generative=1, discriminative=False, units=8, patience=10)
    machine = rbm.train(loans.take(slice(2000)), loans.take(slice(2000, 2500)), options, rng)[0]
    new = loans.take(slice(2500, None))
    assert roc_auc_score(new.bad, machine.log_odds(new.x)) > 0.8

    gapped = np.where([True, False, False, False], np.nan, new.x)
    filled = machine.weights.filled(gapped)
    assert (filled[:, 1:] == new.x[:, 1:]).all()
    assert np.mean((filled[:, 0] - new.x[:, 0]) ** 2) < 0.4 * np.var(new.x[:, 0])
    assert machine.log_odds(gapped) == pytest.approx(machine.log_odds(filled))


def test_a_machine_with_nothing_to_learn_from_is_refused():
    with pytest.raises(RecipeError, match="nothing is learned"):
        train(make_loans(200), "rbm", options={"generative": 0, "discriminative": False})
