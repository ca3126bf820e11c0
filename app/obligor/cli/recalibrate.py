"""`obligor models recalibrate`."""

from obligor.cli import options
from obligor.cli.output import note, say, say_json


def recalibrate(
    ref: options.Ref,
    portfolio: options.PortfolioToChange = None,
    since: options.Since = None,
    as_json: options.AsJson = False,
) -> None:
    """Make a new version with the same ranking, and PDs that fit newer outcomes."""
    from obligor.service.training import recalibrate as use_case

    options.require_portfolio(portfolio)
    day = since.date() if since else None
    done = use_case.recalibrate(options.service(), portfolio, ref, day, actor=options.actor())
    note(done.warnings)
    if as_json:
        say_json(done)
    elif done.added:
        where = f" --portfolio {portfolio}" * bool(portfolio)
        say(
            done.recalibration.in_words(),
            f"{done.model} approves from {done.cutoff}: {done.acceptance_rate:.1%} of its training "
            f"applicants, against {done.acceptance_rate_before:.1%} before.",
            f"To use it: obligor models promote {done.model}{where}",
        )
