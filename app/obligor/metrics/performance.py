"""A model's headline performance figures on one set of loans."""

import numpy as np

from obligor.arrays import Bools, Floats
from obligor.documents import Document
from obligor.metrics.decisions import Confusion
from obligor.metrics.probability import brier_score, log_loss
from obligor.metrics.ranking import tally


class Performance(Document):
    fit: str
    measured_on: str
    rows: int
    bads: int
    auc: float
    gini: float
    ks: float
    brier_score: float
    log_loss: float
    mean_pd: float
    bad_rate: float
    acceptance_rate: float
    bad_rate_among_accepted: float | None
    """These two are of the whole decision, with its rules and guard."""
    acceptance_basis: str | None = None
    """What those two were measured on, if a revision has made that differ from `measured_on`."""


def with_acceptance(figures: Performance, decided: Confusion, basis: str | None) -> Performance:
    """`figures` with the acceptance rate, and the bad rate among the accepted, of `decided`."""
    changes = {
        "acceptance_rate": decided.accepted / decided.total,
        "bad_rate_among_accepted": decided.bad_rate_among_accepted,
        "acceptance_basis": basis,
    }
    return figures.model_copy(update=changes)


def measure(
    pd: Floats, approved: Bools, bad: Bools, weight: Floats, *, fit: str, measured_on: str
) -> Performance:
    ranked = tally(pd, bad, weight)
    area = float(ranked.auc())
    return Performance(
        fit=fit,
        measured_on=measured_on,
        rows=len(bad),
        bads=int(bad.sum()),
        auc=area,
        gini=2 * area - 1,
        ks=float(ranked.ks()),
        brier_score=brier_score(pd, bad, weight),
        log_loss=log_loss(pd, bad, weight),
        mean_pd=float(np.average(pd, weights=weight)),
        bad_rate=float(np.average(bad, weights=weight)),
        **acceptance(approved, bad, weight),
    )


def acceptance(approved: Bools, bad: Bools, weight: Floats) -> dict[str, float | None]:
    """The two figures of a `Performance` that depend on the decisions."""
    accepted = weight[approved].sum()
    bad_rate = float(weight[approved & bad].sum() / accepted) if accepted else None
    return {"acceptance_rate": float(accepted / weight.sum()), "bad_rate_among_accepted": bad_rate}
