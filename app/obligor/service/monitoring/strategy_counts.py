"""Counting how often a model's rules and its guard fire, and the money that it decides on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import compress

import numpy as np

from obligor.arrays import Floats
from obligor.model.model import Model
from obligor.service.decisions.answers import Fired
from obligor.service.decisions.store import DecisionRecord
from obligor.service.monitoring.drift import Answers
from obligor.strategy.decision import DECISIONS, is_approved

_SUMS = 7


@dataclass(frozen=True)
class RuleCount:
    """A rule `fired` on this many decisions. The score alone would have approved the `stopped`."""

    name: str
    action: str
    fired: int
    rate: float
    stopped: int


@dataclass(frozen=True)
class GuardCount:
    """The approvals by score that the guard objected to, and how often to each characteristic."""

    action: str
    fired: int
    rate: float
    characteristics: dict[str, int]


@dataclass(frozen=True)
class MaturedMoney:
    """Of the back-test's loans that have an amount. `loss` takes the model's loss given default."""

    amount: float
    bad_amount: float
    expected_loss: float
    loss: float


@dataclass(frozen=True)
class Money:
    """The amounts asked for, by the model's decision. `expected_loss` is that of the approved."""

    approved: float
    referred: float
    declined: float
    expected_loss: float
    without_amount: int
    matured: MaturedMoney | None


@dataclass(frozen=True)
class StrategyCounts:
    score_approval_rate: float
    """By the score alone, as `expected_approval_rate` is."""
    rules: list[RuleCount]
    guard: GuardCount | None
    money: Money | None


def matured_money(amount: Floats, pd: Floats, bad: Floats) -> Floats:
    """[loans, 3]: each loan's amount, that amount if it went bad, and its amount times its PD."""
    return amount[:, None] * np.column_stack((np.ones(len(pd)), bad, pd))


def has_amounts(vector: Floats) -> bool:
    """Whether a `StrategyCounter`'s vector counts any amount."""
    return bool(vector[2:5].any())


class StrategyCounter:
    """Counts one model's decisions into a vector for each day, and reads their sum.

    The vector is stored, so its layout must never change: the weight of all decisions and of the
    approvals by score that were stopped; the amount by decision, the approved amount times PD, and
    the count without an amount; then, for each rule, the guard and each name that it may object
    to, the decisions, their weight, and those that the score approved.
    """

    def __init__(self, model: Model) -> None:
        recipe, self._policy = model.recipe, model.policy
        self._rules, self._economics = recipe.rules, recipe.economics
        self._is_guarded = model.policy.on_unknown != "score"
        self._doubted = sorted({*recipe.filters, *recipe.column_rules, *model.encoder.names})
        self._rule_at = {name: at for at, name in enumerate(self._rules)}
        self._doubt_at = {name: at for at, name in enumerate(self._doubted, len(self._rules) + 1)}
        self._size = len(self._rules) + 1 + len(self._doubted)

    def may_have_fired(self, made: Sequence[DecisionRecord]) -> list[DecisionRecord]:
        """Whatever fires stops an approval, and the guard looks only at approvals by score."""
        stopped = [each for each in made if each.decision != "approve"]
        if self._rules or not stopped:
            return stopped
        by_score = is_approved(self._policy, np.array([each.score for each in stopped]))
        return list(compress(stopped, by_score))

    def count(
        self, answers: Answers, amount: Floats, fired: Mapping[int, Fired]
    ) -> dict[date, Floats]:
        """A vector for each application date. `amount` is NaN where there is none."""
        if not len(amount):
            return {}
        days, group = np.unique(answers.day, return_inverse=True)
        by_score, weight = is_approved(self._policy, answers.scores), answers.weight
        known = np.nan_to_num(amount)
        approved, referred, declined = (answers.decisions == at for at in range(len(DECISIONS)))
        terms = weight, weight * (by_score & ~approved), known * approved, known * referred
        money = known * declined, known * approved * answers.pd, np.isnan(amount)
        sums = [np.bincount(group, each) for each in (*terms, *money)]

        firing = np.zeros((len(days), self._size, 3))
        for row, (rules, doubted) in fired.items():
            places = [self._rule_at[name] for name in rules]
            if doubted:
                places += [len(self._rules), *{self._doubt_at[name] for name in doubted}]
            firing[group[row], places] += 1, weight[row], by_score[row]
        vectors = np.column_stack((*sums, firing.reshape(len(days), -1)))
        return dict(zip(map(date.fromordinal, days.tolist()), vectors, strict=True))

    def read(self, days: list[Floats], matured: list[Floats], approval: float) -> StrategyCounts:
        """`matured` are sums of `matured_money`, and `approval` the whole decision's rate."""
        vector = sum(days, np.zeros(_SUMS + 3 * self._size))
        weight, stopped, approved, referred, declined, at_risk, unknown = vector[:_SUMS].tolist()
        fired, weights, by_score = vector[_SUMS:].reshape(-1, 3).T
        counts, rates = fired.astype(int).tolist(), (weights / (weight or 1)).tolist()
        rules = [
            RuleCount(name, rule.action, counts[at], rates[at], int(by_score[at]))
            for at, (name, rule) in enumerate(self._rules.items())
        ]
        guard = money = None
        if self._is_guarded:
            doubts = {name: counts[at] for name, at in self._doubt_at.items() if counts[at]}
            doubts = dict(sorted(doubts.items(), key=lambda each: -each[1]))
            at = len(rules)
            guard = GuardCount(self._policy.on_unknown, counts[at], rates[at], doubts)
        if self._economics:
            share, known = self._economics.loss_given_default, None
            if matured:
                amount, bad, expected = np.sum(matured, axis=0).tolist()
                known = MaturedMoney(amount, bad, expected * share, bad * share)
            money = Money(approved, referred, declined, at_risk * share, int(unknown), known)
        return StrategyCounts(approval + stopped / (weight or 1), rules, guard, money)
