"""Sites made by the script, Mosquitto started from their files, and plain clients of it."""

import json
import os
import signal
import ssl
import threading
from pathlib import Path

import paho.mqtt.client as paho
from click.testing import CliRunner

from meek.live.embedded import free_port
from tests.support.brokers import MOSQUITTO, RunningBroker, listening
from tests.support.processes import Process
from tests.support.waiting import PATIENCE_S, wait_for

ROOT = Path(__file__).resolve().parents[2]
ROSTER = "id,user,device,capabilities,max_speed_kmh\nv1,u1,d1,medic,30\nv2,u1,d2,medic,30\n"


def provision(folder, *arguments):
    """Run the script in this process. Return what it printed."""
    from deploy.provision.commands import provision as command

    umask = os.umask(0o022)
    try:
        result = CliRunner().invoke(
            command, [*map(str, (folder, *arguments))], catch_exceptions=False
        )
    finally:
        os.umask(umask)
    assert result.exit_code == 0, result.output
    return result.output


def contents(site):
    """Password hashes are salted anew each time."""
    files = (path for path in site.rglob("*") if path.is_file() and path.name != "passwords")
    return {str(path.relative_to(site)): path.read_bytes() for path in files}


class Deployment(RunningBroker):
    """A site on loopback with the region `default`."""

    def __init__(self, folder):
        super().__init__(folder)
        self.site, self.clients, ports = folder / "site", [], {self.port}
        while len(ports) < 3:
            ports.add(free_port())
        self.coordinator_port, self.wss_port = ports - {self.port}
        self.provision(
            *("init", "--host", "127.0.0.1", "--host", "localhost", "--bind", "127.0.0.1"),
            *("--port", self.port, "--wss-port", self.wss_port),
            *("--coordinator-port", self.coordinator_port),
        )

    def provision(self, *arguments):
        return provision(self.site, *arguments)

    def launch(self):
        return Process([MOSQUITTO, "-c", self.site / "broker/mosquitto.conf"], self.folder)

    def start(self):
        super().start()
        wait_for(lambda: listening(self.wss_port), "the last listener")
        return self

    def __exit__(self, *_):
        super().__exit__()
        for client in self.clients:
            client.close(wait=False)

    def reload(self):
        """Return once the broker has reloaded, which is when it admits a new account."""
        name = f"marker{len(self.clients)}"
        self.provision("add", "observer", name, "--region", "default")
        self.process.popen.send_signal(signal.SIGHUP)
        wait_for(lambda: self.connect(name).admitted, "the reload")

    def settings(self, name):
        folder = "regions" if (self.site / "regions" / name).is_dir() else "accounts"
        return self.site / folder / name / "meek.toml"

    def password(self, username):
        name, _, watch = username.partition("~")
        path = self.site / "accounts" / name / ("watch-password" if watch else "password")
        return path.read_text().strip()

    def context(self, region=None):
        """As strict as Python 3.13's default. With a region, it shows that coordinator's papers."""
        context = ssl.create_default_context(cafile=self.site / "ca.crt")
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        if region:
            home = self.site / "regions" / region
            context.load_cert_chain(home / "coordinator.crt", home / "coordinator.key")
        return context

    def connect(self, username, wss=False, **options):
        """Sign in as an account, or as the coordinator of the region so named."""
        if username and (self.site / "regions" / username).is_dir():
            usual = {"port": self.coordinator_port, "context": self.context(username)}
        else:
            usual = {"port": self.wss_port if wss else self.port, "context": self.context()}
            if username and "login" not in options:
                usual["login"] = (username, self.password(username))
        self.clients.append(Connection(wss=wss, **{**usual, **options}))
        return self.clients[-1]


class Connection:
    """One MQTT 3.1.1 connection, which never reconnects."""

    def __init__(self, port, context, wss, login=None, client_id="", will=None, clean=True):
        self.heard, self.admitted = [], False
        self.dropped, settled, self._subscribed = (threading.Event() for _ in range(3))
        client = self.client = paho.Client(
            paho.CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=clean,
            transport="websockets" if wss else "tcp",
            reconnect_on_failure=False,
        )
        client.max_inflight_messages_set(1000)
        if context:
            client.tls_set_context(context)
        if login:
            client.username_pw_set(*login)
        if will:
            client.will_set(will, "will", 1)

        def connected(_client, _data, _flags, reason, _properties):
            self.admitted = not reason.is_failure
            settled.set()

        client.on_connect = connected
        client.on_disconnect = lambda *_: (self.dropped.set(), settled.set())
        client.on_subscribe = lambda *_: self._subscribed.set()
        client.on_message = lambda _c, _d, m: self.heard.append((m.topic, m.payload))
        try:
            client.connect("127.0.0.1", port)
        except OSError:
            return
        client.loop_start()
        assert settled.wait(PATIENCE_S)

    def subscribe(self, *filters, qos=0):
        """Whatever the broker had already sent here has been heard by the time this returns."""
        self._subscribed.clear()
        self.client.subscribe([(topic, qos) for topic in filters])
        assert self._subscribed.wait(PATIENCE_S)
        return self

    def catch_up(self):
        return self.subscribe("nothing")

    def send(self, topic, data, retain=False):
        self.send_all([(topic, data)], retain)

    def send_all(self, messages, retain=False):
        for topic, data in messages:
            payload = data if isinstance(data, bytes | str) else json.dumps(data)
            last = self.client.publish(topic, payload, 1, retain)
        last.wait_for_publish(PATIENCE_S)
        assert last.is_published()

    def expect(self, topic, **fields):
        def found():
            on_topic = (json.loads(p) for t, p in list(self.heard) if t == topic and p)
            return next((data for data in on_topic if fields.items() <= data.items()), None)

        return wait_for(found, f"{fields} on {topic}")

    def close(self, wait=True):
        self.client.disconnect()
        if wait:
            self.client.loop_stop()
