import numpy as np
import pytest
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import KernelDensity

from obligor.families.calibration import IDENTITY
from obligor.families.distances import log_kernel_sums
from obligor.families.neural.descent import Points
from obligor.families.neural.widths import (
    LeaveOneOut,
    boundary_reduction,
    interval_search,
    search_widths,
)
from obligor.families.predictor import Predictor
from tests.families.neural.oracles import finite_differences, some_points
from tests.synthetic import make_loans, train


def patterns(count):
    loans = some_points(count)
    loans = loans.take(np.argsort(loans.bad))
    return Points(
        loans.x, loans.bad, loans.weight / np.bincount(loans.bad, loans.weight)[1 * loans.bad]
    )


def log_density_ratio(x, loans):
    """exp(−d²) is a Gaussian kernel of bandwidth √½. The ratio is bent to stay within ±30."""
    goods, bads = (
        KernelDensity(bandwidth=0.5**0.5).fit(own.x, sample_weight=own.weight).score_samples(x)
        for own in (loans.take(~loans.bad), loans.take(loans.bad))
    )
    return 30 * np.sin(np.arctan((bads - goods) / 30))


def test_the_risk_is_the_log_ratio_of_two_kernel_densities():
    loans, new = make_loans(300), make_loans(30, seed=1)
    pnn = train(loans, "pnn", options={"width": 1.5}).predictor
    rows = pnn.encoder.encode_frame(new)
    seen = pnn.inputs.of(pnn.encoder.encode_frame(loans)) / 1.5
    expected = log_density_ratio(
        pnn.inputs.of(rows) / 1.5, Points(seen, loans["bad"].to_numpy() == 1, np.ones(300))
    )
    assert pnn.risk(rows) == pytest.approx(expected, abs=1e-6)


def test_a_point_far_from_every_pattern_keeps_a_finite_log():
    sums = log_kernel_sums(np.array([[100.0]]), np.array([[0.0, 1.0]]), np.array([0.75, 0.25]))
    assert sums[0] == pytest.approx(np.log(0.25) - 99**2)


def test_a_left_out_score_is_that_of_the_other_patterns():
    loans, widths = patterns(30), np.array([0.7, 1.2, 2.0])
    scaled = Points(loans.x / widths, loans.bad, loans.weight)
    expected = [
        log_density_ratio(scaled.x[[i]], scaled.take(np.arange(30) != i)) for i in range(30)
    ]
    risk = LeaveOneOut(loans, np.arange(30), np.arange(3)).risks(np.log(widths))[0]
    assert risk == pytest.approx(np.ravel(expected), abs=1e-6)


def test_the_gradient_by_the_widths_equals_finite_differences():
    left_out, at = (
        LeaveOneOut(patterns(150), np.arange(0, 150, 2), np.array([0, 1, 0])),
        np.log([0.8, 1.3]),
    )
    assert left_out.loss_and_gradient(at)[1] == pytest.approx(
        finite_differences(left_out.loss, at, 1e-5), abs=1e-6
    )


@pytest.mark.parametrize("search", ["lbfgs", "boundary"])
def test_a_width_for_each_input_beats_one_and_is_widest_on_noise(search):
    left_out = LeaveOneOut(patterns(400), np.arange(400), np.arange(3))
    one, each = (
        search_widths(left_out, how, 1.0, np.random.default_rng(0)) for how in ("interval", search)
    )
    assert np.ptp(one) == 0
    assert left_out.loss(each) < left_out.loss(one)
    assert each.argmax() == 2


@pytest.mark.parametrize("least", [-2.9, -0.3, 0.0, 1.7])
def test_interval_search_finds_the_minimum_of_a_function_with_a_kink(least):
    found = interval_search(lambda x: max(5 * (x - least), least - x), -3, 3, 1e-6)
    assert found == pytest.approx(least, abs=1e-5)


def test_boundary_reduction_closes_in_on_the_bottom_of_a_bowl():
    def bowl(point):
        return ((point - [1, 2]) ** 2).sum()

    ends = [
        boundary_reduction(bowl, np.zeros(2), np.full(2, 4.0), 200, np.random.default_rng(seed))
        for seed in range(20)
    ]
    assert np.median([bowl(end) for end in ends]) < bowl(np.zeros(2)) / 100


def test_a_capped_working_set_is_stated_and_still_ranks():
    model, new = train(make_loans(900), "pnn", options={"working_set": 300}), make_loans(800, 3)
    assert "sample of 150 goods and 150 bads (pnn.working_set)" in " ".join(model.provenance.notes)
    assert roc_auc_score(new["bad"], model.score_frame(new)["pd"]) > 0.66


def test_reasons_that_measure_only_what_changes_equal_a_whole_rescoring():
    model = train(make_loans(300), "pnn", options={"width": 0.8})
    asked = model.encoder.encode_frame(make_loans(40, 1)), model.reason_finder.baseline, IDENTITY
    expected = Predictor.shortfalls(model.predictor, *asked)
    assert model.predictor.shortfalls(*asked) == pytest.approx(expected, abs=1e-9)
