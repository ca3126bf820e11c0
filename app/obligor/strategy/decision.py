"""The decision: approve, refer or decline.

`decide` is the only function that makes one. Everything else calls it, or reads what was stored.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from obligor.arrays import Bools, Floats, Ints
from obligor.metrics.frequencies import distinct_rows
from obligor.strategy.policy import Policy

Decision = Literal["approve", "refer", "decline"]
DECISIONS: tuple[Decision, ...] = get_args(Decision)


@dataclass(frozen=True, slots=True)
class Objection:
    """What a rule or the guard holds against an applicant, with the reason to give."""

    decision: Literal["refer", "decline"]
    source: Literal["rule", "unknown_value"]
    rule: str | None
    code: str
    characteristic: str
    text: str


def decide(policy: Policy, score: float, objections: Iterable[Objection] = ()) -> Decision:
    """The strictest of the score's verdict and the objections.

    The score approves from the cut-off up, refers within the band under it, and declines the rest.
    """
    verdict: Decision = next(
        (each for each, lowest in lowest_scores(policy) if score >= lowest), "decline"
    )
    return max([verdict, *(each.decision for each in objections)], key=DECISIONS.index)


def lowest_scores(policy: Policy) -> list[tuple[Decision, int]]:
    """Each decision above a decline with the lowest score that gets it, best first.

    Exports write these out, so that another system decides as `decide` does.
    """
    approve: tuple[Decision, int] = "approve", policy.cutoff
    refer: tuple[Decision, int] = "refer", policy.cutoff - policy.refer_band
    return [approve, refer] if policy.refer_band else [approve]


def points_to_approval(policy: Policy, score: int) -> int:
    """How many more points `score` needs to be approved; 0 if it is."""
    return max(policy.cutoff - score, 0)


def decide_each(policy: Policy, scores: Floats | Ints) -> Ints:
    """The verdict of each score alone, as a position in `DECISIONS`."""
    first, position = distinct_rows(scores[:, None])
    decided = [DECISIONS.index(decide(policy, score)) for score in scores[first].tolist()]
    return np.array(decided, np.int64)[position]


def is_approved(policy: Policy, scores: Floats | Ints) -> Bools:
    """Whether each score alone is an approval. A referral is no approval."""
    return np.equal(decide_each(policy, scores), DECISIONS.index("approve"))
