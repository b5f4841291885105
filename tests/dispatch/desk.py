"""A dispatcher driven by hand, on a clock that the test moves."""

import json
from datetime import datetime

from meek.coordinator.dispatch.inputs import Chore, Incoming, Tick
from meek.coordinator.memory import MemoryCoordinator, MemoryLedger
from meek.coordinator.scheduling.policies.simple import greedy
from meek.coordinator.settings import Settings
from meek.protocol.clock import moment
from meek.protocol.messages import Assignments, Reply, Status
from meek.protocol.topics import Topics
from meek.travel.straight import STRAIGHT_LINE
from tests.support.peer import HOME

START = 1_799_139_600.0
TOPICS = Topics()


def at(seconds):
    return moment(START + seconds).isoformat()


def elapsed(text):
    return datetime.fromisoformat(text).timestamp() - START


def assert_as_modelled(topic, payload):
    """The dispatcher writes messages by hand, and they must be what their models would write."""
    model = {"status": Status, "assignments": Assignments, "reply": Reply}.get(
        TOPICS.route(topic).kind
    )
    if model and payload:
        assert json.loads(model.model_validate_json(payload).encode()) == json.loads(payload)


class Desk:
    def __init__(self, policy=greedy, travel=STRAIGHT_LINE, replan=False, **settings):
        self.travel = travel
        self.settings = Settings(supervisors=frozenset({"chief"}), replan=replan, **settings)
        self.policy, self.ledger = policy, MemoryLedger()
        self.now, self.latest, self.warnings, self.replies = START, {}, [], []
        self.restart()

    def restart(self, down_s=0, resume=True):
        self.now += down_s
        self.coordinator = MemoryCoordinator(
            self.ledger, self.publish, self.settings, self.policy, travel=self.travel
        )
        self.dispatcher = self.coordinator.dispatcher
        if resume:
            self.turn(Chore.RESUME, Tick())

    def wait_until(self, seconds):
        while self.dispatcher.next_due <= START + seconds:
            self.now = max(self.now, self.dispatcher.next_due)
            self.turn(Tick())
        self.now = START + seconds

    def incoming(self, topic, data, retained=False, refusal=None):
        payload = data if isinstance(data, bytes) else json.dumps(data).encode()
        message = Incoming.parse(TOPICS.route(topic), payload, self.now, retained)
        message.refusal = refusal
        return message

    def send(self, topic, data, retained=False, refusal=None):
        return self.turn(self.incoming(topic, data, retained, refusal))

    def turn(self, *inputs):
        """Return the replies."""
        self.replies = []
        self.coordinator.turn(self.now, *inputs, Chore.SAVE_POSITIONS)
        return self.replies

    def publish(self, changes):
        self.warnings += changes.warnings
        for topic, payload, *_ in changes.retained:
            assert_as_modelled(topic, payload)
            self.latest[topic.removeprefix(TOPICS.prefix)] = payload and json.loads(payload)
        for topic, payload, *_ in changes.replies:
            assert_as_modelled(topic, payload)
        self.replies += [json.loads(reply.payload) for reply in changes.replies]

    def ask(self, op, data, client="desk", **how):
        (reply,) = self.send(TOPICS.request(op, client), data, **how)
        return reply

    def task(self, name="t", **fields):
        task = {"id": name, **HOME, "duration_s": 600, "start_within_s": 7200, **fields}
        return {key: value for key, value in task.items() if value is not None}

    def submit(self, name="t", **fields):
        return self.ask("submit", self.task(name, **fields))

    def quote(self, **fields):
        return self.ask("quote", self.task("q", **fields))

    def state(self, phone, retained=False, **fields):
        state = {**HOME, "capabilities": ["medic"], "max_speed_kmh": 30, **fields}
        self.send(f"phones/{phone}/state", state, retained)

    def jump(self, phone, **fields):
        """Be somewhere that it could not have reached, which takes two fixes to be believed."""
        self.state(phone, **fields)
        self.state(phone, **fields)

    def report(self, phone, until, every_s=30, **fields):
        """Say the same every so often."""
        while (next_s := self.now - START + every_s) <= until:
            self.wait_until(next_s)
            self.state(phone, **fields)
        self.wait_until(until)

    def presence(self, phone, online, connection="c1", retained=False, **fields):
        message = {"online": online, "connection": connection, **fields}
        self.send(f"phones/{phone}/presence", message, retained)

    def progress(self, phone, event, task="t", **fields):
        self.send(f"phones/{phone}/progress", {"task": task, "event": event, **fields})

    def status(self, name="t"):
        return self.latest[f"tasks/status/desk/{name}"]

    def standing(self, name="t"):
        status = self.status(name)
        return status["state"], status.get("phone"), status["reason"]

    def alert(self, name="t"):
        return self.status(name)["alert"]

    def entry(self, phone, name="t"):
        entries = self.latest[f"phones/{phone}/assignments"]["assignments"]
        return next(entry for entry in entries if entry["task"] == name)

    def kinds(self, name="t"):
        return [event.kind for event in self.ledger.events if event.task == name]

    def plan(self, phone):
        return [
            entry["task"] for entry in self.latest[f"phones/{phone}/assignments"]["assignments"]
        ]
