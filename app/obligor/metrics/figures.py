"""Every measure of one model's predictions on one set of loans."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from obligor.arrays import Bools, Floats, Ints
from obligor.documents import Document
from obligor.metrics.decisions import Confusion, cheapest
from obligor.metrics.probability import brier_score, efron_r2, log_loss
from obligor.metrics.ranking import tally


@dataclass(frozen=True)
class Predictions:
    """A model's PDs and approvals on some loans, which include both goods and bads."""

    rows: Ints
    """Each loan's index among all the loans of the validation. No index is repeated."""
    pd: Floats
    approved: Bools
    bad: Bools
    weight: Floats


class Terms(Document):
    """The business assumptions behind some measures: an acceptance rate and a cost ratio."""

    acceptance: float
    cost_ratio: float


RANKING_MEASURES = frozenset(
    {"auc", "gini", "accuracy_ratio", "ks", "average_precision", "bad_rate"}
    | {"bad_rate_at_acceptance", "good_rate_refused_at_acceptance", "error_rate_at_acceptance"}
    | {"least_cost", "least_cost_per_loan"}
)
PD_MEASURES = frozenset({"brier_score", "log_loss", "efron_r2", "mean_pd", "least_cost_pd"})
"""The rest of `Figures` need decisions too."""


class Figures(Document):
    """A model has them all. In an incumbent's row, those that it cannot give are None."""

    auc: float
    gini: float
    accuracy_ratio: float
    ks: float
    average_precision: float
    brier_score: float
    log_loss: float
    efron_r2: float
    mean_pd: float
    bad_rate: float

    bad_rate_at_acceptance: float
    """This and the next two take the safest `Terms.acceptance` of the loans as accepted."""
    good_rate_refused_at_acceptance: float
    error_rate_at_acceptance: float

    acceptance_rate: float
    """From here to `cost_per_loan`, by the model's whole decision."""
    bad_rate_among_accepted: float | None
    sensitivity: float
    specificity: float
    error_rate: float
    type_1_error: float
    type_2_error: float
    cost: float
    cost_per_loan: float

    least_cost: float
    """The cost of the cut-off that is best in hindsight. It refuses PDs from `least_cost_pd` up."""
    least_cost_per_loan: float
    least_cost_pd: float

    @classmethod
    def of(cls, predictions: Predictions, terms: Terms) -> "Figures":
        pd, bad, weight = predictions.pd, predictions.bad, predictions.weight
        ranked, total = tally(pd, bad, weight), float(weight.sum())
        decided = Confusion.of(predictions.approved, bad, weight)
        area, bad_rate = float(ranked.auc()), float(np.average(bad, weights=weight))
        among_accepted = float(ranked.bad_rate_among_accepted(terms.acceptance))
        goods_refused = max(0.0, 1 - bad_rate - terms.acceptance * (1 - among_accepted))
        least_cost, least_cost_pd = cheapest(pd, bad, weight, terms.cost_ratio)
        return cls(
            auc=area,
            gini=2 * area - 1,
            accuracy_ratio=ranked.accuracy_ratio(),
            ks=float(ranked.ks()),
            average_precision=float(ranked.average_precision()),
            brier_score=brier_score(pd, bad, weight),
            log_loss=log_loss(pd, bad, weight),
            efron_r2=efron_r2(pd, bad, weight),
            mean_pd=float(np.average(pd, weights=weight)),
            bad_rate=bad_rate,
            bad_rate_at_acceptance=among_accepted,
            good_rate_refused_at_acceptance=goods_refused / (1 - terms.acceptance),
            error_rate_at_acceptance=goods_refused + terms.acceptance * among_accepted,
            **decided_figures(decided, terms),
            least_cost=least_cost,
            least_cost_per_loan=least_cost / total,
            least_cost_pd=least_cost_pd,
        )

    @classmethod
    def mean(cls, several: Sequence["Figures"]) -> "Figures":
        columns = _by_measure(several)
        return cls.model_validate({name: fmean(v) if v else None for name, v in columns.items()})


def decided_figures(decided: Confusion, terms: Terms) -> dict[str, float | None]:
    """Those of `Figures` that depend on which loans were approved."""
    return {
        "acceptance_rate": decided.accepted / decided.total,
        "bad_rate_among_accepted": decided.bad_rate_among_accepted,
        "sensitivity": 1 - decided.type_1_error,
        "specificity": 1 - decided.type_2_error,
        "error_rate": decided.cost(1) / decided.total,
        "type_1_error": decided.type_1_error,
        "type_2_error": decided.type_2_error,
        "cost": decided.cost(terms.cost_ratio),
        "cost_per_loan": decided.cost(terms.cost_ratio) / decided.total,
    }


def deviations(several: Sequence[Figures]) -> dict[str, float]:
    """The sample standard deviation of each measure that does not grow with the loans."""
    return {
        name: float(np.std(values, ddof=1))
        for name, values in _by_measure(several).items()
        if len(values) > 1 and name not in ("cost", "least_cost")
    }


def _by_measure(several: Sequence[Figures]) -> dict[str, list[float]]:
    return {
        name: [value for each in several if (value := getattr(each, name)) is not None]
        for name in Figures.model_fields
    }
