import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.console.rig import Viewer, serving
from tests.store.conftest import archive, network, own_network  # noqa: F401

OFF_THE_NETWORK = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


@pytest.fixture(scope="module")
def api(network):  # noqa: F811
    with serving(network) as client:
        yield client


# By module: while Playwright is open, its event loop keeps `asyncio.run` out of this thread.
@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    assert path, "Chromium is not installed. Run infra/install-test-servers.sh."
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFF_THE_NETWORK)


@pytest.fixture
def viewer(browser):
    """Its test fails if the page logs an error that the test does not take from `errors`."""
    with browser.new_context(timezone_id="Asia/Tokyo") as context:
        context.set_default_timeout(60_000)
        viewer = Viewer(context.new_page())
        yield viewer
        assert viewer.errors == []
