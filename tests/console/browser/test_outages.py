"""Old data never passes for live, and the page recovers with no reload."""

import re
import signal
from urllib.parse import urlsplit

from tests.console.browsing import entry, expect, live


def warns(page, words):
    expect(page.locator("#warning")).to_contain_text(words)
    expect(page.locator("#health")).not_to_have_text("Live")
    expect(page.get_by_role("button", name="New task")).to_be_disabled()


def recovers(page, phones=2):
    live(page, phones)
    expect(page.locator("#warning")).to_be_hidden()
    expect(page.get_by_role("button", name="New task")).to_be_enabled()


def test_it_loses_and_regains_the_broker_the_coordinator_and_its_own_server(
    region, mosquitto, console, visit, serve
):
    server = console("--broker", mosquitto.url)
    page = live(visit(server.address))
    region.submit("before")
    expect(entry(page, "before")).to_be_visible()

    region.coordinator.kill()
    warns(page, "No coordinator is running. What you see was last live at")
    serve(mosquitto)
    recovers(page)

    server.kill()
    warns(page, "The console is out of reach")
    region.submit("meanwhile")
    console("--broker", mosquitto.url, port=urlsplit(server.address).port)
    recovers(page)
    expect(entry(page, "meanwhile")).to_be_visible()

    mosquitto.kill()
    warns(page, "The broker is gone. What you see was last live at")
    expect(entry(page, "before")).to_be_visible()
    # It comes back with nothing stored, and of the phones only one reports again.
    mosquitto.start()
    expect(page.locator("#health")).to_have_text("Live")
    region.enrol("near")
    recovers(page, phones=1)
    expect(entry(page, "before")).to_be_visible()
    page.get_by_role("button", name="New task").click()
    page.get_by_label("Start within").fill("120")
    page.get_by_role("button", name="Submit task").click()
    expect(page.locator("#details .state")).to_have_text("Booked")


def test_it_starts_before_its_broker_and_takes_no_stored_word_for_live(
    mosquitto, console, visit, serve
):
    mosquitto.kill()
    server = console("--broker", mosquitto.url)
    page = visit(server.address)
    warns(page, "The broker is gone. Nothing here is live.")

    server.popen.send_signal(signal.SIGSTOP)
    coordinator = serve(mosquitto.start())
    coordinator.popen.send_signal(signal.SIGSTOP)
    server.popen.send_signal(signal.SIGCONT)
    warns(page, re.compile("(Waiting to hear from the|No) coordinator.*Nothing here is live"))
    coordinator.popen.send_signal(signal.SIGCONT)
    recovers(page, phones=0)
    expect(page.locator("#hint")).to_contain_text("No phones")
