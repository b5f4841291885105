"""The cluster of deploy/nats, on free ports."""

import asyncio
import contextlib
import http.client
import json
from pathlib import Path

import nats
import paho.mqtt.client as paho

from meek.live.embedded import free_port
from tests.support.brokers import NATS_PATH
from tests.support.processes import Process
from tests.support.waiting import wait_for

DEPLOY = Path(__file__).resolve().parents[2] / "deploy" / "nats"
RETAINED = "$MQTT_rmsgs"
STREAMS = ("$MQTT_msgs", RETAINED, "$MQTT_sess")
"""Where NATS keeps queued messages, retained messages and sessions."""
HOST = "127.0.0.1"


class Node:
    def __init__(self, number, folder, ports):
        self.number, self.name, self.folder = number, f"n{number}", folder / f"n{number}"
        self.port, self.native_port, self.monitor_port, self.route_port = ports
        self.url = f"mqtt://{HOST}:{self.port}"
        self.process = None

    def start(self, nodes):
        env = {
            "PATH": NATS_PATH,
            "NATS_MQTT": f"{HOST}:{self.port}",
            "NATS_LISTEN": f"{HOST}:{self.native_port}",
            "NATS_MONITOR": f"{HOST}:{self.monitor_port}",
            "NATS_CLUSTER": f"{HOST}:{self.route_port}",
            "NATS_ROUTES": ",".join(f"nats://{HOST}:{node.route_port}" for node in nodes),
        }
        self.process = Process([DEPLOY / "node.sh", self.number], self.folder, env)

    def report(self, path):
        """One page of its monitor, or nothing if it does not answer yet."""
        assert self.process.running, self.process.stderr
        web = http.client.HTTPConnection(HOST, self.monitor_port, timeout=10)
        with contextlib.closing(web), contextlib.suppress(OSError):
            web.request("GET", path)
            return json.load(web.getresponse())
        return {}

    def leads(self):
        """The streams that it leads, and "meta" if it leads the cluster."""
        groups = {name: stream["cluster"] for name, stream in self._streams().items()}
        groups["meta"] = self.report("/jsz").get("meta_cluster", {})
        return {name for name, group in groups.items() if group.get("leader") == self.name}

    def clients(self):
        connections = self.report("/connz?limit=100000")["connections"]
        return {each.get("mqtt_client") for each in connections}

    def takes_mqtt(self):
        client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        with contextlib.suppress(OSError):
            client.connect(HOST, self.port)
            while not client.is_connected() and client.loop() == paho.MQTT_ERR_SUCCESS:
                pass
        connected = client.is_connected()
        client.disconnect()
        return connected

    def take_lead(self, streams):
        def taken():
            missing = set(streams) - self.leads()
            for stream in missing:
                asyncio.run(self._claim(stream))
            return not missing

        wait_for(taken, f"{self.name} to lead {streams}")

    async def _claim(self, stream):
        # Before 2.11 a leader cannot name its successor, so the elections repeat until we win.
        by_chance = self.report("/varz").get("version", "").startswith("2.10.")
        body = b"" if by_chance else json.dumps({"placement": {"preferred": self.name}}).encode()
        async with await nats.connect(f"nats://{HOST}:{self.native_port}") as native:
            with contextlib.suppress(nats.errors.Error):
                await native.request(f"$JS.API.STREAM.LEADER.STEPDOWN.{stream}", body, timeout=2)

    def retained_feeds(self):
        """How many of the nodes' feeds of retained messages it leads, fully replicated."""
        feeds = self._streams().get(RETAINED, {}).get("consumer_detail", ())
        led = (feed["cluster"] for feed in feeds if feed["cluster"].get("leader") == self.name)
        return sum(
            [r["current"] for r in group.get("replicas", ())] == [True, True] for group in led
        )

    def _streams(self):
        accounts = self.report("/jsz?consumers=1").get("account_details", ())
        return {s["name"]: s for account in accounts for s in account.get("stream_detail", ())}


class Cluster:
    def __init__(self, folder):
        ports = [free_port() for _ in range(12)]
        self.nodes = [Node(n + 1, folder, ports[n::3]) for n in range(3)]

    def __enter__(self):
        try:
            for node in self.nodes:
                node.start(self.nodes)
            self.leader()
            for node in self.nodes:
                wait_for(node.takes_mqtt, f"{node.name} to take MQTT clients")
            wait_for(lambda: sum(n.retained_feeds() for n in self.nodes) == 3, "replicate.py")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for node in self.nodes:
            if node.process:
                node.process.kill()

    def leader(self):
        return wait_for(lambda: [n for n in self.nodes if "meta" in n.leads()], "an election")[0]

    def urls(self, first):
        """A value for --broker that tries this node first."""
        at = self.nodes.index(first)
        return ",".join(node.url for node in self.nodes[at:] + self.nodes[:at])
