"""Chromium, and the console as a person at its keyboard would use it."""

import shutil
from contextlib import contextmanager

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
PATIENCE_MS = 45_000
WIDE, NARROW = {"width": 1120, "height": 600}, {"width": 360, "height": 600}

_OPEN = """address => {
  document.activeElement.blur();
  if (location.hash === address) dispatchEvent(new Event("hashchange"));
  else location.hash = address;
}"""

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
        self.visit(url)

    def visit(self, url):
        self.url = str(url).rstrip("/")
        self.page.goto(self.url)

    def _on_alert(self, alert):
        self.faults.append(alert.message)
        alert.dismiss()

    def _on_message(self, message):
        if message.type == "error" and "responded with a status" not in message.text:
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

    def sign_in(self, key):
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
        self.page.get_by_role("dialog").get_by_role("button", name=name, exact=True).press("Enter")

    def follow(self, name):
        self.page.get_by_role("link", name=name, exact=True).first.press("Enter")

    def tile(self, name):
        term = self.page.get_by_role("term").get_by_text(name, exact=True)
        return self.main.locator(".tiles > div").filter(has=term).locator("b")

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
