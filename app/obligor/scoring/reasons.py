"""Reasons, in one shape for every family (comment 9(b)(2)-5 to Regulation B)."""

import numpy as np

from obligor.arrays import Floats
from obligor.families.base import Baseline, Link, Predictor
from obligor.features.applicants import Notice
from obligor.features.encoder import Rows
from obligor.features.recipe import Recipe
from obligor.scoring.answer import Reason
from obligor.scoring.policy import Policy, Profile

MAX_REASONS = 4
SHAPLEY_PATHS = 8

_OTHER_BASELINE = Notice(
    "reasons_against_cutoff",
    None,
    "This applicant is nowhere under the average, so the reasons compare with applicants at the "
    "cut-off.",
)
_NO_SINGLE_CAUSE = Notice(
    "no_single_reason",
    None,
    "No characteristic falls short of applicants at the cut-off. The reason names the weakest one, "
    "with the points by which the score misses the cut-off. Review this decision.",
)


class Reasoner:
    """Holds all that reasons need but the predictor, which may be revised from call to call."""

    def __init__(
        self, predictor: Predictor, link: Link, recipe: Recipe, policy: Policy, profile: Profile
    ) -> None:
        encoder = predictor.encoder
        self._link, self._factor, self._cutoff = link, recipe.scale.factor, policy.cutoff
        self._at_cutoff = Baseline(encoder, profile.shares(policy.baseline_band))
        self.baseline = self._at_cutoff
        if policy.baseline == "all":
            self.baseline = Baseline(encoder, profile.shares(None))

        self._wording: list[tuple[str, str, str]] = []
        for name in encoder.names:
            rule = recipe.columns[name]
            self._wording.append((rule.reason_code or name, name, rule.reason_text or name))
        by_code: dict[str, list[int]] = {}
        for name in recipe.columns:
            if name in encoder.names:
                position = encoder.names.index(name)
                by_code.setdefault(self._wording[position][0], []).append(position)
        self._groups = list(by_code.values())

    def points(self, predictor: Predictor, rows: Rows) -> Floats:
        """[rows, characteristics]: what each costs against the baseline."""
        return predictor.shortfalls(rows, self.baseline, self._link) * self._factor

    def ranked(self, points: list[float]) -> list[Reason]:
        """The costliest codes. Each sums its characteristics, and ties go to the first declared."""
        costs = []
        for order, group in enumerate(self._groups):
            cost = points[group[0]] if len(group) == 1 else sum(points[j] for j in group)
            if cost >= 0.005001:
                costs.append((-round(cost, 2), order))
        costs.sort()
        return [
            self._reason(max(self._groups[order], key=points.__getitem__), -cost)
            for cost, order in costs[:MAX_REASONS]
        ]

    def _reason(self, position: int, points: float) -> Reason:
        code, name, text = self._wording[position]
        return Reason(code, name, text, points)

    def insist(
        self, predictor: Predictor, row: Rows, score: int
    ) -> tuple[list[Reason], list[Notice]]:
        """Reasons for an applicant who is not approved, though `ranked` found none."""
        notices = []
        if self.baseline is not self._at_cutoff:
            notices.append(_OTHER_BASELINE)
            shortfalls = predictor.shortfalls(row, self._at_cutoff, self._link)[0]
            if reasons := self.ranked((shortfalls * self._factor).tolist()):
                return reasons, notices
        if reasons := self.ranked((self._shapley(predictor, row) * self._factor).tolist()):
            return reasons, notices
        behind = self._at_cutoff.mean_woe - predictor.encoder.woe[row.slots[0]]
        weakest = self._reason(int(behind.argmax()), float(self._cutoff - score))
        return [weakest], [_NO_SINGLE_CAUSE]

    def _shapley(self, predictor: Predictor, row: Rows) -> Floats:
        """Sampled Shapley values in log-odds: the mean cost of each characteristic as baseline
        applicants turn into this one, a characteristic at a time, in a fixed random order."""
        size = len(predictor.encoder)
        starts = self._at_cutoff.made_up(SHAPLEY_PATHS, seed=0)
        turn = np.random.default_rng(0).random((SHAPLEY_PATHS, size)).argsort(axis=1)
        changed = turn[:, None, :] < np.arange(size + 1)[None, :, None]
        paths = Rows(
            np.where(changed, row.values, starts.values[:, None]).reshape(-1, size),
            np.where(changed, row.slots, starts.slots[:, None]).reshape(-1, size),
        )
        steps = np.diff(self._link(predictor.risk(paths)).reshape(SHAPLEY_PATHS, -1), axis=1)
        mean: Floats = np.take_along_axis(steps, turn, axis=1).mean(axis=0)
        return mean
