"""A scorecard as plain tables of points and reason codes, from which every export is written."""

import math
from dataclasses import dataclass

import numpy as np

from obligor.arrays import Ints
from obligor.errors import InputError
from obligor.exchange.spellings import spellings_of
from obligor.features.characteristic import Characteristic
from obligor.features.encoder import Encoder, Rows
from obligor.model.model import Model
from obligor.model.reasons import MAX_REASONS
from obligor.model.shown import shown_derivation
from obligor.recipe.applicants import listed_words
from obligor.recipe.values import category_key, special_key, with_synonyms
from obligor.strategy.decision import decide, lowest_scores
from obligor.strategy.policy import HIGHEST_LOG_ODDS, LOWEST_LOG_ODDS

RANKS = range(1, MAX_REASONS + 1)


@dataclass(frozen=True)
class ScoredCharacteristic:
    """A characteristic with the points of each of its bins."""

    characteristic: Characteristic
    points: tuple[int, ...]
    baseline: float
    """The mean points of the applicants whom reasons compare with."""
    warnings: dict[int, str]
    """By bin, as `obligor score` writes them."""

    @property
    def name(self) -> str:
        return self.characteristic.name


@dataclass(frozen=True)
class ReasonCode:
    """A reason code and the characteristics that share it.

    Its cost, in hundredths of a point, is `baseline` less the points of its `lines`.
    """

    code: str
    texts: tuple[str, ...]
    lines: tuple[ScoredCharacteristic, ...]
    """Its characteristics. The tree characteristic is never one; its share is in `baseline`."""
    baseline: tuple[int, ...]
    """One value for each bin of the tree if the tree has a share in this code; otherwise one."""


class ScorecardTables:
    """The points, reason codes and inputs of a scorecard. Other families are refused."""

    def __init__(self, model: Model) -> None:
        points, encoder = model.predictor.points, model.encoder
        if points is None:
            raise InputError(
                f"Only a scorecard can be exported in this format, and this is a {model.family} "
                "model. Train one with --family scorecard."
            )
        self.model, self.recipe, self.policy = model, model.recipe, model.policy
        self.inputs = encoder.inputs
        self.wording = {name: (code, text) for code, name, text in model.reason_finder.wording}
        """Each input's reason code and text."""
        self.fields = tuple(name for name in self.recipe.columns if name in encoder.fields)
        self.derivation = shown_derivation(self.recipe.derivation(self.inputs), self.recipe)

        baselines = model.reason_finder.baseline.mean(points.astype(np.float64))
        self.lines = tuple(self._line(j, points, each) for j, each in enumerate(baselines.tolist()))
        self.tree = next((line for line in self.lines if line.characteristic.tree), None)
        scale, log_odds = self.recipe.scale, float(model.log_odds(self._row_per_bin(0))[0])
        first_bins = sum(line.points[0] for line in self.lines)
        self.base = round(scale.offset - scale.factor * log_odds) - first_bins
        self.codes = self._codes()

    def _row_per_bin(self, position: int) -> Rows:
        """One applicant in each bin of a characteristic, and in the first bin of every other."""
        encoder = self.model.encoder
        own = encoder.slots_of(position)
        slots = np.tile(encoder.first_slot[:-1], (own.stop - own.start, 1)).astype(np.int32)
        slots[:, position] = np.arange(own.start, own.stop)
        return encoder.typical_rows(slots)

    def _line(self, position: int, points: Ints, baseline: float) -> ScoredCharacteristic:
        each = self.model.encoder.characteristics[position]
        answers = self.model.answers_by_score(self._row_per_bin(position))
        warnings = {
            number: f"{notice.code}: {each.name}"
            for number, answer in enumerate(answers)
            for notice in answer.warnings
            if notice.characteristic == each.name
        }
        own = points[self.model.encoder.slots_of(position)].tolist()
        return ScoredCharacteristic(each, tuple(own), baseline, warnings)

    def _codes(self) -> tuple[ReasonCode, ...]:
        """The reason codes in the order that breaks ties, with the model's own costs."""
        rows = self._row_per_bin(self.lines.index(self.tree) if self.tree else 0)
        by_input = self.model.reason_finder.points(self.model.predictor, rows).T
        costs = dict(zip(self.inputs, by_input, strict=True))
        tree = self.tree.characteristic.tree if self.tree else None
        in_tree = {source.name for source in tree.sources} if tree else set()
        inputs, codes = list(self.inputs), []
        for group in self.model.reason_finder.groups:
            names = [inputs[position] for position in group]
            lines = tuple(line for line in self.lines if line.name in names)
            first_bins = sum(line.points[0] for line in lines)
            baseline = np.sum([costs[name] for name in names], axis=0) + first_bins
            by_leaf = baseline if in_tree & {*names} else baseline[:1]
            hundredths = tuple(round(100 * (each - 1e-6)) for each in by_leaf.tolist())
            texts = tuple(dict.fromkeys(self.wording[name][1] for name in names))
            codes.append(ReasonCode(self.wording[names[0]][0], texts, lines, hundredths))
        return tuple(codes)

    def keys(self, name: str) -> list[list[str]]:
        """Per bin of a category, the normalised spellings that lead to it; none for the unseen."""
        each, missing_values = self.inputs[name], self.recipe.missing_values(name)
        words = with_synonyms(dict.fromkeys(map(category_key, each.levels)))
        tried = sorted(words.keys() - missing_values)
        slots = Encoder([each]).encode([{name: word} for word in tried]).slots[:, 0]
        known = (
            [word for word, slot in zip(tried, slots, strict=True) if slot == number]
            for number in range(len(each.bins) - 2)
        )
        return [*known, sorted(missing_values), []]

    def words(self, name: str) -> dict[str, list[str]]:
        """By `special_key`, the normalised spellings of each of a number's special words."""
        keys = map(special_key, self.recipe.rule(name).special_words.values())
        return {key: spellings_of(key) for key in keys}

    def word_of(self, name: str, number: int) -> str | None:
        """The `special_key` of the word that has a bin to itself; None for any other bin."""
        code, words = self.inputs[name].bins[number].typical, self.recipe.rule(name).special_words
        return special_key(words[code]) if code in words else None

    def missing_spellings(self, name: str) -> list[str]:
        """The normalised spellings of a missing value in a number."""
        listed = (key for key, code in listed_words(self.recipe, name).items() if code is None)
        missing = self.recipe.missing_values(name).union(*map(spellings_of, listed))
        return sorted(text for text in missing if special_key(text) not in self.words(name))

    def check_exportable(self) -> None:
        """Raise InputError if an export could answer an applicant differently from the service."""
        scale = self.recipe.scale
        lowest = self.base + sum(min(line.points) for line in self.lines)
        highest = self.base + sum(max(line.points) for line in self.lines)
        floor = scale.offset - scale.factor * HIGHEST_LOG_ODDS
        ceiling = scale.offset - scale.factor * LOWEST_LOG_ODDS
        if lowest < floor or highest > ceiling:
            raise InputError(
                "This scorecard's points can add up to a PD of 0 or 1, where the service caps the "
                "score and an export would not. Check it for an input that leaks the outcome."
            )
        if self.may_refuse_without_reason():
            remedy = (
                "Make a version that compares with applicants at the cut-off: obligor models "
                "revise REF --set reasons.baseline=cutoff"
                if self.policy.baseline == "all"
                else "Lower the cut-off, which is above every training loan's score"
            )
            raise InputError(
                "The cut-off is above the mean score of the applicants whom reasons compare with, "
                "so an applicant could be refused with no reason. The service then looks for "
                f"other reasons, and an export cannot. {remedy}."
            )

    def may_refuse_without_reason(self) -> bool:
        """Whether an applicant for whom no reason code costs anything can fail to be approved."""
        mean = self.base + sum(line.baseline for line in self.lines)
        return decide(self.policy, math.ceil(mean - 0.0051 * len(self.codes))) != "approve"

    def description(self, title: str) -> list[str]:
        """Sentences on the model, its scale and its cut-off, for the header of an export."""
        scale, approved_from = self.recipe.scale, dict(lowest_scores(self.policy))["approve"]
        return [
            f"The Obligor model {title}, model_id {self.model.model_id}.",
            f"A score of {scale.score:g} stands for odds of {scale.odds:g} to 1, and {scale.pdo:g} "
            f"more points double them. Scores from {approved_from} are approved.",
        ]

    def reason_legend(self) -> list[str]:
        return [f"Reason {each.code}: {' / '.join(each.texts)}" for each in self.codes]

    def omissions(self) -> list[str]:
        """Notes on the checks that the service makes and an export does not."""
        notes = []
        if self.recipe.filters:
            notes.append(
                "The recipe's filters are not exported: no outside_filter warning is given."
            )
        unread = [
            f'"{name}"'
            for name, rule in self.recipe.columns.items()
            if name not in self.fields and (rule.min, rule.max) != (None, None)
        ]
        if unread:
            notes.append(
                f"The export does not read {', '.join(unread)}, so it does not refuse a value "
                "there that is out of range."
            )
        return notes


@dataclass(frozen=True)
class Export:
    text: str
    notes: tuple[str, ...]
    """How the export differs from the service. PMML and SQL repeat these as comments."""
