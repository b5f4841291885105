"""A site of commit d1f003e, in `d1f003e/site/`, and what it showed, in `shown-by-site.json`.

It was made by that commit's `meek site DIR init`, `add`, `revoke` and `up`, from `roster.csv` and
`roads.map`. Tasks were sent and buttons pressed. Then its programs were killed, the responders'
service last, which left:

r1  an accepted job, with a press of Arrived that could still be undone
r2  a press of Accept that had not been sent
r3  a new job, with an alert that had not been delivered
r4  off duty, with a job that was called off, and a link that had been revoked

The databases are dumps. Paths, ports and the user's name were replaced by `${name}`. Certificates
and their keys were left out, with the logs, the locks, the sheet of QR codes and Mosquitto's own
data. The passwords and links were made for this alone, and open nothing anywhere.
"""

import contextlib
import getpass
import json
import re
import shutil
import socket
import sqlite3
import ssl
import sys
from urllib.parse import urlencode

import pytest

from tests.deploy.sites import Connection
from tests.deploy.teams import Page, Pager, Site, fetch, port_flags
from tests.released.stored import D1F003E, differences, restore_database, restore_ledger
from tests.support.brokers import MOSQUITTO, listening
from tests.support.processes import Process
from tests.support.waiting import wait_for

STORED = D1F003E / "site"


class OldSite(Site):
    """The folder as it was left, with new certificates."""

    def __init__(self, home, pager):
        super().__init__(home / "site", port_flags())
        alerts = f"127.0.0.1:{pager.server_port}"
        self._blanks = {"home": home, "site": self.site, "alerts": alerts, **self.ports}
        self._blanks["user"] = getpass.getuser()
        self.shown = json.loads(self.filled(D1F003E / "shown-by-site.json"))
        (home / "roster.csv").write_text(self.filled(D1F003E / "roster.csv"), "utf-8")
        shutil.copy(D1F003E / "roads.map", home)
        self._lay_out()
        # This writes today's settings and rules too, so the old ones go back over them.
        self.run("renew")
        self._lay_out()
        self.trust = ssl.create_default_context(cafile=self.site / "ca.crt")
        self.pages = {name: Page(link, self.trust) for name, link in self.shown["links"].items()}
        restore_ledger(STORED / "regions/default/meek.sql", self.site / "regions/default/meek.db")
        restore_database(STORED / "responders/people.sql", self.site / "responders/people.db")

    def filled(self, path):
        return re.sub(r"\$\{(\w+)\}", lambda m: str(self._blanks[m[1]]), path.read_text("utf-8"))

    def _lay_out(self):
        for path in STORED.rglob("*"):
            if path.is_file() and path.suffix != ".sql":
                target = self.site / path.relative_to(STORED)
                target.parent.mkdir(parents=True, exist_ok=True)
                target.touch(mode=0o600)
                target.write_text(self.filled(path), "utf-8")

    def memories(self):
        with contextlib.closing(sqlite3.connect(self.site / "responders/people.db")) as db:
            return {
                name: json.loads(text) for name, text in db.execute("SELECT id, memory FROM people")
            }

    def connect(self, username):
        """With the password that the release gave out."""
        name, _, watch = username.partition("~")
        password = STORED / "accounts" / name / ("watch-password" if watch else "password")
        login = (username, password.read_text().strip())
        return Connection(self.ports["port"], self.trust, wss=False, login=login)


@pytest.fixture
def pager():
    with Pager() as server:
        yield server


@pytest.fixture
def site(needs_roads, pager, tmp_path):
    for module in ("aiohttp", "apprise", "cryptography", "segno", "xstatic.pkg.leaflet"):
        pytest.importorskip(module, reason="the site extra is not installed")
    with OldSite(tmp_path, pager) as restored:
        yield restored


@pytest.fixture
def broker(site, needs_mosquitto, tmp_path):
    process = Process([MOSQUITTO, "-c", site.site / "broker/mosquitto.conf"], tmp_path / "broker")
    try:
        wait_for(lambda: not process.running or listening(site.ports["wss_port"]), "the broker")
        assert process.running, process.stderr
        yield
    finally:
        process.kill()


def rules(acl):
    """Each line, with the login that it is for."""
    user, found = None, set()
    for line in filter(None, acl.read_text().splitlines()):
        user = line.split()[1] if line.startswith("user ") else user
        found.add((user, line))
    return found


def started_at(wall, folder, *arguments):
    """`meek ARGUMENTS`, with its wall clock set back."""
    program = (
        f"import runpy, time; real = time.time; back = real() - {wall}; "
        "time.time = lambda: real() - back; runpy.run_module('meek', run_name='__main__')"
    )
    return Process([sys.executable, "-c", program, *arguments], folder)


def test_links_and_memories_load_whole_with_no_coordinator_to_fill_them_in(site, tmp_path):
    before, config = site.memories(), site.site / "accounts/site-responders/meek.toml"
    with socket.socket() as no_broker, contextlib.ExitStack() as stack:
        no_broker.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        no_broker.bind(("127.0.0.1", site.ports["port"]))
        # With no coordinator the service goes by the wall clock, and later on would send reminders.
        wall = before["r3"]["jobs"][0]["told_at"]
        service = started_at(wall, tmp_path / "service", "responders", "--config", config)
        stack.callback(service.kill)
        service.wait_for_log("waiting for the broker")
        # These depend on the moment at which a page is asked for.
        ignoring = ("on_duty", "until", "position", "alerts")
        for name, old in site.shown["pages"].items():
            assert not differences(old, site.pages[name].sync(), ignoring, name)
        again = {"id": "accept-held", "kind": "accept", "task": "held", "booking": 1}
        assert site.pages["r1"].sync(again)["outcomes"] == {"accept-held": None}
        assert Page(site.shown["revoked_link"], site.trust).sync() is None
        by_alert = Page(f"{site.pages['r1'].address}#{site.shown['alert_key']}", site.trust).sync()
        assert ([job["task"] for job in by_alert["jobs"]], by_alert["own"]) == (["held"], None)

        # A press has the service save that person's memory.
        for page in site.pages.values():
            page.sync({"id": "nothing", "kind": "undo", "undoes": "nothing"})
    # The alert in the outbox may have gone out by now. The next test sees it arrive.
    assert not differences(before, site.memories(), ignoring=["outbox"])


def test_on_its_old_settings_what_was_owed_is_sent_and_the_work_goes_on(site, broker, spawn, pager):
    home = site.site / "regions/default"
    tuning = dict(line.split("=") for line in (home / "meek.env").read_text().splitlines())
    spawn("serve", "--config", home / "meek.toml", env=tuning).wait_for_log("serving")
    with contextlib.closing(site.connect("desk")) as desk:
        desk.subscribe("meek/v1/default/tasks/status/desk/+")
        spawn("responders", "--config", site.site / "accounts/site-responders/meek.toml")

        desk.expect("meek/v1/default/tasks/status/desk/held", state="started", phone="r1")
        desk.expect("meek/v1/default/tasks/status/desk/unsent", state="confirmed", phone="r2")
        assert "Task unalerted" in pager.expect("r3", "Emergency: leave by 06:26")
        off_duty = site.pages["r4"].sync()
        assert not off_duty["own"]["on_duty"]
        assert [job["task"] for job in off_duty["called_off"]] == ["called-off"]

        site.pages["r3"].press("accept", site.pages["r3"].job("unalerted"))
        desk.expect("meek/v1/default/tasks/status/desk/unalerted", state="confirmed")
        # A press that is already past its time for Undo.
        done = {"id": "done-held", "kind": "done", "task": "held", "booking": 1, "age_s": 7}
        site.pages["r1"].sync(done)
        desk.expect("meek/v1/default/tasks/status/desk/held", state="done")
    assert [person for person, _ in pager.alerts] == ["r3"]


def test_up_keeps_every_link_account_and_access_rule(site, needs_mosquitto):
    site.up()
    assert dict(line.split()[:2] for line in site.run("links").splitlines()) == site.shown["links"]
    assert [page.sync()["id"] for page in site.pages.values()] == ["r1", "r2", "r3", "r4"]
    assert {*site.shown["accounts"]} <= {*site.run("list").splitlines()}
    assert rules(STORED / "broker/acl") <= rules(site.site / "broker/acl")

    # The site's own services are signed in, and a second connection would put them out.
    for username in ("desk", "desk~watch", "clinic", "clinic~watch", "p1", "r1", "wall"):
        with contextlib.closing(site.connect(username)) as connection:
            assert connection.admitted, username
    form = urlencode({"token": (STORED / "console-token").read_text().strip()})
    headers = {"Content-Type": "application/x-www-form-urlencoded"}
    console = f"https://localhost:{site.ports['console_port']}/"
    assert fetch(console, site.trust, form, headers)[0] == 303
