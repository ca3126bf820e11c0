"""The report's findings: a credit committee's questions, answered as docs/validation.md states."""

from dataclasses import dataclass
from itertools import pairwise

from obligor.features.selection import leak_warnings
from obligor.metrics.stability import LARGE, MODERATE, Stability
from obligor.training.notes import leakage_notes
from obligor.validation.evidence import Evidence, Segment
from obligor.validation.fairness import FOUR_FIFTHS, adverse_impact
from obligor.validation.formatting import fixed, interval_text, join_names, p_statement, percent
from obligor.validation.report.blocks import Cell, Tone
from obligor.validation.report.data import FitSummary, ReportData
from obligor.validation.results import ModelResult, Results

TAIL = 0.025
MATERIAL = 0.1
"""A difference of this share of a figure matters, if it is also beyond chance."""
MIN_PER_CLASS = 30
MIN_FIDELITY = 0.8

_SUBJECTS = {"Test": "the soundness of the test", "PDs": "the level of its PDs"}
_VERDICTS = {"fine": "No concern", "watch": "Watch", "concern": "Concern", "muted": "Not tested"}


@dataclass(frozen=True)
class Finding:
    topic: str
    question: str
    tone: Tone
    text: str

    @property
    def subject(self) -> str:
        """The topic, as it stands in a sentence."""
        return _SUBJECTS.get(self.topic, self.topic.lower())

    @property
    def verdict(self) -> Cell:
        return Cell(_VERDICTS[self.tone], self.tone)


def findings(report: ReportData, name: str) -> list[Finding]:
    if not (measured := report.measured(name)):
        return []
    (results, result, evidence), fit = measured, report.fits[name]
    level, stable = (
        _calibration(evidence.whole, results),
        _stability(evidence, results.protocol, fit),
    )
    if fit.lineage.recalibration and results.protocol == "sample":
        level = "muted", "Its PDs were fitted to these loans. A back-test on later ones will tell."
        stable = "muted", "These loans lack the refused, so see monitoring for who now applies."
    return [
        Finding("Test", "Is the test sound?", *_soundness(report, fit, evidence)),
        Finding("Ranking", "Does it tell bads from goods?", *_ranking(result, evidence)),
        Finding("PDs", "Are its PDs right on average?", *level),
        Finding("Grades", "Do the grades hold?", *_grades(evidence)),
        Finding("Stability", "Is it stable?", *stable),
        Finding("Reasons", "Are its reasons the real ones?", *_reasons(evidence)),
        Finding("Fairness", "Does it treat groups alike?", *_fairness(evidence)),
    ]


def too_low(part: Segment) -> bool:
    """Whether Jeffreys' test finds the segment's PDs too low."""
    return part.p_value < TAIL


def too_high(part: Segment) -> bool:
    return part.p_value > 1 - TAIL


def has_moved(found: Stability, least: float = MODERATE) -> bool:
    """Whether the PSI is at least `least`, and beyond chance."""
    return found.psi >= least and found.psi > found.critical_value


def _soundness(report: ReportData, fit: FitSummary, evidence: Evidence) -> tuple[Tone, str]:
    if unsound := leakage_notes(report.notes):
        return "concern", " ".join(unsound)
    scored, recipe = fit.content.characteristics, fit.content.recipe
    if leaks := [each.name for each in scored if leak_warnings(each, recipe)]:
        return "concern", (
            f"{join_names(leaks)} may give the outcome away. If that is not known at application, "
            "the model will do worse than these figures say."
        )
    whole = evidence.whole
    size = f"{whole.rows:,} loans, {whole.bads:,} of them bad"
    if min(whole.bads, whole.rows - whole.bads) < MIN_PER_CLASS:
        return "watch", f"It rests on only {size}, so every figure is rough."
    return "fine", f"It rests on {size}. No input shows the usual signs of a leak."


def _ranking(result: ModelResult, evidence: Evidence) -> tuple[Tone, str]:
    gini, interval = result.figures.gini, result.intervals.get("gini")
    if interval is None:
        return "muted", f"Gini is {gini:.3f}, on too few loans for an interval."
    own = evidence.training_gini
    text = (
        f"Gini is {gini:.3f} (95% interval {interval_text(interval, lambda x: fixed(x, 3))}), "
        f"against {own:.3f} on its training loans."
    )
    if interval[0] <= 0:
        return "concern", f"It is not shown to rank better than chance. {text}"
    if interval[1] < own and gini < (1 - MATERIAL) * own:
        return "watch", f"{text} The fall is more than chance explains."
    return "fine", text


def _calibration(whole: Segment, results: Results) -> tuple[Tone, str]:
    grave = too_low(whole) and whole.bad_rate > (1 + MATERIAL) * whole.mean_pd
    tone: Tone = "concern" if grave else "watch"
    if results.sample_bad_rate:
        apart = too_low(whole) or too_high(whole)
        return tone if apart else "muted", (
            f"Its mean PD of {percent(whole.mean_pd)} {'is off' if apart else 'fits'} the bad rate "
            f"of {percent(whole.bad_rate)} that the recipe states. That rate is not observed: "
            f"{percent(results.sample_bad_rate)} of these loans went bad, and every rate here is "
            "weighted to the recipe's."
        )
    text = (
        f"It expected {percent(whole.mean_pd)} of the loans to go bad, and "
        f"{percent(whole.bad_rate)} did"
    )
    if too_low(whole):
        return tone, (
            f"{text}: it understates risk ({p_statement(whole.p_value)}). Recalibrate before its "
            "PDs are used for pricing or provisions."
        )
    if too_high(whole):
        return "watch", f"{text}: it overstates risk ({p_statement(1 - whole.p_value)})."
    return "fine", f"{text}, which is within chance."


def _grades(evidence: Evidence) -> tuple[Tone, str]:
    grades = evidence.grades
    if len(grades) < 2:
        return "muted", "All the loans are in one grade."
    swapped = [(a, b) for a, b in pairwise(grades) if a.bad_rate > b.bad_rate]
    low = [each.label for each in grades if too_low(each)]
    best, worst = grades[0], grades[-1]
    text = (
        f"Bad rates {'run' if swapped else 'rise in order'} from {percent(best.bad_rate)} in "
        f"{best.label} to {percent(worst.bad_rate)} in {worst.label}."
    )
    if swapped:
        text += f" Out of order: {join_names([f'{a.label} over {b.label}' for a, b in swapped])}."
    beyond_chance = any(a.bad_rate_interval[0] > b.bad_rate_interval[1] for a, b in swapped)
    if swapped and not beyond_chance:
        text += " Their intervals overlap."
    if low:
        text += f" The PD is too low in {join_names(low, 8)}."
    return "concern" if beyond_chance else "watch" if low else "fine", text


def _stability(evidence: Evidence, protocol: str, fit: FitSummary) -> tuple[Tone, str]:
    if protocol == "per-period":
        return "muted", "Each period has fits of its own, so nothing is known of drift."
    overall = evidence.stability
    periods = [each.label for each in evidence.periods if has_moved(each.stability)]
    shifts = sorted(evidence.shifts, key=lambda each: -each.stability.psi)
    # Bins count the rejects too, from whom any sample of loans differs.
    inputs = [e.characteristic for e in shifts if has_moved(e.stability) and not fit.rejects]
    text = (
        f"The scores' stability index (PSI) is {overall.psi:.3f}; under {MODERATE:.2f} is stable."
    )
    if periods:
        text += f" Scores have moved in {join_names(periods)}."
    if inputs:
        text += f" Inputs that have moved: {join_names(inputs)}."
    if not evidence.periods:
        text += " The loans have no dates, so nothing is known of stability over time."
    if has_moved(overall, LARGE):
        return "concern", text
    if has_moved(overall) or periods or inputs:
        return "watch", text
    # Loans that were split at random are alike by construction.
    return "fine" if evidence.periods or protocol in ("frozen", "test-file") else "muted", text


def _reasons(evidence: Evidence) -> tuple[Tone, str]:
    if not (evidence.fidelity and evidence.reasons):
        return "muted", "The test needs both approved and declined applicants."
    found, commonest = evidence.fidelity, evidence.reasons[0]
    return "fine" if found.fidelity >= MIN_FIDELITY else "watch", (
        f"Changing the first reason gains {found.fidelity:.0%} of what the best single change "
        f'would. The commonest first reason is "{commonest.text}", for {commonest.first:.0%} of '
        "the refused."
    )


def _fairness(evidence: Evidence) -> tuple[Tone, str]:
    fairness = evidence.fairness
    if fairness.warnings:
        # Quote the most serious warning, since the verdict rests on it.
        adverse = sorted(
            (group.impact_interval[1], adverse_impact(each, group))
            for each in fairness.columns
            for group in each.groups
            if group.adverse and group.impact_interval
        )
        grave = [fairness.age.text] if fairness.age and not fairness.age.passed else []
        grave += [text for high, text in adverse if high < FOUR_FIFTHS]
        first, *others = dict.fromkeys((*grave, *(text for _, text in adverse), *fairness.warnings))
        more = f" That is the most serious of {len(others) + 1} warnings." * bool(others)
        return "concern" if grave else "watch", first + more
    if not fairness.columns:
        return "muted", "The recipe names no protected column."
    compared = [
        each.column
        for each in fairness.columns
        if each.reference is not None and sum(not group.small for group in each.groups) > 1
    ]
    if not compared:
        return "muted", "The test needs two groups that are large enough, and some approvals."
    return "fine", (
        f"By {join_names(compared)}: no group that is large enough "
        "to judge is approved under four fifths as often as another, or is miscalibrated, and no "
        "input is a proxy."
    )
