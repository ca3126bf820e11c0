"""`obligor decisions`, `obligor replay`, `obligor erase` and `obligor retention`."""

from operator import attrgetter
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option, Typer

from obligor.cli import options
from obligor.cli.output import note, progress_bar, say, say_json, say_table, some, tell
from obligor.errors import InputError

if TYPE_CHECKING:
    from obligor.service.privacy.erasure import Erasure

app = Typer(help="Find, export and override recorded decisions.")

Reference = Annotated[str | None, Option(help="As it was sent with the application.")]
Model = Annotated[str | None, Option(metavar="REF", help="The model that answered.")]
Verdict = Literal["approve", "refer", "decline"]
Decision = Annotated[Verdict | None, Option(help="Only those that the model gave it.")]
Final = Annotated[Verdict | None, Option(help="After overrides; refer gives the open referrals.")]
First = Annotated[
    str | None, Option("--from", metavar="DATE", help="The first day in UTC, or a time.")
]
Last = Annotated[str | None, Option("--to", metavar="DATE", help="The last day in UTC, or a time.")]
DryRun = Annotated[bool, Option("--dry-run", help="Only say what would go.")]


@app.command("list")
def list_decisions(
    portfolio: options.Portfolio = None,
    reference: Reference = None,
    model: Model = None,
    decision: Decision = None,
    final_decision: Final = None,
    first: First = None,
    last: Last = None,
    limit: Annotated[int, Option(min=1, max=1_000)] = 50,
    cursor: Annotated[str | None, Option(help="Where the page before ended.")] = None,
    as_json: options.AsJson = False,
) -> None:
    """A page of decisions, newest first."""
    from obligor.service.decisions import search

    wanted = search.Search(portfolio, reference, model, decision, first, last, final_decision)
    page = search.page(options.service(), wanted, limit, cursor)
    if as_json:
        say_json(page)
        return
    time = "{:%Y-%m-%d %H:%M:%S}".format
    shown = "reference", "model", "score", "decision", "final_decision"
    rows = (
        (d.decision_id, time(d.created_at), *attrgetter(*shown)(d), "; ".join(d.rules) or None)
        for d in page.decisions
    )
    say_table(("decision_id", "created_at", *shown, "rules"), rows)
    if page.next:
        note([f"There are older ones. To see them, add: --cursor {page.next}"])


@app.command()
def show(decision_id: Annotated[str, Argument(metavar="DECISION_ID")]) -> None:
    """One decision as JSON, with the applicant that it was for."""
    from obligor.service.decisions.replay import look_up

    say_json(look_up(options.service(), decision_id))


@app.command()
def override(
    decision_id: Annotated[str, Argument(metavar="DECISION_ID")],
    decision: Annotated[Literal["approve", "decline"], Option(help="The final decision.")],
    comment: Annotated[str, Option(help="Why.")],
    reason_codes: Annotated[
        list[str] | None,
        Option("--reason-code", metavar="CODE", help="A decline needs one; repeat it for more."),
    ] = None,
    expected_decision: Annotated[
        Verdict | None, Option(help="Refuse if the final decision is another by now.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Settle a referral, or overrule the model. The stored answer stays as it is."""
    from obligor.service.decisions import overrides
    from obligor.service.requests import validated

    if decision == "decline" and not reason_codes:
        raise InputError("A decline needs --reason-code: a principal reason to give the applicant.")
    given = {"decision": decision, "comment": comment, "reason_codes": reason_codes or []}
    request = validated(overrides.OverrideRequest, given | {"expected_decision": expected_decision})
    done = overrides.override(options.service(), decision_id, request, actor=options.actor())[0]
    if as_json:
        say_json(done)
    else:
        say(f"The final decision is {done.final_decision}. {done.model} said {done.decision}.")


@app.command()
def export(
    portfolio: options.Portfolio = None,
    reference: Reference = None,
    model: Model = None,
    decision: Decision = None,
    final_decision: Final = None,
    first: First = None,
    last: Last = None,
    out: options.Out = None,
) -> None:
    """Write decisions, oldest first, one to a row with its applicant."""
    from obligor.files.write import open_writer
    from obligor.service.decisions import search
    from obligor.service.decisions.export import frames

    wanted = search.Search(portfolio, reference, model, decision, first, last, final_decision)
    service, count = options.service(), 0
    with open_writer(out) as writer, progress_bar(beside_output=out is None) as progress:
        for frame in frames(service, wanted, actor=options.actor()):
            writer.write(frame)
            progress(0.0, f"{(count := count + frame.height):,} decisions written")
    if out:
        tell(f"Wrote {some(count, 'decision')} to {out}.")


def erase(
    reference: Annotated[
        str | None, Argument(metavar="[REFERENCE]", help="A decision's reference, or a loan's id.")
    ] = None,
    decision_id: Annotated[str | None, Option(metavar="ID", help="Or a decision.")] = None,
    portfolio: options.PortfolioToChange = None,
    dry_run: DryRun = False,
    as_json: options.AsJson = False,
) -> None:
    """Erase a borrower's decisions and loans, and list the artifacts that need retraining."""
    from obligor.service.privacy import erasure

    options.require_portfolio(portfolio)
    done = erasure.erase(
        options.service(), portfolio, reference, decision_id, dry_run=dry_run, actor=options.actor()
    )
    if as_json:
        say_json(done)
    else:
        report_erasure(done)


def report_erasure(done: "Erasure") -> None:
    counts = (
        some(done.decisions, "decision"),
        some(done.records, "record"),
        some(done.idempotency_entries, "idempotency entry", "idempotency entries"),
    )
    did = "Would erase" if done.dry_run else "Erased"
    say(f'{did} from "{done.portfolio}": {", ".join(counts)}.')
    if done.artifacts:
        rows = ((a.model, "yes" if a.champion else "no", a.file) for a in done.artifacts)
        say_table(("needs retraining", "champion", "file"), rows)
    note(done.notes)


def retention(
    days: Annotated[
        int | None, Option(min=1, max=36_500, help="Keep the decisions of this many days.")
    ] = None,
    before: Annotated[
        str | None, Option(metavar="DATE", help="Or delete those made before this date.")
    ] = None,
    portfolio: options.PortfolioToChange = None,
    dry_run: DryRun = False,
    as_json: options.AsJson = False,
) -> None:
    """Delete a portfolio's older decisions and rejects. Its loans and monitoring counts stay."""
    from obligor.service.privacy.retention import expire

    options.require_portfolio(portfolio)
    service = options.service()
    with progress_bar() as progress:
        done = expire(
            service,
            portfolio,
            days=days,
            before=before,
            dry_run=dry_run,
            actor=options.actor(),
            progress=progress,
        )
    if as_json:
        say_json(done)
    else:
        say(
            f"{'Would delete' if dry_run else 'Deleted'} {some(done.decisions, 'decision')} of "
            f'"{done.portfolio}" from before {done.before:%Y-%m-%d %H:%M} UTC.'
            + f" So too {some(done.rejects, 'application')} from files that got no outcome."
            * bool(done.rejects)
        )


def replay(decision_id: Annotated[str, Argument(metavar="DECISION_ID")]) -> None:
    """Compute a recorded decision again and print it. It is an error if it comes out otherwise."""
    from obligor.service.decisions import replay

    say_json(replay.replay(options.service(), decision_id))
    tell("The replay matches the stored answer.")
