import pytest

from tests.api.console.browser import CHROMIUM, Console, chromium

_DRAW = """async () => {
  const { plain } = await import("./console/evidence.js");
  const { applicantForm } = await import("./console/applicant.js");
  const form = applicantForm({ properties: { fee: { "x-scored": true, minimum: 0.001 } } });
  return [plain(0.0003, "learning_rate"), plain(0.25, "bad_rate"), form.element.textContent];
}"""


@pytest.mark.slow
@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on PATH")
@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_a_small_option_or_limit_is_not_rounded_away(empty):
    with chromium() as browser:
        option, rate, form = Console(browser, empty.serve().base_url).page.evaluate(_DRAW)
    assert (option, rate) == ("0.0003", "25.0%")
    assert "At least 0.001" in form
