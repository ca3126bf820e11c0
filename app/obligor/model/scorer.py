"""The one scoring path: HTTP, files, validation and replay all end in `Scorer`."""

import copy
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import JsonValue

from obligor.arrays import Bools, Floats, Ints, Texts
from obligor.errors import InputError
from obligor.families.base import Additions, UpdatablePredictor
from obligor.families.calibration import IDENTITY
from obligor.families.predictor import Explanation, Predictor
from obligor.families.registry import family_named
from obligor.features.encoder import Rows
from obligor.metrics.frequencies import distinct_rows
from obligor.model.alternatives import find_alternatives
from obligor.model.answer import Answer, Reason
from obligor.model.evidence import Evidence
from obligor.model.manifest import Content, Provenance, StoredContent
from obligor.model.reasons import ROWS_PER_PART, RankedReasons, ReasonFinder
from obligor.recipe.applicants import ApplicantReader, Notice
from obligor.recipe.values import Cell
from obligor.strategy.decision import (
    DECISIONS,
    Decision,
    Objection,
    decide,
    decide_each,
    is_approved,
)
from obligor.strategy.encoded import Encoded
from obligor.strategy.guard import Doubts
from obligor.strategy.policy import Profile, grade_of, pd_and_score, pds_and_scores
from obligor.strategy.strategy import Decided, Strategy

if TYPE_CHECKING:
    import polars as pl

_UNTRAINED = {
    "unseen": ("unseen_category", "is a category that training did not see"),
    "missing": ("unseen_gap", "is missing, which it never was in training"),
    "special": ("empty_bin", "is a special code that training did not see"),
    "ordinary": ("empty_bin", "falls in a bin that no training loan was in"),
}


def _far_notice(name: str) -> Notice:
    return Notice(
        "far_outside_range", name, f'"{name}" is far outside the range that training saw.'
    )


@dataclass(frozen=True)
class SharedAnswers:
    """Many rows' answers. Plain rows of one score and grade share one, but for PD and reasons."""

    parts: Iterator[list[Answer]]
    """A few hundred at a time: holding very many would trigger slow garbage collections."""
    position: Ints
    """Of each row's answer, among all those of `parts`."""
    is_plain: Bools
    """Whether a row has no warning, objection, fallback reason or expected loss."""
    pds: Floats
    reasons: RankedReasons


class Scorer:
    """Scores applicants. `Model` adds the scoring of tables, and saving."""

    def __init__(
        self,
        content: Content,
        provenance: Provenance,
        predictor: Predictor,
        profile: Profile,
        model_id: str,
        stored: StoredContent | None = None,
    ) -> None:
        self.stored = stored
        """For a model of an earlier format, what saving must write to keep its `model_id`."""
        self.content, self.provenance, self.model_id = content, provenance, model_id
        self.predictor, self.profile, self.encoder = predictor, profile, predictor.encoder
        self.family, self.recipe, self.policy = content.family, content.recipe, content.policy
        self.lineage, self.metrics = provenance.lineage, provenance.metrics
        self.traits = family_named(content.family)
        self.reader = ApplicantReader(content.recipe, self.encoder.inputs)
        self.design_set_revision = self.lineage.design_set_revision
        self.frozen = self.traits.follows_design_set and self.lineage.design_set_id is not None
        """True for a kNN model that answers as trained, ignoring changes to its design set."""
        self.reason_finder = ReasonFinder(
            predictor, content.calibration, self.recipe, self.policy, profile
        )
        self.strategy = Strategy(self.recipe, self.policy, content.guard, self.encoder)
        # A scorecard's explanation names the applicant's bins, which are all that it reads.
        self._adds_evidence = self.policy.version > 1 and predictor.card_points is None
        self._has_rules_or_money = bool(
            self.recipe.rules or self.policy.terms or self.recipe.economics
        )
        self._untrained = self._untrained_notices()
        self._untrained_slots = frozenset(self._untrained)
        self._needs_no_calibration = content.calibration == IDENTITY
        self._scale = self.recipe.scale.offset, self.recipe.scale.factor
        self._portfolio = self.lineage.portfolio
        self._by_score: dict[int, tuple[Decision, str | None]] = {}

    def __repr__(self) -> str:
        return f"<Model {self.family} {self.model_id}: {len(self.encoder)} characteristics>"

    def score(
        self, applicant: Mapping[str, object], *, explain: bool = True, alternatives: bool = False
    ) -> Answer:
        """The answer for one applicant, given as {column: value} with None for a missing value."""
        if type(applicant) is not dict and not isinstance(applicant, Mapping):
            raise InputError("An applicant is a dict of columns. For a frame, use score_frame.")
        cells, notices = self.reader.read(applicant)
        (answer,) = self.answers(self.encode([cells]), explain=explain)
        if alternatives:
            self.add_alternatives(answer, cells)
        if notices or self.model_warnings:
            answer.warnings += notices + self.model_warnings
        return answer

    def add_alternatives(self, answer: Answer, cells: Mapping[str, Cell]) -> None:
        """Fill in the alternatives of the `answer` for these clean values. An approval has none."""
        answer.alternatives = []
        if answer.decision == "approve":
            return
        if not self.content.adjustable:
            text = "There are no alternatives, since no column of the recipe is adjustable."
            answer.warnings.append(Notice("nothing_adjustable", None, text))
            return
        answer.alternatives = find_alternatives(
            self.content, cells, lambda tries: self.decisions(self.encode(tries))
        )

    def log_odds(self, rows: Rows) -> Floats:
        return self.content.calibration(self.predictor.risk(rows))

    def encode(self, applicants: Sequence[Mapping[str, Cell]]) -> Encoded:
        """Clean applicants, ready for `answers` or `decisions`."""
        cells = [*self.encoder.derive(applicants)]
        return Encoded(self.encoder.encode_inputs(cells), cells)

    def encode_frame(self, frame: "pl.DataFrame") -> Encoded:
        """As `encode`, for typed columns."""
        cells = self.encoder.derive_frame(frame)
        return Encoded(self.encoder.encode_input_frame(cells), cells)

    def decisions(self, encoded: Encoded, log_odds: Floats | None = None) -> Decided:
        """The whole decision on each applicant, as in `answers` but without reasons.

        Pass their `log_odds` if they are known already.
        """
        log_odds = self.log_odds(encoded.rows) if log_odds is None else log_odds
        pds, scores = pds_and_scores(log_odds, self.recipe.scale)
        objections = self.strategy.review(encoded, pds, scores, self.log_odds)[0]
        by_score = decide_each(self.policy, scores)
        whole = by_score.copy()
        for row, found in objections.items():
            whole[row] = DECISIONS.index(decide(self.policy, scores[row], found))
        return Decided(pds, scores, grade_of(scores, self.policy, pds), by_score, whole, objections)

    def answers(self, encoded: Encoded, *, explain: bool) -> list[Answer]:
        """The whole answer for each applicant, but for warnings about how it was sent."""
        rows, strategy = encoded.rows, self.strategy
        if explain:
            risk, explanations, reasons = self.reason_finder.explained(self.predictor, rows)
            answers = self._scored(rows, risk, explanations, reasons)
            if self._adds_evidence:
                self._evidence.add_to(answers, self.predictor, encoded)
        else:
            answers = self.answers_by_score(rows)
        doubts = strategy.guard.doubts(encoded) if strategy.guard else {}
        if doubts or self._has_rules_or_money:
            pds, scores = [each.pd for each in answers], [each.score for each in answers]
            objections = strategy.objections(encoded, doubts, pds, scores, self.log_odds)
            self._completed(answers, encoded, objections, doubts, range(len(answers)))
        return answers

    def answers_by_score(self, rows: Rows) -> list[Answer]:
        """What the score alone says, without explanations. It is no decision to act on."""
        reasons = self.reason_finder.reasons(self.predictor, rows)
        return self._scored(rows, self.predictor.risk(rows), [], reasons)

    def shared_answers(self, encoded: Encoded) -> SharedAnswers:
        """Answers without explanations, for a table of applicants."""
        rows = encoded.rows
        risk = self.predictor.risk(rows)
        pds, scores = pds_and_scores(self.content.calibration(risk), self.recipe.scale)
        objections, doubts = self.strategy.review(encoded, pds, scores, self.log_odds)
        reasons = self.reason_finder.ranked_reasons(self.predictor, rows)
        is_plain = reasons.places[:, 0] < len(reasons.listed)
        is_plain[~is_plain] = is_approved(self.policy, scores[~is_plain])
        is_plain &= ~encoded.in_any(self.encoder.untrained) & (not self.recipe.economics)
        is_plain[[*objections, *doubts]] = False
        own = np.where(is_plain, -1, np.arange(len(risk)))
        kinds = np.column_stack([scores, grade_of(scores, self.policy, pds), own])
        first, position = distinct_rows(kinds.astype(np.float64))

        def parts() -> Iterator[list[Answer]]:
            for start in range(0, len(first), ROWS_PER_PART):
                part = first[start : start + ROWS_PER_PART]
                answers = self._scored(rows.take(part), risk[part], [], reasons.of(part))
                yield self._completed(answers, encoded, objections, doubts, part.tolist())

        return SharedAnswers(parts(), position, is_plain, pds, reasons)

    def _scored(
        self,
        rows: Rows,
        risk: Floats,
        explanations: list[Explanation],
        all_reasons: list[list[Reason]],
    ) -> list[Answer]:
        predictor, untrained, (offset, factor) = self.predictor, self._untrained, self._scale
        if not self._needs_no_calibration:
            risk = self.content.calibration(risk)
        all_slots = rows.slots.tolist()
        answers = []
        for i, log_odds in enumerate(risk.tolist()):
            pd, score = pd_and_score(log_odds, offset, factor)
            decision, grade = self._by_score.get(score) or self._verdict_of(score)
            reasons, slots = all_reasons[i], all_slots[i]
            warnings = []
            if not self._untrained_slots.isdisjoint(slots):
                warnings = [untrained[slot] for slot in slots if slot in untrained]
            if not reasons and decision != "approve":
                row = rows.take(slice(i, i + 1))
                reasons, notices = self.reason_finder.fallback_reasons(predictor, row, score)
                warnings += notices
            if explanations and self.traits.embeds_rows and self.content.inferred_share:
                explanations[i]["inferred_outcomes"] = self._inferred_text
            answer = Answer(
                None,
                self._portfolio,
                self.family,
                self.model_id,
                self.design_set_revision,
                pd,
                score,
                grade or self.policy.grade(score, pd),
                decision,
                reasons,
                explanations[i] if explanations else {},
                warnings,
                decision,
                [],
                None,
                None,
                None,
            )
            answers.append(answer)
        return answers

    def _verdict_of(self, score: int) -> tuple[Decision, str | None]:
        """A score's decision, and its grade unless that goes by the PD."""
        grade = self.policy.grade(score, math.nan) if self.policy.grade_pds is None else None
        self._by_score[score] = verdict = decide(self.policy, score), grade
        return verdict

    def _completed(
        self,
        answers: list[Answer],
        encoded: Encoded,
        objections: Mapping[int, list[Objection]],
        doubts: Mapping[int, Doubts],
        rows: Iterable[int],
    ) -> list[Answer]:
        """Add what the rules and the guard found, the terms and the expected loss."""
        policy, economics = self.policy, self.recipe.economics
        if not (objections or doubts or self._has_rules_or_money):
            return answers
        for row, answer in zip(rows, answers, strict=True):
            if row in doubts:
                answer.warnings += map(_far_notice, doubts[row].far)
            if found := objections.get(row):
                answer.decision = decide(policy, answer.score, found)
                answer.rules = [each.rule for each in found if each.rule]
                # A score that approves is no reason for what stopped the approval.
                own = answer.reasons if answer.score_decision != "approve" else []
                first = sorted(found, key=lambda each: each.decision != answer.decision)
                answer.reasons = [
                    *(Reason(o.code, o.characteristic, o.text, 0.0, o.source) for o in first),
                    *own,
                ]
            if policy.terms and answer.decision != "decline":
                answer.terms = policy.terms_of(answer.grade)
            if economics:
                answer.expected_loss = self.strategy.expected_loss(answer.pd, encoded.cells_at(row))
        return answers

    @cached_property
    def _evidence(self) -> Evidence:
        return Evidence(self.predictor, self.content.calibration, self.recipe, self.policy)

    @cached_property
    def _inferred_text(self) -> str:
        return (
            "The loans that this rests on include refused applications, whose outcomes were "
            f"inferred and never observed: {self.content.inferred_share:.0%} of them in training."
        )

    @cached_property
    def model_warnings(self) -> list[Notice]:
        """Warnings about the model itself, which are added to each of its answers."""
        if self.frozen:
            text = (
                f"This model is frozen at revision {self.design_set_revision} of its design set: "
                "outcomes appended since do not change its answers."
            )
            return [Notice("design_set_frozen", None, text)]
        drift = self.predictor.drift() if isinstance(self.predictor, UpdatablePredictor) else None
        return [Notice("design_set_drift", None, drift)] if drift else []

    def at_revision(self, revision: int, changes: tuple[Additions, Texts] | None) -> Self:
        """A copy of this model at a later revision of its design set.

        `changes` are the loans added and the ids removed since this model's revision.
        """
        assert isinstance(self.predictor, UpdatablePredictor)
        later = copy.copy(self)
        later.__dict__.pop("model_warnings", None)
        later.frozen, later.design_set_revision = False, revision
        if changes:
            later.predictor = self.predictor.revised(*changes)
        return later

    def applicant_schema(self) -> dict[str, JsonValue]:
        """The JSON Schema of what `score` takes."""
        characteristics = self.encoder.inputs.values()
        return self.reader.json_schema({each.name: each.levels for each in characteristics})

    def _untrained_notices(self) -> dict[int, Notice]:
        """The warning for each slot whose bin held no training loan."""
        notices = {}
        for slot in self.encoder.untrained.nonzero()[0].tolist():
            each = self.encoder.characteristics[self.encoder.owner[slot]]
            name = each.name
            code, problem = _UNTRAINED[self.encoder.bins[slot].kind]
            if each.tree:
                sources = ", ".join(f'"{source.name}"' for source in each.tree.sources)
                problem = f"meets a value of {sources} that training did not see"
            elif each.derivation and code == "unseen_gap":
                # A replayed decision must repeat this text, so its wording is fixed.
                problem = "has a gap or a zero denominator, which it never had in training"
            fallback = self.recipe.rule(name).fallback or self.recipe.fallback
            imputed = code == "unseen_gap" and name in self.predictor.imputes
            remedy = "is filled by regression" if imputed else f"takes the {fallback} fallback"
            number = slot - self.encoder.first_slot[self.encoder.owner[slot]]
            if each.override and each.override.points[number] != each.override.fitted[number]:
                remedy = "takes points that were set by hand"
            text = f'"{name}" {problem}, so it {remedy}.'
            if slot in self.predictor.needs_no_fallback:
                text = f'"{name}" has a value that the imported model\'s sample did not have.'
            notices[slot] = Notice(code, name, text)
        return notices
