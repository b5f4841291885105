"""The promise, as a submitter and a responder would hold us to it.

The judge sees the truth of the world and the messages on the wire. It reads none of the
coordinator's records, and repeats none of its estimates.
"""

import json
import math
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import pairwise, permutations

from meek.phone_agent.emulated.habits import Witness
from meek.protocol.topics import Topics
from tests.promise.statuses import ENDS, parts_of, seconds

WAITING = ("assigned", "confirmed")
SLACK_S = 0.01
LATE_S = 120
# Nobody could call a booking imminent whose phone need not leave for this long.
FAR_AHEAD_S = 2400
# A plan says that a phone with no way to its task should have left before this.
LONG_AGO = seconds("2026-12-01T00:00:00Z")
TOPICS = Topics()


class Violation(AssertionError):
    def __init__(self, rule, detail):
        super().__init__(f"{rule}: {detail}")
        self.rule = rule


def require(holds, rule, detail):
    if not holds:
        raise Violation(rule, detail)


class Judge(Witness):
    def __init__(self, world, settings):
        self.world, self.settings = world, settings
        self.phones, self.asked, self.answers = {}, {}, {}
        self.amended, self.overruled, self.noted = set(), set(), set()
        self.statuses, self.parts, self.open_tasks = {}, {}, set()
        self.new_plans = {}
        """Those of the turn that is being judged."""
        self.held_by = defaultdict(set)
        self.hearing_since = math.inf
        self.seen = Counter()
        """What has happened, and which checks have had something to bite on."""
        self.first_began, self.finished, self.stranded_since = {}, set(), {}

    def began(self, phone, task, booking, at, moved_km):
        self.first_began.setdefault((task, booking), at)

    def ended(self, phone, task, booking, at):
        if "done" in self.phones[phone].phone.working.reports:
            self.finished.add((task, phone))

    def interrupted(self):
        self.hearing_since = math.inf
        for phone in self.phones.values():
            phone.states_heard = 0

    def published(self, publications, cause):
        """One turn's messages. `cause` is the kind of message that it handled, and its task."""
        changed, replies, plans = [], [], {}
        for publication in publications:
            route, message = (
                TOPICS.route(publication.topic),
                json.loads(publication.payload or "{}"),
            )
            if route.kind == "assignments":
                plans[route.name] = message.get("assignments", [])
            elif route.kind == "reply":
                replies.append(message)
            elif route.kind == "status" and message and self.is_news(message):
                changed.append(message)
        # After a restart the statuses are of an earlier moment, whose truth has passed.
        timely = cause != ("restart", None)
        before, self.new_plans = dict(self.parts), plans
        for status in changed:
            self.check_status(status, parts_of(status), cause or (None, None), timely, plans)
        for name, plan in plans.items():
            self.phones[name].is_told(plan)
        for reply in replies:
            self.check_reply(reply, timely and reply["id"] not in before)
        if changed or plans:
            self.check_plans_match_statuses()
        self.new_plans = {}

    def is_news(self, status):
        last = self.statuses.get(status["id"])
        if last and status["revision"] <= last["revision"]:
            keys = ("revision", "state", "phone", "booking", "start", "alert")
            same = all(status.get(key) == last.get(key) for key in keys)
            require(same, "unsaid", f"{last} became {status}")
            return False
        self.statuses[status["id"]] = status
        return True

    def check_status(self, status, parts, cause, timely, plans):
        name, asked = status["id"], self.asked[status["id"]]
        before = self.parts.get(name)
        self.seen["alert", status["alert"]] += 1
        if before and name not in self.open_tasks:
            same = [p.state for p in before] == [p.state for p in parts]
            require(same, "final", f"{name} changed after its end")
        (self.open_tasks.discard if status["state"] in ENDS else self.open_tasks.add)(name)
        if status["state"] == "rejected":
            return
        require(len(parts) == len(asked.get("team", [0])), "team", f"{name} is half booked")
        held = [part.phone for part in parts if part.is_open]
        require(len(held) == len(set(held)), "team", f"{name} has one phone twice")
        if name not in self.amended:
            start_by = seconds(asked["not_before"]) + asked["start_within_s"]
            require(abs(parts[0].start_by - start_by) < SLACK_S, "window", f"{name}'s has changed")
        if not before and timely and asked.get("together"):
            starts = [part.start for part in parts]
            require(max(starts) - min(starts) < SLACK_S, "team", f"{name} is not together")
        if before and timely and asked.get("together"):
            before = self.without_regrouping(before, parts)
        for member, new in enumerate(parts):
            old = before[member] if before else None
            self.seen["place filled"] += bool(old and old.state == "failed" and new.is_open)
            if old and old.is_open:
                self.check_change(old, new, cause, timely)
            if timely and new.state in WAITING and (not old or new.booking != old.booking):
                self.check_booking(new, member, plans.get(new.phone, []), first=not old)
            if timely and new.state in WAITING and (not old or new.start != old.start):
                self.check_time_to_get_there(old, new, plans.get(new.phone, []))
            if old and old.is_open and not (new.is_open and new.phone == old.phone):
                self.phones[old.phone].lost_a_booking(new.reason)
            self.held_by[name].add(new.phone)
        self.parts[name] = parts

    def without_regrouping(self, before, parts):
        """A team that must start together may have to form anew, in its window, once it has lost
        a member. What that changes for the others is then as their submitter asked."""
        pairs = [(old, new) for old, new in zip(before, parts, strict=True) if old.is_open]
        staying = {new.phone for _, new in pairs}
        lost = [
            old
            for old, _ in pairs
            if old.phone not in staying and not self.phones[old.phone].could_do(old)
        ]
        lost = [old for old in lost if not self.phones[old.phone].is_still_in(old)] or lost
        starts = [new.start for _, new in pairs]
        if (
            not lost
            or max(starts) - min(starts) > SLACK_S
            or starts[0] > parts[0].start_by + SLACK_S
        ):
            return before
        return [
            replace(old, phone=new.phone, start=new.start)
            if old.state in WAITING and old not in lost
            else old
            for old, new in zip(before, parts, strict=True)
        ]

    def check_reply(self, reply, fresh):
        if reply["op"] != "submit":
            self.seen[reply["op"], reply["outcome"]] += 1
            if reply["outcome"] == "noted":
                self.noted.add(reply["request"])
            return
        name, asked = reply["id"], self.asked[reply["id"]]
        answer = [reply.get(k) for k in ("outcome", "reason", "phone", "start", "end")]
        first = name not in self.answers
        require(self.answers.setdefault(name, answer) == answer, "two answers", name)
        require(reply["outcome"] != "invalid", "invalid", reply)
        if not (first and fresh):
            return
        opens, members = seconds(asked["not_before"]), asked.get("team") or [asked]
        offers = [
            self.idle_offers(
                (asked["lat"], asked["lon"]),
                opens,
                opens + asked["start_within_s"],
                m["requires"],
                m["duration_s"],
            )
            for m in members
        ]
        if reply["outcome"] == "rejected":
            for team in permutations(self.phones, len(members)):
                idle = all(phone in offer for phone, offer in zip(team, offers, strict=True))
                require(not idle or asked.get("together"), "refused", f"{name}, with {team} idle")
        elif asked["priority"] != "routine" and "team" not in asked and offers[0]:
            self.seen["priority"] += 1
            spare_s = 300 if asked["priority"] == "urgent" else 0
            soon = seconds(reply["start"]) <= min(offers[0].values()) + spare_s + SLACK_S
            require(soon, "kept waiting", f"{name}, though {offers[0]} were idle")

    def idle_offers(self, place, opens, start_by, requires, duration_s):
        """When each phone with nothing to do could surely start, where that is in time."""
        offers, ready_at = {}, self.world.now + self.settings.turnout_s
        for name, phone in self.phones.items():
            if phone.idle:
                start = max(opens, ready_at + phone.longest_trip_s(place))
                if start <= start_by and phone.free_for(requires, start + duration_s):
                    offers[name] = start
        return offers

    def stand_ins(self, part):
        offers = self.idle_offers(
            part.place, part.opens, part.start_by, part.requires, part.duration_s
        )
        together = self.asked[part.task].get("together")
        spoken_for = {
            phone
            for phone, plan in self.new_plans.items()
            if any(self.urgency(entry["task"]) <= self.urgency(part.task) for entry in plan)
        }
        return [] if together else sorted(offers.keys() - self.held_by[part.task] - spoken_for)

    def urgency(self, name):
        """Where two tasks want one phone, the lesser of these may have it."""
        status = self.statuses[name]
        rank = ("emergency", "urgent", None).index(status["task"].get("priority"))
        return rank, parts_of(status)[0].start_by

    # A new booking

    def check_booking(self, new, member, plan, first):
        phone, asked = self.phones[new.phone], self.asked[new.task]
        spec, what = phone.spec, f"{new.task} on {new.phone}"
        require(set(new.requires) <= spec.capabilities, "capability", what)
        require(new.start >= new.opens - SLACK_S, "window", f"{what} starts too early")
        in_time = new.start <= new.start_by + SLACK_S
        told = not first and (new.alert or new.start <= new.start_by + LATE_S)
        require(in_time or told, "window", f"{what} starts too late, with no alert")
        if new.task not in self.amended:
            duration_s = (asked.get("team") or [asked])[member]["duration_s"]
            require(abs(new.duration_s - duration_s) < SLACK_S, "duration", what)
        if not any(on_duty for on_duty, _ in phone.orders.values()):
            inside = spec.available_from <= new.start and new.end <= spec.available_until + SLACK_S
            clear = all(new.end <= a + SLACK_S or b <= new.start + SLACK_S for a, b in spec.breaks)
            require(inside and clear, "shift", what)
            if phone.orders and phone.orders.keys() <= self.noted:
                back_at = min(until for _, until in phone.orders.values())
                require(new.start >= back_at - SLACK_S, "off duty", what)
        for a, b in pairwise(plan):
            if new.task in (a["task"], b["task"]) and a["state"] != "started":
                trip_s = phone.trip_s((a["lat"], a["lon"]), (b["lat"], b["lon"]))
                # A booking that closures have cut off keeps its time, but nobody goes there.
                trip_s *= min(seconds(a["leave_by"]), seconds(b["leave_by"])) > LONG_AGO
                fits = seconds(a["end"]) + trip_s <= seconds(b["start"]) + SLACK_S
                require(fits, "clash", f"{a['task']} and {b['task']} on {new.phone}")
        self.check_not_booked_as_free(new, phone)

    def check_time_to_get_there(self, old, new, plan):
        """Nobody is asked to leave before they can have heard, or to beat their top speed."""
        phone, what = self.phones[new.phone], f"{new.task} on {new.phone}"
        knows_of_it = old and old.is_open and old.phone == new.phone
        spare_s = new.start - self.world.now - (0 if knows_of_it else self.settings.turnout_s)
        require(spare_s >= -SLACK_S, "haste", f"{what} leaves no time to turn out")
        if plan[0]["task"] == new.task:
            self.seen["first trip"] += 1
            trip_s = phone.shortest_trip_s(new.place)
            require(
                spare_s >= trip_s - SLACK_S, "speed", f"{what}: {trip_s:.0f} s in {spare_s:.0f}"
            )

    def check_not_booked_as_free(self, new, phone):
        job, now = phone.at_work(), self.world.now
        work = job and next(
            (p for p in parts_of(self.statuses[job.key[0]]) if p.booking == job.key[1]), None
        )
        if not (work and work.is_open and phone.heard) or work.task == new.task:
            return
        self.seen["booked while at work"] += 1
        leaves_at = new.start - phone.trip_s(work.place, new.place)
        over_s = now - self.first_began[job.key] - work.duration_s
        if phone.said(*job.key, "extend"):
            busy_until = now
        elif over_s > 180:
            busy_until = now + self.settings.turnout_s + 1
        else:
            busy_until = now + max(0, -over_s - LATE_S)
        what = (
            f"{new.phone} is to leave for {new.task} in {leaves_at - now:.0f} s, from {work.task}"
        )
        require(leaves_at >= busy_until - SLACK_S, "booked as free", what)

    # A booking that changes

    def check_change(self, old, new, cause, timely):
        name, asked = old.task, self.asked[old.task]
        what = f"{name} on {old.phone}: {new.state} on {new.phone}, {new.reason}"
        if new.state == "done":
            did = (name, new.phone) in self.finished or ("complete", name) in self.overruled
            require(did, "nobody did it", what)
        lost = new.state == "failed" or new.phone != old.phone
        later = new.start > old.start + SLACK_S
        if new.state in ("done", "cancelled") or not (lost or later):
            return
        self.seen["failed" if new.state == "failed" else "moved", new.reason] += 1
        require(new.reason or name in self.amended, "unexplained", what)
        if new.reason == "replanned":
            require(asked["flexible"], "firm booking moved", what)
            require(old.state != "started", "work taken", what)
            within = new.start <= max(new.start_by, old.start) + SLACK_S
            require(within and new.is_open, "flexible booking left its window", what)
            if timely and cause[0] == "submit" and self.has_set_out(old):
                require(self.asked[cause[1]]["priority"] == "emergency", "turned round", what)
            return
        if cause[0] == "submit" and cause[1] != name:
            # A new task may bring nearer the time at which a silent phone would have had to leave.
            # One that goes later in the same plan only has the desk look at that plan sooner.
            silent = new.reason in ("unconfirmed", "offline")
            behind = any(
                entry["task"] == cause[1] and seconds(entry["start"]) >= old.end
                for entry in self.new_plans.get(old.phone, ())
            )
            late = new.reason in ("unreachable", "overrun") and behind
            require(silent or late, "firm booking moved", f"{what}, for {cause[1]}")
        gain_s = old.start - new.start if asked["priority"] == "emergency" else 0.0
        worth_it = gain_s >= self.settings.late_tolerance_s - SLACK_S
        require(self.world.kind != "calm" or worth_it, "needless move", what)
        if not timely or (cause == ("move", name) and cause in self.overruled):
            return
        if new.state == "failed":
            require(not (idle := self.stand_ins(old)), "failed", f"{what}, with {idle} idle")
        if lost:
            # An amendment changes what its phone can do, for that task and those behind it.
            held = {entry["task"] for entry in self.phones[old.phone].plan}
            self.check_loss(old, new, what, amending=cause[0] == "amend" and cause[1] in held)

    def has_set_out(self, part):
        phone = self.phones[part.phone]
        job, leave_by = phone.phone.active, seconds(phone.entry(part.task)["leave_by"])
        return job and job.key == (part.task, part.booking) and leave_by < self.world.now - 1

    def check_loss(self, old, new, what, amending):
        phone, now = self.phones[old.phone], self.world.now
        job = phone.at_work()
        if job and job.key == (old.task, old.booking):
            require(not phone.heard, "work taken", what)
            too_soon = now < self.first_began[job.key] + old.duration_s
            require(not too_soon or phone.said(*job.key, "extend"), "work taken early", what)
            self.seen["silent work taken"] += 1
        if old.state == "started" or amending:
            return
        if new.reason in ("offline", "unconfirmed"):
            origins = [(entry["lat"], entry["lon"]) for entry in phone.plan]
            trip_s = max(
                phone.longest_trip_s(old.place),
                *(phone.planned_trip_s(o, old.place) for o in origins),
            )
            require(old.start - trip_s < now + FAR_AHEAD_S, "far booking lost", what)
        if not phone.willing(old.task, old.booking) or (old.task, old.phone) in self.finished:
            return
        start = phone.latest_start(old.task)
        if not phone.free_for(old.requires, start + old.duration_s):
            return
        self.seen["taken from a willing phone"] += 1
        if new.state == "failed":
            useless = self.asked[old.task]["hard_deadline"] and start > old.start_by
            overdue = now >= old.start_by + self.settings.give_up_s
            require(useless or overdue, "help called off", what)
        else:
            require(
                new.start <= start, "help made later", f"{what}, {new.start - start:.0f} s later"
            )

    # At all times

    def check_plans_match_statuses(self):
        planned = [
            (entry["task"], entry["booking"], name, seconds(entry["start"]))
            for name, phone in self.phones.items()
            for entry in phone.plan
        ]
        promised = [(p.task, p.booking, p.phone, p.start) for p in self.open_parts()]
        require(sorted(planned) == sorted(promised), "plan", f"{planned} against {promised}")

    def open_parts(self):
        return [part for name in self.open_tasks for part in self.parts[name] if part.is_open]

    def after_a_turn(self):
        now, stranded = self.world.now, {}
        if now <= self.hearing_since + self.settings.recovery_grace_s:
            self.stranded_since = {}
            return
        for part in self.open_parts():
            phone, what = self.phones[part.phone], f"{part.task} on {part.phone}"
            require(not phone.said(part.task, part.booking, "done"), "done unheeded", what)
            if part.state == "started":
                continue
            if self.asked[part.task].get("together"):
                first = min(p.start for p in self.parts[part.task] if p.state != "failed")
                self.seen["apart"] += part.start > first + SLACK_S
                require(part.alert or part.start <= first + SLACK_S, "apart", f"{what}, unalerted")
            require(part.alert or now <= part.start_by + LATE_S + 1, "silence", f"{what} is late")
            gone = phone.offline_since + self.settings.offline_grace_s < now
            imminent = gone and part.start - phone.longest_trip_s(part.place) < now + 600
            came = (part.task, part.booking) in self.first_began
            if imminent and not came and not phone.phone.working and (idle := self.stand_ins(part)):
                key = part.task, part.booking
                stranded[key] = self.stranded_since.get(key, now)
                require(
                    now < stranded[key] + LATE_S, "left with nobody", f"{what}, with {idle} idle"
                )
        self.stranded_since = stranded

    def at_the_end(self):
        require(self.answers.keys() == self.asked.keys(), "unanswered", self.answers.keys())
        require(not self.open_tasks, "never ended", self.open_tasks)
        for name, (outcome, *_) in self.answers.items():
            told = json.loads(self.world.retained[TOPICS.status("desk", name)])
            require(
                told == self.statuses[name] or told["revision"] == self.statuses[name]["revision"],
                "untold",
                name,
            )
            require((told["state"] == "rejected") == (outcome == "rejected"), "untold", name)
