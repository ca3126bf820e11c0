from obligor.service.monitoring import outcome_store


def test_outcomes_are_found_by_more_ids_than_a_statement_can_hold(database):
    """As when a thousand loans have each been scored every month for six years."""
    ids = [f"decision-{n}" for n in range(72_000)]
    with database.read() as connection:
        assert outcome_store.find(connection, "decision", ids) == []
