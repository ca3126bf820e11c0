import numpy as np
import pytest

from obligor.families.swaps import CELLS_AT_ONCE, Swaps
from tests.synthetic import make_loans, train


@pytest.fixture(scope="module")
def encoder():
    return train(make_loans(3000), "linear").encoder


def test_a_rare_bin_is_never_lent_and_a_common_one_is_lent_by_its_share(encoder):
    share = np.zeros(len(encoder.bins))
    first = encoder.first_slot[:-1]
    share[first], share[first + 1], share[first + 2] = 0.72, 0.26, 0.02
    replaced = Swaps.of(encoder, share)
    slots = replaced.donors.slots[np.arange(len(replaced.position)), replaced.position]
    assert slots.tolist() == np.column_stack((first, first + 1)).ravel().tolist()
    assert replaced.weight.tolist() == [0.75, 0.25] * len(encoder)


def test_the_gains_of_an_additive_risk_are_its_terms_less_their_means(encoder):
    share = np.zeros(len(encoder.bins))
    share[encoder.first_slot[:-1]] = share[encoder.first_slot[:-1] + 1] = 0.5
    replaced, rows = Swaps.of(encoder, share), encoder.encode_frame(make_loans(20_000, 1))
    assert rows.slots.size * len(replaced.position) > CELLS_AT_ONCE
    gains = replaced.gains(replaced.risks(rows, lambda some: encoder.woe[some.slots].sum(axis=1)))
    means = np.bincount(encoder.owner, share * encoder.woe)
    assert gains == pytest.approx(encoder.woe[rows.slots] - means)
