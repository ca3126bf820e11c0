"""Qiu (2018), on the Polish firms: the comparison of models, and the experiments behind it."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from benchmarks.datasets import SIX_SETS
from benchmarks.papers.study import (
    FAINT_RIDGE,
    UNSELECTED,
    Effort,
    Method,
    Study,
    beside,
    header,
    row,
)
from obligor.arrays import Bools, Floats
from obligor.metrics.ranking import gini
from obligor.metrics.splits import stratified_folds

POLISH = SIX_SETS["Polish"]
FOLDS = 10
RUNS = 5
STEPS = 1_000

TOP_1 = {"winsorise": {"upper": 0.99}}
BOTH_TAILS = {"winsorise": {"lower": 0.01, "upper": 0.99}}
WEIGHTED = {"balance": "weight"}
THESIS = TOP_1 | WEIGHTED

ONE_NETWORK = {"inputs": "raw", "networks": 1}
LOGIT: Method = ("logistic", {"winsorise": 0, "penalty": FAINT_RIDGE})
MLP = ONE_NETWORK | {"activation": "tanh", "penalty": 0}
PNN = {"inputs": "raw", "working_set": 2_000}
RBFN = ONE_NETWORK | {"widths": "one", "bad_centres": 2_000, "learning_rate": 0.05, "epochs": 40}

# Each with the thesis's final accuracy ratio.
MODELS: dict[str, tuple[Method, str]] = {
    "Logistic regression": (LOGIT, "28.8"),
    "MLP, three tanh units": (("mlp", MLP | {"hidden": 3}), "30.1"),
    "PNN, one width": (("pnn", PNN | {"search": "interval"}), "19.7"),
    "PNN, a width for each ratio": (("pnn", PNN | {"search": "boundary"}), "23.8"),
    "RBFN, 200 clusters": (("rbfn", RBFN), "20.5"),
    "GPR": (("gpr", {"inputs": "raw"}), "about 0"),
    "RBM": (
        ("rbm", ONE_NETWORK | {"units": 100, "generative": 1, "discriminative": False}),
        "about 0",
    ),
    "RBM, Obligor's default inputs and gradient": (("rbm", {"networks": 1}), ""),
}
PREPARATIONS = {
    "Not winsorised, weighted loss": (WEIGHTED, "3.2"),
    "Top 1%, weighted loss": (THESIS, "28.8"),
    "Both 1% tails, weighted loss": (BOTH_TAILS | WEIGHTED, ""),
    "Top 1%, not balanced": (TOP_1, "0.13"),
    "Top 1%, over-sampled": (TOP_1 | {"balance": "over"}, ""),
    "Top 1%, under-sampled": (TOP_1 | {"balance": "under"}, ""),
}
CLUSTERS = {100: 16.98, 200: 20.47, 250: 19.97, 300: 19.71, 350: 19.19, 400: 19.30, 500: 17.89}

# Each with the thesis's final loss, and its steps to come within 1% of that.
OPTIMISERS = {
    "plain": (0.6502, 7839.5),
    "momentum": (0.5794, 6678.2),
    "rmsprop": (0.5303, 7555.6),
    "adam": (0.5464, 6921.3),
}
ACTIVATIONS = {
    "sigmoid": (0.5346, 7315.1),
    "tanh": (0.5363, 6934.1),
    "relu": (0.5357, 7101.6),
    "leaky-relu": (0.5266, 8383.4),
    "scaled-tanh": (0.5423, 7598.6),
}

_RATIOS = "The thesis", "From labels", "From PDs", "Its standard deviation over folds"


def models(effort: Effort) -> Iterator[str]:
    """Qiu, Tables 7, 9, 10, 12 and 15, §6.6 and §7.5: accuracy ratio in %, over ten folds."""
    yield header("Model", *_RATIOS)
    ours = _cross_validate([method for method, _ in MODELS.values()], THESIS, effort)
    for (name, (_, theirs)), cells in zip(MODELS.items(), ours, strict=True):
        yield row(name, theirs, *cells)


def preparation(effort: Effort) -> Iterator[str]:
    """Qiu, Tables 7, 13 and 14: winsorising and balancing, by the logit's accuracy ratio in %."""
    yield header("Preparation", *_RATIOS)
    for name, (recipe, theirs) in PREPARATIONS.items():
        (cells,) = _cross_validate([LOGIT], recipe, effort)
        yield row(name, theirs, *cells)


def clusters(effort: Effort) -> Iterator[str]:
    """Qiu, Table 11: the RBFN's accuracy ratio in %, by the clusters among the goods."""
    yield header("Clusters", *_RATIOS)
    methods: list[Method] = [("rbfn", RBFN | {"clusters": effort.of(n, n // 20)}) for n in CLUSTERS]
    ours = _cross_validate(methods, THESIS, effort)
    for (count, theirs), cells in zip(CLUSTERS.items(), ours, strict=True):
        yield row(count, f"{theirs:.2f}", *cells)


def optimisers(effort: Effort) -> Iterator[str]:
    """Qiu, Table 6: two tanh units, by full-batch descent; the mean of five runs."""
    return _descents("optimiser", OPTIMISERS, effort)


def activations(effort: Effort) -> Iterator[str]:
    """Qiu, Table 8: two units, by full-batch Adam; the mean of five runs."""
    return _descents("activation", ACTIVATIONS, effort)


def _cross_validate(
    methods: list[Method], recipe: Mapping[str, object], effort: Effort
) -> Iterable[list[str]]:
    """Per method, the accuracy ratios of all folds' predictions together (§2.3)."""
    study, count = Study(POLISH, effort, UNSELECTED | recipe), effort.of(FOLDS, 2)
    bad, pds = study.bad, np.empty((len(methods), len(study.bad)))
    fold = stratified_folds(bad, count, np.random.default_rng(0))
    held_out = [fold == number for number in range(count)]
    for seed, held in enumerate(held_out):
        pds[:, held] = [study.pds(model, held) for model in study.fits(methods, ~held, seed)]
    # PDs are corrected back for balancing, so even odds under it are a PD equal to the bad rate.
    even = bad.mean() if "balance" in recipe else 0.5
    for pd in pds:
        spread = np.std([_ratio(pd[held], bad[held]) for held in held_out], ddof=1)
        yield [f"{each:.1f}" for each in (_ratio(1.0 * (pd > even), bad), _ratio(pd, bad), spread)]


def _ratio(risk: Floats, bad: Bools) -> float:
    return 100 * gini(risk, bad, np.ones(len(bad)))


def _descents(option: str, paper: dict[str, tuple[float, float]], effort: Effort) -> Iterator[str]:
    study, results = Study(POLISH, effort, THESIS), []
    fixed = MLP | {"hidden": 2, "learning_rate": 0.01}
    fixed |= {"batch": len(study.bad), "epochs": STEPS, "averaging": False}
    methods: list[Method] = [("mlp", fixed | {option: value}) for value in paper]
    for seed in range(effort.of(RUNS)):
        for model in study.fits(methods, np.arange(len(study.bad)), seed):
            loss = np.array(model.predictor.details.curves[0].training)
            results.append((loss[-1], 1 + np.argmax(np.abs(loss / loss[-1] - 1) <= 0.01)))
    by_run = np.reshape(results, (-1, len(paper), 2))
    (losses, steps), (their_losses, their_steps) = (
        by_run.mean(axis=0).T,
        np.transpose([*paper.values()]),
    )
    yield header(option.capitalize(), *paper)
    yield row("Final training loss", *beside(losses, their_losses, ".3f"))
    yield row("Its standard deviation", *(f"{each:.3f}" for each in by_run[..., 0].std(axis=0)))
    yield row("Steps to within 1% of it", *beside(steps, their_steps, ",.0f"))
