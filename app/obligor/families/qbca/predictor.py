"""Scoring by the support of the premises that hold an applicant."""

import math
from typing import Literal, cast

import numpy as np
from pydantic import JsonValue, TypeAdapter

from obligor.arrays import Floats, Ints
from obligor.documents import Document
from obligor.families.baseline import Baseline
from obligor.families.exhibits import Exhibit, Table
from obligor.families.predictor import Explanation, Link, Predictor, State, Verdict
from obligor.families.qbca import counting
from obligor.families.qbca.rules import CANDIDATES, CLASSES, RuleWriter
from obligor.families.qbca.working_set import WorkingSet
from obligor.features.encoder import Encoder, Rows
from obligor.features.transforms import coordinates, slot_coordinates
from obligor.metrics.frequencies import distinct_rows

Vote = Literal["log-ratio", "difference"]

RULE_PROBES = 60
RULES_LISTED = 8
FLOOR = 0.01
"""A share of alpha added to both sides of the log ratio, to keep it finite with no premises."""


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


class Rule(Document):
    vote: str
    rule: str
    characteristics: tuple[str, ...]
    support: int
    goods: int
    bads: int
    bad_rate: float
    lift: float


_RULES = TypeAdapter(list[Rule])


def _strongest(rules: list[Rule], vote: str) -> Table:
    """The best rule on each set of characteristics, by support times evidence."""

    def worth(rule: Rule) -> float:
        return (rule.bads if vote == "bad" else rule.goods) * abs(math.log(rule.lift + FLOOR))

    best: dict[tuple[str, ...], Rule] = {}
    for rule in sorted((each for each in rules if each.vote == vote), key=worth, reverse=True):
        best.setdefault(rule.characteristics, rule)
    return Table(
        title=f"The strongest rules for a {vote} loan",
        caption=f"Among the premises of {RULE_PROBES} made-up applicants. Support is counted in "
        "the working set; the bad rate and the lift over the average are the population's.",
        header=("Rule", "Loans in the working set", "Bad rate", "Lift"),
        rows=[
            (rule.rule, f"{rule.support:,}", f"{rule.bad_rate:.1%}", f"{rule.lift:.2f}")
            for rule in list(best.values())[:RULES_LISTED]
        ],
    )


def risk_from(votes: Floats, sizes: Ints, iterations: int, alpha: float, vote: Vote) -> Floats:
    """votes [..., 2] as a risk. Support counts as a share of its class, so classes may differ."""
    goods, bads = sizes.tolist()
    good: Floats = votes[..., 0] / (goods * iterations)
    bad: Floats = votes[..., 1] / (bads * iterations)
    if vote == "difference":
        return bad - good
    floor = FLOOR * max(alpha, 1 / max(goods, bads))
    ratio: Floats = np.log((bad + floor) / (good + floor))
    return ratio


class Premises(Predictor):
    """members: [boxes, subsample], rows of the context. sides: [boxes, sides], characteristics."""

    def __init__(
        self, encoder: Encoder, details: Details, context: WorkingSet, members: Ints, sides: Ints
    ) -> None:
        self.encoder, self.details, self.context = encoder, details, context
        self.members, self.sides = members, sides
        self._stand_in = slot_coordinates(encoder, raw=details.raw)
        self._boxes = context.boxes(members, sides)
        self._bitsets = (context.below, context.split, context.most_of_other_class(details.alpha))
        self.live = self._possible_premises()
        self._writer = RuleWriter(encoder, context, self._stand_in, details.bad_rate)
        bins = encoder.characteristics[0].bins
        bads = sum(each.bad_rows for each in bins)
        self._training_loans = sum(each.rows for each in bins) - bads, bads

    def _possible_premises(self) -> Ints:
        """The boxes that can be premises. Adding an applicant only widens a box, so a box that
        already holds too many loans of the other class never counts.
        """
        nobody = np.tile([self.context.first_rank[-1], 0], (len(self.encoder), 1))
        every, most = np.arange(len(self._boxes)), self._bitsets[2]
        others = counting.supports(nobody, self._boxes, every, *self._bitsets)[:, 1]
        return np.flatnonzero(others <= most[every % 2])

    def _queries(self, rows: Rows) -> tuple[Ints, Ints]:
        """The distinct queries among `rows`, and which of them each row is."""
        queries = self.context.locate(coordinates(rows, self._stand_in))
        first, kind = distinct_rows(queries.reshape(len(rows), 2 * len(self.encoder)))
        return queries[first], kind

    def _risk(self, votes: Floats) -> Floats:
        details, iterations = self.details, len(self._boxes) // 2
        return risk_from(votes, self.context.sizes, iterations, details.alpha, details.vote)

    def risk(self, rows: Rows) -> Floats:
        queries, kind = self._queries(rows)
        return self._risk(counting.votes(queries, self._boxes, self.live, *self._bitsets))[kind]

    def shortfalls(self, rows: Rows, baseline: Baseline, link: Link) -> Floats:
        queries, kind = self._queries(rows)
        votes = np.empty((len(queries), len(self.encoder) + 1, 2))
        for i, query in enumerate(queries):
            votes[i] = self._swapped_votes(query, baseline)[0]
        log_odds = link(self._risk(votes))[kind]
        return log_odds[:, -1:] - log_odds[:, :-1]

    def _swapped_votes(self, query: Ints, baseline: Baseline) -> tuple[Floats, Ints]:
        swap = baseline.cached(self._typical_query)
        return counting.swapped_votes(query, swap, self._boxes, self.live, *self._bitsets)

    def _typical_query(self, baseline: Baseline) -> Ints:
        query: Ints = self._queries(baseline.typical)[0][0]
        return query

    def explain(self, row: Rows) -> Explanation:
        points = coordinates(row, self._stand_in)
        (query,) = self.context.locate(points)
        counts = counting.supports(query, self._boxes, self.live, *self._bitsets)
        return self._explanation(points[0], counts)

    def explained_against(
        self, rows: Rows, baseline: Baseline, link: Link
    ) -> tuple[Floats, list[Explanation], Floats]:
        points, explanations = coordinates(rows, self._stand_in), []
        votes = np.empty((len(rows), len(self.encoder) + 1, 2))
        for i, query in enumerate(self.context.locate(points)):
            votes[i], counts = self._swapped_votes(query, baseline)
            explanations.append(self._explanation(points[i], counts))
        risks = self._risk(votes)
        log_odds = link(risks)
        return risks[:, -1], explanations, log_odds[:, -1:] - log_odds[:, :-1]

    def _explanation(self, point: Floats, counts: Ints) -> Explanation:
        """counts: the supports of the `live` boxes."""
        sizes, rules = self.context.sizes, list[JsonValue]()
        explanation: Explanation = {"premises": rules}
        for vote, name in enumerate(CLASSES):
            best, premises, support = counting.best_premises(
                counts, self.live, sizes, vote, CANDIDATES
            )
            rules += self._writer.strongest(point, self._boxes.take(best, 0), vote)
            explanation[name] = {
                "premises": premises,
                "support": support,
                "working_set": int(sizes[vote]),
            }
        return explanation

    def with_verdict(self, explanation: Explanation, row: Rows, verdict: Verdict) -> Explanation:
        """Add the vote as the score counts it, and put the rules of the winning side first.

        Support alone misleads: a few good premises and no bad one are a weak vote, not a unanimous
        one, and the cut-off seldom lies where the two sides are level.
        """
        winner = int(not verdict.approved)
        name = CLASSES[winner]
        rules = cast(list[Explanation], explanation["premises"])
        ours: list[JsonValue] = [rule for rule in rules if rule["vote"] == name]
        others = [rule for rule in rules if rule["vote"] != name]
        if not ours:
            point = coordinates(row, self._stand_in)[0]
            slots = (row.slots[0] - self.encoder.first_slot[:-1]).tolist()
            ours = self._writer.single_conditions(point, slots, winner)
        completed: Explanation = {"premises": [*ours, *others]}
        support = []
        for side, loans in zip(CLASSES, self._training_loans, strict=True):
            counts = cast(dict[str, int], explanation[side])
            completed[side] = {**counts, "training_loans": loans}
            support.append(counts["support"])
        completed["vote"] = {
            "verdict": name,
            "margin": float(f"{self._risk(np.array(support, np.float64)):.6g}"),
            "cutoff_margin": float(f"{verdict.cutoff_risk:.6g}"),
        }
        return completed

    def summary(self) -> list[str]:
        goods, bads = self.context.sizes.tolist()
        return [
            f"{len(self.sides) // 2:,} boxes a class, each with {self.sides.shape[1]} sides and a "
            f"subsample of {self.members.shape[1]}; alpha = {self.details.alpha:g}",
            f"counted among {goods:,} goods and {bads:,} bads",
        ]

    def exhibits(self, baseline: Baseline, link: Link) -> list[Exhibit]:
        applicants = baseline.synthetic_applicants(RULE_PROBES, seed=0)
        explained = (self.explain(applicants.take(slice(i, i + 1))) for i in range(RULE_PROBES))
        rules = {
            rule.rule: rule
            for explanation in explained
            for rule in _RULES.validate_python(explanation["premises"])
        }
        search = Table(
            title="The search",
            caption=f"Each training loan is scored without itself. Alpha = {self.details.alpha:g} "
            "was taken.",
            header=("Subsample", "Iterations", "Alpha", "AUC"),
            rows=[
                (f"{t.subsample:g}", f"{t.iterations:,}", f"{t.alpha:g}", f"{t.auc:.4f}")
                for t in sorted(self.details.trials, key=lambda t: -t.auc)[:RULES_LISTED]
            ],
        )
        tables = (*(_strongest(list(rules.values()), vote) for vote in ("bad", "good")), search)
        return [table for table in tables if table.rows]

    def state(self) -> State:
        arrays = {"points": self.context.points, "members": self.members, "sides": self.sides}
        return State(self.details.model_dump(mode="json"), arrays)
