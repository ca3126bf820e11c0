"""BACT beside bartz and stochtree, on Taiwan: a sweep of the sampler, and one applicant's PD."""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np
from sklearn.metrics import roc_auc_score

import obligor
from benchmarks.speed.race import Race, in_turns, numeric_split, require, seconds
from obligor.families.bact.chain import Chain, RankedColumns

TREES, DRAWS, BURN_IN, SWEEPS = 200, 200, 200, 40
OURS, THEIRS = 1_000, 50


def measure() -> Iterator[Race]:
    training, held, target = numeric_split("Taiwan")
    points, bad = training.drop(target).to_numpy(), training[target].to_numpy()
    yield _sweep(points, bad)

    from stochtree import BARTModel, OutcomeModel

    model, peer = obligor.train(training, target=target, family="bact", holdout=0), BARTModel()
    probit = {"outcome_model": OutcomeModel("binary", "probit"), "sample_sigma2_global": False}
    peer.sample(
        points,
        bad,
        num_gfr=5,
        num_mcmc=DRAWS,
        general_params=probit | {"random_seed": 0},
        mean_forest_params={"num_trees": TREES},
    )
    require(model.predictor.posterior.draws == DRAWS, "the numbers of draws differ")

    def their_pds(rows: np.ndarray) -> np.ndarray:
        return peer.predict(rows, type="mean", terms="y_hat", scale="probability")

    inputs = held.drop(target)
    applicants, rows = inputs.head(OURS).to_dicts(), inputs.to_numpy(order="c")
    pds = model.score_frame(inputs)["pd"].to_numpy(), their_pds(rows)
    our_auc, their_auc = (roc_auc_score(held[target], each) for each in pds)
    require(our_auc > their_auc - 0.01, f"AUC {our_auc:.4f} against {their_auc:.4f}")

    def pds_of_ours() -> None:
        for applicant in applicants:
            model.log_odds(model.encoder.encode([model.reader.read(applicant)[0]]))

    ours, theirs = in_turns([pds_of_ours, lambda: [their_pds(row[None]) for row in rows[:THEIRS]]])
    agreement = f"AUC {our_auc:.4f} against {their_auc:.4f}"
    work = f"BACT, one applicant's PD, {DRAWS} draws"
    yield Race(work, "stochtree", ours / OURS, theirs / THEIRS, 15, agreement)


def _sweep(points: np.ndarray, bad: np.ndarray) -> Race:
    """Both chains have Chipman's prior, and are timed once they have burnt in."""
    import jax
    from bartz import Bart
    from bartz.mcmcstep import step

    offset, sigma_mu = NormalDist().inv_cdf(bad.mean()), 3 / (2 * TREES**0.5)
    ranked = RankedColumns.of(points, 100)
    chain = Chain(ranked, bad == 1, trees=TREES, alpha=0.95, beta=2.0, offset=offset, seed=[0])
    for _ in range(BURN_IN):
        chain.sweep(sigma_mu)
    columns = points.T.astype(np.float32)
    peer = Bart(
        columns,
        bad.astype(np.float32),
        outcome_type="binary",
        num_trees=TREES,
        n_burn=BURN_IN,
        n_save=1,
        num_chains=None,
        printevery=None,
    )
    fits = chain.fit(), np.asarray(peer.predict(columns))
    our_auc, their_auc = (roc_auc_score(bad, each) for each in fits)
    require(abs(our_auc - their_auc) < 0.01, f"AUC {our_auc:.4f} against {their_auc:.4f}")

    state, keys = peer._mcmc_state, iter(jax.random.split(jax.random.key(0), 10 * SWEEPS))

    def their_sweeps() -> None:
        nonlocal state
        for _ in range(SWEEPS):
            state = step(next(keys), state)
        jax.block_until_ready(state)

    seconds(their_sweeps)  # It compiles.
    ours, theirs = in_turns(
        [lambda: [chain.sweep(sigma_mu) for _ in range(SWEEPS)], their_sweeps], rounds=3
    )
    return Race(
        f"BACT sweep, {TREES} trees, Taiwan's {len(bad):,} rows",
        "bartz",
        ours / SWEEPS,
        theirs / SWEEPS,
        2.5,
        f"a draw's AUC {our_auc:.3f} against {their_auc:.3f}",
    )
