"""Henley and Hand (1996), Tables 6 and 7, on Give Me Some Credit thinned to their bad rate."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from benchmarks.datasets import SIX_SETS
from benchmarks.papers.study import Effort, Method, Study, beside, header, row
from obligor.features.floors import Floors
from obligor.metrics.decisions import Bounds
from obligor.metrics.ranking import bad_rate_among_accepted

SPLITS = 5
ACCEPTANCE = 0.7
BAD_RATE = 0.545
TEST_SHARE = 4_132 / (15_054 + 4_132)
WEIGHT_OF_A_GOOD = 4
"""In Table 7's test sets."""

KNN = {"k_range": 0, "criterion": "bad-rate", "equal_classes": True, "drop_wrong_signs": False}
TABLE_6: dict[str, tuple[Method, float]] = {
    "kNN, any D": (("knn", KNN), 43.09),
    "kNN, D = 0": (("knn", KNN | {"d": 0}), 43.25),
    "Logistic regression": (("scorecard", {}), 43.30),
    "Linear regression": (("linear", {"drop_wrong_signs": False}), 43.36),
    "Decision tree": (("cart", {}), 43.77),
    "Decision graph": (("decision-graph", {}), 43.77),
}
TABLE_7 = {
    "Linear regression": (13.18, 13.13, 12.47, 12.27, 12.65),
    "kNN, any D": (12.95, 12.84, 12.44, 11.78, 12.82),
}


def tables_6_and_7(effort: Effort) -> Iterator[str]:
    """Henley and Hand, Tables 6 and 7: the bad rate in % among the 70% accepted, in five splits."""
    same_bins_for_all = {"tree": {}, "binning": asdict(Floors())}
    study = Study(SIX_SETS["Give Me Some Credit"], effort, same_bins_for_all)
    bads, goods = np.flatnonzero(study.bad), np.flatnonzero(~study.bad)
    goods = np.random.default_rng(0).permutation(goods)[: round(len(bads) * (1 / BAD_RATE - 1))]
    methods, splits = [method for method, _ in TABLE_6.values()], effort.of(SPLITS)
    plain, reweighted = ({name: [] for name in TABLE_6} for _ in range(2))
    chosen = []
    for seed in range(splits):
        shuffled = np.random.default_rng([1, seed]).permutation(np.concatenate((bads, goods)))
        test, design = np.split(shuffled, [round(TEST_SHARE * len(shuffled))])
        bad = study.bad[test]
        for name, model in zip(TABLE_6, study.fits(methods, design, seed), strict=True):
            pd = study.pds(model, test)
            for rates, good in ((plain, 1.0), (reweighted, WEIGHT_OF_A_GOOD)):
                weight = np.where(bad, 1.0, good)
                rates[name].append(100 * bad_rate_among_accepted(pd, bad, weight, ACCEPTANCE))
            if name == "kNN, any D":
                chosen.append("k = {k}, D = {d:g}".format(**model.content.options))

    yield header("Table 6", "The paper", "Ours", "Less kNN's", "Its standard error")
    for name, (_, theirs) in TABLE_6.items():
        excess = np.subtract(plain[name], plain["kNN, any D"])
        noise = excess.std() / np.sqrt(max(1, splits - 1))
        ours = np.mean(plain[name])
        yield row(name, f"{theirs:.2f}", f"{ours:.2f}", f"{excess.mean():+.2f}", f"{noise:.2f}")
    best, _ = Bounds.of(1 - BAD_RATE, ACCEPTANCE).bad_rate_among_accepted
    yield f"\n{len(shuffled):,} loans. The best possible is {best:.1%}."
    yield f"Chosen: {'; '.join(chosen)}.\n"

    yield header("Table 7", *(f"Split {n + 1}" for n in range(splits)), "Mean")
    for name, theirs in TABLE_7.items():
        ours = [*reweighted[name], np.mean(reweighted[name])]
        yield row(name, *beside(ours, [*theirs[:splits], np.mean(theirs)], ".2f"))
