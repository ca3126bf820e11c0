"""`obligor bins`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from obligor.cli import options
from obligor.cli.model_refs import trained_model
from obligor.cli.output import check_report, note, say, say_json, tell
from obligor.cli.read_options import reads_files
from obligor.errors import InputError
from obligor.files.options import ReadOptions

if TYPE_CHECKING:
    from obligor.validation.bin_review import BinReview

PLOT_FORMATS = (".png", ".svg", ".pdf")


@reads_files
def bins(
    column: Annotated[str, Argument(metavar="COLUMN", help="A column or a ratio.")],
    data: Annotated[
        Path | None, Argument(metavar="[DATA]", help="Past loans to try a scorecard on.")
    ] = None,
    recipe: options.RecipeFile = None,
    target: options.Target = None,
    bad: options.Bad = None,
    date: options.Date = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Such as columns.age.bins=25,40,60."),
    ] = None,
    model: Annotated[
        str | None, Option(metavar="REF_OR_FILE", help="Show its bins; by default the champion's.")
    ] = None,
    portfolio: options.Portfolio = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the bins, as PNG, SVG or PDF.")
    ] = None,
    as_json: options.AsJson = False,
    seed: Annotated[int, Option(help="It draws the hold-out, as in training.")] = 0,
    *,
    reading: ReadOptions,
) -> None:
    """One characteristic's bins, WOE and points: a model's, or tried on loans and not stored."""
    from obligor.files.read import read_table
    from obligor.recipe.recipe_file import read_recipe
    from obligor.service.training import validate
    from obligor.service.training.request import TrainRequest
    from obligor.validation.bin_review import review_model, review_trial

    is_trial = any((data, recipe, settings, target, bad, date))
    if model and is_trial:
        raise InputError(
            "--model shows the bins that a model has. To try others, leave it out, and give DATA, "
            "--recipe or --set."
        )
    if plot:
        if plot.suffix.lower() not in PLOT_FORMATS:
            raise InputError(f"--plot takes a file that ends in {', '.join(PLOT_FORMATS)}.")
        check_report(plot)
    if is_trial:
        request = TrainRequest(
            seed=seed,
            recipe=read_recipe(recipe) if recipe else None,
            settings=options.parse_settings(settings),
            data=read_table(data, reading) if data else None,
            target=target,
            bad=bad,
            date=date,
            portfolio=portfolio,
            actor=options.actor(),
        )
        service = options.service() if validate.needs_store(request) else None
        resolved, loans, _ = validate.loans_to_fit(service, request)
        review = review_trial(loans, resolved.recipe, resolved.plan, column)
        review = review.model_copy(update={"notes": (*resolved.notes, *review.notes)})
    else:
        title, trained = trained_model(portfolio, model)
        review = review_model(trained, column, title)

    note(review.notes)
    if as_json:
        say_json(review)
    else:
        _report(review)
    if plot:
        from obligor.validation.report.bin_plot import draw_bins

        plot.write_bytes(draw_bins(review.characteristic, review.points, plot.suffix[1:].lower()))
        tell(f"Wrote the plot to {plot}.")


def _report(review: "BinReview") -> None:
    from obligor.cli.reports import report_bins

    say(f"The bins of {review.fit}.")
    report_bins(review.characteristic, review.points)
    dropped = review.not_scored and f"The scorecard leaves it out: {review.not_scored}."
    say("", *filter(None, (review.trend, dropped)))
    if not (gini := review.gini):
        return
    figures = f"{gini.after:.4f}"
    if gini.before is not None:
        figures = f"{gini.before:.4f} with automatic bins for it, {figures} with these"
        if gini.interval:
            low, high = gini.interval
            change = gini.after - gini.before
            figures += f" ({change:+z.4f}; 95% interval {low:+z.4f} to {high:+z.4f})"
    say(f"The scorecard's Gini: {figures}.", f"Measured on {gini.measured_on}.")
