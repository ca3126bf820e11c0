"""How well a model's inputs tell the groups of a protected column apart."""

import numpy as np

from obligor.arrays import Bools, Floats, Ints, Slots
from obligor.documents import Document
from obligor.features.encoder import Encoder
from obligor.metrics.ranking import auc
from obligor.metrics.splits import stratified_folds
from obligor.validation.groups import Grouping

PROXY_AUC = 0.7
FOLDS = 5
MAX_ROWS = 30_000


class Proxy(Document):
    characteristic: str | None
    """None for all the characteristics together."""
    group: str
    auc: float
    """The out-of-fold AUC for telling `group` from the rest. No other group has a higher one."""
    flagged: bool


def find_proxies(
    encoder: Encoder, slots: Slots, column: str, groups: Grouping, weight: Floats, seed: int
) -> tuple[tuple[Proxy, ...], Proxy | None]:
    """Test each characteristic but `column`, strongest first, and then all of them together.

    Loans whose group is not known are left out.
    """
    rng = np.random.default_rng([seed, 3])
    others = [j for j, name in enumerate(encoder.names) if name != column]
    known = np.flatnonzero(~groups.unknown[groups.index])
    candidates = np.flatnonzero(~groups.small & ~groups.unknown)
    if not others or len(candidates) < 2:
        return (), None
    areas = []
    for group in candidates:
        inside = groups.index[known] == group
        sides = (rng.permutation(known[side]) for side in (inside, ~inside))
        rows = np.concatenate([side[: MAX_ROWS // 2] for side in sides])
        member, own = groups.index[rows] == group, weight[rows]
        fold = stratified_folds(member, FOLDS, rng)
        evidence = _membership_woe(slots[rows][:, others], member, own, fold, len(encoder.bins))
        areas.append([auc(each, member, own) for each in (*evidence.T, evidence.sum(axis=1))])
    names = [*(encoder.names[j] for j in others), None]
    *alone, together = (
        Proxy(
            characteristic=name,
            group=groups.labels[candidates[by_group.argmax()]],
            auc=by_group.max(),
            flagged=by_group.max() >= PROXY_AUC,
        )
        for name, by_group in zip(names, np.array(areas).T, strict=True)
    )
    return tuple(sorted(alone, key=lambda each: -each.auc)), together


def _membership_woe(slots: Slots, member: Bools, weight: Floats, fold: Ints, count: int) -> Floats:
    """[rows, characteristics]: each bin's WOE for membership, from the other folds' loans."""
    evidence = np.empty(slots.shape)
    for number in range(FOLDS):
        held = fold == number
        smoothing = 1 / min(np.sum(side & ~held) for side in (member, ~member))
        inside, outside = (
            np.bincount(slots[rows].ravel(), np.repeat(weight[rows], slots.shape[1]), count)
            / weight[rows].sum()
            for rows in (member & ~held, ~member & ~held)
        )
        evidence[held] = np.log((inside + smoothing) / (outside + smoothing))[slots[held]]
    return evidence
