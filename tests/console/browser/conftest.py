from importlib.util import find_spec

import pytest

from tests.console.browsing import CHROMIUM, address_of, chromium, expect, live
from tests.console.town import build_town
from tests.support.waiting import PATIENCE_S

_USUAL = {"viewport": {"width": 1280, "height": 800}, "reduced_motion": "reduce"}


# Playwright holds this thread's event loop while it is open, so it must not outlive this package:
# async tests may follow.
@pytest.fixture(scope="package")
def browser(needs_console):
    if not find_spec("playwright"):
        pytest.skip("Playwright is not installed")
    if not CHROMIUM:
        pytest.skip("Chromium is not on PATH")
    with chromium() as running:
        yield running


@pytest.fixture(scope="package")
def window(browser):
    """Shared, since a window costs far more than a tab. Each console is an origin of its own."""
    context = browser.new_context(**_USUAL)
    context.new_page()  # a window closes with its last tab
    return context


@pytest.fixture
def visit(browser, window):
    """Open an address. A script error or a blocked load fails the test."""
    from playwright import sync_api

    sync_api.expect.set_options(timeout=PATIENCE_S * 1000)
    pages, faults = [], []

    def open_page(address, **options):
        page = browser.new_page(**_USUAL | options) if options else window.new_page()
        pages.append(page)
        page.on("pageerror", faults.append)
        page.on("console", lambda said: "Security Policy" in said.text and faults.append(said))
        page.goto(address)
        return page

    yield open_page
    for page in pages:
        page.close()
    window.clear_cookies()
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


@pytest.fixture(scope="package")
def town(tmp_path_factory):
    pytest.importorskip("osmium", reason="the roads extra is not installed")
    return build_town(tmp_path_factory.mktemp("town"))


@pytest.fixture
def shift(browser, mosquitto, serve, connect, town):
    """Three people in the town, played by a peer. The account `console` is a supervisor."""
    peer = connect(mosquitto)
    serve(mosquitto, "--policy", "greedy", "--supervisor", "console", "--roads", town)
    for phone, name, lat, lon, skills in (
        ("ana", "Ana Ruiz", 47.60, -122.35, ["medic"]),
        ("ben", "Ben Ito", 47.64, -122.28, ["medic", "fire"]),
        ("cy", "Cy <i>Oh</i>", 47.61, -122.31, ["aid"]),
    ):
        person = {"name": name, "mobile": f"+1 206 555 010{len(name) % 10}", "confirms": True}
        peer.enrol(phone, lat=lat, lon=lon, capabilities=skills, max_speed_kmh=60, **person)
    return peer


@pytest.fixture
def open_desk(shift, mosquitto, console, visit, town):
    def start(*flags):
        page = live(visit(console("--broker", mosquitto.url, "--roads", town, *flags).address), 3)
        expect(page.get_by_role("button", name="Earlier tasks")).to_be_visible()
        return page

    return start


@pytest.fixture
def desk(open_desk):
    return open_desk()


@pytest.fixture
def page(region, mosquitto, console, visit):
    return live(visit(console("--broker", mosquitto.url).address))
