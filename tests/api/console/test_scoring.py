"""The applicant that is scored is the one on the screen."""

from playwright.sync_api import expect

from tests.api.console.browser import IN_THE_SHARED_TAB
from tests.api.console.lender import HOME, RISKY, SAFE

pytestmark = IN_THE_SHARED_TAB


def sent_by(console):
    """Press Score, and give the request's body."""
    with console.page.expect_request("**/score") as request:
        console.score()
    return request.value.post_data_json


def test_an_applicant_is_scored_by_keyboard_as_the_api_would(console, api):
    console.open("score")
    console.field("age").focus()
    console.page.keyboard.type("23")
    for text in ("<", "", ".95", "2\n"):
        console.page.keyboard.press("Tab")
        console.page.keyboard.type(text)

    answer = api.score(RISKY, record=False)
    expect(console.tile("Score")).to_have_text(str(answer["score"]))
    expect(console.tile("PD")).to_have_text(f"{answer['pd']:.2%}")
    assert console.bars("Reasons") == {each["text"]: each["points"] for each in answer["reasons"]}
    points = answer["explanation"]["points"]
    assert console.bars("Points") == {each["characteristic"]: each["points"] for each in points}
    console.says("Why the model declines")
    assert console.holds_no_markup()


def test_an_approval_shows_terms_and_no_reasons_for_a_refusal(console):
    console.open("score")
    expect(console.field("Reference")).to_be_in_viewport()
    console.paste(SAFE)
    rate = console.score()["terms"]["rate"]
    console.says(f"Termsrate{rate}")
    console.says("Where the score could be higher")
    expect(console.main).not_to_contain_text("Why the model")


def test_limits_and_special_words_are_offered_and_a_faulty_value_is_blamed(console):
    console.open("score")
    income = console.field("income")
    expect(console.field("utilisation")).to_have_accessible_description("At least 0.0001")
    expect(income).to_have_accessible_description("A number; or the code No record")
    income.fill("no record")
    assert "income" in [each["characteristic"] for each in console.score()["warnings"]]
    income.fill("12k")
    expect(console.tile("Score")).to_have_count(0)
    console.score()
    console.was_refused(422, "income")
    expect(income).to_be_focused()
    expect(income).to_have_attribute("aria-invalid", "true")


def test_another_model_gets_the_same_applicant_from_the_form_and_from_json(console):
    def choose(model):
        console.field("Model").select_option(model)
        console.says("has changed")

    console.open("score?portfolio=spare")
    console.field("utilisation").fill("0.9")
    console.field(HOME).select_option("Another value…")
    console.field(f"{HOME}: another value").fill("boat")
    typed = dict.fromkeys(RISKY) | {"utilisation": "0.9", HOME: "boat"}
    assert sent_by(console)["applicant"] == typed
    choose("linear:1")
    sent = sent_by(console)
    assert (sent["model"], sent["applicant"]) == ("linear:1", typed)

    console.paste(RISKY)
    with console.page.expect_response("**/inputs?*"):
        choose("scorecard:1")
    expect(console.page.locator("main:not([inert])")).to_be_visible()
    assert sent_by(console)["applicant"] == RISKY


def test_a_misspelt_field_survives_leaving_json_and_is_refused(console):
    console.open("score")
    console.paste({name.replace("income", "incme"): value for name, value in SAFE.items()})
    console.field("JSON").uncheck()
    console.says("incme = 5000")
    console.score()
    console.was_refused(422, "incme")
    console.press("Remove incme")
    assert sent_by(console)["applicant"] == SAFE | {"income": None}

    console.field("JSON").check()
    console.field("Applicant as JSON").fill('{"age": ')
    console.field("JSON").click()
    expect(console.alert).to_contain_text("That is not JSON")
    expect(console.field("Applicant as JSON")).to_have_value('{"age": ')


def test_nothing_of_one_person_is_hidden_or_left_for_the_next(console):
    console.open("score")
    console.paste(SAFE | {"sex": "f"})
    console.field("JSON").uncheck()
    expect(console.field("sex")).to_be_visible()
    expect(console.field("sex")).to_have_value("f")
    console.field("Reference").fill("first")
    console.field("Record the decision").check()
    console.press("Clear")
    expect(console.field("Reference")).to_be_empty()
    sent = sent_by(console)
    assert (sent["applicant"], sent["record"]) == (dict.fromkeys(SAFE), False)
    assert "reference" not in sent


def test_a_slow_answer_is_not_shown_beside_another_applicant(console, api):
    console.open("score?portfolio=spare")
    console.paste(SAFE)
    with console.slow("score"):
        console.press("Score")
        console.paste(RISKY)
    console.says("The request has changed")
    expect(console.tile("Decision")).to_have_count(0)

    console.field("Record the decision").check()
    with console.slow("score"):
        console.press("Score")
        console.press("Clear")
    console.announces("The earlier applicant was recorded")
    expect(console.tile("Decision")).to_have_count(0)
    assert api.ok("GET", "/decisions?portfolio=spare")["decisions"][0]["applicant"] == RISKY


def test_an_open_page_follows_a_champion_that_someone_else_installs(console, api, spare):
    console.open("score?portfolio=spare")
    console.paste(SAFE)
    api.promote("linear:1", portfolio="spare")
    assert console.score()["model"] == "linear:1"
    console.page.evaluate("dispatchEvent(new Event('focus'))")
    console.says("It now has: Champion linear:1")

    console.open("champion?portfolio=spare")
    api.promote("scorecard:1", portfolio="spare")
    console.page.evaluate("dispatchEvent(new Event('focus'))")
    expect(console.tile("Champion")).to_have_text("scorecard:1")
