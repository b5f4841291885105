"""An urgent task does not wait for a time that was set by work which is now over."""

from dataclasses import replace

from meek.coordinator.dispatch import placing
from meek.coordinator.dispatch.records import PhoneRecord
from meek.coordinator.dispatch.region import Entry, Region, open_entries
from meek.coordinator.scheduling.model import Task
from meek.coordinator.scheduling.scheduler import Limits
from meek.coordinator.scheduling.teams import Held

_LEAST_GAIN_S = 15.0
_AT_ONCE = 4


def bring_forward(region: Region, phone: PhoneRecord, now: float) -> bool:
    """On a phone that has just lost or finished a booking. Return whether any came forward."""
    if phone.id not in region.freed:
        return False
    region.freed.discard(phone.id)
    waiting = (entry for entry in region.entries(phone) if entry.booking.started_at is None)
    urgent = [entry for entry in waiting if entry.record.priority != "routine"]
    urgent.sort(key=lambda entry: entry.record.priority != "emergency")
    return sum(_hurry(region, entry, now) for entry in urgent[:_AT_ONCE]) > 0


def _hurry(region: Region, entry: Entry, now: float) -> bool:
    if entry.member.booking is not entry.booking:
        return False  # it has just made room for another
    record = entry.record
    entries = open_entries(record) if record.together else [entry]
    latest = min(each.booking.start for each in entries) - _LEAST_GAIN_S
    if latest <= max(now, record.not_before):
        return False
    if any(each.booking.started_at is not None for each in entries):
        return False
    members = [record.member_task(each.place_in_team) for each in entries]
    sooner = Task.of_members([replace(m, finish_by=latest + m.duration_s) for m in members])
    held = {e.place_in_team: Held(e.booking.phone, e.booking.start, ready=False) for e in entries}
    limits = Limits(only=[each.booking.phone for each in entries], held=held, soonest=True)
    proposal = placing.propose(region, sooner, now, limits, leaving=entries)
    if proposal:
        detail = f"{entry.booking.phone} is free early"
        placing.book(region, record, proposal, now, "coordinator", "brought_forward", detail)
    return bool(proposal)
