"""Ways to break the dispatcher, each with the rules by which the judge must catch it.

The first group restores the rules that treated people as if they did exactly as booked.
"""

import math
from dataclasses import replace

import numpy as np

from meek.coordinator.dispatch import assessment, belief, remedies
from meek.coordinator.dispatch.assessment import Prospect, Trouble, _Walk
from meek.coordinator.dispatch.dispatcher import Dispatcher
from meek.coordinator.dispatch.operations import submit
from meek.coordinator.dispatch.remedies import Remedy
from meek.coordinator.dispatch.state import Seat
from meek.coordinator.dispatch.step import Step
from meek.coordinator.scheduling import slots
from meek.coordinator.scheduling.gaps import Gaps
from meek.coordinator.scheduling.rearranging import sliding
from meek.coordinator.scheduling.scheduler import Limits, Scheduler
from meek.protocol.phone_clock import PhoneClock


def replacing(owner, name, value):
    return lambda patch: patch.setattr(owner, name, value)


def giving_up(step, reason, when):
    """Has one part of the assessment end a booking, `when(walk, prospect)`."""
    original = getattr(_Walk, step)

    def harsher(self, *given):
        prospect = original(self, *given)
        if when(self, prospect):
            prospect.trouble = Trouble("given_up", reason, "broke an old rule")
        return prospect

    return replacing(_Walk, step, harsher)


def runs_over(self, prospect):
    return self._now >= self._timeout(prospect.start + prospect.seat.member.duration_s, 900)


def offline(self, _):
    since = self._phone.belief.offline_since
    return since is not None and self._now >= self._timeout(since, 120)


def not_seen_to_start(self, prospect):
    return prospect.alert == "not_started" and self._now >= self._timeout(
        prospect.seat.booking.start, 300
    )


def no_longer_fit(self, prospect):
    phone = self._shift
    lacks = not set(prospect.seat.member.requires) <= phone.capabilities
    return lacks or prospect.end > phone.available_until


def free_at_once(patch):
    original = _Walk._at_work

    def at_work(self, track):
        prospect = original(self, track)
        self.busy_until = -math.inf
        return prospect

    patch.setattr(assessment, "grown_end", lambda end, at: max(end, at))
    patch.setattr(_Walk, "_at_work", at_work)


def remedied(kind, **steps):
    return lambda patch: patch.setitem(remedies.REMEDIES, kind, Remedy(**steps))


OLD_RULES = {
    "work that runs 15 minutes over is taken away": (
        giving_up("_at_work", "overrun", runs_over),
        {"work taken"},
    ),
    "two minutes offline end the work in hand": (
        giving_up("_at_work", "offline", offline),
        {"work taken early"},
    ),
    "two minutes offline end a booking far ahead": (
        giving_up("_ahead", "offline", offline),
        {"far booking lost"},
    ),
    "a lost capability or shift ends the work in hand": (
        giving_up("_at_work", "unavailable", no_longer_fit),
        {"work taken"},
    ),
    "a phone at the door is called off after five minutes": (
        giving_up("_ahead", "unreachable", not_seen_to_start),
        {"help called off", "help made later"},
    ),
    "a late phone is swapped for anyone in the window": (
        remedied("late", in_window=True),
        {"help made later"},
    ),
    "a late phone is called off": (remedied("late", soonest=True, ends=True), {"help called off"}),
    "every fix is believed": (
        replacing(belief, "_plausible", lambda *_: True),
        {"help made later", "help called off"},
    ),
    "every clock is believed": (
        replacing(PhoneClock, "follow", lambda *_: False),
        {"refused", "kept waiting", "help called off", "help made later"},
    ),
    "work that runs over is taken to end at once": (free_at_once, {"booked as free"}),
    "doubt is not told": (replacing(Prospect, "doubts", lambda *_: None), {"silence"}),
}


def untold(self, finish=Step.finish):
    changes = finish(self)
    changes.retained[:] = [p for p in changes.retained if b'"failed"' not in p.payload]
    return changes


def as_routine(self, task, *given, consider=Scheduler.consider):
    members = [replace(member, priority="routine") for member in task.members]
    return consider(self, task.of_team(members) if task.team else members[0], *given)


def first_trip_halved(self, move_s, *given, earliest_start=Gaps.earliest_start):
    return earliest_start(self, np.where(self.free_at == -math.inf, move_s / 2, move_s), *given)


def no_turnout_when_moved(self, task, now, limits=None, consider=Scheduler.consider):
    return consider(replace(self, turnout_s=0) if limits else self, task, now, limits)


def next_booking_ignored(self, _, duration_s, finish_by):
    return np.full_like(self.due_at, finish_by - duration_s)


OTHERS = {
    "a phone makes its first trip at twice its top speed": (
        replacing(Gaps, "earliest_start", first_trip_halved),
        {"speed"},
    ),
    "a booking that moves is given no turnout": (
        replacing(Scheduler, "consider", no_turnout_when_moved),
        {"haste", "speed"},
    ),
    "no task is ever given up": (remedied("expired"), {"never ended"}),
    "an absent phone keeps its bookings": (remedied("absent"), {"left with nobody"}),
    "a task fails with no search for another phone": (remedied("given_up", ends=True), {"failed"}),
    "the submitter is not told of a failure": (replacing(Step, "finish", untold), {"plan"}),
    "finished tasks are forgotten": (
        replacing(Dispatcher, "missing_task_ids", lambda *_: set()),
        {"two answers", "unsaid"},
    ),
    "a repeat gets another answer": (
        replacing(submit, "repeat", lambda *_: {"outcome": "rejected"}),
        {"two answers"},
    ),
    "the next booking is ignored": (
        replacing(Gaps, "latest_start", next_booking_ignored),
        {"clash"},
    ),
    "a new task pushes the next booking to another phone": (
        replacing(Gaps, "latest_start", next_booking_ignored),
        {"firm booking moved"},
    ),
    "any booking makes room": (
        replacing(sliding, "is_movable", lambda booking, now: not booking.started),
        {"firm booking moved"},
    ),
    "priority is ignored": (replacing(Scheduler, "consider", as_routine), {"kept waiting"}),
}


def for_no_gain(kind, reason, detail, beat=math.inf, **more):
    return Trouble(kind, reason, detail, math.inf if reason == "brought_forward" else beat, **more)


WHEN_CALM = {
    "an emergency changes its phone for no gain": (
        replacing(assessment, "Trouble", for_no_gain),
        {"needless move"},
    ),
}


def regrouped_for_lateness(step, seat, trouble, *given, attempts=remedies._attempts):
    if trouble.kind == "late":
        for task, _, leaving in remedies.in_window(seat, Limits()):
            if len(leaving) > 1:
                yield task, Limits([each.booking.phone for each in leaving]), leaving
    yield from attempts(step, seat, trouble, *given)


# The judge makes allowances for teams, closures and amended places. Each of these shows, in the
# tangled worlds, that the rule bites all the same.
WHERE_FEATURES_MEET = {
    "a team drifts apart with no alert": (replacing(Seat, "team_start", math.inf), {"apart"}),
    "a whole team is swapped when one member is late": (
        replacing(remedies, "_attempts", regrouped_for_lateness),
        {"help made later"},
    ),
    "the trip to the next booking is ignored": (
        replacing(slots, "_onward_s", lambda _, __, ___, start: np.zeros_like(start)),
        {"clash"},
    ),
    "a responder who is on the way is swapped for anyone": (
        remedied("late", in_window=True),
        {"help made later"},
    ),
}
