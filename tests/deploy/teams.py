"""Sites made and run by `meek site`, on loopback."""

import contextlib
import http.client
import json
import os
import signal
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from click.testing import CliRunner

from meek.cli import cli
from meek.live.embedded import free_port
from tests.deploy.sites import Connection
from tests.support.processes import Meek, meek
from tests.support.waiting import PATIENCE_S, wait_for

PORTS = ("port", "wss_port", "coordinator_port", "pages_port", "console_port")
PEOPLE = (
    "id,name,capabilities,lat,lon\nr1,山田 花子,medic,47.61,-122.33\nr2,ليلى <b>,aed,47.7,-122.3\n"
)


def site_command(folder, *arguments, answers=None):
    """Run it in this process. Return what it printed."""
    umask = os.umask(0o022)
    try:
        words = ["site", *map(str, (folder, *arguments))]
        result = CliRunner().invoke(cli, words, input=answers, catch_exceptions=False)
    finally:
        os.umask(umask)
    assert result.exit_code == 0, result.output
    return result.output


def port_flags():
    ports = set()
    while len(ports) < len(PORTS):
        ports.add(free_port())
    return dict(zip(PORTS, ports, strict=True))


class Site:
    def __init__(self, site, ports):
        self.site, self.folder, self.ports, self.process = site, site.parent, ports, None

    def run(self, *arguments):
        return site_command(self.site, *arguments)

    def up(self, env=None):
        process = self.process = Meek(["site", self.site, "up"], self.folder / "up", env)
        wait_for(lambda: "The site is " in process.stdout or not process.running, self.logs)
        assert "The site is up" in process.stdout, self.logs()
        return self

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.run("down")

    def logs(self):
        files = sorted(self.site.glob("logs/*.log"))
        return self.process.stdout + self.process.stderr + "".join(p.read_text() for p in files)

    def pid(self, name):
        from meek.site.traces import Traces

        return Traces(self.site, name).pid

    def kill(self, name):
        """Return once another has taken its place."""
        os.kill(before := wait_for(lambda: self.pid(name), name), signal.SIGKILL)
        wait_for(lambda: self.pid(name) not in (None, before), self.logs)

    def status(self):
        result = meek("site", self.site, "status", "--json")
        found = json.loads(result.stdout)
        assert result.returncode == (not found["healthy"])
        return [f"{finding['level']}: {finding['text']}" for finding in found["findings"]]

    def wait_for_status(self, words):
        seen = []

        def found():
            seen[:] = self.status()
            return any(words in line for line in seen)

        wait_for(found, lambda: f"{words!r} in {seen}")
        return seen


class Team(Site):
    def __init__(self, folder, roster=PEOPLE, *flags):
        super().__init__(folder / "my site", port_flags())
        self.roster = folder / "roster.csv"
        self.roster.write_text(roster, encoding="utf-8")
        ports = [f"--{name.replace('_', '-')}={port}" for name, port in self.ports.items()]
        where = ("--host", "localhost", "--timezone", "Asia/Tokyo", "--roster", self.roster)
        self.run("init", *where, *ports, *flags)

    def app(self, person):
        """Connect as their OwnTracks app would, from its set-up file."""
        given = json.loads((self.site / "accounts" / person / "owntracks.otrc").read_text())
        login = (given["username"], given["password"])
        (app := Connection(given["port"], self.trust(), wss=False, login=login)).close()
        return app

    def desk(self, *arguments):
        result = meek(*arguments, "--config", self.site / "accounts/desk/meek.toml", "--json")
        assert result.stdout, result.stderr
        return json.loads(result.stdout)

    def link(self, person):
        return self.run("links", person).split()[1]

    def trust(self):
        context = ssl.create_default_context(cafile=self.site / "ca.crt")
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context


def certificate(folder, *hosts):
    """From an authority that is not the site's. Return the flags, and the authority's file."""
    from meek.site import certificates

    authority = certificates.authority(folder / "outside")
    certificates.issue(folder / "own", authority, "own", hosts, renew=True)
    flags = ("--tls-cert", folder / "own.crt", "--tls-key", folder / "own.key")
    return flags, folder / "outside.crt"


def fetch(address, trust, body=None, headers=None):
    """The status, headers and body; or None while nothing answers there."""
    parts = urlsplit(address)
    connection = http.client.HTTPSConnection(parts.netloc, timeout=PATIENCE_S, context=trust)
    with contextlib.closing(connection), contextlib.suppress(ConnectionError, ssl.SSLEOFError):
        connection.request("POST" if body else "GET", parts.path, body, headers or {})
        response = connection.getresponse()
        return response.status, response.headers, response.read().decode()
    return None


class Page:
    """Someone's page, which repeats what it has to say until it is heard."""

    def __init__(self, link, trust):
        self.address, _, self.key = link.partition("#")
        self.trust = trust

    def sync(self, *presses):
        """None for a link that is refused."""
        body = json.dumps({"key": self.key, "presses": presses})
        status, _, text = wait_for(lambda: fetch(f"{self.address}api/sync", self.trust, body))
        return json.loads(text) if status == 200 else None

    def job(self, task):
        return wait_for(lambda: next((j for j in self.sync()["jobs"] if j["task"] == task), None))

    def press(self, kind, job):
        name = f"{kind}-{job['task']}"
        press = {"id": name, "kind": kind, "task": job["task"], "booking": job["booking"]}
        assert self.sync(press)["outcomes"][name] != "gone"


class Pager(ThreadingHTTPServer):
    """Takes the alerts that Apprise sends to `json://`."""

    def __init__(self):
        alerts = self.alerts = []

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                alert = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                alerts.append((self.path.strip("/"), f"{alert['title']}\n{alert['message']}"))
                self.send_response(200)
                self.end_headers()

            def log_message(self, *_):
                pass

        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"json://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def expect(self, person, words):
        def found():
            return next((text for to, text in self.alerts if to == person and words in text), None)

        return wait_for(found, lambda: f"{words!r} for {person} in {self.alerts}")
