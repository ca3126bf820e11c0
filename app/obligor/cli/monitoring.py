"""`obligor monitor` and `obligor shadows`."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from obligor.cli import options
from obligor.cli.model_refs import names_a_file, trained_model
from obligor.cli.output import note, progress_bar, say_json
from obligor.cli.read_options import reads_files
from obligor.errors import InputError
from obligor.files.options import ReadOptions

if TYPE_CHECKING:
    from obligor.service.monitoring.report import DateRange
    from obligor.service.monitoring.shadows import Shadows

shadows = typer.Typer(help="Have other models score the champion's traffic, and compare them.")

_DAY = ["%Y-%m-%d"]
Start = Annotated[
    datetime | None, typer.Option(formats=_DAY, metavar="DATE", help="First application date.")
]
End = Annotated[
    datetime | None, typer.Option(formats=_DAY, metavar="DATE", help="Last application date.")
]


@reads_files
def monitor(
    data: Annotated[
        Path | None,
        typer.Argument(
            metavar="[DATA]", help="Past applications to replay, in place of recorded decisions."
        ),
    ] = None,
    portfolio: options.Portfolio = None,
    model: Annotated[
        str | None,
        typer.Option(
            metavar="REF_OR_FILE", help="By default each that has answered; for DATA, the champion."
        ),
    ] = None,
    period: Literal["day", "week", "month", "quarter", "year"] = "month",
    start: Start = None,
    end: End = None,
    last: Annotated[int, typer.Option(min=1, help="How many periods, at most.")] = 60,
    date: Annotated[
        str | None,
        typer.Option(metavar="COL", help="DATA's application dates; by default the recipe's."),
    ] = None,
    fail_on_alarm: Annotated[
        bool, typer.Option("--fail-on-alarm", help="Exit with status 3 if there is an alarm.")
    ] = False,
    as_json: options.AsJson = False,
    *,
    reading: ReadOptions,
) -> None:
    """By period: volume, approvals, drift of the score and of each column, and back-tests."""
    from obligor.cli.monitoring_reports import report_monitoring
    from obligor.files.read import read_table
    from obligor.service.monitoring import file_report, report

    span = _span(start, end)
    if data:
        ref, scorer = trained_model(portfolio, model)
        with progress_bar() as progress:
            found = file_report.report_on(
                read_table(data, reading),
                ref,
                scorer,
                date_column=date,
                length=period,
                span=span,
                last=last,
                progress=progress,
            )
    elif date or names_a_file(model):
        raise InputError("--date, and a file as --model, are for replaying DATA. Name that file.")
    else:
        with options.open_service() as service, progress_bar() as progress:
            found = report.report(
                service,
                portfolio,
                ref=model,
                length=period,
                span=span,
                last=last,
                time_limit=None,
                progress=progress,
            )
    if as_json:
        say_json(found)
    else:
        report_monitoring(found)
    note(found.notes)
    if fail_on_alarm and any(row.alarms for row in (*found.periods, *found.totals)):
        raise typer.Exit(3)


def _span(start: datetime | None, end: datetime | None) -> "DateRange":
    from obligor.service.monitoring.report import DateRange

    return DateRange.of(start.date() if start else None, end.date() if end else None)


@shadows.command()
def add(
    ref: options.Ref, portfolio: options.Portfolio = None, as_json: options.AsJson = False
) -> None:
    """From now on, a worker has this model score each decision of the champion again."""
    from obligor.service.monitoring import shadows

    with options.open_service() as service:
        _show(shadows.add(service, portfolio, ref, actor=options.actor()), as_json)


@shadows.command("list")
def list_shadows(portfolio: options.Portfolio = None, as_json: options.AsJson = False) -> None:
    """Each shadow, and how it is getting on."""
    from obligor.service.monitoring import shadows

    with options.open_service() as service:
        _show(shadows.listing(service, portfolio), as_json)


@shadows.command()
def remove(
    ref: options.Ref, portfolio: options.Portfolio = None, as_json: options.AsJson = False
) -> None:
    """Stop a shadow. What it has scored can still be compared."""
    from obligor.service.monitoring import shadows

    with options.open_service() as service:
        _show(shadows.remove(service, portfolio, ref), as_json)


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

    with options.open_service() as service:
        found = shadows.report(service, portfolio, ref, _span(start, end), time_limit=None)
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
