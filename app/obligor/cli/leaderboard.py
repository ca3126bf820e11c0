"""Printing the results of a validation on a terminal."""

from obligor.cli.output import say, say_table
from obligor.validation.results import Results
from obligor.validation.tables import decisions, leaderboard, paired_tests


def report_leaderboard(results: Results) -> None:
    leader = results.leaderboard[0]
    fits = " and ".join(dict.fromkeys(each.fit for each in results.leaderboard))
    say(
        f"Figures are of {fits}, measured on {results.measured_on}; {leader.figures.bad_rate:.1%} "
        "are bad."
    )
    for table in filter(None, (leaderboard(results), paired_tests(results), decisions(results))):
        say("", f"{table.title}:")
        say_table(table.header, table.rows)
    warnings = [
        f"{each.model}: {warning}"
        for each in results.leaderboard
        if each.evidence
        for warning in each.evidence.fairness.warnings
    ]
    if warnings:
        say("", "Fairness:", *warnings)
