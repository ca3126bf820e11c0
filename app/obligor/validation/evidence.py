"""How one model behaved on loans that it had not seen, in totals that hold no borrower's record."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obligor.arrays import Bools, Floats, Ints
from obligor.documents import Document
from obligor.features.woe import Totals, information
from obligor.metrics.backtests import jeffreys
from obligor.metrics.ranking import Tally, auc, auc_influence
from obligor.metrics.stability import Stability, as_evidence, quantile_edges, stability
from obligor.metrics.uncertainty import (
    Interval,
    auc_interval,
    rate_interval,
    surprise_weight,
    weights_either_way,
)
from obligor.model.model import Model
from obligor.recipe.loans import Loans
from obligor.strategy.decision import DECISIONS, decide_each
from obligor.validation.decisions import DecisionFigures, decision_figures
from obligor.validation.fairness import Fairness, assess_fairness
from obligor.validation.fidelity import Fidelity, swap_test
from obligor.validation.periods import by_period, finest_period
from obligor.validation.scored import ScoredRows

MAX_PERIODS = 20
BANDS = 10
DONORS = 20


@dataclass(frozen=True)
class SampleSizes:
    """How many refused applicants get reasons, and roughly how many swaps the swap test scores.

    Both cost far more than scoring, so they are taken on samples.
    """

    reasons: int
    swaps: int


FULL_SAMPLES = SampleSizes(reasons=1_000, swaps=60_000)
SMALL_SAMPLES = SampleSizes(reasons=200, swaps=6_000)


class Segment(Document):
    """A grade, PD band or period. `rows` and `bads` are counts, and the rest is weighted."""

    label: str
    rows: int
    bads: int
    share: float
    mean_pd: float
    bad_rate: float
    bad_rate_interval: Interval
    p_value: float
    """Jeffreys' test: near 0 the PDs are too low, and near 1 too high."""
    acceptance_rate: float


class PeriodSegment(Segment):
    auc: float | None
    auc_interval: Interval | None
    stability: Stability
    """The PSI of its scores, against the training loans of the fits that gave them."""


class ByScore(Document):
    """The weight of goods and of bads at each distinct score, in rising order of score."""

    scores: tuple[int, ...]
    goods: tuple[float, ...]
    bads: tuple[float, ...]

    @property
    def tally(self) -> Tally:
        return Tally(np.array(self.goods[::-1]), np.array(self.bads[::-1]))


class CharacteristicShift(Document):
    """How a characteristic's distribution and IV differ from those in training."""

    characteristic: str
    training_iv: float
    iv: float | None
    stability: Stability
    untrained: float
    """The share that falls in a bin where training had no loan."""


class ReasonShare(Document):
    code: str
    text: str
    first: float
    listed: float
    """The shares of the refused who get it as their first reason, and as any."""
    mean_points: float


class Evidence(Document):
    """The totals behind a model's report. From `shifts` on, they describe one fit on its fold."""

    cutoffs: tuple[int, int]
    """The lowest and the highest among the fits that scored the loans."""
    training_gini: float
    whole: Segment
    by_score: ByScore
    bands: tuple[Segment, ...]
    """PD bands of about equal weight, safest first."""
    grades: tuple[Segment, ...]
    periods: tuple[PeriodSegment, ...]
    stability: Stability
    fairness: Fairness
    shifts: tuple[CharacteristicShift, ...]
    refused: int
    """How many refused applicants the reasons were counted on."""
    reasons: tuple[ReasonShare, ...]
    fidelity: Fidelity | None
    decisions: DecisionFigures | None = None
    """Of all the fits. None in artifact format 1."""


def collect_evidence(
    model: Model,
    loans: Loans,
    weight: Floats,
    scored: ScoredRows,
    own: Bools,
    samples: SampleSizes,
    seed: int,
) -> Evidence:
    """Summarise `loans`, which several fits may have scored. `model` scored the rows in `own`."""
    cutoffs = [fit.cutoff for fit in scored.fits]
    segments = Segmenter(loans.bad, weight, scored)
    scores, kind = np.unique(scored.scores, return_inverse=True)
    band = quantile_edges(scored.pd, weight, BANDS).searchsorted(scored.pd)
    periods = by_period(loans.day, finest_period(loans.day, MAX_PERIODS))
    everyone, unseen = np.arange(len(loans)), loans.take(own)
    refused = np.random.default_rng([seed, 4]).permutation(np.flatnonzero(own & ~scored.approved))
    refused = refused[: samples.reasons]
    return Evidence(
        cutoffs=(min(cutoffs), max(cutoffs)),
        training_gini=model.metrics.development.gini,
        whole=segments.of("All", everyone),
        by_score=ByScore(
            scores=scores.tolist(),
            goods=np.bincount(kind, weight * ~loans.bad).tolist(),
            bads=np.bincount(kind, weight * loans.bad).tolist(),
        ),
        bands=tuple(segments.of(str(n + 1), np.flatnonzero(band == n)) for n in np.unique(band)),
        grades=segments.grades(model.policy.grade_names),
        periods=tuple(segments.period(name, rows) for name, rows in periods.items()),
        stability=segments.stability(everyone),
        fairness=assess_fairness(model, loans, scored, weight, seed),
        shifts=_shifts(model, unseen),
        refused=len(refused),
        reasons=reason_shares(model, loans.take(refused), weight[refused]),
        fidelity=_fidelity(model, unseen, scored.scores[own], samples, seed),
        decisions=decision_figures(model, loans, weight, scored),
    )


class Segmenter:
    """Computes the figures of any subset of the scored loans."""

    def __init__(self, bad: Bools, weight: Floats, scored: ScoredRows) -> None:
        self._bad, self._weight, self._scored = bad, weight, scored
        self._as_good, self._as_bad = weights_either_way(bad, weight)

    def of(self, label: str, rows: Ints) -> Segment:
        weight, bad, pd = self._weight[rows], self._bad[rows], self._scored.pd[rows]
        mean_pd, bad_rate, accepted = (
            float(np.average(each, weights=weight))
            for each in (pd, bad, self._scored.approved[rows])
        )
        either_way = self._as_good[rows], self._as_bad[rows]
        size = weight.sum() / np.average(surprise_weight(bad_rate, *either_way), weights=weight)
        # The test takes each loan's own PD as given, and the interval only the common bad rate.
        tested = weight.sum() / np.average(
            surprise_weight(pd, *either_way), weights=weight * pd * (1 - pd)
        )
        return Segment(
            label=label,
            rows=len(rows),
            bads=int(bad.sum()),
            share=weight.sum() / self._weight.sum(),
            mean_pd=mean_pd,
            bad_rate=bad_rate,
            bad_rate_interval=rate_interval(bad_rate, size),
            p_value=jeffreys(mean_pd, tested, bad_rate * tested),
            acceptance_rate=accepted,
        )

    def grades(self, names: Sequence[str]) -> tuple[Segment, ...]:
        grade = self._scored.grade
        return tuple(self.of(names[n], np.flatnonzero(grade == n)) for n in np.unique(grade))

    def period(self, label: str, rows: Ints) -> PeriodSegment:
        plain, area, interval = self.of(label, rows), None, None
        if min(plain.bads, plain.rows - plain.bads) > 1:
            own = self._scored.pd[rows], self._bad[rows], self._weight[rows]
            area = auc(*own)
            interval = auc_interval(area, auc_influence(*own))
        shift = self.stability(rows)
        return PeriodSegment(**dict(plain), auc=area, auc_interval=interval, stability=shift)

    def stability(self, rows: Ints) -> Stability:
        return self._scored.stability(rows, self._weight[rows])


def _shifts(model: Model, loans: Loans) -> tuple[CharacteristicShift, ...]:
    """It uses the loans' own weights, as binning did, and not the population's."""
    encoder, weight, shifts = model.encoder, as_evidence(loans.weight), []
    slots = encoder.encode_frame(loans.inputs).slots - encoder.first_slot[:-1]
    for j, each in enumerate(encoder.characteristics):
        goods, bads = (
            np.bincount(slots[:, j], weight * own, len(each.bins)).astype(np.float64)
            for own in (~loans.bad, loans.bad)
        )
        trained = np.array([b.goods + b.bads for b in each.bins])
        trained *= sum(b.rows for b in each.bins) / trained.sum()
        totals = Totals(goods.sum(), bads.sum(), model.recipe.binning.smoothing)
        pooled = [np.bincount(each.scored_as, own).astype(np.float64) for own in (goods, bads)]
        shifts.append(
            CharacteristicShift(
                characteristic=each.name,
                training_iv=each.iv,
                iv=information(pooled[0], pooled[1], totals).sum()
                if goods.any() and bads.any()
                else None,
                stability=stability(trained, goods + bads),
                untrained=(goods + bads)[encoder.untrained[encoder.slots_of(j)]].sum()
                / weight.sum(),
            )
        )
    return tuple(shifts)


def reason_shares(model: Model, refused: Loans, weight: Floats) -> tuple[ReasonShare, ...]:
    if not len(refused):
        return ()
    answers = model.answers(model.encode_frame(refused.inputs), explain=False)
    first, listed, points = (defaultdict[str, float](float) for _ in range(3))
    texts = defaultdict[str, Counter[str]](Counter)
    for answer, share in zip(answers, (weight / weight.sum()).tolist(), strict=True):
        codes = [reason.code for reason in answer.reasons]
        for code in codes[:1]:
            first[code] += share
        for code in dict.fromkeys(codes):
            listed[code] += share
        for reason in answer.reasons:
            points[reason.code] += share * reason.points
            texts[reason.code][reason.text] += 1
    return tuple(
        ReasonShare(
            code=code,
            text=texts[code].most_common(1)[0][0],
            first=first[code],
            listed=listed[code],
            mean_points=points[code] / listed[code],
        )
        for code in sorted(listed, key=lambda code: (-first[code], -listed[code]))
    )


def _fidelity(
    model: Model, loans: Loans, scores: Ints, samples: SampleSizes, seed: int
) -> Fidelity | None:
    if not {"approve", "decline"} <= set(np.take(DECISIONS, decide_each(model.policy, scores))):
        return None
    applicants = min(max(samples.swaps // (DONORS * len(model.encoder.inputs)), 15), 300)
    # The test scores all that it is given, and needs only enough to draw from.
    rows = np.random.default_rng([seed, 5]).permutation(len(loans))[: 10 * applicants]
    rows = np.union1d(rows, [scores.argmin(), scores.argmax()])
    with np.errstate(invalid="ignore", divide="ignore"):
        found = swap_test(model, loans.inputs[rows], applicants, DONORS, seed)
    return found if math.isfinite(found.fidelity) and found.best_gain > 0 else None
