"""A real dispatcher on a real ledger, with no broker."""

import contextlib
import json
import sqlite3
from pathlib import Path

from meek.coordinator.dispatch.dispatcher import Dispatcher
from meek.coordinator.dispatch.inputs import Chore, Incoming, Tick
from meek.coordinator.ledger.opening import open_ledger
from meek.coordinator.ledger.reader import read_ledger
from meek.coordinator.ledger.schema import Meta
from meek.coordinator.ledger.session import open_session
from meek.coordinator.scheduling.policies.simple import greedy
from meek.coordinator.settings import Settings
from meek.protocol.topics import Route, Topics

NOW = 1_799_139_700.0
HOME = {"lat": 47.61, "lon": -122.33}
SETTINGS = Settings(supervisors=frozenset({"chief"}))


def opened(where, region="default", scale=1, **options):
    return open_ledger(where, Meta(region, scale, False, NOW, NOW), **options)


def execute(where, *statements):
    """The rows of the last."""
    with contextlib.closing(open_session(where, "default", "write")) as session:
        with session.transaction(write=True):
            results = [session.rows(statement) for statement in statements]
        return [tuple(row) for row in results[-1]]


def everything(where, region=None):
    with read_ledger(where, region) as ledger:
        tasks, events = [*ledger.tasks_and_retention()], [*ledger.all_events()]
        return tasks, events, ledger.phones(), ledger.roads(), [*map(tuple, ledger.outbox())]


def restore(dump, path):
    with contextlib.closing(sqlite3.connect(path)) as db:
        db.executescript((Path(__file__).parent / dump).read_text("utf-8"))
    return path


class Driver:
    def __init__(self, ledger, snapshot):
        self.ledger, self.now, self.published = ledger, ledger.meta.time, {}
        self.dispatcher = Dispatcher(snapshot, SETTINGS, Topics(), greedy)
        self._first = [Chore.RESUME, Tick()]

    async def send(self, kind, sender, body, after_s=1.0):
        """The reply, if there is one."""
        self.now += after_s
        payload = b"" if body is None else json.dumps(body).encode()
        message = Incoming.parse(Route(kind, sender), payload, self.now)
        finished = await self.ledger.find(self.dispatcher.missing_task_ids([message]))
        changes = self.dispatcher.step([*self._first, message, Tick()], self.now, finished)
        self._first = []
        await self.ledger.commit(changes, NOW, self.now)
        self.published |= {p.topic: p.payload for p in changes.retained}
        return next((json.loads(reply.payload) for reply in changes.replies), None)

    async def enrol(self, phone, after_s=1.0, **fields):
        state = {**HOME, "capabilities": ["medic"], "max_speed_kmh": 30, **fields}
        await self.send("state", phone, state, after_s)

    async def submit(self, task_id, client="desk", **fields):
        task = {"id": task_id, **HOME, "duration_s": 600, "start_within_s": 3600, **fields}
        return await self.send("submit", client, task)

    async def report(self, phone, task_id, event, after_s=1.0, **fields):
        await self.send("progress", phone, {"task": task_id, "event": event, **fields}, after_s)


@contextlib.asynccontextmanager
async def driven(where, **options):
    async with opened(where, **options) as (ledger, snapshot):
        yield Driver(ledger, snapshot)
