"""The report's first page."""

from collections.abc import Iterator

from obligor.families.exhibits import Table
from obligor.families.registry import in_plain_words
from obligor.validation.evidence import Evidence
from obligor.validation.formatting import (
    count,
    fixed,
    interval_text,
    join_names,
    p_statement,
    percent,
)
from obligor.validation.report.blocks import Block, Bullets, Text, Tiles
from obligor.validation.report.data import ReportData
from obligor.validation.report.findings import findings
from obligor.validation.results import ModelResult, Results

SIGNIFICANCE = 0.05
MAX_GLOSSARY_MODELS = 5
GLOSSARY = (
    "Gini says how well a model puts bad loans below good ones: 0 is chance and 1 is perfect. PD "
    "is the probability of default that it gives a loan. PSI says how far the scores have shifted."
)
_CONCLUSIONS = {
    "concern": "To resolve before it is used",
    "watch": "To watch",
    "muted": "Not tested",
}


def summary(report: ReportData) -> Iterator[Block]:
    name = report.leader
    if edited := [c.name for c in report.fits[name].content.characteristics if c.override]:
        effects = " ".join(each.in_words() for each in report.overrides)
        yield Text(f"Some points of {join_names(edited)} differ from the fit. {effects}")
    if measured := report.measured(name):
        results, result, evidence = measured
        yield Text(
            _ranking_sentence(results) + _decision_sentence(report, result, evidence), "lead"
        )
        if report.with_incumbent:
            yield Text(_incumbent_sentence(report.with_incumbent), "lead")
        yield from _money_sentence(report)
        if inference := report.fits[name].rejects:
            yield Text(inference.in_words(report.fits[name].content.policy))
        yield _conclusion(report, name)
        yield _tiles(report, result, evidence, "stated" if results.sample_bad_rate else "observed")
        yield Text(_glossary(report), "caption")
        yield report.scope(name)
        yield from _changes_since_measuring(report, evidence)
        yield checklist(report, name)
        if len(results.leaderboard) > 1:
            yield _findings_of_all_models(report, results)
        if results.failures:
            yield Bullets("Not validated", [f"{n}: {why}" for n, why in results.failures.items()])
    else:
        own = report.fits[name].development
        yield Text(
            f"This report has no out-of-sample evidence for {name}. Nothing here says how it does "
            "on loans that it has not seen. To find out, run obligor validate on later loans, "
            "with --model.",
            "alert",
        )
        yield Text(
            f"{own.fit.capitalize()} has a Gini of {own.gini:.3f} and accepts "
            f"{percent(own.acceptance_rate)}, on {own.measured_on}."
            + f" The share accepted is of {own.acceptance_basis}."
            * bool(own.acceptance_basis)
        )
        if report.age and not report.age.passed:
            yield Text(report.age.text, "alert")
    yield Bullets(
        "What this report cannot show",
        (
            "Only loans with an outcome are measured. If applicants were refused before these were "
            "granted, nothing here says how they would have done.",
            "Intervals and tests allow for chance in the loans measured on, and not for a change "
            "in the economy or in who applies."
            + " The best of several was picked on these same loans, which favours it a little."
            * (len(report.fits) > 1),
            "The findings follow fixed rules. They inform a reviewer's judgement, and do not "
            "show that the model is lawful.",
        ),
    )


def checklist(report: ReportData, name: str) -> Table:
    return Table(
        title=f"Findings for {name}",
        header=("Question", "Verdict", "Why"),
        rows=[(each.question, each.verdict, each.text) for each in findings(report, name)],
    )


def _conclusion(report: ReportData, name: str) -> Text:
    found = findings(report, name)
    topics = {tone: [f.subject for f in found if f.tone == tone] for tone in _CONCLUSIONS}
    parts = [f"{_CONCLUSIONS[tone]}: {join_names(own, 8)}." for tone, own in topics.items() if own]
    if not (topics["concern"] or topics["watch"]):
        parts.insert(0, "No finding raises a concern.")
    return Text(" ".join(parts), "alert" if topics["concern"] else "plain")


def _glossary(report: ReportData) -> str:
    """With many models, "Inside each model" says what the others are."""
    shown = list(report.fits.items())[: 1 if len(report.fits) > MAX_GLOSSARY_MODELS else None]
    kinds = "; ".join(f"{name} is {in_plain_words(each.content.family)}" for name, each in shown)
    decided = report.decisions(report.leader)
    content = report.fits[report.leader].content
    can_refer = content.policy.refer_band or content.recipe.rules
    referred = decided.by_decision["refer"].rows if decided else can_refer
    return f"{GLOSSARY} Here {kinds}." + " A referral counts as a refusal." * bool(referred)


def _ranking_sentence(results: Results) -> str:
    if not (pairs := results.against_leader()):
        return ""
    text = f"Of {len(pairs) + 1} models tested on the same loans, {pairs[0].first} ranks risk best"
    level = [each.second for each in pairs if each.adjusted_p_value >= SIGNIFICANCE]
    if level:
        return f"{text}, though its lead over {join_names(level)} is within chance. "
    weakest = max(each.adjusted_p_value for each in pairs)
    return f"{text}, and its lead is beyond chance ({p_statement(weakest)}). "


def _incumbent_sentence(results: Results) -> str:
    pair = results.against_incumbent()[0]
    ours, theirs = (results.of(name).figures for name in (pair.first, pair.second))
    chance = "beyond" if pair.adjusted_p_value < SIGNIFICANCE else "within"
    return (
        f"{pair.first} has a Gini of {ours.gini:.3f} against {theirs.gini:.3f} for the incumbent, "
        f"{pair.second}, a difference {chance} chance ({p_statement(pair.adjusted_p_value)}). When "
        f"each accepts {percent(results.terms.acceptance)}, {percent(ours.bad_rate_at_acceptance)} "
        f"of its loans are bad, against {percent(theirs.bad_rate_at_acceptance)}."
    )


def _decided_loans(
    report: ReportData, result: ModelResult, evidence: Evidence
) -> tuple[int, float]:
    """The count and the bad rate of the loans that the approvals were measured on."""
    if report.remeasured and report.acceptance_basis:
        whole = report.remeasured.decisions.whole
        return whole.rows, whole.bad_rate or 0.0
    return evidence.whole.rows, result.figures.bad_rate


def _decision_sentence(report: ReportData, result: ModelResult, evidence: Evidence) -> str:
    name, own = report.leader, result.figures
    content = report.fits[name].content
    cutoffs = {content.policy.cutoff} if report.shipped else set(evidence.cutoffs)
    opening = f"At a cut-off of {' to '.join(map(str, sorted(cutoffs)))} points"
    subject = name
    if cutoffs != set(evidence.cutoffs) and not report.outdated:
        opening, subject = f"The cut-off of {name} is {min(cutoffs)} points. In the test", "it"
    if (rules := len(content.recipe.rules)) and (report.remeasured or not report.acceptance_basis):
        opening += f", and with its {f'{rules} rules' if rules > 1 else 'rule'}"
    if own.bad_rate_among_accepted is None:
        return f"{opening}, {subject} approves none of the loans."
    return (
        f"{opening}, {subject} approves {percent(own.acceptance_rate)} of the loans. Of those, "
        f"{percent(own.bad_rate_among_accepted)} went bad, against "
        f"{percent(_decided_loans(report, result, evidence)[1])} of all. It refuses "
        f"{own.sensitivity:.0%} of the bad loans, at the price of {own.type_2_error:.0%} of the "
        f"good ones. {report.acceptance_note()}"
    ).rstrip()


def _money_sentence(report: ReportData) -> Iterator[Text]:
    figures = report.decisions(report.leader)
    if figures and (money := figures.by_decision["approve"].money) and money.exposure:
        profit = "" if money.profit is None else f", leaving a profit of {count(money.profit)}"
        yield Text(
            f"Of {figures.whole.rows:,} loans{' in training' * bool(report.remeasured)}, those "
            f"approved come to {count(money.exposure)}. Their expected loss is "
            f"{count(money.expected_loss)}, and their actual loss {count(money.loss)}{profit}."
        )


def _tiles(report: ReportData, result: ModelResult, evidence: Evidence, rate_is: str) -> Tiles:
    own, interval = result.figures, result.intervals.get("gini")
    rows, bad_rate = _decided_loans(report, result, evidence)
    return Tiles(
        (
            ("Gini", fixed(own.gini, 3), interval_text(interval, lambda x: fixed(x, 3))),
            ("Approved", percent(own.acceptance_rate), f"of {rows:,} loans"),
            (
                "Bad, of the approved",
                percent(own.bad_rate_among_accepted),
                f"{percent(bad_rate)} of all",
            ),
            ("Mean PD", percent(own.mean_pd), f"{percent(own.bad_rate)} {rate_is}"),
            ("Score stability", fixed(evidence.stability.psi, 3), "PSI against training"),
        )
    )


def _changes_since_measuring(report: ReportData, evidence: Evidence) -> Iterator[Text]:
    fit = report.fits[report.leader]
    cutoff, lineage = fit.content.policy.cutoff, fit.lineage
    if not report.shipped:
        return
    if lineage.recalibration:
        yield Text(
            f"{lineage.recalibration.in_words()} Its ranking was fitted without those loans, so "
            "they test it fairly. Its PDs were fitted to them, so they cannot test those."
        )
    if lineage.refitted:
        measured = evidence.cutoffs[0]
        yield Text(
            f"The model itself was then fitted again, in the same way, on all {lineage.rows:,} "
            "loans. That fit has seen the loans held out, so it cannot be measured on them."
            + f" The figures are of the first fit at its own cut-off, {measured} points, which was "
            "set in the same way." * (measured != cutoff and not report.outdated)
        )
    if report.remeasured:
        yield Text(
            "Its policy was revised since it was measured. Approvals and grades are those of the "
            "revised policy. Rules, money, reasons and fairness were measured again, on its "
            "training loans."
        )
    elif report.outdated:
        yield Text(
            f"Its policy was revised since it was measured, and its cut-off is now {cutoff} "
            "points. Approvals and grades follow it. Reasons and fairness below are as they were "
            f"measured, at {evidence.cutoffs[0]}.",
            "alert",
        )


def _findings_of_all_models(report: ReportData, results: Results) -> Table:
    found = {each.model: findings(report, each.model)[1:] for each in results.leaderboard}
    return Table(
        title="All the models",
        caption=f"The sections that follow describe {report.leader}. The others' findings and "
        'tables are under "Inside each model". For a full report on one, validate it alone.',
        header=("Model", "Gini", *(each.topic for each in found[report.leader])),
        rows=[
            (each.model, fixed(each.figures.gini, 3), *(f.verdict for f in found[each.model]))
            for each in results.leaderboard
        ],
    )
