"""A guard, on one real set, against a change that costs accuracy or faithful reasons."""

import pytest

import obligor
from benchmarks.datasets import DATA_DIR, SIX_SETS

HMEQ = SIX_SETS["HMEQ"]

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not (DATA_DIR / HMEQ.file).exists(), reason=f"OBLIGOR_DATA_DIR has no {HMEQ.file}"
    ),
]


@pytest.mark.filterwarnings("ignore::obligor.DataWarning")
@pytest.mark.parametrize(
    ("family", "least_auc"), [("scorecard", 0.915), ("knn", 0.92), ("gam", 0.94), ("bact", 0.935)]
)
def test_default_options_rank_calibrate_and_explain_home_equity_loans(family, least_auc):
    training, held = HMEQ.split()
    model = obligor.train(training, target=HMEQ.target, family=family, test=held)
    measured = model.metrics.holdout
    assert measured.auc > least_auc
    assert measured.mean_pd == pytest.approx(measured.bad_rate, rel=0.1)
    assert obligor.reason_fidelity(model, held).fidelity > 0.9
