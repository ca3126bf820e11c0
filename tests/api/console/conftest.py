import pytest

from tests.api.console.browser import CHROMIUM, Console, chromium
from tests.api.console.lender import populate
from tests.installation import KEY, Installation


@pytest.fixture(scope="package")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lender")
    with Installation(f"sqlite:///{folder}/obligor.db", folder) as installation:
        yield installation


@pytest.fixture(scope="package")
def api(site):
    return populate(site)


@pytest.fixture(scope="package")
def browser():
    if CHROMIUM is None:
        pytest.skip("Chromium is not on PATH; Debian's package is chromium")
    with chromium() as started:
        yield started


@pytest.fixture(scope="package")
def tab(browser, api):
    return Console(browser, api.base_url)


@pytest.fixture
def entrance(tab):
    """Signed out. The test fails if anything was a fault, or a refusal that it did not expect."""
    tab.faults.clear()
    yield tab
    tab.leave()
    assert tab.faults == []


@pytest.fixture
def console(entrance):
    """Signed in as an admin, on a page that costs nothing to draw."""
    entrance.sign_in(KEY, "nowhere")
    return entrance


@pytest.fixture
def spare(api):
    """The portfolio for tests that change the champion. It starts with scorecard:1 alone."""
    api.promote("scorecard:1", portfolio="spare")
    return lambda: api.ok("GET", "/portfolios?portfolio=spare")["portfolios"][0]
