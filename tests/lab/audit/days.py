"""Histories from the real dispatcher, which a test may falsify before they go into a ledger."""

import asyncio
import random

from meek.coordinator.dispatch.changes import Changes
from meek.protocol.messages import END_STATES
from meek.travel.straight import STRAIGHT_LINE
from tests.dispatch.desk import START, Desk, at
from tests.ledger.driving import opened
from tests.support.maps import Sketch, point

PHONES = [f"p{n}" for n in range(7)]


class History:
    def __init__(self, desk):
        self.tasks = {record.id: record for record in desk.ledger.find(desk.ledger.tasks)}
        self.events = list(desk.ledger.events)

    def event(self, task, kind):
        return next(event for event in self.events if (event.task, event.kind) == (task, kind))

    def write(self, where):
        async def commit():
            async with opened(where) as (ledger, _):
                await ledger.commit(Changes(tasks=self.tasks, events=self.events), START, START)

        asyncio.run(commit())
        return where


def grid():
    """Streets for the troubled day, some of them one-way."""
    sketch, lines = Sketch(), range(0, 3001, 500)
    for line in lines:
        sketch.way(
            *((line, north) for north in lines), tags={"oneway": "yes"} if line == 1000 else {}
        )
        sketch.way(*((east, line) for east in lines))
    return sketch


def troubled_day(seed, steps=500, roads=None):
    """Calls of every kind, corrections, and phones that decline, vanish, dawdle or finish early."""
    rng, desk = random.Random(seed), Desk(travel=roads or STRAIGHT_LINE)
    places = {}

    def place():
        return point(rng.uniform(0, 3000), rng.uniform(0, 3000))

    def skills():
        return [rng.choice(["aid", "fire"])]

    def state(phone, now):
        terms = {"capabilities": rng.choice([["aid"], *[["aid", "fire"]] * 5])}
        terms |= {"max_speed_kmh": rng.choice([20, 30, 30, 40])}
        terms |= rng.choice(
            [
                *[{}] * 4,
                {"available_from": at(now + 600), "mode": "bike"},
                {"available_until": at(now + 5400)},
                {"breaks": [{"start": at(now + 1200), "end": at(now + 2100)}]},
            ]
        )
        places[phone] = place() | terms
        desk.jump(phone, **places[phone])

    def submit(name, now):
        task = {"requires": skills(), "duration_s": rng.choice([0, 300, 900])}
        task |= {"priority": rng.choice(["routine", "routine", "urgent", "emergency"])}
        task |= {"not_before": at(now + rng.choice([0, 0, 900, 3600]))}
        task |= {"start_within_s": rng.choice([600, 1800]), "hard_deadline": rng.random() < 0.1}
        if rng.random() < 0.4:
            task |= {"flexible": True, "priority": "routine", "start_within_s": 5400}
        if rng.random() < 0.25:
            task |= {"team": [{"requires": skills()}, {"duration_s": 120}]}
            task |= {"together": rng.random() < 0.5}
        desk.submit(name, **place(), **task)

    for step in range(steps):
        desk.wait_until(now := desk.now - START + rng.choice([0, 5, 60]))
        phone, roll = rng.choice(PHONES), rng.random()
        unfinished = [n for n in desk.ledger.tasks if desk.status(n)["state"] not in END_STATES]
        (record,) = desk.ledger.find([rng.choice(unfinished)]) if unfinished else [None]
        if step < len(PHONES) or roll < 0.08:
            state(PHONES[step] if step < len(PHONES) else phone, now)
        elif roll < 0.25:
            desk.state(phone, **places[phone])
        elif roll < 0.26:
            desk.send(f"phones/{phone}/state", b"")
        elif roll < 0.29:
            desk.presence(phone, rng.random() < 0.7)
        elif roll < 0.32 and roads:
            area = {**place(), "radius_m": 600, "until": at(now + rng.choice([300, 3000]))}
            op, area = rng.choice([("close", area), ("close", area), ("open", {})])
            desk.ask(op, {"id": rng.choice("ab"), **area}, "chief")
        elif roll < 0.55 or not record:
            submit(f"t{step}", now)
        elif roll < 0.62:
            desk.ask(rng.choice(["cancel", "move", "complete"]), {"id": record.id}, "chief")
        elif roll < 0.72:
            facts = [place(), {"duration_s": rng.choice([60, 1200])}, {"priority": "emergency"}]
            facts += [{"start_within_s": 900}, {"not_before": at(now + 1200)}]
            desk.ask("amend", {"id": record.id, **rng.choice([*facts, {"requires": skills()}])})
        else:
            holder = rng.choice([*record.bookings, *record.former[-1:]]).phone
            event = rng.choice(["declined", "confirmed", "started", "done", "done", "extend"])
            more = {"remaining_s": rng.choice([60, 900])} if event == "extend" else {}
            desk.progress(holder, event, record.id, **more)
    return History(desk)
