"""Hearing what a phone says of its bookings."""

import math
from dataclasses import replace

from meek.coordinator.dispatch import apply, render
from meek.coordinator.dispatch import belief as beliefs
from meek.coordinator.dispatch.records import NEXT_STATES, Fix, PhoneRecord, TaskRecord
from meek.coordinator.dispatch.remedies import teammates
from meek.coordinator.dispatch.state import Seat, booked_seats
from meek.coordinator.dispatch.step import Step
from meek.protocol.messages import Progress

_LATE_REPORTS = 64
_SAME_END_S = 60.0
_OF_WORK = ("started", "extend", "done")
# A booking that was taken for one of these was taken on a guess, which its phone may prove wrong.
_GUESSES = frozenset({"offline", "unconfirmed", "unreachable", "overrun", "replanned"})


def hear_progress(step: Step, phone: PhoneRecord, news: Progress) -> None:
    belief, record, now = phone.belief, step.find(news.task), step.now
    at = min(news.at.timestamp() + belief.clock.behind_s, now) if news.at else now
    if belief.suspect:
        step.save(phone)
    beliefs.hear(belief, now if belief.offline_since is None else at)
    step.state.unsaved_positions.add(phone.id)
    if record is None:
        step.warn("progress on an unknown task ignored", phone=phone.id, task=news.task)
    elif seat := _held(record, phone, news) or _reclaimed(step, record, phone, news, at):
        _advance(step, phone, seat, news, max(seat.booking.booked_at, at))
    elif news.event in _OF_WORK:
        _too_late(step, phone, record, news, max(record.arrival, at))


def _held(record: TaskRecord, phone: PhoneRecord, news: Progress) -> Seat | None:
    own = (seat for seat in booked_seats(record) if seat.booking.phone == phone.id)
    return next((seat for seat in own if news.booking in (None, seat.booking.number)), None)


def _advance(step: Step, phone: PhoneRecord, seat: Seat, news: Progress, at: float) -> None:
    record, booking, actor = seat.record, seat.booking, f"phone:{phone.id}"
    if news.event == "declined":
        booking.declined, step.changes.tasks[record.id] = True, record
        step.touch(phone, freed=True)
        return
    state = "started" if news.event == "extend" else news.event
    if state == "started" and booking.started_at is None and _is_a_slip(step, phone, record, at):
        if not booking.started_too_early:
            booking.started_too_early = True
            step.note(record, "early", actor, **seat.facts, reported_at=at)
        return
    if state in NEXT_STATES[booking.state]:
        step.note(record, state, actor, **seat.facts, reported_at=at)
        if state != "confirmed":
            beliefs.witness(phone.belief, Fix.of(record.place, at))
        if state == "done":
            apply.finish(step, seat, at)
        elif state == "started":
            _start(step, phone, seat, at)
        else:
            apply.write(step, seat, replace(booking, state=state))
    if news.event == "extend" and news.remaining_s is not None:
        _extend(step, seat, at, at + news.remaining_s)


def _start(step: Step, phone: PhoneRecord, seat: Seat, at: float) -> None:
    phone.unbooked_work = None
    for other in step.state.seats_of(phone.id):
        if other.booking.started_at is not None and other.booking.started_at < at:
            other.booking.overtaken = True
            step.changes.tasks[other.record.id] = other.record
    booking = replace(seat.booking, state="started", started_at=at, overrun_s=0.0)
    booking.delay_s, lag_s = at - booking.start, step.now - at
    booking.start_lag_s = lag_s if lag_s > step.settings.late_tolerance_s else 0.0
    apply.write(step, seat, booking)


def _extend(step: Step, seat: Seat, at: float, until: float) -> None:
    booking = seat.booking
    same = abs(until - (booking.extended_until or -math.inf)) < _SAME_END_S
    if at > (booking.extended_at or 0) and not same:
        step.note(seat.record, "extended", f"phone:{booking.phone}", **seat.facts, until=until)
        overrun_s = until - (booking.started_at or at) - seat.member.duration_s
        longer = replace(booking, extended_at=at, extended_until=until, overrun_s=overrun_s)
        apply.write(step, seat, longer)


def _is_a_slip(step: Step, phone: PhoneRecord, record: TaskRecord, at: float) -> bool:
    """Whether `started` came long before the window. From the place itself, it takes longer."""
    place, early_s = phone.position.place, record.not_before - at
    if early_s <= step.settings.recall_s:
        return False
    if beliefs.is_near(place, record.place):
        return early_s > 4 * step.settings.recall_s
    trip_s = step.travel.trip(place, record.place, phone.terms.pace).time_s
    return early_s > step.settings.recall_s + (trip_s if trip_s < math.inf else 0)


def _reclaimed(
    step: Step, record: TaskRecord, phone: PhoneRecord, news: Progress, at: float
) -> Seat | None:
    """A phone that was thought gone or late is doing the work. Nobody can be there sooner."""
    if record.finished or news.event not in _OF_WORK:
        return None
    lost = [f for f in record.former if f.phone == phone.id and news.booking in (None, f.number)]
    if not lost or lost[-1].reason not in _GUESSES or not phone.enrolled:
        return None
    if _is_a_slip(step, phone, record, max(at, record.arrival)):
        return None
    seat = Seat(record, lost[-1].member)
    if seat.booking.state in ("started", "done") or phone.id in teammates(seat):
        return None
    # Old news of a start, from a phone that has gone quiet again, is no reason to call anyone off.
    stale = at + seat.member.duration_s + step.settings.overrun_grace_s < step.now
    if news.event == "started" and stale and phone.belief.offline_since is not None:
        return None
    # The phone may have been given the task again since.
    if not (seat.booking.open and seat.booking.phone == phone.id):
        apply.give_back(step, seat, lost[-1])
    return seat


def _too_late(
    step: Step, phone: PhoneRecord, record: TaskRecord, news: Progress, at: float
) -> None:
    """The task is somebody else's now, or over, but whoever looks into it should know."""
    own = [b for b in record.bookings if b.phone == phone.id and news.booking in (None, b.number)]
    work = phone.unbooked_work
    if news.event == "done" and work and work.task == record.id:
        phone.unbooked_work = None
        step.save(phone)
    key = f"{phone.id} {news.event}"
    seen = key in record.late_reports or len(record.late_reports) >= _LATE_REPORTS
    if seen or any(booking.state == "done" for booking in own):
        return
    record.late_reports.append(key)
    step.note(record, "late", f"phone:{phone.id}", event=news.event, booking=news.booking)
    lost = [f.reason for f in record.former if f.phone == phone.id]
    if news.event != "done":
        if _GUESSES.intersection(lost) and f"{phone.id} done" not in record.late_reports:
            duration_s = news.remaining_s or max(member.duration_s for member in record.members)
            until = step.now + step.settings.overrun_grace_s
            if record.state not in ("done", "cancelled"):
                until = max(until, at + duration_s)
            apply.hold_at_work(step, phone, record, until)
            beliefs.witness(phone.belief, Fix.of(record.place, at))
            step.save(phone)
    elif record.state == "failed" and (own or lost) and record.reported_done_at is None:
        record.reported_done_at, record.revision = at, record.revision + 1
        # A status that has been cleared from the broker stays so.
        if step.now < record.changed_at + step.settings.keep_status_s:
            step.changes.retained.append(render.status(record, step.state.topics, step.state.epoch))
