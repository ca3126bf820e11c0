"""Takes the README's picture of the console: python -m tests.api.console.screenshot"""

import io
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from playwright.sync_api import expect

from obligor.demo import APPLICANT, DATA, RECIPE
from tests.api.console.browser import Console, chromium
from tests.installation import Installation

PICTURE = Path(__file__).resolve().parents[3] / "docs" / "console.png"


def main():
    with (
        TemporaryDirectory() as folder,
        Installation(f"sqlite:///{folder}/demo.db", Path(folder)) as site,
    ):
        site.run("train --portfolio demo --recipe", str(RECIPE), str(DATA))
        with chromium() as browser:
            console = Console(browser, site.serve().base_url, {"width": 1440, "height": 840})
            console.sign_in(site.run("keys create --name risk --scope admin").out, "score")
            console.paste(APPLICANT)
            console.field("JSON").uncheck()
            console.button("Score").click()
            expect(console.tile("Decision")).to_be_visible()
            console.page.evaluate("scrollTo(0, 0)")
            picture = Image.open(io.BytesIO(console.page.screenshot()))
    picture.convert("RGB").quantize(256, dither=Image.Dither.NONE).save(PICTURE, optimize=True)
    print(f"Wrote {PICTURE}.")


if __name__ == "__main__":
    main()
