"""Scoring by the support of the premises that hold an applicant."""

from typing import Literal

import numpy as np

from obligor.arrays import Floats, Ints
from obligor.documents import Document
from obligor.families.base import Baseline, Explanation, Link, Predictor, State
from obligor.families.qbca import counting
from obligor.families.qbca.context import Context
from obligor.families.qbca.rules import RuleWriter
from obligor.features.encoder import Encoder, Rows, distinct_rows
from obligor.features.transforms import coordinates, stand_ins

Vote = Literal["log-ratio", "difference"]

FLOOR = 0.01
"""Added to both sides of the log ratio, as a share of alpha, so that no premise is no infinity."""


class Trial(Document):
    subsample: int | float
    iterations: int
    alpha: float
    auc: float


class Details(Document):
    raw: bool
    vote: Vote
    alpha: float
    goods: int
    bad_rate: float
    trials: tuple[Trial, ...]


def risk_from(votes: Floats, sizes: Ints, iterations: int, alpha: float, vote: Vote) -> Floats:
    """votes [..., 2] as a risk. Support counts as a share of its class, so classes may differ."""
    good, bad = (votes[..., c] / int(sizes[c] * iterations) for c in range(2))
    if vote == "difference":
        return bad - good
    floor = FLOOR * max(alpha, 1 / sizes.max())
    ratio: Floats = np.log((bad + floor) / (good + floor))
    return ratio


class Premises(Predictor):
    """members: [boxes, subsample], rows of the context. sides: [boxes, sides], characteristics."""

    def __init__(
        self, encoder: Encoder, details: Details, context: Context, members: Ints, sides: Ints
    ) -> None:
        self.encoder, self.details, self.context = encoder, details, context
        self.members, self.sides = members, sides
        self._stand_in = stand_ins(encoder, raw=details.raw)
        self._boxes = context.boxes(members, sides)
        self._bitsets = (context.below, context.split, context.most_of_other_class(details.alpha))
        self._using = np.argsort(sides.ravel(), kind="stable") // sides.shape[1]
        uses = np.bincount(sides.ravel(), minlength=len(encoder))
        self._first_using = np.concatenate(([0], np.cumsum(uses)))
        self._writer = RuleWriter(encoder, context, self._stand_in, details.bad_rate)

    def _queries(self, rows: Rows) -> tuple[Ints, Ints]:
        """The distinct queries among `rows`, and which of them each row is."""
        queries = self.context.locate(coordinates(rows, self._stand_in))
        first, kind = distinct_rows(queries.reshape(len(rows), 2 * len(self.encoder)))
        return queries[first], kind

    def _risk(self, votes: Floats) -> Floats:
        iterations = len(self._boxes) // 2
        return risk_from(
            votes, self.context.sizes, iterations, self.details.alpha, self.details.vote
        )

    def risk(self, rows: Rows) -> Floats:
        queries, kind = self._queries(rows)
        return self._risk(counting.votes(queries, self._boxes, *self._bitsets))[kind]

    def shortfalls(self, rows: Rows, baseline: Baseline, link: Link) -> Floats:
        queries, kind = self._queries(rows)
        swap = self._queries(baseline.typical)[0][0]
        votes = counting.swapped_votes(
            queries, swap, self._boxes, self._using, self._first_using, *self._bitsets
        )
        log_odds = link(self._risk(votes))[kind]
        return log_odds[:, -1:] - log_odds[:, :-1]

    def explain(self, row: Rows) -> Explanation:
        points, every = coordinates(row, self._stand_in), np.arange(len(self._boxes))
        counts = counting.supports(
            self.context.locate(points)[0], self._boxes, every, *self._bitsets
        )
        explanation: Explanation = {"premises": []}
        rules = []
        for vote, name in enumerate(("good", "bad")):
            own = counts[vote::2]
            rules += self._writer.strongest(points[0], self._boxes[vote::2], own, vote)
            explanation[name] = {
                "premises": int(np.count_nonzero(own[:, 0])),
                "support": int(own[:, 0].sum()),
                "working_set": int(self.context.sizes[vote]),
            }
        return explanation | {"premises": rules}

    def summary(self) -> list[str]:
        goods, bads = self.context.sizes.tolist()
        return [
            f"{len(self.sides) // 2:,} boxes a class, each with {self.sides.shape[1]} sides and a "
            f"subsample of {self.members.shape[1]}; alpha = {self.details.alpha:g}",
            f"counted among {goods:,} goods and {bads:,} bads",
        ]

    def state(self) -> State:
        arrays = {"points": self.context.points, "members": self.members, "sides": self.sides}
        return State(self.details.model_dump(mode="json"), arrays)
