"""`obligor monitor` and `obligor shadows`."""

from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Exit, Option, Typer

from obligor.cli import options
from obligor.cli.model_refs import names_a_file, trained_model
from obligor.cli.output import note, progress_bar, say_json
from obligor.cli.read_options import reads_files
from obligor.errors import InputError
from obligor.files.options import ReadOptions

if TYPE_CHECKING:
    from obligor.service.monitoring.report import DateRange
    from obligor.service.monitoring.shadows import Shadows

shadows = Typer(help="Have other models score the champion's traffic, and compare them.")

_day = partial(Option, formats=["%Y-%m-%d"], metavar="DATE")
Start = Annotated[datetime | None, _day(help="First application date.")]
End = Annotated[datetime | None, _day(help="Last application date.")]


@reads_files
def monitor(
    data: Annotated[
        Path | None,
        Argument(
            metavar="[DATA]", help="Past applications to replay, in place of recorded decisions."
        ),
    ] = None,
    portfolio: options.Portfolio = None,
    model: Annotated[
        str | None,
        Option(
            metavar="REF_OR_FILE", help="By default each that has served; for DATA, the champion."
        ),
    ] = None,
    period: Literal["day", "week", "month", "quarter", "year"] = "month",
    start: Start = None,
    end: End = None,
    last: Annotated[int, Option(min=1, help="How many periods, at most.")] = 60,
    date: Annotated[
        str | None, Option(metavar="COL", help="DATA's application dates; by default the recipe's.")
    ] = None,
    what_if: Annotated[
        bool, Option("--what-if", help="Report on scores by models that were not serving.")
    ] = False,
    fail_on_alarm: Annotated[
        bool, Option("--fail-on-alarm", help="Exit with status 3 if there is an alarm.")
    ] = False,
    as_json: options.AsJson = False,
    *,
    reading: ReadOptions,
) -> None:
    """What needs attention; and by period and model: decisions, drift and back-tests."""
    from obligor.cli.monitoring_reports import report_monitoring
    from obligor.files.read import read_table
    from obligor.service.monitoring import file_report, report

    span = _span(start, end)
    if data and what_if:
        raise InputError("--what-if is for recorded scores. Leave out either it or DATA.")
    if data:
        ref, scorer = trained_model(portfolio, model)
        table = read_table(data, reading)
        build = partial(file_report.report_on, table, ref, scorer, date_column=date)
    elif date or names_a_file(model):
        raise InputError("--date, and a file as --model, are for replaying DATA. Name that file.")
    else:
        build = partial(
            report.report,
            options.service(),
            portfolio,
            ref=model,
            what_if=what_if or None,
            time_limit=None,
        )
    with progress_bar() as progress:
        found = build(length=period, span=span, last=last, progress=progress)
    if as_json:
        say_json(found)
    else:
        report_monitoring(found)
    note(found.notes)
    is_worse = found.overall and found.overall.outcomes and found.overall.outcomes.result == "worse"
    if fail_on_alarm and (is_worse or any(row.alarms for row in (*found.periods, *found.totals))):
        raise Exit(3)


def _span(start: datetime | None, end: datetime | None) -> "DateRange":
    from obligor.service.monitoring.report import DateRange

    return DateRange.of(start.date() if start else None, end.date() if end else None)


@shadows.command()
def add(
    ref: options.Ref, portfolio: options.PortfolioToChange = None, as_json: options.AsJson = False
) -> None:
    """From now on, a worker has this model score each decision of the champion again."""
    from obligor.service.monitoring import shadows

    options.require_portfolio(portfolio)
    _show(shadows.add(options.service(), portfolio, ref, actor=options.actor()), as_json)


@shadows.command("list")
def list_shadows(portfolio: options.Portfolio = None, as_json: options.AsJson = False) -> None:
    """Each shadow, and how it is getting on."""
    from obligor.service.monitoring import shadows

    _show(shadows.listing(options.service(), portfolio), as_json)


@shadows.command()
def remove(
    ref: options.Ref, portfolio: options.PortfolioToChange = None, as_json: options.AsJson = False
) -> None:
    """Stop a shadow. What it has scored can still be compared."""
    from obligor.service.monitoring import shadows

    options.require_portfolio(portfolio)
    _show(shadows.remove(options.service(), portfolio, ref, actor=options.actor()), as_json)


@shadows.command()
def compare(
    ref: options.Ref,
    portfolio: options.Portfolio = None,
    start: Start = None,
    end: End = None,
    as_json: options.AsJson = False,
) -> None:
    """A shadow against the champion: swap sets and, once they have matured, outcomes."""
    from obligor.cli.monitoring_reports import report_shadow
    from obligor.service.monitoring import shadows

    found = shadows.report(options.service(), portfolio, ref, _span(start, end), time_limit=None)
    if as_json:
        say_json(found)
    else:
        report_shadow(found)


def _show(listing: "Shadows", as_json: bool) -> None:
    from obligor.cli.monitoring_reports import report_shadows

    if as_json:
        say_json(listing)
    else:
        report_shadows(listing.shadows)
