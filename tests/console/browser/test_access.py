"""What the page loads, who may open it, and what its account may do."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.console.browsing import address_of, entry, expect, live
from tests.deploy.sites import Deployment
from tests.support.waiting import wait_for

TOKEN = "correct-horse-battery"
TILE = b'<svg xmlns="http://www.w3.org/2000/svg" width="256" height="256"/>'


@pytest.fixture
def tile_server():
    class Tiles(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "image/svg+xml")
            self.end_headers()
            self.wfile.write(TILE)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_the_demo_serves_a_console_that_loads_nothing_from_outside(spawn, visit):
    page, asked = visit("about:blank"), []
    page.on("request", lambda request: asked.append(request.url))
    page.on("websocket", lambda socket: asked.append(socket.url.replace("ws", "http", 1)))
    demo = spawn("demo", "--console", "--time-scale", 6000, "--policy", "greedy", "--json")
    address = address_of(demo)
    page.goto(address)
    wait_for(lambda: "The console stays at" in demo.stderr, "the summary")
    summary = json.loads(demo.stdout)

    live(page, phones=12)
    counted = f"Accepted, {summary['accepted']} of {summary['tasks']}"
    expect(page.locator("#measures")).to_contain_text(counted)
    expect(page.locator(".leaflet-control-scale")).to_contain_text("km")
    # Whoever only watches gets none of a desk's controls.
    controls = page.locator(":is(header, .map-buttons, #decisions .list-head) button:visible")
    expect(controls).to_have_text(["Fit all", "New task"])
    assert f"{address}live" in asked and f"{address}leaflet/leaflet.js" in asked
    assert [url for url in asked if not url.startswith(address)] == []

    assert demo.stop() == 0
    expect(page.locator("#warning")).to_contain_text("The console is out of reach")


def test_a_token_opens_a_read_only_console_with_tiles(
    region, mosquitto, console, visit, tile_server
):
    tiles = ("--tiles", tile_server + "/{z}/{x}/{y}.svg", "--tiles-credit", "<b>Ours</b>")
    server = console("--broker", mosquitto.url, "--read-only", *tiles, env={"MEEK_TOKEN": TOKEN})
    page = visit(server.address)
    page.get_by_label("token").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_have_text("That is not the token.")
    page.get_by_label("token").fill(TOKEN)
    page.keyboard.press("Enter")

    region.submit("t1")
    expect(entry(live(page), "t1")).to_be_visible()
    expect(page.locator(".leaflet-tile-loaded").first).to_be_attached()
    expect(page.locator(".leaflet-control-attribution")).to_have_text("<b>Ours</b>")
    expect(page.locator("#hint")).to_contain_text("Watching only")
    expect(page.get_by_role("button", name="New task")).to_be_disabled()
    assert not [seen for seen in region.seen if seen.topic.endswith("/console")]
    assert TOKEN not in page.url + server.stderr + str(page.context.cookies())


def test_a_console_account_serves_many_pages_on_its_one_connection(
    needs_mosquitto, tmp_path, spawn, console, visit
):
    pytest.importorskip("cryptography", reason="the deploy extra is not installed")
    site = Deployment(tmp_path / "deployment")
    for role, name in (("console", "wall"), ("observer", "guest"), ("phone", "p1")):
        site.provision("add", role, name)
    with site:
        spawn("serve", "--config", site.settings("default")).wait_for_log("serving")
        state = {"lat": 47.61, "lon": -122.33, "capabilities": [], "max_speed_kmh": 30}
        site.connect("p1").send("meek/v1/default/phones/p1/state", state, retain=True)
        server = console("--config", site.settings("wall"))
        guest = visit(console("--config", site.settings("guest")).address)
        first, second = (live(visit(server.address), phones=1) for _ in range(2))

        first.get_by_role("button", name="New task").click()
        first.get_by_role("button", name="Submit task").click()
        second.locator("#feed .entry").click()
        expect(second.locator("#details")).to_contain_text("Sent bywall")
        second.get_by_role("button", name="Cancel task").click()
        second.get_by_role("button", name="Yes, cancel it").click()
        expect(first.locator("#details .state")).to_have_text("Cancelled")
        assert "lost the broker" not in server.stderr

        expect(guest.locator("#feed")).to_contain_text("cancelled")
        expect(guest.locator("#hint")).to_contain_text("requests sent as guest get no answer")
