import numpy as np
import pytest

from obligor.metrics.frequencies import distinct_rows, distinct_weights, sorted_distinct


@pytest.mark.parametrize("kind", [np.int32, np.int64, np.float64])
@pytest.mark.parametrize(("rows", "width"), [(0, 3), (1, 3), (2, 1), (64, 2), (5_000, 7)])
def test_distinct_rows_are_those_of_a_dict(kind, rows, width):
    table = np.random.default_rng(rows).integers(3, size=(width, rows)).astype(kind).T
    seen = {}
    expected = [seen.setdefault(tuple(row), len(seen)) for row in table.tolist()]
    first, kinds = distinct_rows(table)
    assert kinds.tolist() == expected
    assert first.tolist() == np.unique(expected, return_index=True)[1].tolist()


def test_by_content_the_kinds_keep_their_order_when_rows_are_shuffled():
    rng = np.random.default_rng(0)
    table = rng.integers(4, size=(300, 3)) / 3
    shuffled = rng.permutation(table)
    (first, kind), (other, _) = (distinct_rows(t, by_content=True) for t in (table, shuffled))
    assert np.array_equal(table[first], shuffled[other])
    assert np.array_equal(table[first][kind], table)


@pytest.mark.parametrize("values", [[], [2.0], [1, 2, 5], [0.0, -0.0, 3, -1, 3, 0.0]])
def test_distinct_values_are_numpys(values):
    values, weight = np.array(values, float), 1.0 + np.arange(len(values))
    distinct, place = np.unique(values, return_inverse=True)
    first, kind = sorted_distinct(values)
    assert (values[first].tolist(), kind.tolist()) == (distinct.tolist(), place.tolist())
    found, mass = distinct_weights(values, weight)
    assert found.tolist() == distinct.tolist()
    assert mass.tolist() == [weight[values == each].sum() for each in distinct]
