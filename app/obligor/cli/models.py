"""`obligor models`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option, Typer

from obligor.cli import options, promotion
from obligor.cli.model_deletion import delete_model
from obligor.cli.model_import import import_model
from obligor.cli.model_refs import current_model, names_a_file, trained_model
from obligor.cli.output import check_report, note, say, say_json, write_or_print, write_report
from obligor.cli.recalibrate import recalibrate
from obligor.errors import InputError

app = Typer(help="List, inspect, promote, revise and move model versions.")


@app.command("list")
def list_models(portfolio: options.AnyPortfolio = None, as_json: options.AsJson = False) -> None:
    """Every version, with its hold-out AUC."""
    from obligor.cli.reports import report_versions
    from obligor.service.registry import versions

    listing = versions.listing(options.service(), portfolio)
    if as_json:
        say_json(listing)
    elif listing.models:
        report_versions(listing.models)
        note(listing.warnings)
    else:
        say("There are no models yet. Train one: obligor train DATA --target COL")


@app.command()
def show(
    ref: Annotated[
        str | None, Argument(metavar="[REF]", help="A model or a file; by default the champion.")
    ] = None,
    portfolio: options.Portfolio = None,
    report: options.Report = None,
    as_json: options.AsJson = False,
) -> None:
    """A model's lineage, metrics, policy, rules and bins, and why any column was dropped."""
    from obligor.cli.reports import report_model
    from obligor.model.shown import shown_characteristics
    from obligor.service.registry import versions

    if report:
        from obligor.validation.report.page import model_page

        check_report(report, Path(ref) if ref else None)
        title, model = trained_model(portfolio, ref)
        write_report(report, model_page(model, Path(title).stem if names_a_file(ref) else title))
    if as_json and names_a_file(ref):
        model = current_model(portfolio, ref)[1]
        content = dict(model.content) | {"characteristics": shown_characteristics(model.content)}
        say_json({"model_id": model.model_id, **dict(model.provenance), **content})
    elif as_json:
        say_json(versions.detail(options.service(), portfolio, ref))
    elif not report:
        report_model(*current_model(portfolio, ref))


app.command()(promotion.promote)
app.command()(promotion.rollback)


@app.command()
def revise(
    ref: options.Ref,
    portfolio: options.PortfolioToChange = None,
    cutoff: Annotated[
        int | None, Option(metavar="SCORE", help="The lowest score approved.")
    ] = None,
    acceptance_rate: Annotated[float | None, Option(help="Or the share to accept.")] = None,
    cost_ratio: Annotated[float | None, Option(help="Or a bad's cost over a good's gain.")] = None,
    refer_band: Annotated[int | None, Option(help="Points under the cut-off to refer.")] = None,
    recipe: Annotated[
        Path | None, Option(metavar="FILE", help="Take points, policy and reasons from it.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Such as columns.age.reason_text=Age."),
    ] = None,
    sample: Annotated[
        Path | None,
        Option(metavar="DATA", help="The loans that it was made from, if they are not stored."),
    ] = None,
) -> None:
    """Make a new version with other points, cut-off, grades, rules or reason texts."""
    from obligor.files.read import read_table
    from obligor.recipe.recipe_file import read_recipe
    from obligor.service.registry import versions

    options.require_portfolio(portfolio)
    aims = {"score": cutoff, "acceptance_rate": acceptance_rate, "cost_ratio": cost_ratio}
    if sum(aim is not None for aim in aims.values()) > 1:
        raise InputError("Give only one of --cutoff, --acceptance-rate and --cost-ratio.")
    flags = aims | {"refer_band": refer_band}
    changes = options.parse_settings(settings)
    changes |= {f"cutoff.{key}": value for key, value in flags.items() if value is not None}
    service, wanted = options.service(), read_recipe(recipe) if recipe else None
    loans = read_table(sample) if sample else None
    added = versions.revise(service, portfolio, ref, wanted, changes, options.actor(), loans)
    policy = service.models.trained(added.version).policy
    note(added.notes)
    new, where = added.version.ref, f" --portfolio {portfolio}" * bool(portfolio)
    say(f"{new} approves from {policy.cutoff}. To use it: obligor models promote {new}{where}")


app.command()(recalibrate)
app.command("import")(import_model)
app.command("delete")(delete_model)


@app.command()
def export(
    ref: options.Ref,
    portfolio: options.Portfolio = None,
    form: Annotated[
        Literal["artifact", "recipe", "pmml", "sql", "csv"],
        Option(
            "--format",
            help="recipe is the fitted bins, to adjust by hand. The last three need a scorecard.",
        ),
    ] = "artifact",
    out: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="By default stdout, or FAMILY-VERSION.obligor for an artifact."
        ),
    ] = None,
    table: Annotated[
        str | None,
        Option(metavar="NAME", help="For sql: the table to score; by default applicants."),
    ] = None,
    keep: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="For sql: a column to pass on; by default the id."),
    ] = None,
    require_inputs: Annotated[
        bool,
        Option(
            "--require-inputs",
            help="For pmml: refuse a field with no value. Send a missing value as the text NA.",
        ),
    ] = False,
    force: Annotated[bool, Option("--force", help="Overwrite the file.")] = False,
) -> None:
    """Write a model's artifact or fitted bins, or a scorecard as PMML, SQL or CSV."""
    from obligor.exchange import formats
    from obligor.model.artifact import SUFFIX, write_artifact
    from obligor.model.revision import fitted_recipe
    from obligor.recipe.recipe_file import recipe_text
    from obligor.service.registry import versions

    if form != "sql" and (table is not None or keep):
        raise InputError("--table and --keep go with --format sql.")
    if form != "pmml" and require_inputs:
        raise InputError("--require-inputs goes with --format pmml.")
    if form != "artifact":
        title, model = current_model(portfolio, ref)
        if form == "recipe":
            text = recipe_text(*fitted_recipe(model))
        else:
            exported = formats.export(
                model,
                form,
                title=title,
                table=table,
                keep=keep or (),
                require_inputs=require_inputs,
            )
            text = exported.text
            note(exported.notes)
        write_or_print(out, text, overwrite=force)
        return
    if str(out) == "-":
        raise InputError("An artifact cannot go to stdout. Name a file with --out.")
    version = versions.find(options.service(), portfolio, ref)[1]
    out = out or Path(version.file_stem + SUFFIX)
    if (
        out.is_file()
        and not force
        and out.read_bytes() != versions.stored(options.service(), version)
    ):
        raise InputError(f"{out} exists. Name another --out, or pass --force to overwrite it.")
    write_artifact(out, versions.export(options.service(), version, actor=options.actor()))
    say(f"Wrote {out}.")
