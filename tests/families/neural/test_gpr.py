import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, DotProduct, WhiteKernel

from obligor.families.neural.descent import Points
from obligor.families.neural.gaussian_process import LOG_BOUNDS, Basis, Evidence
from tests.families.neural.oracles import finite_differences, some_points
from tests.synthetic import make_loans, train


def library_kernel(width, variances):
    alpha, constant, linear, noise = variances
    bounds = tuple(np.exp(LOG_BOUNDS))
    return (
        ConstantKernel(alpha, bounds) * RBF(width)
        + ConstantKernel(constant, bounds)
        + ConstantKernel(linear, bounds) * DotProduct(0, "fixed")
        + WhiteKernel(noise, bounds)
    )


@pytest.fixture(scope="module")
def fitted():
    loans = make_loans(150, seed=4)
    model = train(loans, "gpr", options={"inducing": 150, "width": None})
    gpr, details = model.predictor, model.predictor.details
    x, y = gpr.inputs.of(gpr.encoder.encode_frame(loans)), loans["bad"].to_numpy()
    kernel = library_kernel(details.width, details.variances)
    return model, GaussianProcessRegressor(kernel, optimizer=None).fit(x, y)


def test_on_a_small_set_it_equals_scikit_learn(fitted):
    model, library = fitted
    gpr, rows = model.predictor, model.encoder.encode_frame(make_loans(20, seed=9))
    mean, deviation = library.predict(gpr.inputs.of(rows), return_std=True)
    assert gpr.risk(rows) == pytest.approx(mean, abs=1e-6)
    ours = np.array([gpr.deviation(rows.take([i])) for i in range(20)])
    assert ours**2 + gpr.details.variances[3] == pytest.approx(deviation**2, abs=1e-6)
    assert gpr.details.log_likelihood == pytest.approx(library.log_marginal_likelihood(), abs=1e-4)
    assert "gpr.inducing" not in " ".join(model.provenance.notes)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_scikit_learn_finds_no_likelier_kernel(fitted):
    _, library = fitted
    tuned = GaussianProcessRegressor(library.kernel).fit(library.X_train_, library.y_train_)
    assert tuned.log_marginal_likelihood() < library.log_marginal_likelihood() + 0.1


def test_on_inducing_points_the_loss_is_titsias_bound_and_its_gradient_is_right():
    loans, variances = some_points(60), np.array([0.3, 0.2, 0.05, 0.15])
    evidence = Evidence.of(Basis(loans.x[:12], 1.4), Points(loans.x, loans.bad, np.ones(60)))
    across = RBF(1.4)(loans.x, loans.x[:12])
    spanned = across @ np.linalg.solve(RBF(1.4)(loans.x[:12]), across.T)
    covariance = 0.3 * spanned + 0.2 + 0.05 * loans.x @ loans.x.T + 0.15 * np.eye(60)
    misfit = loans.bad @ np.linalg.solve(covariance, loans.bad)
    bound = np.linalg.slogdet(2 * np.pi * covariance)[1] + misfit + 2 * (60 - np.trace(spanned))

    loss, gradient = evidence.loss(np.log(variances))
    assert loss == pytest.approx(bound / 2)
    assert gradient == pytest.approx(
        finite_differences(lambda at: evidence.loss(at)[0], np.log(variances)), abs=1e-5
    )


def test_inducing_points_are_stated():
    notes = train(make_loans(400), "gpr").provenance.notes
    assert "stratified sample of 40 loans (gpr.inducing), and fitted on 400" in " ".join(notes)
