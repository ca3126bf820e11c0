"""The service's whole answer as steps, with the column names of `obligor score`."""

from obligor.exchange.expressions import Expression, choose, joined, listing, look_up, op, when
from obligor.exchange.objection_steps import ObjectionSteps
from obligor.exchange.reason_steps import ReasonSteps
from obligor.exchange.score_steps import ScoreSteps


def answer_columns(scored: ScoreSteps) -> dict[str, Expression]:
    """Each result's expression. The steps that they read are added to `scored.program`."""
    card, policy, found = scored.card, scored.card.policy, ObjectionSteps(scored)
    by_score = choose([(reached, name) for name, reached in scored.verdicts.items()], "decline")
    score_decision = scored.program.add("verdict", "The verdict of the score alone", by_score)
    stricter = []
    for verdict in ("decline", "refer"):
        raised = (each.condition for each in found.possible if each.decision == verdict)
        stricter.append((joined("or", [op("==", score_decision, verdict), *raised]), verdict))
    label = "The strictest of the score's verdict, the rules and the guard"
    decision = scored.program.add("decision", label, choose(stricter, "approve"))

    warnings: list[tuple[Expression, str]] = [
        (op("==", scored.bins[line.name], number), text)
        for line in card.lines
        for number, text in line.warnings.items()
    ]
    warnings += [(holds, f"far_outside_range: {name}") for name, holds in found.far.items()]
    warnings += [(holds, f"outside_filter: {name}") for name, holds in found.failed.items()]
    reasons = ReasonSteps(scored, found.possible)
    columns: dict[str, Expression] = {
        "pd": scored.pd,
        "score": scored.score,
        "grade": look_up(scored.grade, policy.grade_names),
        "decision": decision,
        **reasons.codes,
        **reasons.points,
        "warnings": listing(warnings),
        "score_decision": score_decision,
        "rules": listing((e.condition, e.rule) for e in found.possible if e.rule),
        "more_reasons": reasons.more,
        **reasons.texts,
    }
    for name, values in policy.terms.items():
        kinds = set(map(type, values))
        alike = [str(v) if str in kinds else float(v) if float in kinds else v for v in values]
        columns[f"terms_{name}"] = when(op("!=", decision, "decline"), look_up(scored.grade, alike))
    if economics := card.recipe.economics:
        amount = scored.formulas.amount(economics.amount)
        loss = op("*", op("*", scored.pd, economics.loss_given_default), amount)
        columns["expected_loss"] = when(op("known", amount), loss)
    return columns
