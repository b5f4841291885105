"""The promise and the five criteria, checked after every step of a simulated world."""

import json
from datetime import datetime
from itertools import pairwise

from meek.protocol.topics import Topics
from tests.scheduling import literal

ENDS = {"done", "rejected", "cancelled", "failed"}
REASONS = {"declined", "unconfirmed", "offline", "unreachable", "overrun", "unavailable"}
SLACK_S = 1e-4
TOPICS = Topics()


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


class Judge:
    def __init__(self, world, settings):
        self.world, self.settings = world, settings
        self.submitted, self.answers, self.worked = {}, {}, set()
        self.tasks, self.phones = {}, {}
        """The ledger's records, as plain dictionaries."""
        self.hearing_since = None

    def phone_said(self, phone, publication):
        if publication.topic.endswith("/progress"):
            news = json.loads(publication.payload)
            if news["event"] == "done":
                self.worked.add((news["task"], phone, news["booking"]))

    def committed(self, changes):
        ledger = self.world.ledger
        for name in changes.phones:
            self.phones[name] = json.loads(ledger.phones[name])
        for name in changes.tasks:
            old, new = self.tasks.get(name), json.loads(ledger.tasks[name])
            if old:
                self.check_change(old, new)
            self.tasks[name] = new
        for event in changes.events:
            self.check_event(event, self.tasks[event.task])
        if changes.needs_commit:
            self.check_plans()
        self.check_nothing_is_stuck()

    def check_change(self, old, new):
        assert old["state"] not in ENDS, f"{new['id']} changed after its end"
        assert new["revision"] > old["revision"]
        if (old["phone"], old["start"]) != (new["phone"], new["start"]):
            assert new["booking"] > old["booking"], f"{new['id']} was displaced in silence"
            assert new["reason"] in REASONS | {"supervisor"}

    def check_event(self, event, task):
        data = event.data
        if event.kind in ("accepted", "moved"):
            asked = self.submitted[event.task]
            opens = seconds(asked["not_before"])
            assert set(asked["requires"]) <= set(data["capabilities"])
            assert opens - SLACK_S <= data["start"] <= opens + asked["start_within_s"] + SLACK_S
            assert abs(data["end"] - data["start"] - asked["duration_s"]) < SLACK_S
            km = literal.km(*data["origin"], asked["lat"], asked["lon"])
            soonest = event.at + self.settings.turnout_s + km / data["max_speed_kmh"] * 3600
            assert soonest <= data["start"] + SLACK_S, f"{event.task} cannot be reached"
        if event.kind == "done" and event.actor.startswith("phone:"):
            assert (task["id"], task["phone"], task["booking"]) in self.worked, "nobody did it"
        if event.kind == "failed":
            assert task["reason"] in REASONS
            self.check_no_slot_is_left(task)
        if not self.world.harsh:
            assert event.kind not in ("moved", "failed"), f"{event.task}: {data['detail']}"

    def check_no_slot_is_left(self, task):
        schedule = self.world.dispatcher.board.schedule
        fleet = [
            phone
            for phone in literal.responders(schedule)
            if phone.id not in task["refused_by"] and not schedule.plans[phone.id].begun
        ]
        fields = [task[k] for k in ("duration_s", "not_before", "finish_by")]
        job = literal.Job(task["lat"], task["lon"], frozenset(task["requires"]), *fields)
        slots = literal.options(fleet, job, self.world.now + self.settings.turnout_s, -SLACK_S)
        assert not slots, f"{task['id']} failed although it had a slot"

    def check_plans(self):
        held = sorted((task, name) for name, phone in self.phones.items() for task in phone["plan"])
        open_tasks = [
            (name, t["phone"]) for name, t in self.tasks.items() if t["state"] not in ENDS
        ]
        assert held == sorted(open_tasks), "a task is lost or doubled"
        for phone in self.phones.values():
            plan = [self.tasks[name] for name in phone["plan"]]
            for task in plan:
                assert phone["enrolled"] and set(task["requires"]) <= set(phone["capabilities"])
                until = phone["available_until"] or float("inf")
                assert task["start"] + task["duration_s"] <= until + SLACK_S
            for a, b in pairwise(plan):
                km = literal.km(a["lat"], a["lon"], b["lat"], b["lon"])
                arrival = a["start"] + a["duration_s"] + km / phone["max_speed_kmh"] * 3600
                assert arrival <= b["start"] + SLACK_S, f"{a['id']} and {b['id']} clash"

    def check_nothing_is_stuck(self):
        limits, now = self.settings, self.world.now
        if self.hearing_since is None or now <= self.hearing_since + limits.recovery_grace_s:
            return
        for task in (task for task in self.tasks.values() if task["state"] not in ENDS):
            phone = self.phones[task["phone"]]
            if task["started_at"] is None:
                limit = task["start"] + limits.start_grace_s
            else:
                limit = max(task["start"], task["started_at"]) + task["duration_s"]
                limit += limits.overrun_grace_s
            if phone["offline_since"] is not None:
                limit = min(limit, phone["offline_since"] + limits.offline_grace_s)
            elif task["state"] == "assigned":
                limit = min(limit, task["booked_at"] + limits.confirm_timeout_s)
            assert now <= limit + SLACK_S, f"{task['id']} is stuck"

    def published(self, publication):
        kind = TOPICS.route(publication.topic).kind
        message = json.loads(publication.payload)
        if kind == "status":
            assert message["revision"] <= self.tasks[message["id"]]["revision"], "not committed"
        elif kind == "reply" and message["op"] == "submit":
            answer = [message.get(k) for k in ("outcome", "reason", "phone", "start", "end")]
            assert message["id"] in self.tasks, "answered before it was committed"
            assert self.answers.setdefault(message["id"], answer) == answer, "two answers"

    def at_the_end(self):
        assert self.answers.keys() == self.submitted.keys(), "a task was never answered"
        for name, task in self.tasks.items():
            assert task["state"] in (ENDS if self.world.harsh else {"done", "rejected"}), name
            told = json.loads(self.world.retained[TOPICS.status("desk", name)])
            assert (told["state"], told["revision"]) == (task["state"], task["revision"])
