"""Watching a portfolio, and choosing, promoting and refreshing its models."""

import threading

import pytest
from playwright.sync_api import expect

from obligor.service.jobs import store as job_store
from obligor.service.jobs import worker
from tests.api.console.browser import IN_THE_SHARED_TAB, number
from tests.api.console.lender import HOME, MARKUP
from tests.installation import KEY

pytestmark = IN_THE_SHARED_TAB


def test_the_first_page_tells_a_former_champions_bad_rate_in_words(entrance, api):
    report = api.ok("GET", "/monitoring")
    outcomes = report["overall"]["outcomes"]
    assert outcomes["result"] == "worse"
    entrance.sign_in(KEY)
    expect(entrance.main.get_by_role("heading", level=2).first).to_have_text("Needs attention")
    for finding in report["attention"]["findings"]:
        entrance.says(finding["text"])
    expect(entrance.tile("Decisions")).to_have_text(str(report["overall"]["decisions"]))
    expect(entrance.tile("Bad rate")).to_have_text(f"{outcomes['bad_rate']:.1%}")
    expect(entrance.main.locator(":is(.badge, .notice, .card).good")).to_have_count(0)

    entrance.follow("See the figures")
    entrance.says("scorecard:1 in detail")
    own = report["totals"][0]["outcomes"]
    entrance.says(own["verdict"])
    *grades, whole = entrance.rows("Back-test by grade")
    assert whole[2:4] == [str(own["bads"]), f"{own['expected_bads']:.1f}"]
    assert sum(number(row[3]) for row in grades) == pytest.approx(own["expected_bads"], abs=0.2)
    assert [row[0].split()[0] for row in entrance.rows("Models that served")] == [
        "scorecard:1",
        "scorecard:2",
    ]


def test_monitoring_draws_every_period_and_keeps_the_column_when_drilling_down(console, api):
    console.open("monitoring?model=scorecard:1&end=2025-12-31")
    report = api.ok("GET", "/monitoring?model=scorecard:1")
    january, february, april = (each["final"]["approved"] for each in report["periods"])
    marks = console.main.get_by_role("img", name="Final decisions").last.locator("rect.good")
    heights = marks.evaluate_all("marks => marks.map(mark => mark.height.baseVal.value)")
    approved = [january, february, 0, april]
    assert heights == pytest.approx([heights[0] / january * each for each in approved], rel=1e-4)
    console.says(report["psi_rule"]["text"])
    console.says("Distribution of utilisation")
    moves = [[number(cell) for cell in row[1:]] for row in console.rows("Moves between grades")]
    assert moves == report["periods"][-1]["migration"]["counts"]

    console.follow(HOME)
    assert MARKUP in [row[0] for row in console.rows(f"Bins of {HOME}")]
    console.field("By").select_option("Day")
    console.says("in 9 days")
    drift = console.main.get_by_role("region", name="Drift by column")
    expect(drift.locator("thead a")).to_have_count(9)
    console.follow("2025-04-15")
    console.says("No outcome counts yet")
    console.says(f"Distribution of {HOME}")


def test_a_model_shows_its_points_its_reason_codes_its_export_and_its_report(console, api):
    console.open("models")
    console.follow("scorecard:1")
    model = api.ok("GET", "/models/scorecard:1")
    expect(console.tile("AUC")).to_have_text(f"{model['metrics']['holdout']['auc']:.3f}")
    first = model["characteristics"][0]
    bins = console.rows(f"Bins of {first['name']}")
    assert [number(row[2]) for row in bins] == [each["rows"] for each in first["bins"]]
    assert [number(row[1]) for row in bins] == model["details"]["points"]["per_bin"][first["name"]]
    console.says(f"Base points: {model['details']['points']['base']}.")
    assert {row[-2] for row in console.rows("Bins of age")} == {"R01"}
    assert "CASE" in console.download("SQL")

    console.follow("Report")
    report = console.page.frame_locator("iframe").locator("body")
    expect(report).to_contain_text(HOME)
    assert report.locator("img[src=x], b:text-is('home')").count() == 0
    assert report.locator("img").first.evaluate("img => img.decode().then(() => img.naturalWidth)")
    assert console.download("Download") == api.get("/models/scorecard:1/report").text


def test_a_cutoff_is_explored_made_compared_and_promoted(console, api, spare):
    console.open("cutoff?portfolio=spare&margin=30")
    rows = api.ok("GET", "/models/scorecard:1/cutoffs?portfolio=spare&margin=0.3")["rows"]
    best = max(rows, key=lambda row: row["profit"])
    console.press("Go to the highest profit")
    expect(console.tile("Approved")).to_have_text(f"{best['approval_rate']:.1%}")
    expect(console.tile("Bad rate of the approved")).to_have_text(f"{best['bad_rate']:.1%}")
    expect(console.tile("Profit on 1,000 applied for")).to_have_text(f"{1000 * best['profit']:.1f}")
    console.field("Move the cut-off").press("ArrowRight")
    console.press("Use this cut-off")
    console.confirm("Make the version")

    expect(console.title).to_have_text("Compare")
    new = console.field("Second").input_value()
    cutoff = api.ok("GET", "/models/scorecard:1?portfolio=spare")["policy"]["cutoff"]
    assert console.rows("Policy")[0][1:] == [str(cutoff), f"{best['cutoff'] + 1} (differs)"]

    console.press(f"Promote {new}")
    changed = api.promote(new, portfolio="spare", dry_run=True)["recent"]["changed"]
    expect(console.dialog).to_contain_text(f", {changed} would have changed")
    assert console.barriers("dialog") == []
    console.page.keyboard.press("Escape")
    expect(console.button(f"Promote {new}")).to_be_focused()
    assert spare()["champion"] == "scorecard:1"
    console.page.keyboard.press("Enter")
    console.field("Comment").fill("More profit")
    console.confirm("Promote")
    expect(console.tile("Champion")).to_have_text(new)
    assert api.events()[0]["comment"] == "More profit"


def test_a_split_is_proposed_by_one_person_and_approved_by_another(console, site, api, spare):
    console.open("champion?portfolio=spare")
    console.press("Require a second person")
    console.confirm("Require it")
    expect(console.tile("A change needs")).to_have_text("Two people")
    console.open("models?portfolio=spare")
    console.press("Promote linear:1")
    expect(console.button("Propose")).to_be_visible()
    console.tick("Split the traffic")
    console.field("Share of the traffic, %").fill("25")
    console.button("Preview").dblclick(delay=150)
    expect(console.dialog).to_contain_text("linear:1 will answer 25.0% of the references")
    console.lose_replies("admin/promote", 1)
    console.confirm("Propose")
    console.says("Another admin must approve it")
    console.press("Stop requiring a second person")
    console.confirm("Propose")
    expect(console.button("Withdraw")).to_have_count(2)
    assert spare()["trial"] is None

    console.press("Sign out")
    console.sign_in(
        site.run("keys create --name bea --scope admin").out, "overview?portfolio=spare"
    )
    console.follow("A proposal waits for approval")
    console.lose_replies("approve", 1)
    for left in (1, 0):
        console.button("Review and approve").last.press("Enter")
        console.confirm("Approve")
        expect(console.main.locator(".entries > li")).to_have_count(left)
        expect(console.tile("On trial")).to_have_text("linear:1")
    console.faults.remove(409)
    assert (spare()["trial"]["share"], spare()["two_person"]) == (0.25, False)
    assert console.rows("Trial of linear:1 against scorecard:1")[0][:3] == ["Applicants", "0", "0"]
    console.press("Promote the challenger")
    console.confirm("Promote")
    expect(console.tile("Champion")).to_have_text("linear:1")


def test_a_retrain_is_followed_and_not_promoted_is_no_success(console, site, api, spare):
    console.open("refresh?portfolio=spare")
    newest = console.main.locator(".entries > li").first
    console.tick("If better")
    console.press("Retrain")
    console.confirm("Start the job")
    expect(newest).to_contain_text("Waiting for a worker")
    with site.service.database.write() as connection:
        job = job_store.claim(connection)
        job_store.renew(connection, job, 0.4, "binning")
    expect(newest).to_contain_text("40%: binning")
    with site.service.database.write() as connection:
        job_store.release(connection, job)
    assert worker.run_next(site.service, threading.Event())
    expect(newest.locator(".badge.warn")).to_have_text("trained, not promoted")
    expect(newest.locator(".notice.warn")).to_contain_text("Not promoted.")
    expect(newest.locator(".good")).to_have_count(0)

    console.field("Only applications since").fill("2025-01-01")
    console.press("Retrain")
    console.confirm("Start the job")
    expect(newest).to_contain_text("Loans since 2025-01-01")
    job_id = api.ok("GET", "/admin/jobs")["jobs"][0]["job_id"]
    api.ok("POST", f"/admin/jobs/{job_id}/cancel")


def test_a_recalibration_is_explained_or_refused_with_the_reason(console, api):
    console.open("refresh")
    console.field("Only outcomes of applications since").fill("2025-06-01")
    console.press("Recalibrate")
    console.was_refused(409, "since")
    console.field("Only outcomes of applications since").clear()
    console.press("Recalibrate")
    console.says("scorecard:3 is ready, and is not promoted")
    done = api.ok("GET", "/models/scorecard:3")["lineage"]["recalibration"]
    console.says(f"from {done['mean_pd_before']:.1%} to {done['mean_pd']:.1%}")
    console.follow("Compare the two")
    console.says("measured on different loans")


def test_a_shadow_is_compared_and_another_added_and_stopped(console, api):
    console.open("shadows")
    (compared,) = api.ok("GET", "/shadows/linear:1")["comparisons"]
    shown = [number(row[1]) for row in console.rows("Swap sets against scorecard:1")]
    assert shown == [each["decisions"] for each in compared["swap_sets"]]

    console.open("shadows?portfolio=spare")
    console.field("Challenger").select_option("linear:1")
    console.press("Add as a shadow")
    console.press("Stop linear:1")
    console.confirm("Stop")
    expect(console.main.get_by_role("region", name="Shadows")).to_contain_text("removed")
