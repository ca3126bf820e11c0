"""The report's first page."""

from collections.abc import Iterator

from obligor.families.exhibits import Table
from obligor.families.registry import in_plain_words
from obligor.validation.evidence import Evidence
from obligor.validation.formatting import fixed, interval_text, join_names, p_statement, percent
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
    if measured := report.measured(name):
        results, result, evidence = measured
        yield Text(_ranking_sentence(results) + _cutoff_sentence(name, result, evidence), "lead")
        yield _conclusion(report, name)
        yield _tiles(result, evidence, "stated" if results.sample_bad_rate else "observed")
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
    referred = report.fits[report.leader].content.policy.refer_band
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


def _cutoff_sentence(name: str, result: ModelResult, evidence: Evidence) -> str:
    own, cutoff = result.figures, " to ".join(map(str, sorted(set(evidence.cutoffs))))
    if own.bad_rate_among_accepted is None:
        return f"At a cut-off of {cutoff} points, {name} approves none of the loans."
    return (
        f"At a cut-off of {cutoff} points, {name} approves {percent(own.acceptance_rate)} of the "
        f"loans. Of those, {percent(own.bad_rate_among_accepted)} went bad, against "
        f"{percent(own.bad_rate)} of all. It refuses {own.sensitivity:.0%} of the bad loans, at "
        f"the price of {own.type_2_error:.0%} of the good ones."
    )


def _tiles(result: ModelResult, evidence: Evidence, rate_is: str) -> Tiles:
    own, interval = result.figures, result.intervals.get("gini")
    return Tiles(
        (
            ("Gini", fixed(own.gini, 3), interval_text(interval, lambda x: fixed(x, 3))),
            ("Approved", percent(own.acceptance_rate), f"of {evidence.whole.rows:,} loans"),
            (
                "Bad, of the approved",
                percent(own.bad_rate_among_accepted),
                f"{percent(own.bad_rate)} of all",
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
    if lineage.refitted:
        yield Text(
            f"The model itself was then fitted again, in the same way, on all {lineage.rows:,} "
            "loans. That fit has seen the loans held out, so it cannot be measured on them. Its "
            f"cut-off is {cutoff} points."
        )
    if lineage.revised_from:
        yield Text(
            f"Its policy was revised since it was measured, and its cut-off is now {cutoff} "
            "points. Approvals, grades, reasons and fairness below are as they were measured, at "
            f"{evidence.cutoffs[0]}.",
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
