import threading
from functools import partial

import pytest

from obligor.families.tuning import side_by_side
from obligor.training.fanout import fan_out
from tests.synthetic import make_loans, train


def test_a_fit_tunes_on_the_threads_that_the_other_fits_leave():
    meeting = threading.Barrier(6, timeout=60)
    two_fits = [partial(side_by_side, [meeting.wait] * 3)] * 2
    assert sorted(n for trials in fan_out(two_fits, 6) for n in trials) == list(range(6))
    crowded = fan_out([partial(side_by_side, [threading.get_ident] * 5)] * 2, 3)
    assert [len(set(threads)) for threads in crowded] == [1, 1]


@pytest.mark.parametrize(
    ("family", "options"),
    [("boosting", {"rounds": 10}), ("random-forest", {"trees": 10}), ("svm", {}), ("rbfn", {})],
)
@pytest.mark.slow
def test_tuning_side_by_side_changes_no_model(family, options):
    alone, spread = (train(make_loans(300), family, options=options, jobs=n) for n in (1, 4))
    assert alone.model_id == spread.model_id
