"""Kim, Moffatt and Peters (2022), Table 2: fitted where income is known, tested where it is not."""

from collections.abc import Iterator

import numpy as np

from benchmarks.datasets import SIX_SETS
from benchmarks.papers.study import Effort, Method, Study, beside, header, row
from obligor.arrays import Bools, Floats
from obligor.metrics.decisions import cheapest
from obligor.metrics.figures import Predictions, Terms
from obligor.metrics.probability import brier_score, efron_r2
from obligor.metrics.ranking import tally
from obligor.metrics.uncertainty import resampled, two_sided

RESAMPLES = 201
COST_RATIOS = (10, 15, 20)
AMOUNT, INCOME, AGE = CURVED = "RevolvingUtilizationOfUnsecuredLines", "MonthlyIncome", "age"
ARREARS = (
    "NumberOfTime30-59DaysPastDueNotWorse",
    "NumberOfTime60-89DaysPastDueNotWorse",
    "NumberOfTimes90DaysLate",
)
RECIPE = {
    # Without an income, this ratio is an amount: the test rows would have another variable.
    "ignore": ["DebtRatio"],
    "columns": {
        AMOUNT: {"log": True},
        INCOME: {"log": True, "impute": "regression"},
        "NumberOfDependents": {"impute": "regression"},
        **{name: {"special": [96, 98]} for name in ARREARS},
    },
}

QUADRATIC = dict.fromkeys(CURVED, "quadratic")
FORMS = {
    "1 linear": {},
    "2 quadratic": QUADRATIC,
    "3 flexible amount": QUADRATIC | {AMOUNT: "spline"},
    "4 flexible income": QUADRATIC | {INCOME: "spline"},
    "5 flexible age": QUADRATIC | {AGE: "spline"},
    "6 all flexible": dict.fromkeys(CURVED, "spline"),
}

# Each measure's format, and the paper's figure for each model.
AIC = {"AIC": (".1f", (4294.5, 4276.6, 4254.4, 4274.2, 4275.0, 4253.0))}
IN_SAMPLE = {
    "ROC area": (".3f", (0.796, 0.805, 0.805, 0.807, 0.805, 0.809)),
    "Precision-recall area": (".3f", (0.088, 0.091, 0.097, 0.089, 0.093, 0.097)),
    "Brier score": (".5f", (0.01411, 0.01409, 0.01401, 0.01410, 0.01408, 0.01403)),
    "Lave-Efron R²": (".3f", (0.04118, 0.04306, 0.04827, 0.04191, 0.04345, 0.04697)),
    "Cost at 10": (",.0f", (4353.1, 4285.7, 4217.0, 4404.2, 4384.0, 4238.4)),
    "Cost at 15": (",.0f", (5919.6, 5974.3, 5780.4, 5924.6, 5952.6, 5707.8)),
    "Cost at 20": (",.0f", (7401.7, 7216.1, 7143.9, 7236.6, 7130.6, 7105.4)),
}
OUT_OF_SAMPLE = {
    "ROC area": (".3f", (0.780, 0.772, 0.774, 0.772, 0.775, 0.776)),
    "Precision-recall area": (".3f", (0.130, 0.129, 0.132, 0.132, 0.132, 0.138)),
    "Brier score": (".5f", (0.03949, 0.03956, 0.03951, 0.03939, 0.03955, 0.03936)),
    "Lave-Efron R²": (".3f", (0.04307, 0.04128, 0.04247, 0.04528, 0.04140, 0.04611)),
    "Cost at 10": (",.0f", (11_374.4, 11_372.5, 11_362.1, 11_311.0, 11_474.1, 11_363.2)),
    "Cost at 15": (",.0f", (14_275.4, 14_281.8, 14_182.2, 14_251.5, 14_220.8, 14_167.8)),
    "Cost at 20": (",.0f", (16_566, 16_612, 16_556, 16_599, 16_365, 16_230)),
}
P_VALUES = {
    "auc": ("p, ROC area under model 6's", (0.940, 0.019, 0.100, 0.010, 0.336)),
    "average_precision": ("p, precision-recall area", (0.038, 0.011, 0.104, 0.041, 0.082)),
}


def six_models(effort: Effort) -> Iterator[str]:
    """Kim, Moffatt and Peters, Table 2: six logits, tested on the loans without an income."""
    study = Study(SIX_SETS["Give Me Some Credit"], effort, RECIPE)
    known = study.loans.inputs[INCOME].is_not_null().to_numpy()
    methods: list[Method] = [
        ("gam", {"penalised": False, "form": "linear", "forms": forms}) for forms in FORMS.values()
    ]
    models = list(study.fits(methods, known, seed=0))

    def heading(name: str, rows: Bools) -> str:
        return header(f"{name}: {rows.sum():,} loans, {study.bad[rows].mean():.1%} bad", *FORMS)

    yield heading("In sample", known)
    inside = [
        (model.predictor.details.aic, *_measures(study.pds(model, known), study.bad[known]))
        for model in models
    ]
    yield from _rows(inside, AIC | IN_SAMPLE)

    yield "\n" + heading("Out of sample", ~known)
    pds, bad = [study.pds(model, ~known) for model in models], study.bad[~known]
    outside = [_measures(pd, bad) for pd in pds]
    yield from _rows(outside, OUT_OF_SAMPLE)
    samples = [_bootstrap(pd, bad, effort.of(RESAMPLES, 20)) for pd in pds]
    for at, (key, (name, theirs)) in enumerate(P_VALUES.items()):
        ours = [
            _one_sided(outside[-1][at] - figures[at], np.std(samples[-1][key] - own[key]))
            for figures, own in zip(outside[:-1], samples[:-1], strict=True)
        ]
        yield row(name, *beside(ours, theirs, ".3f"), "")


def _measures(pd: Floats, bad: Bools) -> tuple[float, ...]:
    scored = pd, bad, np.ones(len(bad))
    ranked, costs = tally(*scored), (cheapest(*scored, ratio)[0] for ratio in COST_RATIOS)
    areas = float(ranked.auc()), float(ranked.average_precision())
    return *areas, brier_score(*scored), efron_r2(*scored), *costs


def _rows(
    by_model: list[tuple[float, ...]], paper: dict[str, tuple[str, tuple[float, ...]]]
) -> Iterator[str]:
    for (name, (form, theirs)), ours in zip(paper.items(), np.transpose(by_model), strict=True):
        yield row(name, *beside(ours, theirs, form))


def _bootstrap(pd: Floats, bad: Bools, count: int) -> dict[str, Floats]:
    """Every model gets the same samples, so differences are paired."""
    predictions = Predictions(np.arange(len(bad)), pd, pd < 0.5, bad, np.ones(len(bad)))
    return resampled([predictions], len(bad), Terms(acceptance=0.7, cost_ratio=10), count, seed=0)


def _one_sided(lead: float, standard_error: float) -> float:
    tail = two_sided(lead, standard_error) / 2
    return tail if lead > 0 else 1 - tail
