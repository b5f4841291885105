from importlib.util import find_spec

import pytest

from meek.console.site import require_extra
from meek.protocol.errors import MeekError
from tests.console.browsing import CHROMIUM, address_of, chromium, live
from tests.support.waiting import PATIENCE_S


@pytest.fixture(scope="session")
def needs_console():
    try:
        require_extra()
    except MeekError as error:
        pytest.skip(str(error))


# Playwright holds this thread's event loop while it is open, so it must not outlive a module:
# the next may have async tests.
@pytest.fixture(scope="module")
def browser(needs_console):
    if not find_spec("playwright"):
        pytest.skip("Playwright is not installed")
    if not CHROMIUM:
        pytest.skip("Chromium is not on PATH")
    with chromium() as running:
        yield running


@pytest.fixture
def visit(browser):
    """Open an address as a new user. A script error or a blocked load fails the test."""
    from playwright.sync_api import expect

    expect.set_options(timeout=PATIENCE_S * 1000)
    contexts, faults = [], []

    def open_page(address, **options):
        usual = {"viewport": {"width": 1280, "height": 800}, "reduced_motion": "reduce"}
        contexts.append(browser.new_context(**{**usual, **options}, timezone_id="UTC"))
        page = contexts[-1].new_page()
        page.on("pageerror", faults.append)
        page.on("console", lambda said: "Security Policy" in said.text and faults.append(said))
        page.goto(address)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not faults


@pytest.fixture
def console(needs_console, spawn):
    """Start `meek console` on a free port. The process has the page's `address`."""

    def start(*flags, port=0, env=None):
        process = spawn("console", "--port", port, *flags, env=env)
        process.address = address_of(process)
        return process

    return start


@pytest.fixture
def region(browser, mosquitto, serve, connect):
    """A coordinator, with the medic `near` and the medic and firefighter `far` played by a peer."""
    peer = connect(mosquitto)
    flags = ("--policy", "greedy", "--offline-grace", "0s", "--recovery-grace", "0s")
    peer.coordinator = serve(mosquitto, *flags)
    peer.enrol("near", lat=47.60, lon=-122.35)
    peer.enrol("far", lat=47.64, lon=-122.28, capabilities=["medic", "fire"])
    return peer


@pytest.fixture
def page(region, mosquitto, console, visit):
    return live(visit(console("--broker", mosquitto.url).address))
