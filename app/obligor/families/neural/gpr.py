"""Gaussian process regression of the outcome, 0 or 1, on the inputs (Qiu, §6.3).

    risk = the posterior mean = Σ weight × exp(−|x − inducing point|² / 2σ²) + b + slopes · x

`gaussian_process.py` has the kernel, whose five parameters maximise the marginal likelihood.
"""

import numpy as np
from pydantic import Field, PositiveFloat

from obligor.arrays import Floats
from obligor.documents import Document
from obligor.errors import DataError
from obligor.families.base import Family, Fit
from obligor.families.distances import GAUSSIAN, radial_sums
from obligor.families.neural.centres import drawn_points
from obligor.families.neural.descent import Points
from obligor.families.neural.gaussian_process import Basis, Evidence, best_width, starting_variances
from obligor.families.neural.inputs import InputLayer, InputOption, Inputs
from obligor.families.neural.perceptron import LINEAR, layer_output
from obligor.families.predictor import Explanation, Predictor, State
from obligor.families.sample import Sample
from obligor.features.encoder import Encoder, Rows
from obligor.features.transforms import project
from obligor.progress import Progress

TUNING_ROWS = 20_000


class Options(Document):
    inputs: InputOption = "both"
    inducing: int = Field(
        400,
        ge=2,
        le=3_000,
        description="Loans that span the process, half of each class. With no more distinct "
        "loans than this, it is exact.",
    )
    width: float | None = Field(None, ge=1e-6, le=1e6, description="σ; searched if not given.")


class Details(Document):
    inputs: InputLayer
    width: PositiveFloat
    variances: tuple[float, float, float, float]
    """α, a₀, a₁ and β."""
    log_likelihood: float


def fit(sample: Sample, options: Options, progress: Progress) -> Fit[Options]:
    rng, inputs = np.random.default_rng(sample.seed), Inputs.fit(sample, options.inputs)
    # A loan's noise is that of one outcome whatever its weight, so light loans are thinned instead.
    drawn = np.unique(sample.drawn_by_weight())
    if len(set(sample.bad[drawn].tolist())) < 2:
        raise DataError('One class weighs next to nothing. Set balance = "weight" in the recipe.')
    x = inputs.of(sample.rows)
    loans = Points(x[drawn], sample.bad[drawn], np.ones(len(drawn)))
    inducing = drawn_points(loans, options.inducing, rng)

    progress(0.0, "searching the width")
    few = np.union1d(rng.permutation(len(loans))[:TUNING_ROWS], loans.bad.argmax())
    basis = Basis(inducing, options.width or best_width(inducing, loans.take(few)))
    progress(0.7, "fitting")
    evidence = Evidence.of(basis, loans)
    loss, variances = evidence.best_variances(starting_variances(loans))
    mean, root = evidence.posterior(variances)
    details = Details(
        inputs=inputs.layer, width=basis.width, variances=tuple(variances), log_likelihood=-loss
    )
    predictor = GprPredictor(inputs, details, inducing.T.copy(), basis.whitening, mean, root)

    risk, seen = np.empty(len(x)), np.isin(np.arange(len(x)), drawn)
    for rows, features in basis.blocks(x):  # Leaving a loan out has a closed form.
        leverage = ((features @ root) ** 2).sum(axis=1) * seen[rows] / variances[3]
        residual = sample.bad[rows] - features @ mean
        risk[rows] = sample.bad[rows] - residual / np.maximum(1 - leverage, 1e-6)
    notes = []
    if evidence.unspanned > 1e-3:
        notes.append(
            f"The Gaussian process is spanned by a stratified sample of {len(inducing):,} loans "
            f"(gpr.inducing), and fitted on {len(loans):,}."
        )
    return Fit.of_all(predictor, options.model_copy(update={"width": basis.width}), risk, notes)


class GprPredictor(Predictor):
    def __init__(
        self,
        inputs: Inputs,
        details: Details,
        inducing: Floats,
        whitening: Floats,
        mean: Floats,
        root: Floats,
    ) -> None:
        """inducing: [columns, points]. whitening: [points, rank]. The rest are per feature."""
        self.inputs, self.details = inputs, details
        self.encoder, self.imputes = inputs.encoder, inputs.imputes
        self._inducing, self._whitening = inducing, np.ascontiguousarray(whitening)
        self._mean, self._root = mean, np.ascontiguousarray(root)
        points, rank = whitening.shape
        features = rank + 1 + len(inputs)
        shapes = inducing.shape, mean.shape, root.shape
        if shapes != ((len(inputs), points), (features,), (features, features)):
            raise ValueError("the inducing points do not fit the model")
        self._weights = project(self._whitening, mean[:rank])
        self._bias, self._slopes = float(mean[rank]), mean[rank + 1 :]
        self._unit = 2**0.5 * details.width
        self._scaled = inducing / self._unit

    def risk(self, rows: Rows) -> Floats:
        x = self.inputs.of(rows)
        gaussian = radial_sums(x / self._unit, self._scaled, self._weights, GAUSSIAN, 1.0)
        return gaussian + project(x, self._slopes) + self._bias

    def deviation(self, row: Rows) -> float:
        """The posterior standard deviation of one row's risk, without the noise."""
        x = self.inputs.of(row)
        similarity = np.exp(-((self._scaled - x.T / self._unit) ** 2).sum(axis=0))
        spanned = _times(similarity, self._whitening)
        spread = _times(np.concatenate((spanned, [1.0], x[0])), self._root)
        missed = self.details.variances[0] * max(1 - (spanned**2).sum(), 0)
        return float(np.sqrt((spread**2).sum() + missed))

    def explain(self, row: Rows) -> Explanation:
        return {
            "posterior_mean": round(float(self.risk(row)[0]), 6),
            "posterior_sd": round(self.deviation(row), 6),
        }

    def summary(self) -> list[str]:
        alpha, constant, linear, noise = self.details.variances
        return [
            f"inducing points: {len(self._weights):,}; log marginal likelihood: "
            f"{self.details.log_likelihood:,.1f}",
            f"σ = {self.details.width:.3g}; α = {alpha:.3g}; a₀ = {constant:.3g}; "
            f"a₁ = {linear:.3g}; β = {noise:.3g}",
        ]

    def state(self) -> State:
        arrays = self._inducing, self._whitening, self._mean, self._root
        return State(self.details.model_dump(mode="json"), dict(zip(_ARRAYS, arrays, strict=True)))


_ARRAYS = "inducing", "whitening", "mean", "root"


def _times(vector: Floats, matrix: Floats) -> Floats:
    product: Floats = layer_output(vector[None], matrix, np.zeros(matrix.shape[1]), LINEAR)[0]
    return product


def load(encoder: Encoder, state: State) -> GprPredictor:
    details = Details.model_validate(state.details)
    arrays = (state.array(name, np.float64) for name in _ARRAYS)
    return GprPredictor(Inputs(encoder, details.inputs), details, *arrays)


FAMILY = Family(Options, fit, load, embeds_rows=True)
