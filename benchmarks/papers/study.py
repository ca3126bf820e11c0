"""What the experiments share: loans that are read once, fits on some of them, and tables."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, partial

import polars as pl
from pydantic import JsonValue

from benchmarks.datasets import DataSet
from obligor import Model
from obligor.arrays import Bools, Floats, Ints
from obligor.families.registry import family_named
from obligor.metrics.probability import sigmoid
from obligor.training.calibrated_fit import TrainingSet
from obligor.training.inputs import recipe_and_loans, table_of
from obligor.training.pipeline import TrainingPlan, fit_model, in_training_order
from obligor.training.preparation import prepare_loans

Method = tuple[str, dict[str, JsonValue]]
"""A family and its options."""

UNSELECTED = {
    "selection": {"min_iv": 0, "max_gini_drop": 1e12, "max_correlation": 1, "max_vif": 1e12}
}
"""For the papers that give every column to every model."""
FAINT_RIDGE = 0.01
"""Maximum likelihood, but with a finite answer where columns coincide or separate the classes."""

QUICK_PER_CLASS = 150
QUICK_COLUMNS = 6
QUICK_OPTIONS: dict[str, dict[str, JsonValue]] = {
    "bact": {"trees": 20, "b1": 20, "b2": 20, "sweeps": 20},
    "boosting": {"depth": 2, "rounds": 10},
    "random-forest": {"trees": 20},
    "svm": {"c": 1, "gamma": 0.5},
    "qbca": {"iterations": 50},
    "mlp": {"epochs": 10},
    "rbfn": {"epochs": 3, "bad_centres": 10},
    "rbm": {"epochs": 3},
    "gpr": {"inducing": 20},
}


@dataclass(frozen=True)
class Effort:
    quick: bool = False
    """Few loans, short fits and no repeats: it proves that an experiment runs, and no more."""

    def of(self, full: int, quick: int = 1) -> int:
        return quick if self.quick else full


class Study:
    """One data set under one recipe."""

    def __init__(
        self, data: DataSet, effort: Effort, recipe: Mapping[str, object] | None = None
    ) -> None:
        frame, self._shortcuts = data.read(), QUICK_OPTIONS if effort.quick else {}
        if effort.quick:
            kept = {data.target, *frame.columns[:QUICK_COLUMNS]}
            frame = frame.filter(pl.int_range(pl.len()).over(data.target) < QUICK_PER_CLASS)
            frame = frame if "columns" in (recipe or {}) else frame.select(sorted(kept))
        self.recipe, self.loans, _ = recipe_and_loans(
            table_of(frame), recipe, {}, target=data.target, bad=data.bad
        )
        self.bad = self.loans.bad

    def fits(self, methods: Iterable[Method], rows: Ints | Bools, seed: int) -> Iterator[Model]:
        """As `obligor.train` on `rows`, but binned once for all the methods, and without the five
        further fits by which it shrinks a small sample's log-odds. Those change no ranking."""
        loans = in_training_order(self.loans.take(rows), self.recipe, ())
        prepared = cache(partial(prepare_loans, loans, self.recipe, seed))
        plan = TrainingPlan(families=(), holdout=0, seed=seed)
        for family, options in methods:
            settings = {family: options | self._shortcuts.get(family, {})}
            recipe = self.recipe.model_copy(update={"families": settings})
            training_set = TrainingSet(prepared(coarse=family_named(family).coarse_bins))
            yield fit_model(family, training_set, recipe, plan)

    def pds(self, model: Model, rows: Ints | Bools) -> Floats:
        return sigmoid(model.log_odds(model.encoder.encode_frame(self.loans.take(rows).inputs)))


def row(*cells: object) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def header(*names: str) -> str:
    return f"{row(*names)}\n{'|---' * len(names)}|"


def beside(ours: Iterable[float], theirs: Iterable[float], form: str) -> list[str]:
    """Each of our figures, with the paper's in brackets."""
    return [f"{a:{form}} ({b:{form}})" for a, b in zip(ours, theirs, strict=True)]
