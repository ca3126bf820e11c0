"""A change is made once, whatever the network, the mouse or a colleague does."""

import pytest
from playwright.sync_api import expect

from tests.api.console.browser import IN_THE_SHARED_TAB
from tests.api.console.lender import SAFE

pytestmark = IN_THE_SHARED_TAB


def ready_to_record(console, reference):
    console.open("score?portfolio=spare")
    console.paste(SAFE)
    console.field("Reference").fill(reference)
    console.field("Record the decision").check()


def recorded(api, reference):
    return api.ok("GET", f"/decisions?portfolio=spare&reference={reference}")["decisions"]


def test_double_clicks_record_one_decision_on_a_slow_network_or_a_fast_one(console, api):
    ready_to_record(console, "twice")
    with console.slow("score"):
        console.button("Score").dblclick()
    console.says("Recorded as")
    console.button("Score").and_(console.idle).dblclick()
    expect(console.button("Score").and_(console.idle)).to_be_visible()
    assert len(recorded(api, "twice")) == 1


def test_neither_a_late_answer_nor_a_trial_between_makes_a_second_record(console, api):
    console.open("score?portfolio=spare")
    console.paste(SAFE)
    with console.slow("score"):
        console.press("Score")
        console.open("nowhere")
        ready_to_record(console, "detour")
        console.score()
    console.field("Record the decision").uncheck()
    console.score()
    console.field("Record the decision").check()
    console.press("Score")
    console.says("Recorded as")
    assert len(recorded(api, "detour")) == 1


def test_a_lost_reply_is_fetched_again_though_the_champion_has_changed(console, api, spare):
    ready_to_record(console, "lost")
    console.lose_replies("score", 1, lambda: api.promote("linear:1", portfolio="spare"))
    console.press("Score")
    console.says("Recorded as")
    (decision,) = recorded(api, "lost")
    console.says(decision["decision_id"])
    console.says("by scorecard:1")


def test_without_any_reply_the_outcome_is_unknown_and_a_retry_by_hand_is_safe(console, api):
    ready_to_record(console, "silence")
    console.lose_replies("score", 3)
    console.press("Score")
    expect(console.alert).to_contain_text("It is not known whether this was done")
    console.says("may have been recorded")
    console.open("models")
    console.open("score?portfolio=spare")
    console.press("Score")
    console.says("Recorded as")
    assert len(recorded(api, "silence")) == 1


def test_a_double_click_and_a_lost_reply_queue_one_job(console, api):
    before = api.ok("GET", "/admin/jobs")["total"]
    console.open("refresh?portfolio=spare")
    console.press("Retrain")
    console.lose_replies("admin/retrain", 1)
    console.button("Start the job").dblclick()
    console.says("Waiting for a worker")
    assert api.ok("GET", "/admin/jobs")["total"] == before + 1
    expect(console.dialog).to_have_count(0)
    console.press("Cancel")
    console.confirm("Cancel the job")
    expect(console.main.locator(".entries > li").first).to_contain_text("cancelled")


@pytest.mark.parametrize(
    ("share", "opener", "verb"),
    [(None, "Roll back", "Roll back to linear:1"), (0.5, "End the trial", "End the trial")],
)
def test_a_rollback_whose_reply_is_lost_goes_back_once(console, api, spare, share, opener, verb):
    api.promote("linear:1", portfolio="spare")
    api.promote("scorecard:1", portfolio="spare", share=share)
    console.open("champion?portfolio=spare")
    console.press(opener)
    console.lose_replies("admin/rollback", 1)
    console.confirm(verb)
    console.announces("The champion of spare is now linear:1")
    assert (spare()["champion"], spare()["trial"]) == ("linear:1", None)
    console.faults.remove(409)


def test_a_rollback_stops_if_someone_changes_the_champion_meanwhile(console, api, spare):
    api.promote("linear:1", portfolio="spare")
    console.open("champion?portfolio=spare")
    assert [row[2] for row in console.rows("History")[:2]] == ["linear:1", "scorecard:1"]
    console.press("Roll back")
    expect(console.dialog).to_contain_text("Roll back to scorecard:1?")
    with console.slow("admin/rollback"):
        console.confirm("Roll back to scorecard:1")
        api.promote("scorecard:1", portfolio="spare")
    console.was_refused(409, "is scorecard:1, and not linear:1")
    assert spare()["champion"] == "scorecard:1"
    console.dialog.get_by_role("button", name="Preview").and_(console.idle).focus()
    console.page.keyboard.down("Enter")
    expect(console.dialog).to_contain_text("Roll back to linear:1?")
    console.page.keyboard.down("Enter")
    console.page.keyboard.up("Enter")
    assert console.dialog.locator("[aria-busy]").count() == 0
    assert spare()["champion"] == "scorecard:1"


def test_an_override_is_made_once_and_never_over_a_colleagues(console, api):
    first, second = api.ok("GET", "/decisions?final_decision=refer")["decisions"][-2:]

    def approve(decision):
        console.open(f"referrals/{decision['decision_id']}")
        console.field("Approve").check()
        console.field("Comment").fill("Payslips seen")
        console.button("Save the decision").dblclick()

    def overrides(decision):
        found = api.ok("GET", f"/decisions/{decision['decision_id']}")["overrides"]
        return [each["comment"] for each in found]

    with console.slow("override"):
        approve(first)
        theirs = {"decision": "decline", "comment": "Fraud", "reason_codes": ["F1"]}
        api.ok("POST", f"/decisions/{first['decision_id']}/override", theirs)
    console.was_refused(409, 'The final decision is "decline"')
    console.press("Show it as it is now")
    expect(console.tile("Final decision")).to_have_text("decline")
    expect(console.field("Comment")).to_have_value("Payslips seen")

    console.lose_replies("override", 1)
    approve(second)
    expect(console.tile("Final decision")).to_have_text("approve")
    assert (overrides(first), overrides(second)) == (["Fraud"], ["Payslips seen"])
