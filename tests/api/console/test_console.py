"""The console in Chromium, against a real server. Most share one tab and one installation."""

import json
import math
import re
import threading
from dataclasses import asdict

import pytest
from playwright.sync_api import expect

from obligor.families.registry import NAMES
from obligor.service.jobs import store as job_store
from obligor.service.jobs import worker
from tests.api.console.browser import CHROMIUM, NARROW, WIDE, Console, chromium, number
from tests.api.console.lender import ARTIFACTS, HOME, MARKUP, populate
from tests.installation import KEY, Installation
from tests.synthetic import applicants, make_loans, train

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("console")]

PAGES = ("score", "decisions", "models", "retrain", "monitoring", "shadows")
RISKY = {"age": 23, "income": None, "utilisation": 0.95, "arrears": 2, HOME: MARKUP}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lender")
    with Installation(f"sqlite:///{folder}/obligor.db", folder) as installation:
        yield installation


@pytest.fixture(scope="module")
def api(site):
    return populate(site)


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("Chromium is not on PATH; Debian's package is chromium")
    with chromium() as started:
        yield started


@pytest.fixture(scope="module")
def tab(browser, api):
    return Console(browser, api.base_url)


@pytest.fixture
def entrance(tab):
    """Signed out. The test fails if anything was a fault, or a refusal that it did not expect."""
    tab.faults.clear()
    yield tab
    tab.page.evaluate("""() => {
      history.replaceState(null, "", ".");
      document.querySelector(".account button")?.click();
    }""")
    assert tab.faults == []


@pytest.fixture
def console(entrance):
    entrance.sign_in(KEY)
    return entrance


def new_key(site, scope):
    return site.run(f"keys create --name {scope} --scope {scope}").out.strip()


def holds_no_markup(scope):
    return scope.locator("img[src=x], b:text-is('home')").count() == 0


def test_the_files_need_no_key_and_come_under_a_strict_policy(api):
    stranger = {"Authorization": ""}
    page = api.get("/", headers=stranger)
    policy = page.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert set(re.findall(r"'([\w-]+)'", policy)) == {"none", "self", "script"}
    assert api.head("/", headers=stranger).status_code == 200
    script = api.get("/console/main.js", headers=stranger)
    assert script.headers["Content-Type"].startswith("text/javascript")
    again = api.get("/console/main.js", headers={"If-None-Match": script.headers["ETag"]})
    assert again.status_code == 304
    api.problem(404, "GET", "/console/app.py")


def test_only_a_scorecard_is_exported(api):
    assert "<Scorecard" in api.get("/models/scorecard/export").text
    assert "returnInvalid" in api.get("/models/scorecard/export?require_inputs=true").text
    assert "\nnote," in api.get("/models/scorecard/export?format=csv").text
    assert "scorecard" in api.problem(409, "GET", "/models/linear/export")["detail"]
    api.problem(404, "GET", "/models/gam/report")


def test_a_wrong_key_is_refused_and_a_revoked_one_signs_out(entrance, site):
    entrance.field("API key").fill("wrong")
    entrance.press("Sign in")
    entrance.was_refused(401, "unknown, or has been revoked")

    entrance.sign_in(new_key(site, "score-any"))
    entrance.page.reload()
    expect(entrance.title).to_have_text("Try an applicant")
    site.run("keys revoke score-any")
    entrance.field("Applicant as JSON").fill("{}")
    entrance.press("Score")
    entrance.was_refused(401, "unknown, or has been revoked")
    expect(entrance.field("API key")).to_be_focused()
    assert entrance.page.evaluate("sessionStorage.length + localStorage.length") == 0


def test_a_narrow_key_is_told_which_scope_it_lacks(entrance, site):
    entrance.sign_in(new_key(site, "read"))
    expect(entrance.main).to_contain_text("To promote or roll back, a key needs the scope admin")
    expect(entrance.main.get_by_role("button")).to_have_count(0)
    for page, scope in (("score", "score"), ("retrain", "admin")):
        entrance.open(page)
        expect(entrance.main).to_contain_text(f"a key needs the scope {scope}.")

    entrance.press("Sign out")
    entrance.sign_in(new_key(site, "score"))
    entrance.open("score")
    entrance.field("Applicant as JSON").fill(json.dumps(RISKY))
    assert entrance.score()["decision"] == "decline"
    expect(entrance.tile("Decision")).to_have_text("decline")


def test_an_applicant_is_scored_by_keyboard_as_the_api_would(console, api):
    console.field("age").focus()
    for key in [
        "Control+A",
        "2",
        "3",
        "Tab",
        "<",
        "Tab",
        "Backspace",
        "Tab",
        ".",
        "9",
        "5",
        "Tab",
        "2",
        "Enter",
    ]:
        console.page.keyboard.press(key)

    answer = api.score(RISKY, record=False)
    expect(console.tile("Score")).to_have_text(str(answer["score"]))
    expect(console.tile("PD")).to_have_text(f"{answer['pd']:.2%}")
    assert console.bars("Reasons") == {each["text"]: each["points"] for each in answer["reasons"]}
    points = answer["explanation"]["points"]
    assert console.bars("Points") == {each["characteristic"]: each["points"] for each in points}
    expect(console.main.get_by_role("list", name="Points")).to_contain_text(HOME + MARKUP)
    assert holds_no_markup(console.main)


def test_a_special_word_is_offered_and_scored(console):
    expect(console.field("income")).to_have_accessible_description(
        "A number; or the code No record"
    )
    offered = console.field("income").evaluate("box => [...box.list.options].map((o) => o.value)")
    assert offered == ["No record"]
    console.field("income").fill("no record")
    assert [each["code"] for each in console.score()["warnings"]] == ["empty_bin"]


def test_a_faulty_value_is_blamed_and_leaves_no_old_answer(console):
    assert console.score()["decision_id"] is None
    console.field("income").fill("12k")
    expect(console.main.locator(".result.stale")).to_be_visible()
    console.score()
    console.was_refused(422, "income")
    expect(console.field("income")).to_be_focused()
    expect(console.field("income")).to_have_attribute("aria-invalid", "true")
    expect(console.tile("Score")).to_have_count(0)


def _signed(value, digits):
    return f"{value:+.{digits}f}".replace("-", "−") if round(value, digits) else f"{0:.{digits}f}"


# For a field of an explanation, the figures that must then be on the page.
FIGURES = {
    "base_points": lambda base: [f"{round(base, 1):g}"],
    "points": lambda lines: [line["bin"] for line in lines],
    "terms": lambda lines: [
        _signed(line["points"], 1) if "points" in line else _signed(line["value"], 3)
        for line in lines
    ],
    "distances": lambda lines: [_signed(line["distance"], 2) for line in lines],
    "neighbours": lambda near: [f"{near['goods']:g} good", f"{near['bads']:g} bad"],
    "premises": lambda rules: [rule["rule"] for rule in rules],
    "pd_interval": lambda ends: [f"from {ends[0]:.2%} to {ends[1]:.2%}"],
    "path": list,
    "leaf_bad_rate": lambda rate: [f"{rate:.1%}"],
    "mean_leaf_bad_rate": lambda rate: [f"{rate:.1%}"],
    "margin": lambda margin: [_signed(margin, 3)],
    "networks": lambda outputs: [f"{1 / (1 + math.exp(-each)):.1%}" for each in outputs],
    "log_likeness_to_bads": lambda log: [_signed(log, 3)],
    "posterior_sd": lambda sd: [f"deviation of {sd:.3f}"],
    "votes": lambda votes: [
        f"{v['family']} {v['vote']}weight {v['weight']:.2f}{v['pd']:.1%}" for v in votes
    ],
}
_DRAW = """async answers => {
  const [{ answerCards }, { fill }] = await Promise.all(
    ["answer", "dom"].map(name => import(new URL(`console/${name}.js`, location))));
  const result = document.querySelector(".result");
  return answers.map(answer => {
    fill(result, answerCards(answer));
    return [...result.querySelectorAll(".card")].slice(2).map(card => ({
      text: card.textContent,
      drawn: [...card.querySelectorAll("i")].some(mark => mark.offsetWidth > 1),
    }));
  });
}"""


def test_the_evidence_of_every_family_is_drawn_with_its_own_figures(console):
    """test_stored_formats.py holds each family to the fields of these stored answers."""
    stored = json.loads((ARTIFACTS / "answers.json").read_text())
    later = {"rules": [], "terms": None, "expected_loss": None, "reasons": []}
    answers = [a | later | {"score_decision": a["decision"]} for n in NAMES for a in stored[n]]
    for answer, cards in zip(answers, console.page.evaluate(_DRAW, answers), strict=True):
        explanation, text = answer["explanation"], " ".join(card["text"] for card in cards)
        known = explanation.keys() & FIGURES
        assert known, answer["model"]
        assert all(card["drawn"] for card in cards), (answer["model"], cards)
        for name in known:
            for figure in FIGURES[name](explanation[name]):
                assert figure in text, answer["model"]


@pytest.mark.slow
def test_evidence_shows_the_applicants_values_and_qbcas_vote_and_sample(console):
    loans = make_loans(400)
    applicant = applicants(loans)[0] | {"income": 1234.5, "age": None, "housing": MARKUP}
    kept = {"columns": {name: {"keep": True} for name in ("income", "age", "housing")}}
    models = [train(loans, family, recipe=kept) for family in ("knn", "logistic")]
    models.append(train(loans, "qbca", recipe=kept, options={"working_set": 100, "iterations": 99}))
    answers = [asdict(model.score(applicant)) for model in models]
    console.open("score?portfolio=imported&model=scorecard")
    console.score()
    for cards in console.page.evaluate(_DRAW, answers):
        text = " ".join(card["text"] for card in cards)
        assert all(part in text for part in ("income1,234.5", "agemissing", f"housing{MARKUP}"))
    assert f"The vote is {answers[-1]['explanation']['vote']['verdict']}" in text
    assert "a sample of 100, drawn from the 400 training loans" in text


def test_an_applicant_is_kept_when_the_model_is_changed(console):
    console.open("score?portfolio=imported&model=scorecard")
    console.field("utilisation").fill("0.9")
    console.field("housing").select_option("Another value…")
    console.field("housing: another value").fill("boat")
    first = console.score()
    expect(console.main).to_contain_text(first["warnings"][0]["text"])
    console.field("Model").select_option("voting:1")
    expect(console.tile("Score")).to_have_count(0)
    member = console.score()["explanation"]["votes"][0]
    assert (member["family"], member["pd"]) == ("scorecard", pytest.approx(first["pd"], rel=1e-5))
    assert console.bars("Votes")["scorecard"] == round(100 * first["pd"], 1)


def test_a_recorded_decision_is_found_replayed_exported_and_erased(console, api):
    console.open("score?portfolio=spare")
    console.field("Record the decision").check()
    console.field("Reference").fill(MARKUP)
    answer = console.score()

    console.follow("Decisions")
    console.main.get_by_role("search").get_by_label("Reference").fill(MARKUP)
    with console.page.expect_response("**/decisions?*reference=*"):
        console.press("Search")
    expect(console.button("Search")).to_be_focused()
    assert [row[1:4] for row in console.rows("Decisions")] == [
        [MARKUP, answer["model"], str(answer["score"])]
    ]
    assert answer["decision_id"] in console.download("Export all as CSV")

    console.open("decisions?portfolio=cards")
    console.field("Decision id").fill(answer["decision_id"])
    console.press("Open")
    expect(console.field("Portfolio")).to_have_value("spare")
    expect(console.title).to_have_text(f"Decision on {MARKUP}")
    assert holds_no_markup(console.main)
    console.press("Replay")
    expect(console.main.get_by_role("status")).to_contain_text(f"score of {answer['score']}")
    api.ok("POST", "/admin/erase", {"portfolio": "spare", "reference": MARKUP})
    console.press("Replay")
    console.was_refused(410, "erased")


def test_decisions_come_in_pages_and_one_can_be_tried_with_changes(console, api):
    console.open("decisions")
    console.press("Show more")
    expect(console.main).to_contain_text("100 decisions")
    expected = api.ok("GET", "/decisions?limit=100")["decisions"]
    assert [row[1] for row in console.rows("Decisions")] == [d["reference"] for d in expected]
    console.page.keyboard.press("Enter")
    console.press("Try with changes")
    assert console.score()["pd"] == expected[50]["pd"]


def test_a_model_shows_its_bins_its_export_and_its_report(console, api):
    console.open("models")
    console.follow("scorecard:1")
    model = api.ok("GET", "/models/scorecard:1")
    expect(console.tile("AUC")).to_have_text(f"{model['metrics']['holdout']['auc']:.3f}")
    first = model["characteristics"][0]
    bins = console.rows(f"Bins of {first['name']}")
    assert [number(row[1]) for row in bins] == [each["rows"] for each in first["bins"]]
    assert [number(row[-1]) for row in bins] == model["details"]["points"]["per_bin"][first["name"]]
    assert "CASE" in console.download("SQL")

    console.follow("Report")
    report = console.page.frame_locator("iframe").locator("body")
    expect(report).to_contain_text(HOME)
    assert holds_no_markup(report)
    assert report.locator("img").first.evaluate("img => img.decode().then(() => img.naturalWidth)")
    assert console.download("Download") == api.get("/models/scorecard:1/report").text


def test_a_promotion_is_confirmed_first_and_can_be_rolled_back(console, api):
    def champion():
        return api.score(RISKY, portfolio="spare", record=False)["model"]

    console.open("models?portfolio=spare")
    console.press("Promote linear:1")
    console.page.keyboard.press("Escape")
    expect(console.button("Promote linear:1")).to_be_focused()
    assert champion() == "scorecard:1"

    console.page.keyboard.press("Enter")
    console.confirm("Promote")
    expect(console.tile("Champion")).to_have_text("linear:1")
    assert champion() == "linear:1"

    console.press("Roll back")
    api.promote("scorecard:1", portfolio="spare")
    console.confirm("Roll back")
    expect(console.alert).to_contain_text("The champion has changed")
    api.ok("POST", "/admin/rollback", {"portfolio": "spare"})
    console.confirm("Roll back")
    expect(console.tile("Champion")).to_have_text("scorecard:1")
    assert champion() == "scorecard:1"


def test_a_retrain_is_started_followed_and_cancelled(console, site, api):
    console.open("retrain?portfolio=spare")
    newest = console.main.locator(".jobs > li").first
    console.press("Start")
    expect(newest).to_contain_text("Waiting for a worker")
    with site.service.database.write() as connection:
        job_store.renew(connection, job_store.claim(connection), 0.4, "binning")
    expect(newest).to_contain_text("40%: binning")
    console.press("Cancel")
    console.confirm("Cancel the job")
    expect(newest).to_contain_text("cancelled")

    console.field("scorecard").uncheck()
    console.field("linear").check()
    console.press("Start")
    expect(newest).to_contain_text("queued")
    assert worker.run_next(site.service, threading.Event())
    console.follow("linear:2")
    expect(console.title).to_have_text("linear:2")
    assert [j["status"] for j in api.ok("GET", "/admin/jobs")["jobs"]] == ["succeeded", "cancelled"]


def test_monitoring_draws_each_period_and_points_to_the_column_that_moved(console, api):
    console.open("monitoring")
    periods = api.ok("GET", "/monitoring")["periods"]
    assert [row[:3] for row in console.rows("Periods")] == [
        [each["period"], str(each["decisions"]), f"{each['approval_rate']:.1%}"]
        for each in reversed(periods)
    ]
    expect(console.main.get_by_role("img")).to_have_count(6)
    marks = console.main.get_by_role("img", name="Decisions").locator("rect.good")
    heights = marks.evaluate_all("marks => marks.map(mark => mark.height.baseVal.value)")
    scale = heights[0] / periods[0]["approved"]
    assert heights == pytest.approx([scale * each["approved"] for each in periods], rel=1e-4)
    expect(console.main).to_contain_text('2025-04: "utilisation" has moved')
    assert console.rows("Drift by column")[1][0] == "utilisation"
    console.press(HOME)
    assert MARKUP in [row[0] for row in console.rows(f"Bins of {HOME}")]
    assert holds_no_markup(console.main)

    moves = [[number(cell) for cell in row[1:]] for row in console.rows("Moves between grades")]
    assert moves == periods[-1]["migration"]["counts"]

    console.follow("2025-04")
    expect(console.tile("Decisions")).to_have_text(str(periods[-1]["decisions"]))
    expect(console.main).to_contain_text("No outcome counts yet")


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


def test_no_page_is_wider_than_a_phone(console):
    console.page.set_viewport_size(NARROW)
    try:
        for page in (*PAGES, "models/scorecard:1"):
            console.open(page)
            if page == "score":
                console.score()
            width = console.page.evaluate("document.documentElement.scrollWidth")
            assert width <= NARROW["width"], page
    finally:
        console.page.set_viewport_size(WIDE)


def test_a_wrong_address_says_what_is_missing(console):
    for address, words in (
        ("nowhere", "no such page"),
        ("models?portfolio=gone", "no portfolio “gone”"),
        ("decisions/export", "not an answer of the API"),
    ):
        console.open(address)
        expect(console.main).to_contain_text(words)
    console.open("models/gam:9")
    console.was_refused(404, "scorecard:1, linear:1")


def test_an_empty_installation_says_how_to_train_and_a_stopped_one_is_noticed(browser, tmp_path):
    with Installation(f"sqlite:///{tmp_path}/obligor.db", tmp_path) as empty:
        tab = Console(browser, empty.serve().base_url)
        tab.sign_in(KEY)
        for page in PAGES:
            tab.open(page)
            expect(tab.main).to_contain_text("obligor train DATA --target COL")
        assert tab.faults == []
    tab.open("models")
    expect(tab.alert).to_contain_text("The server does not answer")
    # The browser may ask for the icon again too, in its own time.
    assert {"ERR_CONNECTION" in fault for fault in tab.faults} == {True}
