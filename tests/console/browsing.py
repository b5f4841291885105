"""Chromium, and the address that a console prints."""

import contextlib
import re
import shutil

from tests.support.waiting import wait_for

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
# No name resolves, so that neither a faulty page nor the browser itself can leave this machine.
_OFFLINE = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"


@contextlib.contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=CHROMIUM, args=[_OFFLINE, "--disable-gpu"]
        )
        try:
            yield browser
        finally:
            browser.close()


def address_of(process):
    def found():
        running = process.running
        match = re.search(r"The console is at (\S+/)\n", process.stderr)
        assert match or running, process.stderr
        return match

    return wait_for(found, "the console's address")[1]


def expect(target):
    """Playwright's, imported late so that the tests can skip without it."""
    from playwright import sync_api

    return sync_api.expect(target)


def live(page, phones=2):
    expect(page.locator("#health")).to_have_text("Live")
    expect(page.locator("#rows").get_by_role("option")).to_have_count(phones)
    return page


def chip(page, state):
    return page.locator("#filters").get_by_role("button", name=state)


def entry(page, task, within="#feed"):
    return page.locator(f'{within} [data-id="{task}"] .entry')


def row(page, phone):
    return page.locator(f"#row-{phone}")


def beside_near(page):
    """A free spot on the map, south-west of its middle, which is the side of the phone `near`."""
    box = page.locator("#map").bounding_box()
    return box["x"] + 0.45 * box["width"], box["y"] + 0.6 * box["height"]


def press(page, name, within="#details"):
    page.locator(within).get_by_role("button", name=name, exact=True).click()


def asked(page, op, **fields):
    """Ask over the page's own line, whatever buttons it shows."""
    script = "async ([op, fields]) => (await import('./static/socket.js')).ask(op, fields)"
    return page.evaluate(script, [op, fields])
