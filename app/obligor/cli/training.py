"""`obligor init` and `obligor train`."""

import shlex
from pathlib import Path
from typing import Annotated, Literal

from typer import Exit, Option

from obligor.cli import options
from obligor.cli.design_set import Identical
from obligor.cli.output import note, progress_bar, say_json, tell, write_or_print
from obligor.cli.read_options import flags_of, read_tables, reads_files
from obligor.errors import InputError
from obligor.files.options import ReadOptions


@reads_files
def init(
    data: options.Data,
    target: Annotated[str, Option(metavar="COL", help="The outcome column.")],
    bad: options.Bad = None,
    settings: options.Pairs = None,
    out: Annotated[Path, Option(help="Where to write it; - for stdout.")] = Path("recipe.toml"),
    force: Annotated[bool, Option("--force", help="Overwrite the file.")] = False,
    preset: Annotated[
        str | None,
        Option(metavar="NAME", help="Add the financial ratios and filters of qiu or zhang."),
    ] = None,
    fields: Annotated[
        list[str] | None,
        Option(
            "--field", metavar="FIELD=COL", help="The column that holds one of the preset's fields."
        ),
    ] = None,
    unit: Annotated[float, Option(help="What an amount of 1 stands for, such as 1000.")] = 1,
    *,
    reading: ReadOptions,
) -> None:
    """Write a commented recipe from the data."""
    from obligor.files.read import read_table
    from obligor.recipe.inference.settle import written_recipe
    from obligor.training.recipe_settings import draft_recipe, with_preset, with_settings

    with progress_bar() as progress:
        progress(0.0, f"reading {data.name}")
        table = read_table(data, reading)
        draft = with_preset(draft_recipe(None, target, bad), preset, fields or [], unit)
        draft = with_settings(draft, options.parse_settings(settings), table)
        progress(0.3, "inferring the recipe")
        text, notes, questions = written_recipe(table, draft_recipe(draft, None, bad))
    note(notes)
    tell(*(f"to settle before training: {each}" for each in questions))
    training = ["obligor", "train", str(data), *flags_of(reading), "--recipe", str(out)]
    write_or_print(out, text, overwrite=force, then=f"Edit it, then: {shlex.join(training)}")


@reads_files
def train(
    data: options.PastLoans = None,
    recipe: options.RecipeFile = None,
    target: options.Target = None,
    bad: options.Bad = None,
    date: options.Date = None,
    portfolio: Annotated[
        str | None,
        Option(
            metavar="NAME", help='Needed if there are several. With DATA, "default" by default.'
        ),
    ] = None,
    family: options.Families = None,
    settings: options.Pairs = None,
    holdout: Annotated[
        float | None, Option(help="The share to measure on, 0.2 by default; 0 measures nothing.")
    ] = None,
    since: options.Since = None,
    test: options.Test = None,
    no_refit: Annotated[bool, Option("--no-refit", help="Ship the fit that was measured.")] = False,
    seed: Annotated[int, Option(help="The same seed gives the same model.")] = 0,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    append: Annotated[bool, Option("--append", help="Add DATA to the design set.")] = False,
    replace: Annotated[bool, Option("--replace", help="Start a new design set from DATA.")] = False,
    identical: Identical = None,
    waiting: Annotated[
        Literal["move", "drop"] | None,
        Option(help="What --replace does with waiting loans that DATA lacks."),
    ] = None,
    as_json: options.AsJson = False,
    *,
    reading: ReadOptions,
) -> None:
    """Store the loans, train models on them, measure them and register them."""
    from obligor.cli.reports import report_training, training_json
    from obligor.families.registry import DEFAULT, expand
    from obligor.model.wording import unworded_reasons
    from obligor.recipe.recipe_file import read_recipe
    from obligor.service.training import train as training
    from obligor.service.training.request import TrainRequest
    from obligor.training.fanout import on_cluster

    if append and replace:
        raise InputError("Give --append or --replace, not both.")
    if (append or replace) and data is None:
        raise InputError("--append and --replace need DATA.")
    if test and holdout:
        raise InputError("Give --holdout or --test, not both.")
    if (identical and not append) or (waiting and not replace):
        raise InputError("--identical goes with --append, and --waiting with --replace.")
    table, test_table = read_tables(reading, data, test)
    request = TrainRequest(
        families=tuple(expand(family or [DEFAULT])),
        holdout=TrainRequest.holdout if holdout is None else holdout,
        refit=not no_refit,
        seed=seed,
        since=since.date() if since else None,
        jobs=jobs,
        identical=identical,
        waiting=waiting,
        recipe=read_recipe(recipe) if recipe else None,
        settings=options.parse_settings(settings),
        data=table,
        test=test_table,
        target=target,
        bad=bad,
        date=date,
        portfolio=portfolio,
        mode="append" if append else "replace" if replace else None,
        actor=options.actor(),
    )
    service = options.service()
    options.require_portfolio(portfolio)
    with on_cluster(scheduler), progress_bar() as progress:
        trained = training.train(service, request, progress)
    models = [service.models.trained(version) for version in trained.versions]
    scored = dict.fromkeys(name for model in models for name in model.encoder.inputs)
    trained.notes.extend(unworded_reasons(models[0].recipe, scored))
    note(trained.notes)
    if as_json:
        say_json(training_json(service, trained))
    else:
        report_training(service, trained)
    tell(*(f"error: {name} was not trained: {error}" for name, error in trained.failures.items()))
    if trained.failures:
        raise Exit(1)
