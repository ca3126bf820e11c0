"""What each cut-off would make of a model's development loans."""

from dataclasses import dataclass

import numpy as np

from obligor.model.reference import BAD_WEIGHT, SCORE, WEIGHT
from obligor.service.core import Service
from obligor.service.registry import versions


@dataclass(frozen=True)
class CutoffRow:
    """`bad_rate` is among the approved.

    `profit` is a share of the amount applied for, as if all applied for the same. It is null
    without a margin and a loss given default.
    """

    cutoff: int
    approval_rate: float
    bad_rate: float | None
    profit: float | None


@dataclass(frozen=True)
class Cutoffs:
    """`rows` rise by cut-off. One between two rows has the figures of the higher."""

    portfolio: str
    model: str
    cutoff: int
    measured_on: str
    margin: float | None
    loss_given_default: float | None
    rows: list[CutoffRow]


def explore(
    service: Service,
    name: str | None,
    ref: str,
    margin: float | None,
    loss_given_default: float | None,
) -> Cutoffs:
    """On the hold-out if there is one. The economics that are not given are the recipe's."""
    portfolio, version = versions.find(service, name, ref)
    model = service.models.trained(version)
    if economics := model.recipe.economics:
        margin = economics.margin if margin is None else margin
        if loss_given_default is None:
            loss_given_default = economics.loss_given_default
    loans = model.provenance.held_out or model.provenance.reference.outcomes
    everyone = np.array(loans.table)
    cutoffs = sorted({model.policy.cutoff, *map(int, everyone[:, SCORE])})
    table = loans.approved(model.policy.model_copy(update={"cutoff": cutoffs[0]}))
    # Row i of `from_score` sums the loans from the i-th lowest score up; the last row is zeros.
    shares = np.vstack((table[:, [WEIGHT, BAD_WEIGHT]], [0, 0])) / everyone[:, WEIGHT].sum()
    from_score = shares[::-1].cumsum(axis=0)[::-1]
    rows = []
    for cutoff in cutoffs:
        share, bads = from_score[table[:, SCORE].searchsorted(cutoff)].tolist()
        profit = None
        if margin is not None and loss_given_default is not None:
            profit = (share - bads) * margin - bads * loss_given_default
        rows.append(CutoffRow(cutoff, min(share, 1), bads / share if share else None, profit))
    measured_on = loans.description
    if model.recipe.rules and loans.unopposed is None:
        measured_on += ", by the score alone, without the rules"
    named = portfolio.name, version.ref, model.policy.cutoff, measured_on
    return Cutoffs(*named, margin, loss_given_default, rows)
