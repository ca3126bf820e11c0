"""The QBCA paper's Table 3, on its own data."""

from collections.abc import Iterator

import numpy as np

from benchmarks.datasets import SIX_SETS
from benchmarks.papers.study import Effort, Method, Study, header, row
from obligor.metrics.ranking import gini

DRAWS = 5
PER_CLASS = 1_000
PAPERS_TEST = 300
TEST_SETS = 50
"""One test of the paper's size has about 20 bads, so each draw is measured on many together."""

TREE_BINS = {"binning": {"method": "tree", "max_bins": 4}}
MODELS: dict[str, tuple[dict[str, object] | None, Method, float | None]] = {
    "Scorecard, up to four bins from one-factor trees": (TREE_BINS, ("scorecard", {}), 0.5806),
    "QBCA, the paper's form": (None, ("qbca", {"form": "paper"}), 0.6624),
    "XGBoost": (None, ("boosting", {}), 0.708),
    "Scorecard, Obligor's default": (None, ("scorecard", {}), None),
    "QBCA, Obligor's default": (None, ("qbca", {}), None),
}


def table_3(effort: Effort) -> Iterator[str]:
    """QBCA, Table 3: Gini after training on 1,000 goods and 1,000 bads, the mean of five draws."""
    yield header("Model", "The paper", "Ours", "Least to most", "Standard deviation on 300 loans")
    for name, (recipe, method, theirs) in MODELS.items():
        study, ginis, small = Study(SIX_SETS["Give Me Some Credit"], effort, recipe), [], []
        for seed in range(effort.of(DRAWS)):
            order = np.random.default_rng(seed).permutation(len(study.bad))
            classes = order[study.bad[order]], order[~study.bad[order]]
            training = np.concatenate([each[: effort.of(PER_CLASS, 100)] for each in classes])
            test = order[~np.isin(order, training)][-TEST_SETS * PAPERS_TEST :]
            (model,) = study.fits([method], training, seed)
            scored = study.pds(model, test), study.bad[test], np.ones(len(test))
            ginis.append(gini(*scored))
            parts = np.array_split(np.arange(len(test)), effort.of(TEST_SETS))
            small += [gini(*(each[part] for each in scored)) for part in parts]
        span = f"{min(ginis):.3f} to {max(ginis):.3f}"
        yield row(name, theirs or "", f"{np.mean(ginis):.4f}", span, f"{np.std(small):.3f}")
