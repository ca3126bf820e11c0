"""The principal reasons for a score, for every family (comment 9(b)(2)-5 to Regulation B)."""

from typing import NamedTuple

import numpy as np

from obligor.arrays import Bools, Floats, Ints, Slots
from obligor.families.baseline import Baseline
from obligor.families.predictor import Explanation, Link, Predictor
from obligor.features.encoder import Encoder, Rows
from obligor.kernels import kernel
from obligor.model.answer import Reason
from obligor.model.wording import Wording, bin_wordings, column_wording, common_wording
from obligor.recipe.applicants import Notice
from obligor.recipe.recipe import Recipe
from obligor.strategy.decision import points_to_approval
from obligor.strategy.policy import Policy, Profile

MAX_REASONS = 4
MIN_POINTS = 1.0
MIN_TELLING_IV = 0.02
ROWS_PER_PART = 250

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


class RankedReasons(NamedTuple):
    """The reasons of many rows, which may share them."""

    listed: list[Reason]
    places: Ints | Slots
    """[rows, MAX_REASONS]: positions in `listed`, costliest first; its length means none."""

    def of(self, rows: Ints) -> list[list[Reason]]:
        return _reasons_at(self.listed, self.places[rows])


def _reasons_at(listed: list[Reason], places: Ints | Slots) -> list[list[Reason]]:
    found, none = [], len(listed)
    for row in places.tolist():
        own = []
        for at in row:
            if at == none:
                break
            own.append(listed[at])
        found.append(own)
    return found


@kernel
def _lowest_ranks(slots: Slots, rank_of_slot: Slots, none: int) -> Slots:
    """[n, MAX_REASONS]: the lowest ranks of slots [n, p], rising, and then `none`."""
    lowest = np.full((len(slots), MAX_REASONS), none, np.int32)
    for i in range(len(slots)):
        for slot in slots[i]:
            rank = rank_of_slot[slot]
            for k in range(MAX_REASONS):
                lowest[i, k], rank = min(lowest[i, k], rank), max(lowest[i, k], rank)
    return lowest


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

        self.min_points = MIN_POINTS if policy.version > 1 else 0.01
        """A reason that costs less is given only as the one reason of a score that fails."""

        self._names = names = list(encoder.inputs)
        self._declared = [names.index(name) for name in recipe.column_rules if name in names]
        self._bin_wordings = {
            name: bin_wordings(recipe, each, policy.version)
            for name, each in encoder.inputs.items()
        }
        self._sources = [self._wording_source(encoder, name, recipe) for name in names]
        general = [column_wording(recipe, name, policy.version) for name in names]
        codes = [
            code
            for j in self._declared
            for code in dict.fromkeys(w.code for w in (general[j], *self._bin_wordings[names[j]]))
        ]
        self.code_order = {code: order for order, code in enumerate(dict.fromkeys(codes))}
        """Every reason code. Of two that cost the same, the earlier ranks first."""
        self._favourable = None
        if policy.version > 1 and predictor.card_points is None:
            self._favourable = _favourable_slots(self.baseline, only_safest=predictor.additive)
        self._shares = input_shares(encoder) if tuple(names) != encoder.names else None
        is_tabular = predictor.by_bin and self._shares is None and len(codes) == len(set(codes))
        self._by_bin = self._reasons_by_slot(predictor) if is_tabular else None

    def wording_by_slot(self, name: str) -> tuple[int, dict[int, Wording]]:
        """The position of the characteristic whose slot words an input's reason, and each wording.

        That is the input itself, or the tree characteristic if the input is scored only through it.
        """
        return self._sources[self._names.index(name)]

    def _wording_source(
        self, encoder: Encoder, name: str, recipe: Recipe
    ) -> tuple[int, dict[int, Wording]]:
        wordings = self._bin_wordings[name]
        if name in encoder.names:
            position = encoder.names.index(name)
        else:
            position, each = next((j, c) for j, c in enumerate(encoder.characteristics) if c.tree)
            assert each.tree
            paths = [leaf.bins.get(name) for leaf in each.tree.leaves]
            paths += [None] * (len(each.bins) - len(paths))
            possible = ([wordings[n] for n in path] if path else wordings for path in paths)
            wordings = tuple([common_wording(recipe, name, own) for own in possible])
        return position, dict(enumerate(wordings, int(encoder.first_slot[position])))

    def _reasons_by_slot(self, predictor: Predictor) -> tuple[Slots, list[Reason]]:
        """A lookup table, for a family in which a characteristic's cost depends only on its bin.

        Returns each slot's rank, and the reasons in order of rank, costliest first. A slot that
        costs too little ranks after the last reason.
        """
        encoder = predictor.encoder
        first, sizes = encoder.first_slot[:-1], np.diff(encoder.first_slot)
        slots = (first + np.minimum(np.arange(sizes.max())[:, None], sizes - 1)).astype(np.int32)
        points = np.empty(len(encoder.bins))
        points[slots] = self.points(predictor, encoder.typical_rows(slots))
        reasons = {
            slot: Reason(code, name, text, cost)
            for name, (_, wordings) in zip(self._names, self._sources, strict=True)
            for slot, (code, text) in wordings.items()
            if (cost := _rounded_points(float(points[slot]))) >= self.min_points
        }
        ranked = sorted(
            reasons, key=lambda s: (-reasons[s].points, self.code_order[reasons[s].code])
        )
        places = np.full(len(points), len(ranked), np.int32)
        places[ranked] = np.arange(len(ranked))
        return places, [reasons[slot] for slot in ranked]

    def reasons(self, predictor: Predictor, rows: Rows) -> list[list[Reason]]:
        """The reasons of each row, costliest first. The list is empty if none costs enough."""
        if self._by_bin is None:
            return self._reasons_from(predictor.shortfalls(rows, self.baseline, self._link), rows)
        rank_of_slot, listed = self._by_bin
        return _reasons_at(listed, _lowest_ranks(rows.slots, rank_of_slot, len(listed)))

    def explained(
        self, predictor: Predictor, rows: Rows
    ) -> tuple[Floats, list[Explanation], list[list[Reason]]]:
        """The risks, the family's explanations and the `reasons`."""
        if self._by_bin is not None:
            risk, explanations = predictor.explained(rows)
            return risk, explanations, self.reasons(predictor, rows)
        risk, explanations, costs = predictor.explained_against(rows, self.baseline, self._link)
        return risk, explanations, self._reasons_from(costs, rows)

    def _reasons_from(self, shortfalls: Floats, rows: Rows) -> list[list[Reason]]:
        points = self._in_points(_if_adverse(shortfalls, rows, self._favourable), rows)
        return list(map(self.ranked, points.tolist(), rows.slots.tolist()))

    def ranked_reasons(self, predictor: Predictor, rows: Rows) -> RankedReasons:
        """`reasons`, without a list for each row."""
        if self._by_bin is not None:
            rank_of_slot, listed = self._by_bin
            return RankedReasons(listed, _lowest_ranks(rows.slots, rank_of_slot, len(listed)))
        listed, counts = [], []
        for start in range(0, len(rows.slots), ROWS_PER_PART):
            for own in self.reasons(predictor, rows.take(slice(start, start + ROWS_PER_PART))):
                listed += own
                counts.append(len(own))
        places = np.full((len(counts), MAX_REASONS), len(listed))
        places[np.arange(MAX_REASONS) < np.array(counts)[:, None]] = np.arange(len(listed))
        return RankedReasons(listed, places)

    def points(self, predictor: Predictor, rows: Rows) -> Floats:
        """[rows, inputs]: the points that each input costs against the baseline."""
        shortfalls = predictor.shortfalls(rows, self.baseline, self._link)
        return self._in_points(_if_adverse(shortfalls, rows, self._favourable), rows)

    def _in_points(self, shortfalls: Floats, rows: Rows) -> Floats:
        """Convert log-odds per characteristic to points per input column or ratio.

        The cost of a tree characteristic is shared among the inputs that the tree splits on.
        """
        if self._shares is not None:
            parts = zip(shortfalls.T, rows.slots.T, strict=True)
            shared = [own[:, None] * self._shares[slots] for own, slots in parts]
            shortfalls = np.sum(shared, axis=0)
        return shortfalls * self._factor

    def ranked(self, points: list[float], slots: list[int], least: float = 0) -> list[Reason]:
        """The costliest reason codes of one row, given the points that each input costs.

        Inputs that share a code are summed, and the costliest of them gives the text. A code must
        cost `least`, which is `min_points` by default.
        """
        totals: dict[str, float] = {}
        costliest: dict[str, int] = {}
        for j in self._declared:
            position, wordings = self._sources[j]
            code = wordings[slots[position]].code
            if code not in totals:
                totals[code], costliest[code] = points[j], j
            else:
                totals[code] += points[j]
                costliest[code] = max(costliest[code], j, key=points.__getitem__)
        least = least or self.min_points
        costs = sorted(
            (-cost, self.code_order[code], costliest[code])
            for code, total in totals.items()
            if total > 0 and (cost := _rounded_points(total)) >= least
        )
        return [self._reason(j, slots, -cost) for cost, _, j in costs[:MAX_REASONS]]

    def _reason(self, j: int, slots: list[int], points: float) -> Reason:
        position, wordings = self._sources[j]
        code, text = wordings[slots[position]]
        return Reason(code, self._names[j], text, points)

    def fallback_reasons(
        self, predictor: Predictor, row: Rows, score: int
    ) -> tuple[list[Reason], list[Notice]]:
        """Reasons and warnings for an applicant who is not approved and has no ordinary reason.

        It takes the costliest one however little that costs. Failing that it tries the cut-off
        baseline, then Shapley values, and lastly names the weakest input.
        """
        slots, notices = row.slots[0].tolist(), []

        def at_least_one(points: Floats) -> list[Reason]:
            own = points[0].tolist()
            return self.ranked(own, slots) or self.ranked(own, slots, 0.01)[:1]

        if reasons := at_least_one(self.points(predictor, row)):
            return reasons, []
        favourable = self._favourable
        if favourable is not None:
            favourable = _favourable_slots(self._at_cutoff, only_safest=predictor.additive)
        if self.baseline is not self._at_cutoff:
            notices.append(_OTHER_BASELINE)
            shortfalls = predictor.shortfalls(row, self._at_cutoff, self._link)
            if reasons := at_least_one(
                self._in_points(_if_adverse(shortfalls, row, favourable), row)
            ):
                return reasons, notices
        shortfalls = _if_adverse(self._shapley(predictor, row), row, favourable)
        if reasons := at_least_one(self._in_points(shortfalls, row)):
            return reasons, notices
        behind = self._at_cutoff.mean_woe - predictor.encoder.woe[row.slots]
        weakest = int(self._in_points(behind, row).argmax())
        points = float(points_to_approval(self._policy, score))
        return [self._reason(weakest, slots, points)], [_NO_SINGLE_CAUSE]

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


def _favourable_slots(baseline: Baseline, *, only_safest: bool) -> Bools:
    """Per slot, whether its loans did at least as well as the baseline's, so that it is no reason.

    With `only_safest`, no ordinary bin may have done better either. A characteristic that tells
    next to nothing alone counts through others, so its WOE clears no value but a count of zero.
    """
    encoder = baseline.encoder
    bar = baseline.mean_woe - 1e-9
    if only_safest:
        ordinary = np.where(
            (encoder.kinds == "ordinary") & ~encoder.untrained, encoder.woe, -np.inf
        )
        bar = np.maximum(bar, np.maximum.reduceat(ordinary, encoder.first_slot[:-1]))
    tells = np.array([each.iv >= MIN_TELLING_IV for each in encoder.characteristics])
    is_judged = (tells[encoder.owner] | (encoder.typical == 0)) & ~encoder.untrained
    favourable: Bools = is_judged & (encoder.woe >= bar[encoder.owner])
    return favourable


def _if_adverse(shortfalls: Floats, rows: Rows, favourable: Bools | None) -> Floats:
    """`shortfalls`, in which a favourable bin costs nothing."""
    if favourable is None:
        return shortfalls
    return np.where(favourable.take(rows.slots), np.minimum(shortfalls, 0.0), shortfalls)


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
