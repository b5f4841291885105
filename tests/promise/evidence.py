"""What is true of one phone, and how much of that has reached the coordinator.

The judge blames the coordinator only for what it could have known. Each question here is answered
as a careful person at the desk would answer it, with the benefit of every doubt.
"""

import json
import math
from collections import deque
from dataclasses import dataclass
from itertools import product

from meek.travel.geo import Place
from tests.promise.statuses import seconds
from tests.scheduling import literal

# A phone that stands still reports this often.
REPORTS_EVERY_S = 300
# Nobody knows how long work will go on, and a guess of this long cannot be called wrong.
UNKNOWN_WORK_S = 1200
GPS_ERROR_KM = 0.06
# A plan may start from where a phone stood, until the phone has strayed this far.
STANDING_KM = 0.075
# Of a phone's reports, so many in a row may be doubted, late or lost in a crash.
TRAIL = 4


def km(a, b):
    return literal.km(*a, *b)


@dataclass
class Said:
    """A message on its way, with the truth at the time when it was sent."""

    evidence: "Evidence"
    kind: str
    message: dict
    sent_at: float
    true_place: tuple

    @property
    def place(self):
        return self.message["lat"], self.message["lon"]

    @property
    def astray(self):
        return km(self.place, self.true_place) > 0.2

    def reached_broker(self):
        if self.kind == "state" and self.message:
            self.evidence.note_fix(self)

    def reached_coordinator(self):
        self.evidence.note(self)


class Evidence:
    def __init__(self, world, phone):
        self.world, self.phone, self.spec = world, phone, phone.spec
        self.plan = []
        """As last published."""
        self.connected_since = self.offline_since = math.inf
        self.fixes, self.last_fix = [], None
        """The places where it might fairly be thought to be."""
        self.trail = deque(maxlen=TRAIL)
        """Its latest states that reached the broker, true or not."""
        self.errands = {}
        """Each place to which it has been sent, with when that was last in its plan."""
        self.states_heard, self.state_sent_at = 0, -math.inf
        self.steps = set()
        """Each (task, booking, event) that the coordinator has heard."""
        self.terms, self.terms_changed_at = None, -math.inf
        self.active, self.active_since = None, math.inf
        self.orders = {}
        """A supervisor's words on its duty, by token: whether it is on, and until when."""

    def sending(self, publication):
        now, kind = self.world.now, publication.topic.rpartition("/")[2]
        message, place = json.loads(publication.payload or "{}"), self.phone.position(now)
        if self.phone.active is not self.active:
            self.active, self.active_since = self.phone.active, now
        if kind == "presence":
            self.connected_since = now if message["online"] else math.inf
            self.offline_since = math.inf
        elif kind == "state":
            terms = (message.get("capabilities"), message.get("available_until"))
            if terms != self.terms:
                self.terms, self.terms_changed_at = terms, now
        return Said(self, kind, message, now, (place.lat, place.lon))

    def is_told(self, plan):
        self.errands |= {(entry["lat"], entry["lon"]): self.world.now for entry in self.plan}
        self.plan = plan

    def note_fix(self, said):
        if said not in self.trail:
            self.trail.append(said)
        last, self.last_fix = self.last_fix, said
        if said.place == (0, 0) or said in self.fixes:
            return
        lone = said.astray and last and not last.astray
        if lone and self.plan and self.fixes and all(self.leap(f, said) for f in self.fixes):
            return
        fixes = sorted([*self.fixes, said], key=lambda fix: fix.sent_at)
        in_doubt = sum(fix.sent_at >= fixes[-1].sent_at - self.world.delay_s for fix in fixes)
        self.fixes = fixes[-in_doubt - 1 :]

    def leap(self, a, b):
        """Farther than it could have gone at three times its speed."""
        time_s = abs(b.sent_at - a.sent_at) + self.world.delay_s
        return km(a.place, b.place) > 1 + 3 * self.spec.max_speed_kmh * time_s / 3600

    def note(self, said):
        message = said.message
        if said.kind == "progress":
            key = (message["task"], message["booking"], message["event"])
            self.steps.add(key)
            if message["event"] == "extend":
                self.steps.add((*key[:2], "started"))
        elif said.kind == "state" and said.sent_at > self.state_sent_at:
            self.state_sent_at = said.sent_at
            # Of reports that waited out an outage, nobody can tell a wrong clock from the wait.
            live = self.world.now <= said.sent_at + self.world.delay_s
            self.states_heard += bool(message) and live and not said.astray
        elif said.kind == "presence" and message["online"]:
            self.offline_since = math.inf
        elif said.kind == "presence" and self.connected_since == math.inf:
            self.offline_since = min(self.offline_since, self.world.now)

    @property
    def heard(self):
        now = self.world.now
        connected = self.phone.has_signal and self.connected_since < now - self.world.delay_s
        fresh = self.state_sent_at >= now - REPORTS_EVERY_S - min(self.world.delay_s, 10)
        return connected and fresh and not self.phone.retired

    @property
    def well_known(self):
        """Heard, on steady terms, and placed twice since the coordinator was last interrupted."""
        return self.heard and self.states_heard >= 2 and self.state_sent_at >= self.terms_changed_at

    def willing(self, task, booking):
        """It has said that it will go, and nothing that the desk cannot see holds it back."""
        agreed = self.said(task, booking, "confirmed") and not self.said(task, booking, "declined")
        broken_down = self.world.now < self.phone.stuck_until + 120 + self.world.delay_s
        job = self.phone.working
        # Work whose start the desk never heard of may be at a place that has since been amended.
        here = self.phone.position(self.world.now)
        listed = [e for e in self.plan if job and job.key == (e["task"], e["booking"])]
        at_its_place = (
            listed and km((listed[0]["lat"], listed[0]["lon"]), (here.lat, here.lon)) < 0.3
        )
        off_the_books = job and not (listed and (at_its_place or self.at_work()))
        held_back = broken_down or off_the_books or self.dawdles()
        return self.well_known and agreed and not held_back

    def is_still_in(self, part):
        """However late it may be."""
        return self.willing(part.task, part.booking) and self.free_for(part.requires, part.end)

    def could_do(self, part):
        if not self.willing(part.task, part.booking):
            return False
        start = self.latest_start(part.task)
        return start <= part.start + 120 and self.free_for(part.requires, start + part.duration_s)

    def dawdles(self):
        """It should have left minutes ago, and has not yet been seen to make way."""
        now, first = self.world.now, self.plan[0]
        making_way = self.phone.active and self.active_since < now - 120 - self.world.delay_s
        return now > seconds(first["leave_by"]) + 300 and not (making_way or self.phone.working)

    @property
    def idle(self):
        unfinished = any(e == "started" and not self.said(t, b, "done") for t, b, e in self.steps)
        return self.well_known and not (self.plan or self.phone.active or unfinished)

    def lost_a_booking(self, reason):
        """Nobody would count on a phone that has just failed to answer, until it is heard again."""
        if reason in ("unconfirmed", "offline"):
            self.states_heard = min(self.states_heard, 1)

    def entry(self, task):
        return next(entry for entry in self.plan if entry["task"] == task)

    def said(self, task, booking, event):
        return (task, booking, event) in self.steps

    def at_work(self):
        """The job that it is truly doing, if the coordinator has been told of its start."""
        job = self.phone.working
        return job if job and self.said(*job.key, "started") else None

    def trip_s(self, a, b):
        return km(a, b) * 3600 / self.spec.max_speed_kmh

    def planned_trip_s(self, a, b):
        """By the open roads, where there is a map."""
        return self.world.roads.trip(Place(*a), Place(*b), self.spec.pace).time_s

    def longest_trip_s(self, target):
        here = self.phone.position(self.world.now)
        origins = [(here.lat, here.lon), *(fix.place for fix in self.fixes)]
        slack_s = GPS_ERROR_KM * 3600 / self.spec.max_speed_kmh
        return max(self.planned_trip_s(origin, target) for origin in origins) + slack_s

    def shortest_trip_s(self, target):
        """From the nearest place at which the desk could think it: one of its latest fixes, or on
        the way from there to work that it has had since."""
        oldest = min(fix.sent_at for fix in self.trail)
        errands = [place for place, at in self.errands.items() if at >= oldest]
        errands += [(entry["lat"], entry["lon"]) for entry in self.plan]
        places = [*(fix.place for fix in self.trail), *errands]
        least_km = min(km(place, target) for place in places)
        for a, b in product(places, errands):
            least_km = min(least_km, (km(a, target) + km(b, target) - km(a, b)) / 2)
        return (least_km - STANDING_KM) * 3600 / self.spec.max_speed_kmh

    def free_for(self, requires, end):
        """Whether it has the skills, and is on duty without a break from now until `end`."""
        terms, now = self.phone.terms, self.world.now
        return (
            set(requires) <= terms.capabilities
            and terms.available_from <= now
            and end <= terms.available_until
            and not any(start < end and now < stop for start, stop in terms.breaks)
            and not any(
                not on_duty and now < until + 1000 for on_duty, until in self.orders.values()
            )
        )

    def latest_start(self, task):
        """The latest that anyone at the desk could fairly expect it to start that task."""
        now, place = self.world.now, None
        free_at = now + self.world.settings.turnout_s
        for entry in self.plan:
            target, start = (entry["lat"], entry["lon"]), seconds(entry["start"])
            duration_s = seconds(entry["end"]) - start
            key = entry["task"], entry["booking"]
            if entry["state"] == "started" or self.said(*key, "started"):
                if entry["task"] == task:
                    return now
                asked_s = 3600 * self.said(*key, "extend")
                free_at += max(duration_s, now - start, UNKNOWN_WORK_S) + asked_s
            else:
                trip_s = (
                    self.planned_trip_s(place, target) if place else self.longest_trip_s(target)
                )
                start = max(start, free_at + trip_s)
                if self.phone.active and self.phone.active.key == key and self.phone.journey:
                    start = max(start, self.phone.journey.arrives_at)  # it may truly be slow
                if entry["task"] == task:
                    return start
                free_at = start + duration_s
            place = target
        raise KeyError(task)
