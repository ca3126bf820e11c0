"""`obligor validate`."""

import hashlib
import shlex
import sys
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

from typer import Exit, Option

from obligor.cli import options
from obligor.cli.model_refs import names_a_file, trained_model
from obligor.cli.output import check_report, note, progress_bar, say_json, tell, write_report
from obligor.cli.read_options import read_tables, reads_files
from obligor.errors import InputError
from obligor.files.options import ReadOptions

if TYPE_CHECKING:
    from obligor.validation.periods import Period
    from obligor.validation.protocols import Name

_splitting = partial(Option, rich_help_panel="Splitting the loans")
_measuring = partial(Option, rich_help_panel="Measuring")


@reads_files
def validate(
    data: options.PastLoans = None,
    recipe: options.RecipeFile = None,
    target: options.Target = None,
    bad: options.Bad = None,
    date: options.Date = None,
    portfolio: options.Portfolio = None,
    family: options.Families = None,
    settings: options.Pairs = None,
    model: Annotated[
        list[str] | None,
        Option(metavar="REF_OR_FILE", help="Test this frozen model instead; repeatable."),
    ] = None,
    report: options.Report = None,
    as_json: options.AsJson = False,
    seed: Annotated[int, Option(help="The same seed gives the same figures.")] = 0,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    no_refit: Annotated[bool, Option("--no-refit", hidden=True)] = False,
    protocol: Annotated[
        str | None,
        _splitting(
            metavar="NAME",
            help="holdout, out-of-time, test-file, k-fold, per-period, walk-forward or bootstrap. "
            "By default the other options imply it.",
        ),
    ] = None,
    holdout: Annotated[
        float | None, _splitting(help="The share to measure on, 0.2 by default.")
    ] = None,
    test: Annotated[Path | None, _splitting(metavar="FILE", help="Measure on this.")] = None,
    folds: Annotated[int | None, _splitting(help="Cross-validate in so many folds.")] = None,
    repeats: Annotated[int | None, _splitting(help="Draw the splits so many times.")] = None,
    since: Annotated[
        datetime | None,
        _splitting(
            formats=["%Y-%m-%d"],
            metavar="YYYY-MM-DD",
            help="Measure on the loans from this date on.",
        ),
    ] = None,
    period: Annotated[str | None, _splitting(help="month, quarter or year.")] = None,
    incumbent: Annotated[
        str | None, _measuring(metavar="COL", help="Rank this existing score or PD too.")
    ] = None,
    acceptance: Annotated[
        float | None, _measuring(help="Compare bad rates at this share accepted.")
    ] = None,
    cost_ratio: Annotated[
        float | None, _measuring(help="Goods refused that one bad accepted costs.")
    ] = None,
    prior: Annotated[
        list[float] | None, _measuring(help="Also reweigh to this bad rate; repeatable.")
    ] = None,
    resamples: Annotated[int, _measuring(help="For intervals and paired tests.")] = 1_000,
    *,
    reading: ReadOptions,
) -> None:
    """Compare families on the same splits, or test frozen models on new loans."""
    from obligor.cli.reports import report_leaderboard
    from obligor.families.registry import DEFAULT, expand
    from obligor.recipe.recipe_file import read_recipe
    from obligor.service.training import validate as validating
    from obligor.service.training.request import TrainRequest
    from obligor.training.fanout import on_cluster
    from obligor.validation.leaderboard import MeasureOptions
    from obligor.validation.protocols import Protocol

    splitting = Protocol(
        name=cast("Name | None", protocol),
        holdout=holdout,
        folds=folds,
        repeats=repeats,
        since=since.date() if since else None,
        period=cast("Period | None", period),
    )
    measuring = MeasureOptions(
        acceptance=acceptance,
        cost_ratio=cost_ratio,
        priors=tuple(prior or ()),
        resamples=resamples,
        incumbent=incumbent,
    )
    if model and (recipe or family or settings or test or splitting != Protocol()):
        raise InputError(
            "--model tests a model as it is, on all of DATA. Leave out --recipe, --family, --set, "
            "--test and the options that split the loans."
        )
    if report:
        check_report(report, data, test, recipe, *map(Path, model or ()))
    table, test_table = read_tables(reading, data, test)
    request = TrainRequest(
        families=tuple(expand(family or [DEFAULT])),
        seed=seed,
        jobs=jobs,
        recipe=read_recipe(recipe) if recipe else None,
        settings=options.parse_settings(settings),
        data=table,
        test=test_table,
        target=target,
        bad=bad,
        date=date,
        portfolio=portfolio,
        actor=options.actor(),
    )
    stored = (
        not (data and all(map(names_a_file, model))) if model else validating.needs_store(request)
    )
    service = options.service() if stored else None
    with on_cluster(scheduler), progress_bar() as progress:
        if model:
            frozen = dict(trained_model(portfolio, ref) for ref in model)
            found = validating.validate_models(service, frozen, request, measuring, progress)
        else:
            found = validating.validate_families(service, request, splitting, measuring, progress)

    results = found.results
    note(results.notes)
    if as_json:
        say_json(results)
    else:
        report_leaderboard(results)
    if report:
        write_report(report, replace(found, facts=_facts(data, test, recipe)).html())
    tell(*(f"error: {name} was not validated: {why}" for name, why in results.failures.items()))
    if results.failures:
        raise Exit(1)


def _facts(*files: Path | None) -> dict[str, str]:
    """What a reviewer needs to run it again, and to know that the files are the same."""
    facts = {"Command": shlex.join(["obligor", *sys.argv[1:]])}
    for path in files:
        if path and path.is_file():
            with path.open("rb") as file:
                facts[f"SHA-256 of {path}"] = hashlib.file_digest(file, "sha256").hexdigest()
    return facts
