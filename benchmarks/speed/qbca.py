"""QBCA in its paper's form beside the paper's algorithm, on the same boxes, in vectorised NumPy.

NumPy counts every box. Obligor passes over those that no applicant could make a premise.
"""

from collections.abc import Iterator

import numpy as np

import obligor
from benchmarks.speed.race import Race, in_turns, numeric_split, require
from obligor.features.transforms import coordinates, slot_coordinates

OPTIONS = {"form": "paper", "working_set": 2_000, "iterations": 2_000, "subsample": 4}
OURS, THEIRS = 500, 4


def measure() -> Iterator[Race]:
    training, held, target = numeric_split()
    model = obligor.train(training, target=target, family="qbca", options=OPTIONS, holdout=0)
    predictor, encoder = model.predictor, model.encoder
    points, goods = predictor.context.points, predictor.details.goods
    classes = [np.ascontiguousarray(each.T) for each in (points[:goods], points[goods:])]
    corners = points[predictor.members].min(axis=1), points[predictor.members].max(axis=1)

    def inside(loans: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        held = np.ones((len(low), loans.shape[1]), np.bool_)
        for j, column in enumerate(loans):
            held &= (low[:, j, None] <= column) & (column <= high[:, j, None])
        return np.count_nonzero(held, axis=1)

    def plain_vote(x: np.ndarray) -> float:
        low, high, support = np.minimum(corners[0], x), np.maximum(corners[1], x), []
        for c, (own, other) in enumerate((classes, classes[::-1])):
            box = low[c::2], high[c::2]
            is_premise = inside(other, *box) <= predictor.details.alpha * other.shape[1] + 1e-9
            support.append((inside(own, *box) * is_premise).mean() / own.shape[1])
        return support[1] - support[0]

    applicants = held.drop(target).head(OURS).to_dicts()
    rows = encoder.encode_frame(held.head(THEIRS))
    queries = coordinates(rows, slot_coordinates(encoder, raw=True))
    votes = [plain_vote(x) for x in queries]
    require(np.allclose(votes, predictor.risk(rows), rtol=0, atol=1e-12), "the votes differ")

    def vote_ours() -> None:
        for applicant in applicants:
            model.log_odds(encoder.encode([model.reader.read(applicant)[0]]))

    ours, theirs = in_turns([vote_ours, lambda: [plain_vote(x) for x in queries]], rounds=3)
    yield Race(
        "QBCA, one applicant's PD: 2,000 rows, 2,000 iterations a class",
        "vectorised NumPy",
        ours / OURS,
        theirs / THEIRS,
        300,
        f"equal votes, from the {len(predictor.live):,} boxes that can be premises",
    )
