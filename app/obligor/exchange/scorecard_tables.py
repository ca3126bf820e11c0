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
from obligor.model.reasons import MAX_REASONS, input_shares
from obligor.model.shown import shown_derivation
from obligor.model.wording import Wording
from obligor.recipe.applicants import listed_words
from obligor.recipe.calculator import Calculator
from obligor.recipe.decision_rule import PD
from obligor.recipe.formula_nodes import Among, leaves, names_in
from obligor.recipe.formulas import parse_filter
from obligor.recipe.values import YES_NO, category_key, special_key, with_synonyms
from obligor.strategy.decision import Objection, decide, lowest_scores
from obligor.strategy.guard import filter_reason
from obligor.strategy.policy import HIGHEST_LOG_ODDS, LOWEST_LOG_ODDS, pd_and_score
from obligor.strategy.rules import fired, undecided

RANKS = range(1, MAX_REASONS + 1)
MAX_PDS = 5_000
_UNKNOWN_TEXT = "A value is missing, or unlike those that the model was built on"


@dataclass(frozen=True)
class ScoredCharacteristic:
    """A characteristic with the points of each of its bins."""

    characteristic: Characteristic
    points: tuple[int, ...]
    baseline: float
    """The mean points of the applicants whom reasons compare with."""
    warnings: dict[int, str]
    """By bin, as `obligor score` writes them."""
    unknown_bins: tuple[int, ...]
    seldom: tuple[str, ...]
    """The bins, and a category's normalised levels, that the guard counts as unknown."""
    worst: int
    """The fewest points of a bin that training saw."""

    @property
    def name(self) -> str:
        return self.characteristic.name


@dataclass(frozen=True)
class ReasonSource:
    """A column or a ratio, as a part of the reasons.

    It costs its `line`'s baseline less its points, and its part of the tree's cost.
    """

    name: str
    line: ScoredCharacteristic | None
    """None if it is scored only through the tree characteristic."""
    tree_costs: tuple[float, ...]
    """By bin of the tree; empty if the tree does not split on it."""
    worded_by: str
    wordings: tuple[Wording, ...]
    """The code and text that the cost goes to, by bin of the characteristic `worded_by`."""


class ScorecardTables:
    """The points, reason codes and inputs of a scorecard. Other families are refused."""

    def __init__(self, model: Model) -> None:
        points, encoder = model.predictor.points, model.encoder
        if points is None and model.predictor.card_points is not None:
            raise InputError("An imported card can be exported only if its points are whole.")
        if points is None:
            raise InputError(
                f"Only a scorecard can be exported in this format, and this is {model.family}. "
                "Train one with --family scorecard."
            )
        self.model, self.recipe, self.policy = model, model.recipe, model.policy
        self.inputs = encoder.inputs
        limits = model.content.guard
        ranges = limits.ranges if limits else {}
        self.usual_ranges = {name: (r.far_below, r.far_above) for name, r in ranges.items()}
        self.filters = self.recipe.filters if limits else {}
        """Without a guard, filters decide nothing, and an export does not ask for their columns."""
        self._conditions = [
            *(rule.condition for rule in self.recipe.rules.values()),
            *map(parse_filter, self.filters.values()),
        ]
        read = [*self.recipe.ruled_on, *(self.recipe.filtered_on if limits else ())]
        read += [self.recipe.economics.amount] if self.recipe.economics else []
        self.derivation = shown_derivation(
            self.recipe.derivation([*self.inputs, *read]), self.recipe
        )
        self.formula_fields = self.recipe.fields_of(read)
        """The columns that the rules, the filters and the expected loss read."""
        fields = {*encoder.fields, *self.formula_fields}
        self.fields = tuple(name for name in self.recipe.columns if name in fields)

        baselines = model.reason_finder.baseline.mean(points.astype(np.float64))
        self.lines = tuple(self._line(j, points, each) for j, each in enumerate(baselines.tolist()))
        self.tree = next((line for line in self.lines if line.characteristic.tree), None)
        scale, log_odds = self.recipe.scale, float(model.log_odds(self._row_per_bin(0))[0])
        first_bins = sum(line.points[0] for line in self.lines)
        self.base = round(scale.offset - scale.factor * log_odds) - first_bins
        self.sources = {n: self._source(n) for n in self.recipe.column_rules if n in self.inputs}
        self.codes = {code: list[str]() for code in model.reason_finder.code_order}
        """The texts of each code that the score can give, in the order that breaks ties."""
        for code, text in dict.fromkeys(w for s in self.sources.values() for w in s.wordings):
            self.codes[code].append(text)
        self.codes = {code: texts for code, texts in self.codes.items() if texts}
        self.scores = range(
            self.base + sum(min(line.points) for line in self.lines),
            self.base + sum(max(line.points) for line in self.lines) + 1,
        )
        """From the lowest score that the points add up to, to the highest."""
        self.approved_from = dict(lowest_scores(self.policy))["approve"]
        self.grade_scores = self._grade_scores()

    def pd_at(self, score: int) -> float:
        """The service's PD for a score, to the last bit."""
        scale = self.recipe.scale
        log_odds = (scale.offset - self.base - (score - self.base)) / scale.factor
        return pd_and_score(log_odds, scale.offset, scale.factor)[0]

    def _grade_scores(self) -> tuple[int, ...]:
        """The lowest score of each grade but the last. On a master scale, the PD settles it."""
        if self.policy.grade_pds is None:
            return self.policy.grade_scores
        return tuple(
            next((s for s in (near - 1, near) if self.pd_at(s) <= highest), near + 1)
            for near, highest in zip(self.policy.grade_scores, self.policy.grade_pds, strict=True)
        )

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
        slots, guard = self.model.encoder.slots_of(position), self.model.strategy.guard
        unknown = np.flatnonzero(guard.is_unknown[slots]).tolist() if guard else []
        seldom = guard.seldom.get(position, frozenset()) if guard else frozenset()
        return ScoredCharacteristic(
            each,
            tuple(points[slots].tolist()),
            baseline,
            warnings,
            unknown_bins=tuple(unknown),
            seldom=tuple(sorted(seldom and seldom - self.recipe.missing_values(each.name))),
            worst=int(points[slots][~self.model.encoder.untrained[slots]].min()),
        )

    def _source(self, name: str) -> ReasonSource:
        encoder, costs = self.model.encoder, list[float]()
        if tree := self.tree:
            slots = encoder.slots_of(self.lines.index(tree))
            shares = input_shares(encoder)[slots, list(self.inputs).index(name)]
            costs = (shares * (tree.baseline - np.array(tree.points))).tolist()
        position, wordings = self.model.reason_finder.wording_by_slot(name)
        return ReasonSource(
            name,
            next((line for line in self.lines if line.name == name), None),
            tuple(costs) if any(costs) else (),
            encoder.names[position],
            tuple(wordings.values()),
        )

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

    def matches(self, test: Among) -> list[str]:
        """The normalised spellings of a category for which a rule's or a filter's test holds."""
        tried = sorted({*map(category_key, test.texts), *(w for pair in YES_NO for w in pair)})
        derivation = self.recipe.derivation([test.name])
        verdicts = Calculator(derivation, [test]).of([{test.name: text} for text in tried])
        return [text for text, holds in zip(tried, verdicts[:, -1], strict=True) if holds]

    def spellings(self, name: str) -> list[str]:
        """Every normalised text that means something in a category, or in a number with words."""
        if self.recipe.columns[name].type == "number":
            words = (text for own in self.words(name).values() for text in own)
            return [*self.missing_spellings(name), *words]
        known = [key for own in self.keys(name) for key in own] if name in self.inputs else []
        for leaf in (leaf for condition in self._conditions for leaf in leaves(condition)):
            if isinstance(leaf, Among) and leaf.name == name:
                known += self.matches(leaf)
        return list(dict.fromkeys([*known, *sorted(self.recipe.missing_values(name))]))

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
        floor = scale.offset - scale.factor * HIGHEST_LOG_ODDS
        ceiling = scale.offset - scale.factor * LOWEST_LOG_ODDS
        if self.scores[0] < floor or self.scores[-1] > ceiling:
            raise InputError(
                "This scorecard's points can add up to a PD of 0 or 1, where the service caps the "
                "score and an export would not. Check it for an input that leaks the outcome."
            )
        reads_pd = any(PD in names_in(rule.condition) for rule in self.recipe.rules.values())
        if reads_pd and len(self.scores) > MAX_PDS:
            raise InputError(
                f"A rule reads pd, so the export would list the exact PD of {len(self.scores):,} "
                f"scores, and {MAX_PDS:,} is the most. Write the rule with score: obligor models "
                "revise REF --set rules.NAME.when=..."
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
        return (
            decide(self.policy, math.ceil(mean - 0.0051 * min(len(self.codes), len(self.inputs))))
            != "approve"
        )

    def description(self, title: str) -> list[str]:
        """Sentences on the model, its scale and its cut-off, for the header of an export."""
        scale = self.recipe.scale
        sentences = [
            f"The Obligor model {title}, model_id {self.model.model_id}.",
            f"A score of {scale.score:g} stands for odds of {scale.odds:g} to 1, and {scale.pdo:g} "
            f"more points double them. Scores from {self.approved_from} are approved.",
        ]
        if self.beyond_points:
            sentences.append(f"The decision also follows {self.beyond_points}.")
        return sentences

    @property
    def is_guarded(self) -> bool:
        return self.model.content.guard is not None and self.policy.on_unknown != "score"

    @property
    def beyond_points(self) -> str:
        """In words, what can overrule the score's verdict; empty if nothing can."""
        parts = {"the rules": bool(self.recipe.rules), "the guard": self.is_guarded}
        return " and ".join(name for name, applies in parts.items() if applies)

    def reason_legend(self) -> list[str]:
        """A sentence for each rule, and one for each reason code with its texts."""
        texts = {code: list(own) for code, own in self.codes.items()}
        rules = []
        for name, rule in self.recipe.rules.items():
            rules.append(
                f"Rule {name}: {rule.action} if {rule.when}; {rule.if_missing} if undecided"
            )
        for each in self.objections():
            texts.setdefault(each.code, []).append(each.text)
        return rules + [f"Reason {c}: {' / '.join(dict.fromkeys(t))}" for c, t in texts.items()]

    def objections(self) -> list[Objection]:
        """Each rule's reasons, and the guard's in general words."""
        found = []
        for name, rule in self.recipe.rules.items():
            found.append(fired(name, rule))
            if rule.if_missing != "pass":
                found.append(undecided(name, rule, [], self.recipe))
        if self.is_guarded and (action := self.policy.on_unknown) != "score":
            reasons = [*map(filter_reason, self.filters), ("unknown_value", "", _UNKNOWN_TEXT)]
            found += [Objection(action, "unknown_value", None, *each) for each in reasons]
        return found

    def omissions(self) -> list[str]:
        """Notes on the checks that the service makes and an export does not."""
        notes = []
        if self.recipe.filters and not self.filters:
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
    """How the export differs from the service. The text repeats them."""
