"""A running `meek responders`, and the servers that its alerts go to."""

import csv
import json
import shutil
import threading
import urllib.error
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from meek.live.embedded import free_port
from tests.support.brokers import RunningBroker
from tests.support.processes import Process, meek
from tests.support.waiting import PATIENCE_S, wait_for

NTFY = shutil.which("ntfy")
NEAR, FAR = "47.612,-122.33", "47.63,-122.33"


def http(url, data=None, headers=None, method=None, context=None):
    """Return the status and the text."""
    body = json.dumps(data) if isinstance(data, dict) else data
    request = urllib.request.Request(url, body and body.encode(), headers or {}, method=method)
    direct = urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=context)
    try:
        with urllib.request.build_opener(*direct).open(request, timeout=PATIENCE_S) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def press(alert, label):
    """As ntfy's apps do."""
    (action,) = (action for action in alert["actions"] if action["label"] == label)
    assert action["action"] == "http"
    return http(action["url"], action["body"], action.get("headers"), action["method"])[0]


class Ntfy(RunningBroker):
    def launch(self):
        (self.folder / "server.yml").write_text(
            f"listen-http: 127.0.0.1:{self.port}\nvisitor-request-limit-exempt-hosts: 127.0.0.1\n"
        )
        return Process([NTFY, "serve", "--config", self.folder / "server.yml"], self.folder)

    def address(self, topic):
        return f"ntfy://127.0.0.1:{self.port}/{topic}"

    def alerts(self, topic):
        _, text = http(f"http://127.0.0.1:{self.port}/{topic}/json?poll=1&since=all")
        return [json.loads(line) for line in text.splitlines()]

    def alert(self, topic, words):
        def found():
            return next((alert for alert in self.alerts(topic) if words in alert["title"]), None)

        return wait_for(found, lambda: f"{words!r} among {self.alerts(topic)}")


class Webhook(ThreadingHTTPServer):
    """Any other service that Apprise knows. It can be made to refuse, or to hang."""

    request_queue_size = 64

    def __init__(self):
        self.status, self.taken, self.answering = 200, [], threading.Event()
        self.answering.set()
        super().__init__(("127.0.0.1", 0), _Hook)
        self.address = f"json://user:hunter2@127.0.0.1:{self.server_port}/?rto={PATIENCE_S}"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()


class _Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        alert = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.answering.wait(PATIENCE_S)
        if (status := self.server.status) == 200:
            self.server.taken.append(alert)
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass


class Team:
    def __init__(self, spawn, folder, broker, roster, flags):
        self.roster, self._spawn = folder / "roster.csv", spawn
        self.roster.write_text(roster, encoding="utf-8")
        port = free_port()
        self.url = f"http://127.0.0.1:{port}/"
        self._command = ("responders", "--roster", self.roster, "--port", port, *flags)
        self._broker, self.runs = broker, []
        self.links = self.run("--print-links")
        self.start()

    def run(self, *flags):
        result = meek(*self._command, *flags)
        assert result.returncode == 0, result.stderr
        return {row["id"]: row["link"] for row in csv.DictReader(result.stdout.splitlines())}

    def start(self):
        self.process = self._spawn(*self._command, "--broker", self._broker.url)
        self.runs.append(self.process)
        self.process.wait_for_log("serving")

    def key(self, name):
        return self.links[name].partition("#")[2]

    def sync(self, key, *presses, **more):
        status, text = http(f"{self.url}api/sync", {"key": key, "presses": presses, **more})
        return json.loads(text) if status == 200 else status
