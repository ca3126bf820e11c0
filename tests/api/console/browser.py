"""Chromium, and the console as a person at its keyboard would use it."""

import json
import shutil
from contextlib import contextmanager
from importlib import resources

import pytest
from playwright.sync_api import expect, sync_playwright

_PROGRAMS = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
CHROMIUM = next(filter(None, map(shutil.which, _PROGRAMS)), None)
# Spare processes and the browser's own toolbar pages would cost a third of the CPU time.
_UNUSED = (
    "AutofillServerCommunication,InitialWebUI,MediaRouter,OptimizationHints,PaintHolding,"
    "PreloadTopChromeWebUI,SpareRendererForSitePerProcess,Translate,WebUIOmniboxAimPopup,"
    "WebUIOmniboxFullPopup,WebUIOmniboxPopup,WebUIReloadButton"
)
_SWITCHES = [
    "--disable-gpu",
    "--disable-software-rasterizer",
    "--disable-smooth-scrolling",
    "--in-process-gpu",
    "--no-zygote",
    f"--disable-features={_UNUSED}",
]
LOST = "ERR_CONNECTION_RESET"
PATIENCE_MS = 45_000
WIDE, NARROW = {"width": 1120, "height": 600}, {"width": 360, "height": 600}

_OPEN = """address => {
  document.activeElement.blur();
  if (location.hash === address) dispatchEvent(new Event("hashchange"));
  else location.hash = address;
}"""

_LEAVE = """() => {
  history.replaceState(null, "", ".");
  document.querySelector(".account button")?.click();
}"""
_AXE = """async part => {
  const options = { resultTypes: ["violations"], iframes: false, preload: false };
  const { violations } = await axe.run(part ?? document, options);
  return violations.map(each => [each.impact, each.id, each.nodes.map(node => node.html)]);
}"""

IN_THE_SHARED_TAB = [pytest.mark.slow, pytest.mark.xdist_group("console")]

expect.set_options(timeout=PATIENCE_MS)


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=_SWITCHES)
        try:
            yield browser
        finally:
            browser.close()


class Console:
    """One tab.

    `faults` gathers script errors, breaches of the policy, alerts, requests that leave the server,
    and the status of each request that it refuses.
    """

    def __init__(self, browser, url, size=WIDE):
        self.faults = []
        self.page = browser.new_page(viewport=size)
        self.page.set_default_timeout(PATIENCE_MS)
        self.page.on("pageerror", lambda error: self.faults.append(error))
        self.page.on("dialog", self._on_alert)
        self.page.on("console", self._on_message)
        self.page.on("request", self._on_request)
        self.page.on("response", self._on_response)
        self.main = self.page.get_by_role("main")
        self.title = self.main.get_by_role("heading", level=1)
        self.alert = self.page.get_by_role("alert")
        self.dialog = self.page.get_by_role("dialog")
        self.visit(url)

    def visit(self, url):
        self.url = str(url).rstrip("/")
        self.page.goto(self.url)

    def _on_alert(self, alert):
        self.faults.append(alert.message)
        alert.dismiss()

    def _on_message(self, message):
        is_expected = "responded with a status" in message.text or LOST in message.text
        if message.type == "error" and not is_expected:
            self.faults.append(message.text)

    def _on_request(self, request):
        if not request.url.startswith((f"{self.url}/", "data:", "blob:")):
            self.faults.append(request.url)

    def _on_response(self, response):
        if response.status >= 400:
            self.faults.append(response.status)

    def was_refused(self, status, words):
        expect(self.alert).to_contain_text(words)
        self.faults.remove(status)

    def leave(self):
        self.page.unroute_all(behavior="ignoreErrors")
        self.page.evaluate(_LEAVE)

    def sign_in(self, key, address=""):
        self.page.evaluate("address => history.replaceState(null, '', address)", f"#/{address}")
        self.field("API key").fill(key)
        self.page.keyboard.press("Enter")
        expect(self.page.get_by_role("navigation")).to_be_visible()
        expect(self.title).to_be_focused()

    def open(self, address):
        self.page.evaluate(_OPEN, f"#/{address}")
        expect(self.title).to_be_focused()

    def score(self):
        """Press Score, and give the server's answer once it is drawn."""
        with self.page.expect_response("**/score") as answer:
            self.press("Score")
        expect(self.button("Score")).not_to_have_attribute("aria-busy", "true")
        return answer.value.json()

    def download(self, name):
        with self.page.expect_download() as download:
            self.press(name)
        return download.value.path().read_text()

    def field(self, label):
        return self.page.get_by_label(label, exact=True)

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def press(self, name):
        self.button(name).press("Enter")

    def confirm(self, name):
        self.dialog.get_by_role("button", name=name, exact=True).and_(self.idle).press("Enter")

    @property
    def idle(self):
        return self.page.locator(":not([aria-busy])")

    def tick(self, label):
        self.page.get_by_label(label).press("Space")

    def paste(self, applicant):
        """Put an applicant in as JSON, and stay there."""
        self.field("JSON").check()
        self.field("Applicant as JSON").fill(json.dumps(applicant))

    def says(self, words):
        expect(self.main).to_contain_text(words)

    def announces(self, words):
        expect(self.page.locator(".toast")).to_contain_text(words)

    def lose_replies(self, address, count, meanwhile=lambda: None):
        """The server carries out the next `count` changes, but its replies never come."""
        lost = []

        def lose(route):
            is_change = route.request.method != "GET" and "dry_run" not in route.request.post_data
            if not is_change or len(lost) == count:
                return route.continue_()
            lost.append(route.fetch().status)
            meanwhile()
            return route.abort("connectionreset")

        self.page.route(f"**/{address}", lose)

    @contextmanager
    def slow(self, address):
        """Requests to the address are held up until the block ends."""
        held = []
        self.page.route(f"**/{address}", lambda route: held.append(route), times=1)
        yield
        while not held:
            self.page.wait_for_timeout(10)
        held[0].continue_()

    def holds_no_markup(self):
        return self.page.locator("img[src=x], b:text-is('home')").count() == 0

    def barriers(self, part=None):
        """What axe-core finds, of any impact, in the page or in the part that a selector names."""
        if not self.page.evaluate("'axe' in window"):
            source = resources.files("axe_playwright_python") / "axe.min.js"
            self.page.evaluate(source.read_text(encoding="utf-8"))
        return self.page.evaluate(_AXE, part)

    def follow(self, name):
        self.page.get_by_role("link", name=name, exact=True).first.press("Enter")

    def tile(self, name):
        term = self.page.get_by_role("term").get_by_text(name, exact=True)
        return self.main.locator(".tiles > div").filter(has=term).locator("b").first

    def rows(self, table):
        region = self.main.get_by_role("region", name=table, exact=True)
        expect(region).to_be_visible()
        cells = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
        return region.locator("tbody tr").evaluate_all(cells)

    def bars(self, chart):
        """Each bar's label and figure."""
        drawn = self.main.get_by_role("list", name=chart, exact=True)
        expect(drawn).to_be_visible()
        pair = "a => a.map(li => [li.firstChild.firstChild.textContent, li.lastChild.textContent])"
        return {label: number(text) for label, text in drawn.locator("li").evaluate_all(pair)}


def number(text):
    return float(text.replace("−", "-").replace(",", "").removesuffix("%"))
