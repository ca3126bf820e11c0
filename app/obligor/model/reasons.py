"""The principal reasons for a score, for every family (comment 9(b)(2)-5 to Regulation B)."""

import numpy as np

from obligor.arrays import Floats
from obligor.families.baseline import Baseline
from obligor.families.predictor import Link, Predictor
from obligor.features.encoder import Encoder, Rows
from obligor.model.answer import Reason
from obligor.recipe.applicants import Notice
from obligor.recipe.recipe import Recipe
from obligor.strategy.decision import points_to_approval
from obligor.strategy.policy import Policy, Profile

MAX_REASONS = 4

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


class ReasonFinder:
    """Finds the characteristics that cost an applicant the most points against the baseline.

    The predictor is passed to each call, because kNN's changes as the design set does.
    """

    def __init__(
        self, predictor: Predictor, link: Link, recipe: Recipe, policy: Policy, profile: Profile
    ) -> None:
        encoder = predictor.encoder
        self._link, self._factor, self._policy = link, recipe.scale.factor, policy
        self._at_cutoff = Baseline(encoder, profile.shares(policy.baseline_band))
        self.baseline = self._at_cutoff
        if policy.baseline == "all":
            self.baseline = Baseline(encoder, profile.shares(None))

        names = list(encoder.inputs)
        rules = [(name, recipe.rule(name)) for name in names]
        self.wording = [(r.reason_code or n, n, r.reason_text or n) for n, r in rules]
        by_code: dict[str, list[int]] = {}
        for position in (names.index(name) for name in recipe.column_rules if name in names):
            by_code.setdefault(self.wording[position][0], []).append(position)
        self.groups = list(by_code.values())
        self._shares = input_shares(encoder) if tuple(names) != encoder.names else None
        is_tabular = predictor.by_bin and self._shares is None and len(self.groups) == len(names)
        self._by_bin = self._reasons_by_slot(predictor) if is_tabular else None

    def _reasons_by_slot(self, predictor: Predictor) -> tuple[list[int], list[Reason]]:
        """A lookup table, for a family in which a characteristic's cost depends only on its bin.

        Returns each slot's rank, and the reasons in order of rank, costliest first. A slot that
        costs nothing ranks after the last reason.
        """
        encoder = predictor.encoder
        first, sizes = encoder.first_slot[:-1], np.diff(encoder.first_slot)
        slots = (first + np.minimum(np.arange(sizes.max())[:, None], sizes - 1)).astype(np.int32)
        points = np.empty(len(encoder.bins))
        points[slots] = self.points(predictor, encoder.typical_rows(slots))
        order = {position: order for order, (position,) in enumerate(self.groups)}
        costs = zip(map(_rounded_points, points.tolist()), encoder.owner.tolist(), strict=True)
        ranked = sorted((-c, order[j], slot, j) for slot, (c, j) in enumerate(costs) if c > 0)
        places = [len(ranked)] * len(points)
        for place, (_, _, slot, _) in enumerate(ranked):
            places[slot] = place
        return places, [self._reason(position, -cost) for cost, _, _, position in ranked]

    def reasons(self, predictor: Predictor, rows: Rows) -> list[list[Reason]]:
        """The reasons of each row, costliest first. The list is empty if nothing costs points."""
        if self._by_bin is None:
            return list(map(self.ranked, self.points(predictor, rows).tolist()))
        place_of, listed = self._by_bin[0].__getitem__, self._by_bin[1]
        found = []
        for slots in rows.slots.tolist():
            places = sorted(map(place_of, slots))[:MAX_REASONS]
            while places and places[-1] == len(listed):
                places.pop()
            found.append([*map(listed.__getitem__, places)])
        return found

    def points(self, predictor: Predictor, rows: Rows) -> Floats:
        """[rows, inputs]: the points that each input costs against the baseline."""
        return self._in_points(predictor.shortfalls(rows, self.baseline, self._link), rows)

    def _in_points(self, shortfalls: Floats, rows: Rows) -> Floats:
        """Convert log-odds per characteristic to points per input column or ratio.

        The cost of a tree characteristic is shared among the inputs that the tree splits on.
        """
        if self._shares is not None:
            parts = zip(shortfalls.T, rows.slots.T, strict=True)
            shared = [own[:, None] * self._shares[slots] for own, slots in parts]
            shortfalls = np.sum(shared, axis=0)
        return shortfalls * self._factor

    def ranked(self, points: list[float]) -> list[Reason]:
        """The costliest reason codes, given the points that each input costs.

        Inputs that share a code are summed. A tie goes to the code that the recipe declares first.
        """
        costs = []
        for order, group in enumerate(self.groups):
            cost = points[group[0]] if len(group) == 1 else sum(points[j] for j in group)
            if cost > 0 and (cost := _rounded_points(cost)) > 0:
                costs.append((-cost, order))
        costs.sort()
        return [
            self._reason(max(self.groups[order], key=points.__getitem__), -cost)
            for cost, order in costs[:MAX_REASONS]
        ]

    def _reason(self, position: int, points: float) -> Reason:
        code, name, text = self.wording[position]
        return Reason(code, name, text, points)

    def fallback_reasons(
        self, predictor: Predictor, row: Rows, score: int
    ) -> tuple[list[Reason], list[Notice]]:
        """Reasons and warnings for an applicant who is not approved and has no ordinary reason.

        It tries the cut-off baseline, then Shapley values, and lastly names the weakest input.
        """
        notices = []
        if self.baseline is not self._at_cutoff:
            notices.append(_OTHER_BASELINE)
            shortfalls = predictor.shortfalls(row, self._at_cutoff, self._link)
            if reasons := self.ranked(self._in_points(shortfalls, row)[0].tolist()):
                return reasons, notices
        if reasons := self.ranked(self._in_points(self._shapley(predictor, row), row)[0].tolist()):
            return reasons, notices
        behind = self._at_cutoff.mean_woe - predictor.encoder.woe[row.slots]
        weakest = int(self._in_points(behind, row).argmax())
        points = float(points_to_approval(self._policy, score))
        return [self._reason(weakest, points)], [_NO_SINGLE_CAUSE]

    def _shapley(self, predictor: Predictor, row: Rows) -> Floats:
        """Sampled Shapley values of the characteristics, in log-odds.

        Baseline applicants take this applicant's values one characteristic at a time, in a seeded
        random order. A characteristic's value is the mean change that it causes.
        """
        size = len(predictor.encoder)
        starts = self._at_cutoff.references
        turn = np.random.default_rng(0).random((len(starts), size)).argsort(axis=1)
        changed = turn[:, None, :] < np.arange(size + 1)[None, :, None]
        paths = Rows(
            np.where(changed, row.values, starts.values[:, None]).reshape(-1, size),
            np.where(changed, row.slots, starts.slots[:, None]).reshape(-1, size),
        )
        steps = np.diff(self._link(predictor.risk(paths)).reshape(len(starts), -1), axis=1)
        mean: Floats = np.take_along_axis(steps, turn, axis=1).mean(axis=0, keepdims=True)
        return mean


def _rounded_points(points: float) -> float:
    """Round to hundredths, with ties going down so that floating-point noise cannot decide them."""
    return round(points - 1e-6, 2)


def input_shares(encoder: Encoder) -> Floats:
    """[slots, inputs]: the share of a bin's points that is attributed to each input."""
    shares = []
    for each in encoder.characteristics:
        sources = [source.name for source in each.tree.sources] if each.tree else [each.name]
        own = [leaf.shares for leaf in each.tree.leaves] if each.tree else []
        own += [dict.fromkeys(sources, 1 / len(sources))] * (len(each.bins) - len(own))
        shares += [[by_name.get(name, 0.0) for name in encoder.inputs] for by_name in own]
    return np.array(shares)
