"""The console as a whole: its files, keys, a newcomer's start, phones and screen readers."""

import re

from playwright.sync_api import expect

from tests.api.console.browser import IN_THE_SHARED_TAB, NARROW, WIDE, Console
from tests.installation import KEY, Installation
from tests.synthetic import make_loans

pytestmark = IN_THE_SHARED_TAB


SCREENS = (
    *(
        "overview",
        "referrals?portfolio=spare",
        "decisions?reference=app-1-1",
        "score",
        "monitoring",
        "models",
    ),
    *("models/scorecard:1", "compare", "cutoff", "champion", "shadows", "refresh"),
    "audit?action=champion",
)
HIDDEN_CELLS = "[...document.querySelectorAll('td')].filter(td => !td.checkVisibility()).length"


def new_key(site, scope):
    return site.run(f"keys create --name {scope} --scope {scope}").out.strip()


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
    entrance.press("Score")
    entrance.was_refused(401, "unknown, or has been revoked")
    expect(entrance.field("API key")).to_be_focused()
    assert entrance.page.evaluate("sessionStorage.length + localStorage.length") == 0


def test_a_narrow_key_is_shown_what_it_may_do_and_told_what_it_lacks(entrance, site):
    entrance.sign_in(new_key(site, "read"), "champion")
    entrance.says("To promote or roll back, a key needs the scope admin")
    expect(entrance.main.get_by_role("button")).to_have_count(0)
    for page, scope in (("score", "score"), ("audit", "admin")):
        entrance.open(page)
        entrance.says(f"a key needs the scope {scope}.")

    entrance.press("Sign out")
    entrance.sign_in(site.run("keys create --scope score --portfolio spare --expires 1d").out)
    expect(entrance.page.get_by_role("navigation")).to_have_text("Try an applicant")
    entrance.field("utilisation").fill("0.95")
    answer = entrance.score()
    assert answer["portfolio"] == "spare"
    expect(entrance.tile("Score")).to_have_text(str(answer["score"]))


def test_every_screen_fits_a_phone_hides_no_cell_and_passes_axe(console, api):
    referral = api.ok("GET", "/decisions?final_decision=refer")["decisions"][0]["decision_id"]
    for address in (*SCREENS, f"referrals/{referral}"):
        console.open(address)
        if address == "score":
            console.score()
        expect(console.main.locator(".loading")).to_have_count(0)
        assert console.barriers(None if address == "score" else "main") == [], address
        assert console.holds_no_markup(), address
        console.page.set_viewport_size(NARROW)
        width = console.page.evaluate("document.documentElement.scrollWidth")
        hidden_cells = console.page.evaluate(HIDDEN_CELLS)
        console.page.set_viewport_size(WIDE)
        assert (width, hidden_cells) == (NARROW["width"], 0), address


def test_a_wrong_address_says_what_is_missing(console):
    for address, words in (
        ("nowhere", "no such page"),
        ("models?portfolio=gone", "no portfolio “gone”"),
        ("decisions/export", "not an answer of the API"),
    ):
        console.open(address)
        expect(console.main).to_contain_text(words)
    console.open("models/gam:9")
    console.was_refused(404, "linear:1")


def test_a_newcomer_is_led_from_an_empty_installation_to_a_first_score(browser, tmp_path):
    with Installation(f"sqlite:///{tmp_path}/obligor.db", tmp_path) as empty:
        tab = Console(browser, empty.serve().base_url)
        assert tab.barriers() == []
        tab.sign_in(KEY)
        for page in ("score", "monitoring", "overview"):
            tab.open(page)
            expect(tab.title).to_have_text("Welcome to Obligor")
        assert tab.barriers() == []
        command = tab.main.locator("pre").first.text_content().removeprefix("obligor ")
        data = empty.write("loans.csv", make_loans(400))
        empty.run(command.replace("DATA", data).replace("COL", "bad"))
        tab.press("Look again")
        tab.says("What to do next")
        tab.follow("Try an applicant")
        tab.press("Typical values")
        expect(tab.main.locator(".fields input").first).not_to_be_empty()
        assert tab.score()["warnings"] == []
        assert tab.faults == []
    tab.open("models")
    expect(tab.alert).to_contain_text("The server does not answer")
    # The browser may ask for the icon again too, in its own time.
    assert {"ERR_CONNECTION" in fault for fault in tab.faults} == {True}
    tab.page.close()
