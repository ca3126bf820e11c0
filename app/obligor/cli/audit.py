"""The `obligor audit` command."""

from pathlib import Path
from typing import Annotated

from typer import Option

from obligor.cli import options
from obligor.cli.decisions import First, Last
from obligor.cli.output import note, say_json, say_table, some, tell
from obligor.errors import InputError


def audit(
    portfolio: options.AnyPortfolio = None,
    actor: Annotated[str | None, Option(help="Any part, such as a key's name.")] = None,
    action: Annotated[str | None, Option(help="Such as model.train, or model.")] = None,
    first: First = None,
    last: Last = None,
    limit: Annotated[int, Option(min=1, max=1_000)] = 100,
    cursor: Annotated[str | None, Option(help="Where the page before ended.")] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write all that match: CSV, Parquet or xlsx.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Who changed or exported what, when and why, newest first."""
    from obligor.service.governance import audit_search

    if out and as_json:
        raise InputError("Give --out or --json, not both.")
    service, wanted = options.service(), audit_search.Search(portfolio, actor, action, first, last)
    if out:
        from obligor.files.write import open_writer

        count = 0
        with open_writer(None if str(out) == "-" else out) as writer:
            for frame in audit_search.frames(service, wanted, cursor):
                writer.write(frame)
                count += frame.height
        tell(f"Wrote {some(count, 'event')}.")
        return
    page = audit_search.page(service, wanted, limit, cursor)
    if as_json:
        say_json(page)
        return
    rows = []
    for each in page.events:
        stated = ((k, v) for k, v in each.details.items() if v is not None and v is not False)
        details = " ".join(f"{name}={value}" for name, value in stated)
        comment = each.comment and " ".join(each.comment.split())
        when = f"{each.at:%Y-%m-%d %H:%M:%S}"
        rows.append((when, each.actor, each.action, each.portfolio, each.subject, comment, details))
    say_table(("at", "actor", "action", "portfolio", "subject", "comment", "details"), rows)
    if page.next:
        note([f"There are older ones. To see them, add: --cursor {page.next}"])
