"""Hearing what a phone says of its bookings."""

import math

from meek.coordinator.dispatch import belief as beliefs
from meek.coordinator.dispatch import placing, views
from meek.coordinator.dispatch.records import (
    NEXT_STATES,
    Fix,
    PhoneRecord,
    TaskRecord,
    UnbookedWork,
)
from meek.coordinator.dispatch.region import Entry, Region, open_entries
from meek.coordinator.dispatch.remedies import Trouble, remedy
from meek.protocol.messages import Progress

_LATE_REPORTS = 64
_SAME_END_S = 60.0
# A booking that was taken for one of these was taken on a guess, which its phone may prove wrong.
_GUESSES = frozenset({"offline", "unconfirmed", "unreachable", "overrun", "replanned"})


def hear_progress(region: Region, phone: PhoneRecord, news: Progress, now: float) -> None:
    belief, record = phone.belief, region.find(news.task)
    at = min(news.at.timestamp() + belief.clock.behind_s, now) if news.at else now
    if belief.suspect:
        region.save(phone)
    beliefs.hear(belief, now if belief.offline_since is None else at)
    region.unsaved.add(phone.id)
    if record is None:
        region.warn("progress on an unknown task ignored", phone=phone.id, task=news.task)
    elif entry := _held(record, phone, news) or _reclaimed(region, record, phone, news, at, now):
        _advance(region, phone, entry, news, max(entry.booking.booked_at, at), now)
    elif news.event in ("started", "extend", "done"):
        _too_late(region, phone, record, news, max(record.arrival, at), now)
    # Whatever it believed, it now learns how things stand.
    if phone.revision:
        region.resend_plan(phone)


def _held(record: TaskRecord, phone: PhoneRecord, news: Progress) -> Entry | None:
    own = (e for e in open_entries(record) if e.booking.phone == phone.id)
    return next((e for e in own if news.booking in (None, e.booking.number)), None)


def _advance(
    region: Region, phone: PhoneRecord, entry: Entry, news: Progress, at: float, now: float
) -> None:
    record, booking, actor = entry.record, entry.booking, f"phone:{phone.id}"
    if news.event == "declined":
        remedy(region, entry, Trouble("given_up", "declined", "declined"), now)
        return
    step = "started" if news.event == "extend" else news.event
    if step == "started" and booking.started_at is None and _is_a_slip(region, phone, record, at):
        if not booking.started_too_early:
            booking.started_too_early = True
            region.note(record, "early", now, actor, **entry.facts, reported_at=at)
        return
    if step in NEXT_STATES[booking.state]:
        region.note(record, step, now, actor, **entry.facts, reported_at=at)
        if step != "confirmed":
            beliefs.witness(phone.belief, Fix.of(record.place, at))
        if step == "done":
            placing.finish(region, entry, at, now)
        else:
            booking.state = step
            if step == "started":
                _start(region, phone, entry, at)
        region.tell_team(record)
    if news.remaining_s is not None and news.event == "extend" and at > (booking.extended_at or 0):
        if abs(at + news.remaining_s - (booking.extended_until or -math.inf)) < _SAME_END_S:
            return
        booking.extended_at, booking.extended_until = at, at + news.remaining_s
        region.note(record, "extended", now, actor, **entry.facts, until=booking.extended_until)
        worked_s = at - (booking.started_at or at)
        booking.overrun_s = worked_s + news.remaining_s - entry.member.duration_s
        region.refresh(entry)
        region.tell_team(record)


def _start(region: Region, phone: PhoneRecord, entry: Entry, at: float) -> None:
    booking = entry.booking
    booking.started_at, booking.delay_s, booking.overrun_s = at, at - booking.start, 0.0
    phone.unbooked_work = None
    for other in region.entries(phone):
        if other.booking.started_at is not None and other.booking.started_at < at:
            other.booking.overtaken = True
            region.changes.tasks[other.record.id] = other.record
    region.refresh(entry)


def _is_a_slip(region: Region, phone: PhoneRecord, record: TaskRecord, at: float) -> bool:
    """Whether `started` came long before the window. From the place itself, it takes longer."""
    place, early_s = phone.position.place, record.not_before - at
    if beliefs.is_near(place, record.place):
        return early_s > 4 * region.settings.recall_s
    trip_s = region.schedule.travel.trip(place, record.place, phone.terms.pace).time_s
    return early_s > region.settings.recall_s + (trip_s if trip_s < math.inf else 0)


def _reclaimed(
    region: Region, record: TaskRecord, phone: PhoneRecord, news: Progress, at: float, now: float
) -> Entry | None:
    """A phone that was thought gone or late is doing the work. Nobody can be there sooner."""
    if record.finished or news.event not in ("started", "extend", "done"):
        return None
    lost = [f for f in record.former if f.phone == phone.id and news.booking in (None, f.number)]
    if not lost or lost[-1].reason not in _GUESSES or not phone.enrolled:
        return None
    if _is_a_slip(region, phone, record, max(at, record.arrival)):
        return None
    entry = Entry.of(record, lost[-1].member)
    if entry.booking.state in ("started", "done"):
        return None
    # Old news of a start, from a phone that has gone quiet again, is no reason to call anyone off.
    stale = at + entry.member.duration_s + region.settings.overrun_grace_s < now
    if news.event == "started" and stale and phone.belief.offline_since is not None:
        return None
    if any(
        b.phone == phone.id and b is not entry.booking and b.state != "failed"
        for b in record.bookings
    ):
        return None
    if entry.booking.open and entry.booking.phone == phone.id:
        return entry  # it has been given the task again since
    return placing.give_back(region, entry, lost[-1], now)


def _too_late(
    region: Region, phone: PhoneRecord, record: TaskRecord, news: Progress, at: float, now: float
) -> None:
    """The task is somebody else's now, or over, but whoever looks into it should know."""
    own = [b for b in record.bookings if b.phone == phone.id and news.booking in (None, b.number)]
    work = phone.unbooked_work
    if news.event == "done" and work and work.task == record.id:
        phone.unbooked_work = None
        region.save(phone)
    key = f"{phone.id} {news.event}"
    seen = key in record.late_reports or len(record.late_reports) >= _LATE_REPORTS
    if seen or any(booking.state == "done" for booking in own):
        return
    record.late_reports.append(key)
    region.note(record, "late", now, f"phone:{phone.id}", event=news.event, booking=news.booking)
    lost = [f.reason for f in record.former if f.phone == phone.id]
    if news.event != "done":
        if _GUESSES.intersection(lost) and f"{phone.id} done" not in record.late_reports:
            duration_s = max(member.duration_s for member in record.members)
            until = max(
                at + (news.remaining_s or duration_s), now + region.settings.overrun_grace_s
            )
            phone.unbooked_work = UnbookedWork(record.id, record.lat, record.lon, until)
            beliefs.witness(phone.belief, Fix.of(record.place, at))
            region.save(phone)
    elif record.state == "failed" and (own or lost) and record.reported_done_at is None:
        record.reported_done_at, record.revision = at, record.revision + 1
        # A status that has been cleared from the broker stays so.
        if now < record.changed_at + region.settings.keep_status_s:
            region.changes.retained.append(views.status(record, region.topics, region.epoch))
