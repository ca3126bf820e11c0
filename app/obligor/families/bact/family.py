"""Fitting BACT (Zhang and Härdle, §2).

    PD = Φ(offset + Σ tree(x)),  leaf values ~ N(0, σμ²),  P(split) = α (1 + depth)^−β

Each chain runs B1 sweeps to find σμ, B2 more to forget its start, and S from which draws are kept.
By default σμ is drawn in every sweep, so the trees shrink as far as the loans' evidence asks.
"""

from dataclasses import dataclass, field
from functools import partial
from statistics import NormalDist, fmean
from typing import Literal

import numpy as np
from pydantic import Field

from obligor.arrays import Bools, Floats
from obligor.documents import Document
from obligor.families.bact.chain import Chain, Draw, RankedColumns, r_hat_and_effective_size
from obligor.families.bact.posterior import Posterior
from obligor.families.bact.predictor import Convergence, Details, SumOfTrees
from obligor.families.base import Family, Fit, never
from obligor.families.predictor import State
from obligor.families.sample import Sample
from obligor.families.spans import spans_of
from obligor.families.trees.columns import TreeColumns
from obligor.families.tuning import run_in_this_process
from obligor.features.encoder import Encoder
from obligor.progress import Progress

MONITORED_LOANS = 50
POOR_R_HAT = 1.2


class Options(Document):
    trees: int = Field(200, ge=1, le=2_000, description="The paper's m.")
    b1: int = Field(
        300, ge=0, le=10**6, description="The first sweeps of burn-in; the paper's is 500."
    )
    b2: int = Field(
        700, ge=0, le=10**6, description="Sweeps of burn-in after that; the paper's is 1,000."
    )
    sweeps: int = Field(
        1_000, ge=4, le=10**6, description="The paper's S: sweeps to draw from, in each chain."
    )
    draws: int = Field(
        100, ge=4, le=5_000, description="Draws kept from each chain, evenly spaced."
    )
    chains: int = Field(2, ge=1, le=32, description="They run side by side where cores are spare.")
    alpha: float = Field(0.95, gt=0, lt=1, description="The prior chance that a root splits.")
    beta: float = Field(2.0, ge=0, description="How fast that chance falls with depth.")
    prior: Literal["learned", "latents", "chipman"] = Field(
        "learned",
        description="sigma_mu sampled with the trees; from the latents' range, as in the paper; or "
        "3 / (k sqrt(m)).",
    )
    k: float = Field(2.0, ge=0.1, le=100, description="For Chipman's prior.")
    cuts: int = Field(
        100, ge=1, le=254, description="Cuts for a column, at its quantiles, at most."
    )


@dataclass
class _Run:
    """What one chain records. Each list has an entry for each kept draw."""

    inverse_likelihood: Floats
    """[rows]: the sum over draws of 1 / the likelihood of a row's outcome."""
    draws: list[Draw] = field(default_factory=list)
    sigma_mu: list[float] = field(default_factory=list)
    log_likelihood: list[float] = field(default_factory=list)
    leaves: list[float] = field(default_factory=list)
    monitored: list[Floats] = field(default_factory=list)
    """The probits of a few loans."""


def fit(sample: Sample, options: Options, progress: Progress) -> Fit[Options]:
    # By name, since the order by IV could turn when a column is transformed.
    names = sample.encoder.names
    sample = sample.restricted_to(sorted(range(len(names)), key=lambda j: names[j].casefold()))
    source, rate = sample.drawn_by_weight(), float(np.average(sample.bad, weights=sample.weight))
    data = RankedColumns.of(TreeColumns(sample.encoder).of(sample.rows.take(source)), options.cuts)
    offset = round(NormalDist().inv_cdf(rate), 12) + 0.0

    shares_done = [0.0] * options.chains

    def report(c: int, done: float, step: str) -> None:
        shares_done[c] = done
        progress(sum(shares_done) / options.chains, step)

    chain = partial(_run, data, sample.bad[source], offset, options)
    runs = run_in_this_process(
        partial(chain, [sample.seed, c], partial(report, c)) for c in range(options.chains)
    )
    monitored = np.array([run.monitored for run in runs]).transpose(2, 0, 1)
    r_hats, sizes = np.array(list(map(r_hat_and_effective_size, monitored))).T
    convergence = Convergence(
        r_hat=np.median(r_hats),
        worst_r_hat=r_hats.max(),
        effective_size=np.median(sizes),
        worst_effective_size=sizes.min(),
    )
    details = Details(
        scaled_by_codes=False,
        offset=offset,
        sigma_mu=tuple(fmean(run.sigma_mu) for run in runs),
        log_likelihood_trace=tuple(run.log_likelihood for run in runs),
        leaves_trace=tuple(run.leaves for run in runs),
        convergence=convergence,
        shift=0,
        slope=1,
        spans=spans_of(sample),
    )
    posterior = Posterior.of([run.draws for run in runs], data.cuts)
    predictor = SumOfTrees(sample.encoder, details, posterior)

    # The harmonic mean of a loan's likelihood is its likelihood had the fit not seen it.
    risk, unseen = np.empty(len(sample.bad)), np.setdiff1d(np.arange(len(sample.bad)), source)
    inverse_likelihood = sum(run.inverse_likelihood for run in runs) / posterior.draws
    against_outcome = np.log(np.maximum(inverse_likelihood - 1, 1e-12))
    risk[source] = np.where(sample.bad[source], -1, 1) * against_outcome
    risk[unseen] = predictor.risk(sample.rows.take(unseen))
    note = (
        f"BACT's chains disagree: the median R-hat of a PD is {convergence.r_hat:.2f}. Their mean "
        "is usually sound, but its intervals are rough. Raise bact.b2 and bact.sweeps to improve "
        "them."
    )
    notes = [note] if convergence.r_hat > POOR_R_HAT else []
    if len(unseen):
        notes.append(
            f"BACT is fitted on {len(source):,} of the {len(risk):,} loans, drawn by weight."
        )
    return Fit.of_all(predictor, options, risk, notes)


def _run(
    data: RankedColumns,
    bad: Bools,
    offset: float,
    options: Options,
    seed: list[int],
    progress: Progress,
) -> _Run:
    from scipy.special import ndtr

    chain = Chain(
        data,
        bad,
        trees=options.trees,
        alpha=options.alpha,
        beta=options.beta,
        offset=offset,
        seed=seed,
    )
    burn_in = options.b1 + options.b2
    chipman = 3 / (options.k * options.trees**0.5)
    sigma_mu = chipman if options.prior == "chipman" else chain.sigma_mu_from_latents()
    run = _Run(np.zeros(len(bad)))
    count = min(options.draws, options.sweeps)
    kept = set((burn_in + np.arange(1, count + 1) * options.sweeps // count).tolist())
    few, sign = np.linspace(0, len(bad) - 1, MONITORED_LOANS).astype(np.int64), np.where(bad, 1, -1)

    sweeps = burn_in + options.sweeps
    for sweep in range(1, sweeps + 1):
        chain.sweep(sigma_mu)
        if options.prior == "learned":
            sigma_mu = chain.draw_sigma_mu()
        elif options.prior == "latents" and sweep == options.b1:
            sigma_mu = chain.sigma_mu_from_latents()
        if sweep in kept:
            likelihood = np.maximum(ndtr(sign * chain.fit()), 1e-12)
            run.inverse_likelihood += 1 / likelihood
            run.draws.append(chain.draw())
            run.sigma_mu.append(sigma_mu)
            run.log_likelihood.append(float(np.log(likelihood).sum()))
            run.leaves.append(float(chain.leaf_counts().mean()))
            run.monitored.append(chain.fit()[few])
        if sweep % 20 == 0:
            progress(sweep / sweeps, "sampling" if sweep > burn_in else "burning in")
    return run


def load(encoder: Encoder, state: State) -> SumOfTrees:
    posterior = Posterior.load(state, len(TreeColumns(encoder)))
    return SumOfTrees(encoder, Details.model_validate(state.details), posterior)


FAMILY = Family(Options, fit, load, selects=never, self_validating=True, gives_log_odds=True)
