"""Keeping the promise: looking at each phone that something has touched, or whose time is up."""

import heapq
import math
from dataclasses import replace

from meek.coordinator.dispatch.belief import has_wandered
from meek.coordinator.dispatch.faults import blaming
from meek.coordinator.dispatch.hurrying import bring_forward
from meek.coordinator.dispatch.outlook import Outlook, Prospect
from meek.coordinator.dispatch.postings import Postings
from meek.coordinator.dispatch.records import PhoneRecord
from meek.coordinator.dispatch.region import Region
from meek.coordinator.dispatch.remedies import REMEDIES, Trouble, remedy
from meek.coordinator.dispatch.shifts import as_phone
from meek.coordinator.dispatch.timer import Timer
from meek.coordinator.scheduling.model import Booking, Plan
from meek.coordinator.scheduling.sliding import gives_way
from meek.protocol import limits
from meek.protocol.fields import PRIORITIES
from meek.travel.geo import Place

# One step takes at most this many decisions and looks at about this many bookings and phones, so
# that requests are answered in between. What is left falls due at once.
_DECISIONS, _LOOKS = 8, 2_000
# An estimate is told again once it has moved by this much.
_DRIFT_S = 60.0
# A later time than this is as good as never, and might not fit in the calendar.
_FORESEEABLE_S = 10 * limits.NOTICE_S


class Promises:
    def __init__(self, region: Region, postings: Postings) -> None:
        self._region, self._settings, self._postings = region, region.settings, postings
        self._due: dict[str, float] = {}
        self._queue: list[tuple[float, str]] = []
        self._tried: dict[str, dict[str, tuple[float, Trouble]]] = {}
        """By phone and task: when nobody better was last found, and for what trouble."""
        self._rests_until: dict[tuple[str, int], float] = {}
        """By task and member, soonest first. What has just moved by choice stays put a moment, so
        that no two plans can pass a booking to and fro for ever."""
        self._decisions = self._looks = 0
        self.hearing_since = math.inf

    @property
    def next_due(self) -> float:
        return self._queue[0][0] if self._queue else math.inf

    def take_due(self, now: float) -> None:
        while self._queue and self._queue[0][0] <= now and len(self._region.to_review) < _LOOKS:
            due, name = heapq.heappop(self._queue)
            if self._due.get(name) == due:
                del self._due[name]
                self._region.to_review[name] = None

    def keep(self, now: float) -> None:
        """Review the phones that wait for it, and tell submitters whatever has changed."""
        region = self._region
        self._decisions, self._looks = _DECISIONS, _LOOKS
        self._review_all(now)
        if region.stirred_at:
            self._postings.suggest(now)
            self._review_all(now)
        region.publish_statuses(now)

    def _review_all(self, now: float) -> None:
        region = self._region
        while region.to_review:
            name = next(iter(region.to_review))
            del region.to_review[name]
            if self._looks <= 0:
                self._wake(name, now)
            elif phone := region.phones.get(name):
                self._review(phone, now)

    def take_stock(self, now: float) -> None:
        """Bring every plan up to date at once, since decisions rest on that. Remedies can wait."""
        self._decisions = 0
        for phone in list(self._region.phones.values()):
            self._review(phone, now)

    def _review(self, phone: PhoneRecord, now: float) -> None:
        with blaming(phone.id):
            self._look_at(phone, now)

    def _look_at(self, phone: PhoneRecord, now: float) -> None:
        region = self._region
        timer = Timer(now, self.hearing_since, self._settings.recovery_grace_s)
        plan = region.schedule.plans.get(phone.id)
        region.waiting.pop(phone.id, None)
        self._looks -= 1 + len(plan.bookings if plan else ())
        if not phone.enrolled and not (plan and plan.bookings):
            region.schedule.remove(phone.id)
            self._tried.pop(phone.id, None)
            if timer.reached(phone.left_at + self._settings.keep_status_s):
                region.forget(phone)
        else:
            self._follow(phone, timer)
            outlook = Outlook(region, phone, timer)
            self._put_plan(phone, outlook, timer)
            self._postings.check(phone, timer)
            if not (self._remedy(phone, outlook, timer) or bring_forward(region, phone, now)):
                for prospect in outlook.prospects:
                    self._tell(phone, prospect, timer)
                self._note_waiting(phone, outlook)
        self._wake(phone.id, timer.next)

    def _note_waiting(self, phone: PhoneRecord, outlook: Outlook) -> None:
        """Most reports come from such phones, and change nothing that a review would find."""
        plan, prospects = self._region.schedule.plans[phone.id], outlook.prospects
        calm = all(
            not (p.alert or p.trouble) and p.start == p.entry.booking.start for p in prospects
        )
        if prospects and calm and plan.takes_work and not (phone.post or phone.unbooked_work):
            leg = next(self._region.schedule.legs(plan))
            self._region.waiting[phone.id] = -math.inf if leg.booking.started else leg.leave_by

    def _follow(self, phone: PhoneRecord, timer: Timer) -> None:
        """Until it must leave, a phone is planned from wherever it was last seen."""
        region, position = self._region, phone.position
        if phone.duty and phone.duty.until is not None and timer.reached(phone.duty.until):
            phone.duty = None
            region.stand(phone, phone.origin, timer.now)
            region.revise(phone)
        plan = region.schedule.plans[phone.id]
        if (position.lat, position.lon) == (phone.origin.lat, phone.origin.lon):
            return
        # Work that it has gone on from holds it nowhere.
        legs = zip(region.schedule.legs(plan), region.entries(phone), strict=True)
        leg = next((leg for leg, entry in legs if not entry.booking.overtaken), None)
        if leg is None:
            phone.origin = position
            return
        if leg.booking.started or not has_wandered(leg.origin, position.place):
            return
        # A closure may have shut it in, or it may have found a way out.
        trip = region.schedule.travel.trip(position.place, leg.booking.task.place, plan.phone.pace)
        if position.at < leg.leave_by or math.inf in (trip.time_s, leg.trip.time_s):
            region.stand(phone, position, timer.now)
            region.revise(phone)

    def _put_plan(self, phone: PhoneRecord, outlook: Outlook, timer: Timer) -> None:
        """Have new work planned by what is now expected."""
        schedule, belief, position = self._region.schedule, phone.belief, phone.position
        plan = schedule.plans[phone.id]
        takes_work = (
            phone.enrolled
            and belief.fix is not None
            and belief.offline_since is None
            and not belief.suspect
            and len(plan.bookings) < limits.PLAN_BOOKINGS
            and not timer.reached(belief.located_at + self._settings.position_max_age_s)
        )
        origin = phone.origin.place
        pairs = zip(plan.bookings, outlook.prospects, strict=True)
        bookings = [_as_expected(booking, prospect, origin) for booking, prospect in pairs]
        same = bookings and plan.phone.place == origin
        scheduled = plan.phone if same else as_phone(phone, timer.now)
        seen = (position.place, position.at) if bookings else None
        fresh = Plan(scheduled, tuple(bookings), takes_work, outlook.busy_until, seen)
        if fresh != plan:
            schedule.put(fresh)
        if outlook.busy_until > timer.now:
            timer.reached(timer.now + self._settings.late_tolerance_s / 4)

    def _remedy(self, phone: PhoneRecord, outlook: Outlook, timer: Timer) -> bool:
        """Act on troubles, the most pressing first. Return whether the plan has changed."""
        troubled = [(p, p.trouble) for p in _with_flexible_in_the_way(outlook) if p.trouble]
        before, changed, now = self._tried.pop(phone.id, {}), False, timer.now
        if not troubled:
            return False
        tried = self._tried[phone.id] = {}
        for prospect, trouble in sorted(troubled, key=lambda pair: _pressing(*pair)):
            entry, certain = prospect.entry, REMEDIES[trouble.kind].ends
            if not (certain or timer.hearing) or (changed and trouble.kind != "given_up"):
                continue
            if entry.record.members[entry.place_in_team].booking is not entry.booking:
                continue  # it has just made room for another
            key = (entry.record.id, entry.place_in_team)
            if not (certain or timer.reached(self._rests_until.get(key, now))):
                continue
            last_at, last = before.get(entry.record.id, (-math.inf, trouble))
            same = last.kind == trouble.kind and trouble.beat <= last.beat + _DRIFT_S / 2
            if same and not timer.reached(last_at + self._pause_s(prospect, now)):
                tried[entry.record.id] = (last_at, last)
            elif self._decisions <= 0:
                timer.next = now
            else:
                self._decisions -= 1
                if remedy(self._region, entry, trouble, now):
                    changed = True
                    if not certain:
                        self._rest(key, now)
                else:
                    tried[entry.record.id] = (now, trouble)
                    timer.reached(now + self._pause_s(prospect, now))
        return changed

    def _rest(self, key: tuple[str, int], now: float) -> None:
        resting = self._rests_until
        while resting and resting[oldest := next(iter(resting))] <= now:
            del resting[oldest]
        resting[key] = now + max(1.0, self._settings.late_tolerance_s / 4)

    def _tell(self, phone: PhoneRecord, prospect: Prospect, timer: Timer) -> None:
        region, entry, now = self._region, prospect.entry, timer.now
        booking, foreseeable = entry.booking, prospect.start < now + _FORESEEABLE_S
        delay_s = prospect.start - booking.start if foreseeable else None
        overrun_s = prospect.end - prospect.start - entry.member.duration_s if foreseeable else 0.0
        overrun_s = round(overrun_s, 3)
        if prospect.alert or (delay_s and booking.started_at is None):
            timer.reached(now + self._pause_s(prospect, now))
        if delay_s is None or booking.delay_s is None:
            drifted = delay_s != booking.delay_s
        else:
            drifted = abs(delay_s - booking.delay_s) >= _DRIFT_S
        longer = abs(overrun_s - booking.overrun_s) >= _DRIFT_S
        if not (drifted or longer or prospect.alert != booking.alert):
            return
        doubt = prospect.doubt and f"{phone.id} {prospect.doubt}"
        if prospect.alert != booking.alert:
            facts = {**entry.facts, "alert": prospect.alert, "detail": doubt}
            region.note(entry.record, "alert", now, "coordinator", **facts)
        booking.alert, booking.doubt = prospect.alert, doubt
        booking.delay_s, booking.overrun_s = delay_s, overrun_s
        region.tell(entry.record)
        if longer:
            region.revise(phone)

    def _pause_s(self, prospect: Prospect, now: float) -> float:
        """Between looks at a booking that is in doubt. One that is far ahead needs few."""
        return max(
            self._settings.late_tolerance_s / 4, 1.0, (prospect.entry.booking.start - now) / 100
        )

    def _wake(self, name: str, due: float) -> None:
        # A later time needs no entry: the earlier review will work it out again.
        if due < self._due.get(name, math.inf):
            self._due[name] = due
            heapq.heappush(self._queue, (due, name))
            if len(self._queue) > 4 * len(self._due) + 64:
                self._queue = sorted((at, name) for name, at in self._due.items())


def _as_expected(booking: Booking, prospect: Prospect, origin: Place) -> Booking:
    task, record, trouble = booking.task, prospect.entry.record, prospect.trouble
    place = task.place
    if booking.started:
        place = origin if prospect.left_behind else record.place
    # One that is about to leave this phone must not be given another time on it.
    flexible = record.flexible and not (trouble and trouble.kind == "given_up")
    if (place, flexible) != (task.place, task.flexible):
        booking = replace(booking, task=replace(task, place=place, flexible=flexible))
    end = None if prospect.end in (booking.end, math.inf) else prospect.end
    return booking if end == booking.expected_end else replace(booking, expected_end=end)


def _with_flexible_in_the_way(outlook: Outlook) -> list[Prospect]:
    """A flexible booking that is held up makes way, before a firm one behind it has to move."""
    prospects = outlook.prospects
    for index in range(1, len(prospects) - 1):
        this, behind = prospects[index], prospects[index + 1]
        if behind.alert != "late" or this.trouble or this.start <= this.entry.booking.start:
            continue
        if gives_way(this.entry.scheduled(), behind.entry.scheduled().task, -math.inf):
            detail = f"would be late for {behind.entry.record.id}"
            this.trouble = Trouble("in_the_way", "replanned", detail)
    return prospects


def _pressing(prospect: Prospect, trouble: Trouble) -> tuple[bool, int, float, float, str]:
    record = prospect.entry.record
    urgency = PRIORITIES.index(record.priority)
    start_by = prospect.entry.member.start_by
    return trouble.kind != "in_the_way", -urgency, start_by, record.arrival, record.id
