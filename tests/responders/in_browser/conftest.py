from importlib.util import find_spec

import pytest

from tests.console.browsing import CHROMIUM, chromium
from tests.support.waiting import PATIENCE_S

HANDSET = {
    "viewport": {"width": 390, "height": 844},
    "is_mobile": True,
    "has_touch": True,
    "user_agent": "Mozilla/5.0 (Linux; Android 14) Mobile",
    "timezone_id": "Asia/Tokyo",
}


@pytest.fixture(scope="package")
def browser():
    if not (CHROMIUM and find_spec("playwright")):
        pytest.skip("Chromium or Playwright is not installed")
    with chromium() as running:
        yield running


@pytest.fixture
def phone(browser):
    """A handset's browser. A script error, a blocked load or a secret in an address is a fault."""
    from playwright.sync_api import expect

    expect.set_options(timeout=PATIENCE_S * 1000)
    context, faults, asked = browser.new_context(**HANDSET), [], []
    context.set_default_timeout(PATIENCE_S * 1000)
    context.on("weberror", lambda fault: faults.append(fault.error))
    context.on("console", lambda said: "Security Policy" in said.text and faults.append(said))
    context.on("request", lambda request: asked.append(request.url.partition("#")[0]))
    yield context
    context.close()
    assert not faults
    assert all(url.startswith("http://127.0.0.1:") and len(url) < 48 for url in asked)
