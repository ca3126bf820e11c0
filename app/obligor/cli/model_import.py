"""`obligor models import`."""

import csv
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from obligor.cli import options
from obligor.cli.output import note, say
from obligor.cli.read_options import reads_files
from obligor.errors import InputError
from obligor.files.options import ReadOptions

if TYPE_CHECKING:
    from obligor.service.registry.versions import Added
    from obligor.service.training.importing import Imported

_open = partial(Option, rich_help_panel="What the model's file may leave open")


@reads_files
def import_model(
    file: Annotated[
        Path,
        Argument(
            metavar="FILE",
            help="An .obligor artifact, a PMML scorecard, a points table, a LightGBM text model or "
            "an XGBoost JSON model.",
        ),
    ],
    portfolio: Annotated[
        str | None, Option(metavar="NAME", help="For an artifact, by default its own.")
    ] = None,
    sample: Annotated[
        Path | None,
        Option(metavar="DATA", help="Past loans with outcomes. Another tool's model needs them."),
    ] = None,
    target: options.Target = None,
    bad: options.Bad = None,
    date: Annotated[str | None, Option(metavar="COL", help="The application date.")] = None,
    recipe: options.RecipeFile = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="A recipe's key, such as cutoff.score=560."),
    ] = None,
    expect: Annotated[
        str | None,
        Option(metavar="COL", help="The owner's scores or PDs, which ours must equal."),
    ] = None,
    higher: Annotated[
        Literal["safer", "riskier"] | None, _open(help="What a higher output of the model means.")
    ] = None,
    base_points: Annotated[float | None, _open(help="To add to a card's total.")] = None,
    rounding: Annotated[
        Literal["nearest", "down"] | None, _open(help="From a card's total to its score.")
    ] = None,
    points_only: Annotated[
        bool, _open("--points-only", help="Leave behind what else a PMML file works out.")
    ] = False,
    features: Annotated[
        str | None, _open(metavar="COL,COL", help="A tree model's inputs, in its order.")
    ] = None,
    categories: Annotated[
        list[str] | None,
        _open(metavar="COL=A,B", help="What a tree model's codes 0, 1, ... stand for."),
    ] = None,
    trees: Annotated[
        Literal["best", "all"] | None, _open(help="Which to score with, after early stopping.")
    ] = None,
    *,
    reading: ReadOptions,
) -> None:
    """Verify and register an artifact, or another tool's model. A repeat adds nothing."""
    from obligor.exchange.importing.foreign import Card, ImportOptions
    from obligor.exchange.importing.model_file import is_artifact, read_model_file
    from obligor.files.read import read_table
    from obligor.recipe.recipe_file import read_recipe
    from obligor.service.registry import versions

    of_cards = {"--base-points": base_points, "--rounding": rounding, "--points-only": points_only}
    of_trees = {"--features": features, "--categories": categories, "--trees": trees}
    if is_artifact(file):
        given = {"--sample": sample, "--target": target, "--bad": bad, "--date": date}
        more = {"--recipe": recipe, "--set": settings, "--expect": expect, "--higher": higher}
        _refuse(
            {**given, **more, **of_cards, **of_trees}, f"{file} is an artifact, which is complete"
        )
        _announce(file, versions.import_file(options.service(), file, portfolio, options.actor()))
        return

    from obligor.service.training.importing import import_foreign
    from obligor.service.training.request import TrainRequest

    foreign = read_model_file(file, reading, points_only=points_only)
    _refuse(of_trees if isinstance(foreign, Card) else of_cards, f"{file} is {foreign.kind}")
    if sample is None:
        raise InputError(
            f"{file} is {foreign.kind}, so it needs past loans with their outcomes, for its "
            "reasons, its cut-off and monitoring. Give them with --sample DATA --target COL."
        )
    chosen = ImportOptions(
        expect=expect,
        higher=higher,
        base_points=base_points,
        rounding=rounding,
        features=_listed(features or ""),
        categories=dict(map(_categories, categories or ())),
        trees=trees,
    )
    request = TrainRequest(
        portfolio=portfolio,
        data=read_table(sample, reading),
        recipe=read_recipe(recipe) if recipe else None,
        settings=options.parse_settings(settings),
        target=target,
        bad=bad,
        date=date,
        actor=options.actor(),
    )
    options.require_portfolio(portfolio)
    imported = import_foreign(options.service(), foreign, file, request, chosen)
    _announce(file, imported)
    if imported.is_new:
        _describe(imported)


def _refuse(flags: Mapping[str, object], why: str) -> None:
    if given := [flag for flag, value in flags.items() if value]:
        raise InputError(f"{why}. Leave out {', '.join(given)}.")


def _listed(text: str) -> tuple[str, ...]:
    """As in a line of CSV, so that a value with a comma can be quoted."""
    return tuple(next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), ()))


def _categories(pair: str) -> tuple[str, tuple[str, ...]]:
    name, _, levels = pair.partition("=")
    if not (name.strip() and levels.strip()):
        raise InputError(f'--categories takes COL=A,B,C, such as housing=own,rent, not "{pair}".')
    return name.strip(), _listed(levels)


def _announce(file: Path, added: "Added") -> None:
    note(added.notes)
    how = "is now" if added.is_new else "was already"
    say(
        f'{file} {how} {added.version.ref} in "{added.portfolio}" (model_id '
        f"{added.version.model_id})."
    )


def _describe(imported: "Imported") -> None:
    from obligor.model.wording import unworded_reasons

    model, ref, where = imported.model, imported.version.ref, f"--portfolio {imported.portfolio}"
    note(unworded_reasons(model.recipe, model.encoder.inputs))
    figures = model.metrics.development
    say(
        f"It approves from a score of {model.policy.cutoff}, and so {figures.acceptance_rate:.1%} "
        f"of the sample. There its AUC is {figures.auc:.4f} and its mean PD {figures.mean_pd:.1%}, "
        f"and {figures.bad_rate:.1%} of the loans are bad."
    )
    if imported.stored_loans:
        say(f"The sample's {imported.stored_loans:,} loans are the portfolio's design set.")
    if imported.is_champion:
        say(f"It is the champion. To train a challenger: obligor train {where}")
    else:
        say(f"The champion stays as it is. To change that: obligor models promote {ref} {where}")
