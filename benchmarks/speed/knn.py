"""Exact kNN beside faiss and scikit-learn.

The peers get the model's own coordinates ready made, and only find the neighbours' bad rate.
"""

from collections.abc import Iterator

import numpy as np
import polars as pl
from sklearn.neighbors import NearestNeighbors

import obligor
from benchmarks.speed.race import Race, in_turns, numeric_split, require, seconds

K = 500
OURS, THEIRS = 5_000, 200


def coordinates(model: obligor.Model, frame: pl.DataFrame) -> np.ndarray:
    """In which Henley and Hand's metric is the Euclidean one."""
    details = model.predictor.details
    woe = model.encoder.woe[model.encoder.encode_frame(frame).slots]
    return np.column_stack((woe, details.d**0.5 * woe @ details.direction)).astype(np.float32)


def measure() -> Iterator[Race]:
    import faiss

    training, held, target = numeric_split()
    options = {"k": K, "k_range": 0}
    model = obligor.train(training, target=target, family="knn", options=options, holdout=0)
    inputs, bad = held.drop(target), training[target].to_numpy()
    points, queries = coordinates(model, training), coordinates(model, inputs)
    flat = faiss.IndexFlatL2(points.shape[1])
    flat.add(points)
    tree = NearestNeighbors(n_neighbors=K).fit(points)
    peers = {
        "faiss flat index": lambda some: bad[flat.search(some, K)[1]].mean(axis=1),
        "scikit-learn": lambda some: bad[tree.kneighbors(some)[1]].mean(axis=1),
    }

    applicants = inputs.head(OURS).to_dicts()
    rates = [model.score(each).explanation["neighbours"]["bads"] / K for each in applicants]
    gaps = {n: np.abs(peer(queries[:OURS]) - rates).mean() for n, peer in peers.items()}
    # The peers break ties at the k-th distance as they please.
    require(max(gaps.values()) < 0.002, f"the neighbours' bad rates differ by {gaps}")

    def score_ours() -> None:
        for applicant in applicants:
            model.score(applicant)

    name, peer = next(iter(peers.items()))
    ours, theirs = in_turns([score_ours, lambda: [peer(q[None]) for q in queries[:THEIRS]]])
    yield Race(
        f"`model.score`, kNN, k = {K}, exact, with reasons",
        name,
        ours / OURS,
        theirs / THEIRS,
        8,
        f"mean difference in bad rate {gaps[name]:.5f}",
    )
    _, name = min((seconds(lambda p=p: p(queries[:OURS])), n) for n, p in peers.items())
    ours, theirs = in_turns([lambda: model.score_frame(inputs), lambda: peers[name](queries)], 3)
    yield Race(
        f"`model.score_frame`, the same, a row of {len(inputs):,}",
        f"{name}, the faster of the two",
        ours / len(inputs),
        theirs / len(inputs),
        15,
        f"mean difference in bad rate {gaps[name]:.5f}",
    )
