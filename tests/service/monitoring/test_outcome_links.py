from datetime import date

from obligor.service.monitoring import outcome_store
from obligor.service.monitoring.outcome_store import Outcome


def test_outcomes_are_found_by_more_ids_than_a_statement_can_hold(site):
    """As when thousands of loans have each been scored every month for years."""
    ids = [f"decision-{n:06}" for n in range(260_000)]  # SQLite's builds take up to 250,000.
    facts = "mature", True, 1.0, False, 1, date(2026, 1, 1), 600, 0.1, "approve", False
    stored = [Outcome(ids[at], record, *facts) for record, at in enumerate((0, 70_000, -1), 1)]
    with site.service.database.write() as connection:
        outcome_store.save(connection, stored)
        assert outcome_store.find(connection, "decision", ids) == stored
