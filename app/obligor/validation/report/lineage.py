"""The last section: what was run, on what, and who signs for it."""

from collections.abc import Iterator
from dataclasses import asdict
from datetime import UTC, datetime
from importlib import metadata

from obligor.families.exhibits import Table
from obligor.families.registry import family_named
from obligor.features.floors import Floors
from obligor.strategy.decision import lowest_scores
from obligor.validation.formatting import fixed, percent, settings_text
from obligor.validation.report.blocks import Block, Facts
from obligor.validation.report.data import ReportData
from obligor.validation.results import Results

MAX_COLUMNS, MAX_FOLDS = 5, 50
PROTOCOLS = {
    "holdout": "Hold-out",
    "out-of-time": "Out-of-time",
    "test-file": "Test file",
    "k-fold": "Cross-validation",
    "per-period": "Cross-validation within each period",
    "walk-forward": "Walk-forward",
    "bootstrap": "Balanced bootstrap",
    "frozen": "Frozen model on new loans",
    "sample": "An imported or recalibrated model, on its sample",
}


def lineage(report: ReportData) -> Iterator[Block]:
    fit, results = report.fits[report.leader], report.results
    recipe, policy, origin = fit.content.recipe, fit.content.policy, fit.lineage
    scale, resamples, shrunk = recipe.scale, results and results.resamples, origin.optimism_factor
    floors = Floors.fine(recipe.binning)
    if family_named(fit.content.family).coarse_bins:
        floors = Floors.coarse(recipe.binning, origin.rows, origin.bads)
    design = f"{origin.design_set_id}, revision {origin.design_set_revision}"
    # The balanced bootstrap gives each fit a population_bad_rate that weighs no figure.
    balanced = results and results.protocol == "bootstrap" and not results.sample_bad_rate
    weighted = recipe.population_bad_rate and not balanced
    run = {
        "Loans": report.source,
        **report.facts,
        "Bad means": f'the column "{recipe.target}" is {" or ".join(recipe.bad)}',
        "Application date": recipe.date,
        "Weight": recipe.weight,
        "Weighted to a bad rate of": weighted and percent(recipe.population_bad_rate),
        "Protected, never scored": ", ".join(recipe.protected),
        "Protocol": results and f"{PROTOCOLS[results.protocol]}: {results.measured_on}",
        "Seed": str(results.seed if results else origin.seed),
        "Bootstrap": resamples and f"{resamples:,} samples of the loans",
        "Report written": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC, by Obligor "
        f"{metadata.version('obligor')}",
    }
    yield Facts("This validation", run)
    low, high = policy.baseline_band
    own = {
        "Fit": f"{fit.description}, {origin.bads:,} of them bad",
        "Family": fit.content.family,
        "Model id": fit.model_id,
        "Trained": f"{origin.trained_at:%Y-%m-%d %H:%M} UTC, with seed {origin.seed}",
        "Software": ", ".join(f"{name} {version}" for name, version in origin.versions.items()),
        "Portfolio": origin.portfolio,
        "Design set": origin.design_set_id and design,
        "Loans from": origin.since and str(origin.since),
        "Revised from": origin.revised_from,
        "Recalibrated": origin.recalibration and f"{origin.recalibration.at:%Y-%m-%d %H:%M} UTC",
        "Log-odds shrunk to": shrunk and f"{shrunk:.0%}, to hold on new loans",
        "Binning": settings_text(recipe.binning.model_dump() | asdict(floors)),
        "Selection": settings_text(recipe.selection.model_dump()),
        "Balancing": recipe.balance,
        "Scale": f"{scale.score:g} points at odds of {scale.odds:g} to 1; {scale.pdo:g} more "
        "double the odds",
        "Decision": ", ".join(f"{each} from {lowest}" for each, lowest in lowest_scores(policy)),
        "Reasons compare with": "all loans"
        if policy.baseline == "all"
        else f"loans scoring {low} to {high}",
    }
    if origin.imported_from:
        own |= dict.fromkeys(("Trained", "Binning", "Selection", "Balancing"))
        own["Imported"] = f"{origin.trained_at:%Y-%m-%d %H:%M} UTC, from {origin.imported_from}"
    yield Facts(report.leader, own)
    if results and len(results.folds) > 1:
        yield _folds(results)
    yield Table(
        title="Sign-off",
        header=("Role", "Name", "Date", "Signature"),
        rows=[(role, "", "", "") for role in ("Model owner", "Independent reviewer", "Approver")],
    )


def _folds(results: Results) -> Table:
    shown = results.leaderboard[:MAX_COLUMNS]
    return Table(
        title="Each fit's AUC",
        caption=f"The first {MAX_FOLDS} of {len(results.folds):,}."
        * (len(results.folds) > MAX_FOLDS),
        header=("Split", "Fitted on", "Measured on", "Bad", *(each.model for each in shown)),
        rows=[
            (
                fold.name,
                *(f"{n or 0:,}" for n in (fold.fitted_on, fold.measured_on, fold.bads)),
                *(fixed(own.auc if (own := each.folds[i].figures) else None) for each in shown),
            )
            for i, fold in enumerate(results.folds[:MAX_FOLDS])
        ],
    )
