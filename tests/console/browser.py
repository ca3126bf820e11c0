"""Chromium, and the console as a person at its keyboard would use it."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
PATIENCE_MS = 120_000

expect.set_options(timeout=PATIENCE_MS)


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=CHROMIUM, args=["--disable-gpu", "--disable-quic"]
        )
        try:
            yield browser
        finally:
            browser.close()


class Console:
    """One tab. `faults` gathers script errors, breaches of the policy and requests that leave."""

    def __init__(self, browser, url, **options):
        self.url, self.faults = str(url).rstrip("/"), []
        self.context = browser.new_context(
            **{"viewport": {"width": 1400, "height": 900}, **options}
        )
        self.context.set_default_timeout(PATIENCE_MS)
        self.page = self.context.new_page()
        self.page.on("pageerror", self.faults.append)
        self.page.on("console", self._on_message)
        self.page.on("request", self._on_request)
        self.main = self.page.get_by_role("main")

    def _on_message(self, message):
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            self.faults.append(message.text)

    def _on_request(self, request):
        if not request.url.startswith((f"{self.url}/", "data:", "blob:")):
            self.faults.append(request.url)

    def sign_in(self, key, address=""):
        self.page.goto(f"{self.url}/{address}")
        self.page.get_by_label("API key").fill(key)
        self.page.keyboard.press("Enter")
        expect(self.page.get_by_role("navigation")).to_be_visible()
        expect(self.main.get_by_role("heading", level=1)).to_be_focused()
        return self

    def field(self, label):
        return self.page.get_by_label(label, exact=True)

    def button(self, name):
        scope = self.page.get_by_role("dialog")
        return (scope if scope.count() else self.page).get_by_role("button", name=name, exact=True)

    def press(self, name):
        self.button(name).press("Enter")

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
