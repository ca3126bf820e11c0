"""Working the referral queue, and finding decisions."""

import polars as pl
from playwright.sync_api import expect

from tests.api.console.browser import IN_THE_SHARED_TAB
from tests.api.console.lender import MARKUP, SAFE

pytestmark = IN_THE_SHARED_TAB


def test_a_review_key_alone_works_the_queue_by_keyboard(entrance, site, api):
    doubtful = SAFE | {"income": 9500}
    api.score(doubtful, reference="rich")
    queue = api.ok("GET", "/decisions?final_decision=refer&count=true")
    near = next(each for each in queue["decisions"] if each["score_decision"] == "refer")
    entrance.sign_in(site.run("keys create --name uma --scope review").out)
    expect(entrance.title).to_have_text("Referrals")
    entrance.says(f"{queue['total']} referrals")

    entrance.follow(near["reference"])
    entrance.says("Why the model refers")
    entrance.says(f"If it were approvedrate{near['terms']['rate']}")
    found = api.ok("GET", f"/decisions/{near['decision_id']}/alternatives")["alternatives"]
    assert [row[:2] for row in entrance.rows("Alternatives")] == [
        [f"utilisation to {each['changes']['utilisation']:g}", str(each["score"])] for each in found
    ]
    entrance.field("Decline").press("Space")
    entrance.field("Comment").fill(MARKUP)
    entrance.press("Save the decision")
    entrance.was_refused(422, "A decline needs")
    entrance.main.get_by_role("checkbox").first.press("Space")
    entrance.field("Other reason codes").fill("U12, U13")
    entrance.press("Save the decision")
    expect(entrance.tile("Final decision")).to_have_text("decline")
    entrance.says(MARKUP)
    assert entrance.holds_no_markup()
    (stored,) = api.ok("GET", f"/decisions/{near['decision_id']}")["overrides"]
    assert stored["reason_codes"] == [near["reasons"][0]["code"], "U12", "U13"]
    assert (stored["comment"], stored["actor"].split()[0]) == (MARKUP, "uma")

    entrance.press("Next referral")
    expect(entrance.title).to_have_text("Decision on rich")
    entrance.says("Rules that fired: high_income")
    entrance.field("Approve").press("Space")
    entrance.field("Comment").fill("Income verified")
    entrance.press("Save the decision")
    expect(entrance.tile("Final decision")).to_have_text("approve")
    entrance.follow("Referrals")
    entrance.says(f"{queue['total'] - 2} referrals")


def test_a_decision_is_exported_by_what_is_typed_then_replayed_and_erased(console, api):
    answer = api.score(SAFE, portfolio="spare", reference=MARKUP)
    console.open("decisions?portfolio=spare")
    console.field("Reference").fill(MARKUP)
    exported = pl.read_csv(console.download("Export as CSV").encode())
    assert exported["decision_id"].to_list() == [answer["decision_id"]]
    console.says("1 decision, newest first")
    assert console.rows("Decisions")[0][1:4] == [MARKUP, answer["model"], str(answer["score"])]

    console.open("decisions?portfolio=cards")
    console.field("Decision id").fill(answer["decision_id"])
    console.press("Open")
    expect(console.field("Portfolio")).to_have_value("spare")
    expect(console.title).to_have_text(f"Decision on {MARKUP}")
    assert console.holds_no_markup()
    console.press("Replay")
    console.says(f"score of {answer['score']}")
    api.ok("POST", "/admin/erase", {"portfolio": "spare", "reference": MARKUP})
    console.press("Replay")
    console.was_refused(410, "erased")


def test_decisions_come_in_pages_and_one_can_be_tried_with_changes(console, api):
    console.open("decisions")
    console.press("Show more")
    page = api.ok("GET", "/decisions?limit=100&count=true")
    console.says(f"The newest 100 of {page['total']} decisions")
    expected = page["decisions"]
    assert [row[1] for row in console.rows("Decisions")] == [d["reference"] for d in expected]
    console.page.keyboard.press("Enter")
    console.press("Try with changes")
    assert console.score()["pd"] == expected[50]["pd"]
