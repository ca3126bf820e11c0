"""The evidence of a model whose cut-off, grades or rules were revised after it was measured.

Its hold-out survives only as totals by score. Those give the acceptance figures and the grades of
any cut-off and any grades. What depends on the loans' values is measured again on its training
loans, where they are at hand.
"""

import numpy as np

from obligor.metrics.decisions import Confusion
from obligor.metrics.performance import with_acceptance
from obligor.model import reference as columns
from obligor.model.manifest import Metrics
from obligor.model.model import Model
from obligor.recipe.loans import Loans
from obligor.strategy.decision import decide_each
from obligor.strategy.policy import grade_of
from obligor.training.pipeline import usable_loans, with_provenance
from obligor.training.preparation import population_weight
from obligor.validation.decisions import decision_figures
from obligor.validation.evidence import (
    FULL_SAMPLES,
    SMALL_SAMPLES,
    Segment,
    Segmenter,
    reason_shares,
)
from obligor.validation.fairness import assess_fairness
from obligor.validation.results import Remeasured
from obligor.validation.scored import ScoredRows

MAX_LOANS, MAX_LOANS_IF_SLOW = 200_000, 10_000


def needs_remeasuring(model: Model) -> bool:
    evidence = model.provenance.evidence or {}
    return bool(evidence.get("outdated")) and not evidence.get("remeasured")


def remeasured(model: Model, training_loans: Loans) -> Model:
    """`model`, with its decisions measured on the loans that it was trained on."""
    if len(np.unique(training_loans.bad)) < 2:
        return model
    loans = usable_loans(training_loans, model.recipe)[0].in_canonical_order(model.recipe)
    rng = np.random.default_rng([model.lineage.seed, 6])
    most = MAX_LOANS if model.traits.instant else MAX_LOANS_IF_SLOW
    loans = loans.take(np.sort(rng.permutation(len(loans))[:most]))
    if len(np.unique(loans.bad)) < 2:
        return model

    weight = population_weight(loans, model.recipe)
    scored = ScoredRows.by(model, loans, np.arange(len(loans)))
    samples = FULL_SAMPLES if model.traits.instant else SMALL_SAMPLES
    refused = rng.permutation(np.flatnonzero(~scored.approved))[: samples.reasons]
    found = Remeasured(
        measured_on=f"{len(loans):,} of its own training loans, so bad rates flatter it",
        decisions=decision_figures(model, loans, weight, scored),
        fairness=assess_fairness(model, loans, scored, weight, model.lineage.seed),
        refused=len(refused),
        reasons=reason_shares(model, loans.take(refused), weight[refused]),
    )
    decided, holdout = Confusion.of(scored.approved, loans.bad, weight), model.metrics.holdout
    if holdout and holdout.acceptance_basis:
        holdout = with_acceptance(holdout, decided, found.measured_on)
    is_whole = len(loans) == model.metrics.development.rows
    basis = None if is_whole else found.measured_on
    development = with_acceptance(model.metrics.development, decided, basis)
    return with_provenance(
        model,
        metrics=Metrics(holdout=holdout, development=development),
        evidence={**(model.provenance.evidence or {}), "remeasured": found.model_dump(mode="json")},
    )


def regraded(model: Model, outcomes: columns.ScoredLoans) -> tuple[Segment, ...]:
    """The model's present grades, on loans that are known only by their totals for each score.

    Each loan is given the mean PD of its score, and the mean weight of its class there.
    """
    table = np.array(outcomes.table).T
    bads, bad_weight = table[columns.BADS], table[columns.BAD_WEIGHT]
    counts = np.concatenate((table[columns.LOANS] - bads, bads)).round().astype(np.int64)
    mass = np.concatenate((table[columns.WEIGHT] - bad_weight, bad_weight)).clip(0)
    kind = np.repeat(np.arange(len(counts)), counts)
    kind = kind[mass[kind] > 0]
    row, bad, weight = kind % len(bads), kind >= len(bads), mass[kind] / counts[kind]
    scores = table[columns.SCORE][row].astype(np.int64)
    pd = table[columns.PD_WEIGHT][row] / table[columns.WEIGHT][row]
    grade, verdict = grade_of(scores, model.policy, pd), decide_each(model.policy, scores)
    stops, everyone = np.zeros((len(row), 1), np.int8), np.arange(len(row))
    scored = ScoredRows(everyone, pd, scores, verdict, verdict, stops, grade, 0 * everyone, ())
    return Segmenter(bad, weight, scored).grades(model.policy.grade_names)
