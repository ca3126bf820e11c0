import itertools

import numpy as np
import polars as pl
import pytest
from scipy import stats

from obligor.families.bact.chain import Chain, RankedColumns, r_hat_and_effective_size
from obligor.families.bact.moves import LEAF, MISSING, UNIT, draw_latents
from obligor.families.bact.posterior import Posterior
from obligor.families.bact.shapley import Steps
from tests.synthetic import applicants, make_loans, train

LOANS = make_loans(800)
NEW = make_loans(300, seed=5)


def chain_on(data, bad, trees, seed=0, alpha=0.95, beta=2.0, offset=0.0):
    return Chain(data, bad, trees=trees, alpha=alpha, beta=beta, offset=offset, seed=[seed])


@pytest.mark.parametrize(
    ("alpha", "table"),
    [(0.5, [0.5, 0.383, 0.098, 0.017, 0.003]), (0.95, [0.05, 0.552, 0.275, 0.092, 0.031])],
)
def test_without_a_likelihood_tree_sizes_follow_the_papers_table_1(alpha, table):
    no_rows = RankedColumns(np.zeros((30, 0), np.uint8), [np.arange(254.0)] * 30)
    chain, sizes = chain_on(no_rows, np.zeros(0, bool), trees=300, alpha=alpha), []
    for sweep in range(1500):
        chain.sweep(1.0)
        if sweep >= 100 and sweep % 4 == 0:
            sizes.append(np.minimum(chain.leaf_counts(), 5))
    assert np.bincount(np.ravel(sizes))[1:] / np.size(sizes) == pytest.approx(table, abs=0.008)


def test_without_a_likelihood_a_learned_sigma_mu_follows_its_hyperprior():
    no_rows = RankedColumns(np.zeros((3, 0), np.uint8), [np.arange(254.0)] * 3)
    chain, drawn = chain_on(no_rows, np.zeros(0, bool), trees=2), [1.0]
    for _ in range(10_000):
        chain.sweep(drawn[-1])
        drawn.append(chain.draw_sigma_mu())
    levels = [0.1, 0.5, 0.9]
    found = np.quantile(3 / (2 * np.square(drawn)), levels)
    assert found == pytest.approx(stats.chi2.ppf(levels, 3), rel=0.1)


def test_sigma_mu_is_learned_to_be_small_where_the_inputs_tell_little():
    shuffled = LOANS.with_columns(LOANS["bad"].shuffle(0))
    options = {"b1": 200, "chains": 1}
    weak, strong = (
        train(loans, "bact", options=options).predictor.details.sigma_mu[0]
        for loans in (shuffled, LOANS)
    )
    assert weak < 0.7 * strong


def tree_from_prior(rng, codes, ranges, sigma_mu, depth=0):
    """Each row's value under one tree drawn from the prior, by plain recursion."""
    open_columns = [j for j, (low, high) in enumerate(ranges) if high > low]
    if not open_columns or rng.random() >= 0.95 * (1 + depth) ** -2:
        return np.full(codes.shape[1], rng.normal(0, sigma_mu))
    j = rng.choice(open_columns)
    (low, high), cut = ranges[j], rng.integers(*ranges[j])
    left, right = (
        tree_from_prior(rng, codes, [*ranges[:j], part, *ranges[j + 1 :]], sigma_mu, depth + 1)
        for part in ((low, cut), (cut + 1, high))
    )
    return np.where(np.where(codes[j] == MISSING, rng.random() < 0.5, codes[j] > cut), right, left)


@pytest.mark.slow
def test_with_the_truth_drawn_from_the_prior_ninety_percent_intervals_cover_ninety_percent():
    rng, covered = np.random.default_rng(0), []
    for repeat in range(150):
        points = rng.integers(0, [2, 6, 40], (250, 3)).astype(float)
        points[rng.random(250) < 0.1, 2] = np.nan
        data = RankedColumns.of(points, 100)
        ranges = [(0, len(cuts)) for cuts in data.cuts]
        truth = -0.5 + sum(tree_from_prior(rng, data.codes, ranges, 0.35) for _ in range(10))
        chain, fits = chain_on(data, truth + rng.normal(size=250) > 0, 10, repeat, offset=-0.5), []
        for _ in range(1500):
            chain.sweep(0.35)
            fits.append(chain.fit())
        low, high = np.quantile(fits[300::3], [0.05, 0.95], axis=0)
        covered.append(np.mean((low <= truth) & (truth <= high)))
    assert np.mean(covered) == pytest.approx(0.9, abs=0.02)


@pytest.mark.slow
def test_one_tree_on_one_cut_splits_as_often_as_the_exact_posterior_says():
    bad, sigma_mu = np.array([1] * 7 + [0] * 5 + [1] * 3 + [0] * 9, bool), 0.8
    grid = np.linspace(-6, 6, 2001)

    def evidence(outcomes):
        likelihood = (
            stats.norm.cdf(grid) ** outcomes.sum() * stats.norm.sf(grid) ** (~outcomes).sum()
        )
        return np.trapezoid(likelihood * stats.norm.pdf(grid, 0, sigma_mu), grid)

    split, whole = 0.4 * evidence(bad[:12]) * evidence(bad[12:]), 0.6 * evidence(bad)
    chain, splits = (
        chain_on(RankedColumns.of(np.repeat([[0.0], [1.0]], 12, 0), 9), bad, 1, alpha=0.4),
        [],
    )
    for _ in range(40_000):
        chain.sweep(sigma_mu)
        splits.append(chain.leaf_counts()[0] == 2)
    assert np.mean(splits) == pytest.approx(split / (split + whole), abs=0.015)


@pytest.mark.parametrize("mean", [-4.0, -0.5, 0.0, 2.0])
@pytest.mark.parametrize("bad", [True, False])
def test_latents_are_truncated_normal(mean, bad):
    latent, residual = np.zeros((2, 5000), np.int32)
    draw_latents(np.random.default_rng(1), np.full(5000, bad), mean, latent, residual)
    limits = (-mean, np.inf) if bad else (-np.inf, -mean)
    assert stats.kstest(latent / UNIT, stats.truncnorm(*limits).cdf).pvalue > 0.001


def walk(draw, codes):
    """The sum of one draw's trees for one row, plainly."""
    nodes = {
        (t, n): (rule, mu)
        for t, n, rule, mu in zip(draw.tree, draw.node, draw.rule, draw.mu, strict=True)
    }
    total = 0
    for tree in set(draw.tree):
        node = 1
        while (rule := nodes[tree, node][0])[0] != LEAF:
            node = 2 * node + (rule[1] < codes[rule[0]] <= rule[2])
        total += nodes[tree, node][1]
    return total


def test_shapes_stored_once_give_every_draw_of_every_chain_and_draws_differ():
    points = LOANS.select("age", "income", "arrears").cast(float).to_numpy()
    data, bad, draws, fits = (
        RankedColumns.of(points, 30),
        LOANS["bad"].cast(bool).to_numpy(),
        [[], []],
        [],
    )
    for seed, kept in enumerate(draws):
        chain = chain_on(data, bad, 15, seed)
        for _ in range(30):
            chain.sweep(0.3)
            kept.append(chain.draw())
            fits.append(chain.fit())
    posterior = Posterior.of(draws, data.cuts)
    sums = posterior.sums(np.ascontiguousarray(points))
    assert sums == pytest.approx(np.transpose(fits), abs=1e-6)
    assert sums[3] == pytest.approx(
        [walk(each, data.codes[:, 3]) for each in itertools.chain(*draws)], abs=1e-6
    )
    assert posterior.forest.sums(np.ascontiguousarray(points)) == pytest.approx(sums.mean(axis=1))
    assert len(posterior.lives) < 0.6 * 15 * 60
    assert len(set(sums[0])) == 60


@pytest.mark.slow
def test_an_increasing_transform_of_an_input_changes_nothing():
    def bent(frame):
        return frame.with_columns(
            pl.col("income").log(), pl.col("age") ** 3 - 7, pl.col("utilisation").exp()
        )

    plain, transformed = train(LOANS, "bact"), train(bent(LOANS), "bact")
    columns = ["pd", "score", "grade", "decision"]
    assert plain.score_frame(NEW)[columns].equals(transformed.score_frame(bent(NEW))[columns])


def test_the_pd_is_the_mean_of_phi_and_lies_in_its_interval():
    model = train(LOANS, "bact")
    fitted, details = model.predictor, model.predictor.details
    draws = stats.norm.cdf(
        details.offset + fitted.posterior.sums(fitted.columns.of(model.encoder.encode_frame(NEW)))
    )

    def calibrated(pd):
        return 1 / (1 + ((1 - pd) / pd) ** details.slope * np.exp(-details.shift))

    for applicant, own in zip(applicants(NEW.head(30)), draws, strict=False):
        answer = model.score(applicant)
        assert answer.pd == pytest.approx(calibrated(own.mean()))
        low, high = answer.explanation["pd_interval"]
        assert [low, high] == pytest.approx(calibrated(np.quantile(own, [0.05, 0.95])), rel=5e-3)
        assert low < answer.pd < high


def test_the_shapley_values_of_the_steps_are_those_of_the_trees():
    model = train(LOANS, "bact")
    forest, columns = model.predictor.posterior.forest, model.predictor.columns
    points = columns.of(model.encoder.encode_frame(NEW.head(60)))
    assert np.isnan(points).any()
    steps = Steps.of(forest, columns.owner)
    found = steps.shapley(points, steps.failures(points[:20]), len(model.encoder))
    assert found == pytest.approx(forest.shapley(points, points[:20], columns.owner), abs=1e-12)


def test_it_centres_on_the_base_rate_unless_balanced_and_offers_chipmans_prior():
    assert train(LOANS, "bact").predictor.details.offset == pytest.approx(
        stats.norm.ppf(LOANS["bad"].mean())
    )
    details = train(
        LOANS, "bact", options={"prior": "chipman", "k": 3}, recipe={"balance": "under"}
    ).predictor.details
    assert details.offset == 0
    assert details.sigma_mu == pytest.approx([1 / np.sqrt(40)] * 2)


def test_r_hat_and_effective_size_match_an_autoregression_and_see_a_stray_chain():
    rng, trace = np.random.default_rng(0), np.zeros((4, 20_000))
    for step in range(1, 20_000):
        trace[:, step] = 0.8 * trace[:, step - 1] + rng.normal(size=4)
    r_hat, size = r_hat_and_effective_size(trace)
    assert r_hat == pytest.approx(1, abs=0.005)
    assert size == pytest.approx(80_000 * (1 - 0.8) / (1 + 0.8), rel=0.1)
    assert r_hat_and_effective_size(trace + np.array([[0], [0], [0], [5]]))[0] > 1.5
