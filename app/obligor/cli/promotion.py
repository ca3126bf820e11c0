"""`obligor models promote` and `rollback`, `obligor portfolios` and `obligor proposals`."""

from operator import attrgetter
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option, Typer

from obligor.cli import options
from obligor.cli.output import note, say, say_json, say_table, some
from obligor.errors import InputError

if TYPE_CHECKING:
    from obligor.service.registry.promotion import DryRun, Outcome

portfolios = Typer(help="List portfolios, and set how their champions may change.")
proposals = Typer(help="List and reject proposals. Approving one takes an admin key, over HTTP.")

Force = Annotated[
    bool, Option("--force", help="Even if it needs an input that recent requests lacked.")
]
Expected = Annotated[
    str | None, Option(metavar="REF", help="Refuse if the champion is another by now.")
]
Dry = Annotated[bool, Option("--dry-run", help="Only say what would change in recent decisions.")]


def promote(
    ref: options.Ref,
    portfolio: options.PortfolioToChange = None,
    pin: Annotated[bool, Option("--pin", help="Freeze a kNN model as it was trained.")] = False,
    share: Annotated[
        float | None, Option(help="Start a trial on this part of the references, from 0 to 1.")
    ] = None,
    force: Force = False,
    comment: options.Comment = None,
    expected_champion: Expected = None,
    dry_run: Dry = False,
    as_json: options.AsJson = False,
) -> None:
    """Verify a model, then make it the champion, or give it a share of the traffic."""
    from obligor.service.registry import promotion
    from obligor.service.requests import validated

    options.require_portfolio(portfolio)
    given = {"portfolio": portfolio, "force": force, "comment": comment, "dry_run": dry_run}
    own = {"expected_champion": expected_champion, "model": ref, "pin": pin, "share": share}
    request = validated(promotion.PromoteRequest, given | own)
    _announce(promotion.promote(options.service(), request, options.actor()), as_json)


def rollback(
    portfolio: options.PortfolioToChange = None,
    force: Force = False,
    comment: options.Comment = None,
    expected_champion: Expected = None,
    dry_run: Dry = False,
    as_json: options.AsJson = False,
) -> None:
    """End the trial if one is running, or else undo the last promotion."""
    from obligor.service.registry import promotion
    from obligor.service.requests import validated

    options.require_portfolio(portfolio)
    given = {"portfolio": portfolio, "force": force, "comment": comment, "dry_run": dry_run}
    request = validated(promotion.RollbackRequest, given | {"expected_champion": expected_champion})
    _announce(promotion.roll_back(options.service(), request, options.actor()), as_json)


def _announce(done: "Outcome", as_json: bool) -> None:
    from obligor.service.registry.promotion import DryRun
    from obligor.service.registry.proposal_store import Proposal

    if as_json:
        return say_json(done)
    if isinstance(done, Proposal):
        return say(done.next_step())
    note(done.warnings)
    model = f"{done.model}{', pinned' * done.pinned}"
    if isinstance(done, DryRun):
        return _say_dry_run(done, model)
    if done.share is not None:
        return say(
            f'On trial in "{done.portfolio}" with {done.share * 100:g}% of the references: '
            f"{model}. The champion is still {done.previous}."
        )
    was = f" It was {done.previous}." * (done.previous not in (None, done.model))
    if done.previous and done.ended_trial == done.previous:
        was = f" The trial of {done.previous} has ended."
    return say(f'The champion of "{done.portfolio}" is {model}.{was}')


def _say_dry_run(done: "DryRun", model: str) -> None:
    part = "the traffic" if done.share is None else f"{done.share * 100:g}% of the references"
    recent = done.recent
    say(
        f'Nothing was changed. This would give {part} of "{done.portfolio}" to {model}'
        f"{', once a second person approves' * done.needs_approval}.",
        f"Of the last {some(recent.decisions, 'decision')} it would have changed "
        f"{recent.changed:,} and refused to score {recent.refused:,}. Approvals would go from "
        f"{recent.approved_before:,} to {recent.approved_after:,}.",
    )
    if recent.moves:
        header = "before", "after", "count"
        say_table(header, map(attrgetter(*header), recent.moves))


@portfolios.command("list")
def list_portfolios(as_json: options.AsJson = False) -> None:
    """Each portfolio, with its champion, its trial and whether it needs two people."""
    from obligor.service.registry.portfolios import listing

    found = listing(options.service())
    if as_json:
        say_json(found)
        return
    rows = []
    for each in found.portfolios:
        trial = each.trial and f"{each.trial.challenger} at {each.trial.share * 100:g}%"
        rows.append(
            (each.name, each.champion, trial, each.size, "yes" if each.two_person else "no")
        )
    say_table(("portfolio", "champion", "trial", "loans", "two_person"), rows)


@portfolios.command("set")
def set_portfolio(
    name: Annotated[str, Argument(metavar="NAME")],
    two_person: Annotated[
        bool | None, Option(help="A new champion needs a second person. So does ending that.")
    ] = None,
    comment: options.Comment = None,
    as_json: options.AsJson = False,
) -> None:
    """Switch two-person approval on, or propose to switch it off."""
    from obligor.service.registry import approval
    from obligor.service.registry.proposal_store import Proposal

    if two_person is None:
        raise InputError("Say what to set: --two-person or --no-two-person.")
    service, actor = options.service(), options.actor()
    done = approval.set_two_person(service, name, two_person, comment=comment, actor=actor)
    if as_json:
        say_json(done)
    elif isinstance(done, Proposal):
        say(done.next_step())
    else:
        say(f'Two-person approval is {"on" if two_person else "off"} in "{name}".')


@proposals.command("list")
def list_proposals(
    portfolio: options.AnyPortfolio = None,
    status: Literal["pending", "approved", "rejected", "outdated"] | None = None,
    limit: Annotated[int, Option(min=1, max=1_000)] = 50,
    as_json: options.AsJson = False,
) -> None:
    """The newest proposals."""
    from obligor.service.registry import approval

    found = approval.listing(options.service(), portfolio, status, limit)
    header = "proposal_id", "proposed_at", "portfolio", "action", "model", "share", "status"
    if as_json:
        say_json(found)
    else:
        shown = *header, "proposed_by", "decided_by"
        say_table(shown, map(attrgetter(*shown), found.proposals))


@proposals.command()
def reject(
    proposal_id: Annotated[str, Argument(metavar="PROPOSAL_ID")], comment: options.Comment = None
) -> None:
    """Turn a proposal down, or withdraw your own."""
    from obligor.service.registry import approval

    approval.reject(options.service(), proposal_id, comment=comment, actor=options.actor())
    say(f"Rejected {proposal_id}.")
