import numpy as np
import pytest

from obligor.recipe.inference.leak_cells import equal_cells, left_out_auc, left_out_rates


@pytest.mark.parametrize("distinct", [3, 400])
def test_cells_are_those_of_the_middle_of_each_values_weight(distinct):
    rng = np.random.default_rng(0)
    values = np.where(rng.random(500) < 0.1, np.inf, rng.integers(0, distinct, 500))
    weight, index = rng.dirichlet(np.ones(500)), np.unique(values, return_inverse=True)[1]
    mass = np.bincount(index, weight)
    by_weight = np.where(np.isinf(values), 8, np.floor(8 * (mass.cumsum() - mass / 2))[index])
    cells = equal_cells(values, values.argsort(), weight, 8)
    assert np.array_equal(cells, index if distinct == 3 else by_weight)


def test_the_auc_is_that_of_scoring_each_loan_by_the_others_in_its_cell():
    rng = np.random.default_rng(0)
    cells = rng.choice([0, 1, 2, 5, 6], 200)
    bad = rng.random(200) < 0.1 + cells / 15
    same = cells[:, None] == cells
    others, prior = same & ~np.eye(200, dtype=bool), 0.5 / (~bad).sum()
    odds = (others[:, bad].mean(axis=1) + prior) / (others[:, ~bad].mean(axis=1) + prior)
    wins = np.sign(odds[bad, None] - odds[~bad]) * ~same[bad][:, ~bad]
    assert left_out_auc(left_out_rates(cells, bad)) == pytest.approx(0.5 + wins.mean() / 2)
