"""Reading and exporting the audit log."""

import polars as pl

from tests.api.console.browser import IN_THE_SHARED_TAB
from tests.api.console.lender import MARKUP

pytestmark = IN_THE_SHARED_TAB


def test_the_log_is_filtered_and_what_is_typed_is_exported(console, api):
    console.open("audit")
    console.says(f"{api.ok('GET', '/admin/audit?count=true')['total']} events")
    console.field("In portfolio").select_option("cards")
    console.says(f"{len(api.events(portfolio='cards'))} events")
    console.field("Action").select_option("Promotions and rollbacks")
    console.says("2 events")
    assert console.rows("Events")[0][2::3] == ["champion.promote", MARKUP]
    assert console.holds_no_markup()

    console.field("Who").fill("api_key")
    (event,) = api.events(portfolio="cards", action="champion", actor="api_key")
    assert pl.read_csv(console.download("Export as CSV").encode())["id"].to_list() == [event["id"]]
    console.says("1 event,")

    console.field("To").fill("2001-01-01")
    console.press("Search")
    console.says("No event was found")
