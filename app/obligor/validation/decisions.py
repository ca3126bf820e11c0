"""What the whole decision did with some loans: each rule, the guard, and the money at stake."""

import numpy as np

from obligor.arrays import Bools, Floats
from obligor.documents import Document
from obligor.metrics.decisions import Confusion
from obligor.metrics.stability import quantile_edges
from obligor.model.model import Model
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.strategy.decision import DECISIONS
from obligor.validation.scored import UNDECIDED, ScoredRows

CUTOFFS = 40
MIN_ROWS_PER_CUTOFF = 10
"""The steps between cut-offs hold about this many loans at least, so that none shows an amount."""


class Money(Document):
    """Weighted sums, had each loan been granted, at the recipe's loss given default and margin."""

    exposure: float
    expected_loss: float
    loss: float
    expected_profit: float | None
    profit: float | None
    """None without a margin."""


class Subset(Document):
    """Some of the loans. `rows` and `bads` are counts, and the rest is weighted."""

    rows: int
    bads: int
    share: float
    mean_pd: float | None
    bad_rate: float | None
    money: Money | None


class Stops(Document):
    """The loans that one rule, or the guard, stops."""

    every: Subset
    alone: Subset
    """Those that would be approved without it."""
    undecided: int
    """How many it stops because a value is missing."""
    with_score: int
    """How many the score does not approve either."""
    with_rules: dict[str, int]
    """How many each other rule stops too."""


class CutoffMoney(Document):
    """The loans that the score alone would approve at one cut-off."""

    cutoff: int
    approved: Subset


class DecisionFigures(Document):
    whole: Subset
    by_decision: dict[str, Subset]
    approved_by_score: Subset
    rules: dict[str, Stops]
    guard: Stops | None
    """None if the model has no guard, or it is turned off."""
    approved_by_grade: dict[str, Subset]
    by_cutoff: tuple[CutoffMoney, ...]
    """In rising order. Empty without `[economics]`."""
    without_amount: int
    """How many loans are in no sum of money, since their amount is not known."""

    def confusion(self) -> Confusion:
        """In shares of all the loans."""
        approved, bads = self.by_decision["approve"], self.whole.bad_rate or 0.0
        accepted = approved.share * (approved.bad_rate or 0.0)
        goods = approved.share - accepted
        return Confusion(max(bads - accepted, 0), max(1 - bads - goods, 0), accepted, goods)


def decision_figures(
    model: Model, loans: Loans, weight: Floats, scored: ScoredRows
) -> DecisionFigures:
    """Other fits than `model` may have decided, by the same rules."""
    recipe, policy = model.recipe, model.policy
    amount = _amounts(loans, recipe)
    exposure = None if amount is None else weight * np.nan_to_num(amount)
    approved, by_score = scored.approved, scored.score_decision == DECISIONS.index("approve")
    stopped, names = scored.stops > 0, list(recipe.rules)
    is_only_cause = by_score & (stopped.sum(axis=1) == 1)

    def subset(rows: Bools) -> Subset:
        pd, bad, own = scored.pd[rows], loans.bad[rows], weight[rows]
        total = own.sum()
        return Subset(
            rows=len(bad),
            bads=int(bad.sum()),
            share=total / weight.sum(),
            mean_pd=own @ pd / total if total else None,
            bad_rate=own @ bad / total if total else None,
            money=None if exposure is None else _money(exposure[rows], pd, bad, recipe),
        )

    def stops(position: int) -> Stops:
        own = stopped[:, position]
        shared = enumerate(zip(names, stopped[own].sum(axis=0).tolist(), strict=False))
        return Stops(
            every=subset(own),
            alone=subset(own & is_only_cause),
            undecided=int((scored.stops[:, position] == UNDECIDED).sum()),
            with_score=int((own & ~by_score).sum()),
            with_rules={name: rows for j, (name, rows) in shared if rows and j != position},
        )

    cutoffs = [] if exposure is None else _cutoffs(scored, weight, policy.cutoff)
    return DecisionFigures(
        whole=subset(np.ones(len(loans), np.bool_)),
        by_decision={name: subset(scored.decision == n) for n, name in enumerate(DECISIONS)},
        approved_by_score=subset(by_score),
        rules={name: stops(position) for position, name in enumerate(names)},
        guard=stops(len(names)) if model.content.guard and policy.on_unknown != "score" else None,
        approved_by_grade={
            name: subset(approved & (scored.grade == n))
            for n, name in enumerate(policy.grade_names)
        },
        by_cutoff=tuple(
            CutoffMoney(cutoff=c, approved=subset(scored.scores >= c)) for c in cutoffs
        ),
        without_amount=0 if amount is None else int(np.isnan(amount).sum()),
    )


def _amounts(loans: Loans, recipe: Recipe) -> Floats | None:
    """NaN where the amount is missing or a special code. None without `[economics]`."""
    if recipe.economics is None:
        return None
    if (name := recipe.economics.amount) not in loans.inputs:
        return np.full(len(loans), np.nan)
    values = loans.inputs[name].cast(float).to_numpy()
    return np.where(np.isin(values, recipe.rule(name).special_numbers), np.nan, values)


def _money(exposure: Floats, pd: Floats, bad: Bools, recipe: Recipe) -> Money:
    assert recipe.economics is not None
    lost, margin = recipe.economics.loss_given_default, recipe.economics.margin
    total, expected, defaulted = exposure.sum(), exposure @ pd, exposure @ bad
    return Money(
        exposure=total,
        expected_loss=lost * expected,
        loss=lost * defaulted,
        expected_profit=margin and margin * (total - expected) - lost * expected,
        profit=margin and margin * (total - defaulted) - lost * defaulted,
    )


def _cutoffs(scored: ScoredRows, weight: Floats, chosen: int) -> list[int]:
    """The chosen cut-off, one that approves every loan, and others at even steps of acceptance."""
    steps = min(CUTOFFS, max(len(weight) // MIN_ROWS_PER_CUTOFF, 1))
    tops = quantile_edges(scored.scores.astype(np.float64), weight, steps)
    return sorted({chosen, int(scored.scores.min()), *(int(top) + 1 for top in tops)})
