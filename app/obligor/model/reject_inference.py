"""What a model's training assumed of refused applications, kept for its report."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from obligor.arrays import Bools, Floats, Ints
from obligor.documents import Document
from obligor.strategy.decision import is_approved
from obligor.strategy.policy import Policy

ODDS_FACTORS = (0.5, 1.0, 2.0)
"""The rejects' odds as assumed, and at half and double that."""


@dataclass(frozen=True)
class Group:
    """Some of the applicants: their share of all, and their bad rate at each of ODDS_FACTORS."""

    share: float
    bad_rates: tuple[float, ...] | None

    @property
    def bad_rate(self) -> float | None:
        return self.bad_rates[ODDS_FACTORS.index(1)] if self.bad_rates else None


class RejectInference(Document):
    method: str
    bases: tuple[str, ...]
    """What the rejects' PDs rest on, in words."""
    rejects: int
    table: tuple[tuple[float, float, float, float, float, float], ...]
    """Applicants by score, so that any cut-off can be applied: the score; 1 for rejects and 0 for
    loans; their weight; and their bads' weight at each of ODDS_FACTORS."""

    @classmethod
    def of(
        cls,
        method: str,
        bases: tuple[str, ...],
        rejects: int,
        scores: Ints,
        weight: Floats,
        is_reject: Bools,
        pd: Floats,
    ) -> Self:
        """`pd` is what was assumed of a reject, and the outcome of a loan."""
        keys, kind = np.unique(np.column_stack((scores, is_reject)), axis=0, return_inverse=True)
        bads = (weight * factor * pd / (factor * pd + 1 - pd) for factor in ODDS_FACTORS)
        sums = (np.bincount(kind.ravel(), each) for each in (weight, *bads))
        table = np.column_stack((keys, *sums)).tolist()
        return cls(method=method, bases=bases, rejects=rejects, table=table)

    def loans_by_score(self) -> tuple[Ints, Floats]:
        """The real loans' scores, and their weight at each."""
        table = np.array(self.table)
        loans = table[table[:, 1] == 0]
        return loans[:, 0].astype(np.int64), loans[:, 2]

    def group(
        self, policy: Policy, *, refused: bool | None = None, approved: bool | None = None
    ) -> Group:
        """Those `refused` or not, whose score is now `approved` or not. None takes both."""
        table = np.array(self.table)
        rows = np.ones(len(table), np.bool_)
        if refused is not None:
            rows &= table[:, 1] == refused
        if approved is not None:
            rows &= is_approved(policy, table[:, 0]) == approved
        weight, *bads = table[rows, 2:].sum(axis=0).tolist()
        rates = tuple(each / weight for each in bads) if weight else None
        return Group(weight / float(table[:, 2].sum()), rates)

    def in_words(self, policy: Policy) -> str:
        refused, loans = (self.group(policy, refused=each) for each in (True, False))
        return (
            f"{self.rejects:,} refused applications, {refused.share:.0%} of the applicants, were "
            f"given outcomes by {' or by '.join(self.bases)}: {refused.bad_rate or 0:.1%} bad, "
            f"against {loans.bad_rate or 0:.1%} of the loans. The score approves "
            f"{self.group(policy, approved=True).share:.0%} of all applicants. Every measured "
            "figure describes the approved loans alone."
        )
