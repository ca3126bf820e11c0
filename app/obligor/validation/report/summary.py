"""The report's first page."""

from collections.abc import Iterator

from obligor.families.exhibits import Table
from obligor.families.registry import in_plain_words
from obligor.validation.evidence import Evidence
from obligor.validation.report.blocks import Block, Bullets, Dossier, Text, Tiles
from obligor.validation.report.findings import findings
from obligor.validation.results import Results, Standing
from obligor.validation.wording import fixed, listed, p_is, percent, span

SIGNIFICANCE = 0.05
MOST_GLOSSED = 5
GLOSSARY = (
    "Gini says how well a model puts bad loans below good ones: 0 is chance and 1 is perfect. PD "
    "is the probability of default that it gives a loan. PSI says how far the scores have shifted."
)
_CONCLUSIONS = {
    "concern": "To settle before it is used",
    "watch": "To watch",
    "muted": "Not tested",
}


def summary(dossier: Dossier) -> Iterator[Block]:
    name = dossier.leader
    if measured := dossier.measured(name):
        results, standing, evidence = measured
        yield Text(_verdict(results) + _outcome(name, standing, evidence), "lead")
        yield _conclusion(dossier, name)
        yield _tiles(standing, evidence, "stated" if results.sample_bad_rate else "observed")
        yield Text(_glossary(dossier), "caption")
        yield dossier.scope(name)
        yield from _other_fit(dossier, evidence)
        yield checklist(dossier, name)
        if len(results.leaderboard) > 1:
            yield _side_by_side(dossier, results)
        if results.failures:
            yield Bullets("Not validated", [f"{n}: {why}" for n, why in results.failures.items()])
    else:
        own = dossier.portraits[name].development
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
        if dossier.age and not dossier.age.passed:
            yield Text(dossier.age.text, "alert")
    yield Bullets(
        "What this report cannot show",
        (
            "Only loans with an outcome are measured. If applicants were refused before these were "
            "granted, nothing here says how they would have done.",
            "Intervals and tests allow for chance in the loans measured on, and not for a change "
            "in the economy or in who applies."
            + " The best of several was picked on these same loans, which favours it a little."
            * (len(dossier.portraits) > 1),
            "The findings follow fixed rules. They inform a reviewer's judgement, and are no "
            "statement of legal compliance.",
        ),
    )


def checklist(dossier: Dossier, name: str) -> Table:
    return Table(
        title=f"Findings for {name}",
        header=("Question", "Verdict", "Why"),
        rows=[(each.question, each.verdict, each.text) for each in findings(dossier, name)],
    )


def _conclusion(dossier: Dossier, name: str) -> Text:
    found = findings(dossier, name)
    topics = {tone: [f.subject for f in found if f.tone == tone] for tone in _CONCLUSIONS}
    parts = [f"{_CONCLUSIONS[tone]}: {listed(own, 8)}." for tone, own in topics.items() if own]
    if not (topics["concern"] or topics["watch"]):
        parts.insert(0, "No finding raises a concern.")
    return Text(" ".join(parts), "alert" if topics["concern"] else "plain")


def _glossary(dossier: Dossier) -> str:
    """With many models, "Inside each model" says what the others are."""
    shown = list(dossier.portraits.items())[: 1 if len(dossier.portraits) > MOST_GLOSSED else None]
    kinds = "; ".join(f"{name} is {in_plain_words(each.content.family)}" for name, each in shown)
    referred = dossier.portraits[dossier.leader].content.policy.refer_band
    return f"{GLOSSARY} Here {kinds}." + " A referral counts as a refusal." * bool(referred)


def _verdict(results: Results) -> str:
    if not (pairs := results.against_leader()):
        return ""
    text = f"Of {len(pairs) + 1} models tested on the same loans, {pairs[0].first} ranks risk best"
    level = [each.second for each in pairs if each.adjusted_p_value >= SIGNIFICANCE]
    if level:
        return f"{text}, though its lead over {listed(level)} is within chance. "
    weakest = max(each.adjusted_p_value for each in pairs)
    return f"{text}, and its lead is beyond chance ({p_is(weakest)}). "


def _outcome(name: str, standing: Standing, evidence: Evidence) -> str:
    own, cutoff = standing.figures, " to ".join(map(str, sorted(set(evidence.cutoffs))))
    if own.bad_rate_among_accepted is None:
        return f"At a cut-off of {cutoff} points, {name} approves none of the loans."
    return (
        f"At a cut-off of {cutoff} points, {name} approves {percent(own.acceptance_rate)} of the "
        f"loans. Of those, {percent(own.bad_rate_among_accepted)} went bad, against "
        f"{percent(own.bad_rate)} of all. It turns away {own.sensitivity:.0%} of the bad loans, at "
        f"the price of {own.type_2_error:.0%} of the good ones."
    )


def _tiles(standing: Standing, evidence: Evidence, rate_is: str) -> Tiles:
    own, interval = standing.figures, standing.intervals.get("gini")
    return Tiles(
        (
            ("Gini", fixed(own.gini, 3), span(interval, lambda x: fixed(x, 3))),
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


def _other_fit(dossier: Dossier, evidence: Evidence) -> Iterator[Text]:
    portrait = dossier.portraits[dossier.leader]
    cutoff, lineage = portrait.content.policy.cutoff, portrait.lineage
    if not dossier.shipped:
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


def _side_by_side(dossier: Dossier, results: Results) -> Table:
    found = {each.model: findings(dossier, each.model)[1:] for each in results.leaderboard}
    return Table(
        title="All the models",
        caption=f"The sections that follow go into {dossier.leader}. The others' findings and "
        'tables are under "Inside each model". For a full report on one, validate it alone.',
        header=("Model", "Gini", *(each.topic for each in found[dossier.leader])),
        rows=[
            (each.model, fixed(each.figures.gini, 3), *(f.verdict for f in found[each.model]))
            for each in results.leaderboard
        ],
    )
