"""Options and arguments that several commands share."""

import getpass
import json
import re
import tomllib
from contextlib import AbstractContextManager, ExitStack, closing, suppress
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

from typer import Argument, Option

from obligor.cli.output import progress_bar, tell
from obligor.errors import InputError
from obligor.progress import Progress

if TYPE_CHECKING:
    from pydantic import JsonValue

    from obligor.service.core import Service

Data = Annotated[
    Path, Argument(metavar="DATA", help="CSV, Excel, Parquet, JSON Lines, SAS, Stata or SPSS.")
]
PastLoans = Annotated[
    Path | None, Argument(metavar="[DATA]", help="Past loans; without it, the design set.")
]
Ref = Annotated[
    str, Argument(metavar="REF", help="family:version, a family's newest, or a model_id.")
]
Portfolio = Annotated[str | None, Option(metavar="NAME", help="By default the first created.")]
PortfolioToChange = Annotated[
    str | None, Option(metavar="NAME", help="Needed if there are several.")
]
AnyPortfolio = Annotated[str | None, Option(metavar="NAME", help="By default all.")]
Out = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        help="CSV, Parquet or xlsx; by default CSV on stdout.",
        callback=lambda value: None if str(value) == "-" else value,
    ),
]
Since = Annotated[
    datetime | None,
    Option(formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="Only applications from this date on."),
]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]
Comment = Annotated[
    str | None, Option(help="Why, for the audit log.", callback=lambda text: _comment(text))
]
Bad = Annotated[
    str | None,
    Option(metavar="VALUE", help="The outcome that means default, where the data leaves it open."),
]
RecipeFile = Annotated[
    Path | None, Option(metavar="FILE", help="By default the portfolio's, or inferred.")
]
Target = Annotated[str | None, Option(metavar="COL", help="The outcome column.")]
Date = Annotated[
    str | None,
    Option(metavar="COL", help="The application date; the latest loans are then held out."),
]
Families = Annotated[
    list[str] | None, Option(metavar="NAME", help="scorecard by default; repeat it, or say all.")
]
Pairs = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="A family's option or a recipe's key: knn.k=500."),
]
Test = Annotated[Path | None, Option(metavar="FILE", help="Measure on this file instead.")]
Jobs = Annotated[int | None, Option(help="Fits at once; by default one a core.")]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Work on this Dask cluster. The results are the same."),
]
Report = Annotated[
    Path | None, Option(metavar="FILE.html", help="Write the report, as one HTML file.")
]

_OF_COLUMN = re.compile(r"(columns\..+?\.[a-z_]+ *)(=)(.*)", re.DOTALL)
"""A column's name may hold an equals sign, as in columns.dpd>=90.keep=true."""
_LISTS = {"ignore", "protected", "bad", "good", "undecided", "missing", "special"}

CLEAN_UP = ExitStack()
"""What is closed when the command ends."""


@cache
def service(*, check_schema: bool = True) -> "Service":
    """The installation that the environment names. A command opens it once, on first use."""
    from obligor.db import schema
    from obligor.service.core import Service
    from obligor.service.settings import Settings

    CLEAN_UP.callback(service.cache_clear)
    opened = CLEAN_UP.enter_context(closing(Service(Settings(), checked=True)))
    if check_schema:
        schema.ensure_current(opened.database, watch_upgrade)
    return opened


def require_portfolio(name: str | None) -> None:
    """A command that changes or deletes does not choose among several portfolios."""
    if name is None and len(known := service().latest_catalog().portfolios) > 1:
        raise InputError(
            f"There are several portfolios: {', '.join(known)}. Name one with --portfolio."
        )


def _comment(text: str | None) -> str | None:
    if text is None:
        return None
    from obligor.service.requests import Commented, validated

    return validated(Commented, {"comment": text}).comment


def watch_upgrade() -> AbstractContextManager[Progress]:
    tell("Upgrading the database's schema. If this is stopped, the database stays as it was.")
    return progress_bar()


def actor() -> str:
    """Who is recorded as having made a change from the command line."""
    try:
        return f"{getpass.getuser()} (command line)"
    except (KeyError, OSError):  # A container's user may have no name.
        return "command line"


def parse_settings(pairs: list[str] | None) -> dict[str, "JsonValue"]:
    """KEY=VALUE pairs. A value is JSON, a list with commas, a TOML table, or else plain text.

    A key that takes a list of columns or values can be repeated, and gets them all.
    """
    settings: dict[str, JsonValue] = {}
    for pair in pairs or ():
        of_column = _OF_COLUMN.fullmatch(pair)
        key, equals, text = of_column.groups() if of_column else pair.partition("=")
        if not equals or not key.strip():
            raise InputError(f'--set takes KEY=VALUE, such as knn.k=500, not "{pair}".')
        key, value = key.strip(), _value(text.strip())
        if isinstance(value, str) and (key == "grades.names" or key.endswith(".order")):
            value = [each.strip() for each in value.split(",")]
        if key in settings and key.rpartition(".")[2] in _LISTS:
            value = [*_as_list(settings[key]), *_as_list(value)]
        settings[key] = value
    return settings


def _as_list(value: "JsonValue") -> list["JsonValue"]:
    return value if isinstance(value, list) else [value]


def _value(text: str) -> "JsonValue":
    for spelling in (text, text.lower(), f"[{text}]") if text else ():
        try:
            value: JsonValue = json.loads(spelling)
        except ValueError:
            continue
        return value
    with suppress(tomllib.TOMLDecodeError):  # A table as a recipe has it: { "[0, 5)" = 12 }
        if text.startswith("{"):
            return cast("JsonValue", tomllib.loads(f"value = {text}")["value"])
    return text
