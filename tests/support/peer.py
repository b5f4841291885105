"""A plain paho client that shares no code with the product."""

import itertools
import json
import socket
import threading
from typing import Any, NamedTuple

import paho.mqtt.client as paho

from tests.support.waiting import PATIENCE_S, wait_for

HOME = {"lat": 47.61, "lon": -122.33}


class Seen(NamedTuple):
    topic: str
    data: Any
    """Parsed JSON, or None for an empty message."""
    retained: bool


class Peer:
    """Hears the whole region. Topics are given without the region's prefix."""

    def __init__(self, port, region="default"):
        self.prefix, self.seen = f"meek/v1/{region}/", []
        self._tokens, self._subscribed = itertools.count(), threading.Event()
        client = self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe(f"{self.prefix}#", 0)
        client.on_subscribe = lambda *_: self._subscribed.set()
        client.on_disconnect = lambda *_: self._subscribed.clear()
        client.on_message = self._receive
        client.reconnect_delay_set(0.1, 0.2)
        client.connect("127.0.0.1", port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.loop_start()
        assert self._subscribed.wait(PATIENCE_S)

    def _receive(self, _client, _data, message):
        try:
            data = json.loads(message.payload) if message.payload else None
        except (ValueError, RecursionError):
            data = message.payload
        self.seen.append(Seen(message.topic.removeprefix(self.prefix), data, bool(message.retain)))

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()

    def send(self, topic, data, retain=False):
        assert self._subscribed.wait(PATIENCE_S)
        payload = data if isinstance(data, bytes) else json.dumps(data)
        self.client.publish(self.prefix + topic, payload, 1, retain).wait_for_publish(PATIENCE_S)

    def on(self, topic):
        return [seen.data for seen in list(self.seen) if seen.topic == topic]

    def expect(self, topic, **fields):
        """The latest message on a topic that has these fields, once there is one."""

        def found():
            matches = (d for d in reversed(self.on(topic)) if d and fields.items() <= d.items())
            return next(matches, None)

        return wait_for(found, lambda: f"{fields} on {topic}, which had {self.on(topic)[-5:]}")

    def ask(self, op, data, client="desk"):
        token = f"{id(self)}-{next(self._tokens)}"
        self.send(f"tasks/{op}/{client}", {**data, "request": token})
        return self.expect(f"tasks/reply/{client}", request=token)

    def submit(self, task_id, client="desk", **fields):
        task = {"id": task_id, **HOME, "duration_s": 600, "start_within_s": 3600, **fields}
        return self.ask("submit", task, client)

    def enrol(self, phone, **fields):
        state = {**HOME, "capabilities": ["medic"], "max_speed_kmh": 30, **fields}
        self.send(f"phones/{phone}/state", state, retain=True)
        self.expect(f"phones/{phone}/assignments")

    def status(self, task_id, client="desk", **fields):
        return self.expect(f"tasks/status/{client}/{task_id}", **fields)
