"""What is done about a booking that is in trouble.

It leaves its phone only when the phone has given it up, or when the move brings help sooner.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

from meek.coordinator.dispatch import placing
from meek.coordinator.dispatch.records import UnbookedWork
from meek.coordinator.dispatch.region import Entry, Region, open_entries
from meek.coordinator.scheduling.model import Task
from meek.coordinator.scheduling.scheduler import Limits
from meek.coordinator.scheduling.teams import Held

Kind = Literal["given_up", "gone", "absent", "late", "in_the_way", "expired"]

_Attempt = tuple[Task, Limits, list[Entry]]
"""What to book, on whom, and the bookings that it would leave."""


class Remedy(NamedTuple):
    in_window: bool = False
    """It moves to a slot in its window, by the policy."""
    own_phone: bool = False
    """Failing that, to another slot on the phone that has it."""
    soonest: bool = False
    """Failing that, to whoever can start soonest, even after the window."""
    ends: bool = False
    """Failing that, it fails. Otherwise it stays."""


REMEDIES: dict[Kind, Remedy] = {
    "given_up": Remedy(in_window=True, own_phone=True, ends=True),
    "gone": Remedy(in_window=True, soonest=True, ends=True),
    "absent": Remedy(in_window=True),
    "in_the_way": Remedy(in_window=True, own_phone=True),
    "late": Remedy(soonest=True),
    "expired": Remedy(ends=True),
}


class Trouble(NamedTuple):
    kind: Kind
    reason: str
    detail: str
    """What the phone did, without its name."""
    beat: float = math.inf
    """Another phone is of use only if it starts by this time."""
    silence: bool = False
    """The phone let a time limit pass, so it may not be there at all."""


def remedy(region: Region, entry: Entry, trouble: Trouble, now: float) -> bool:
    """Whether the booking was moved or ended."""
    record, booking, steps = entry.record, entry.booking, REMEDIES[trouble.kind]
    phone, detail = region.phones[booking.phone], f"{booking.phone} {trouble.detail}"
    refuses = trouble.reason in ("declined", "unconfirmed")
    proposal = placing.Proposal()
    for task, limits, leaving in _attempts(region, entry, trouble, refuses or trouble.silence):
        proposal = placing.propose(region, task, now, limits, leaving=leaving, explain=steps.ends)
        if proposal:
            break
    if not (proposal or steps.ends):
        return False

    if refuses:
        record.refused_by.append(phone.id)
    phone.belief.suspect |= trouble.silence
    if trouble.silence and booking.started_at is not None:
        until = now + 2 * region.settings.overrun_grace_s
        phone.unbooked_work = UnbookedWork(record.id, record.lat, record.lon, until)
    if proposal:
        if trouble.kind == "late":
            tolerance_s = region.settings.late_tolerance_s
            would_start = trouble.beat + tolerance_s if trouble.beat < math.inf else None
            proposal.evidence[0].update(would_start=would_start, late_tolerance_s=tolerance_s)
        placing.book(region, record, proposal, now, "coordinator", trouble.reason, detail)
        return True

    placing.remember(entry, trouble.reason)
    placing.end(region, entry, "failed", now)
    detail += "" if trouble.kind == "expired" else ", and no other slot is left"
    record.reason, record.detail = booking.reason, booking.detail = trouble.reason, detail
    region.tell_team(record)
    if record.state == "failed" and proposal.rejection:
        record.earliest_start = proposal.rejection.earliest_start
    facts = {**entry.facts, "reason": trouble.reason, "detail": detail}
    kind = "failed" if record.state == "failed" else "lost"
    region.note(record, kind, now, "coordinator", **facts, **proposal.evidence[0])
    return True


def barred_phones(entry: Entry) -> list[str]:
    """Those that have refused the task, and those of the other members."""
    teammates = (b for b in entry.record.bookings if b is not entry.booking and b.state != "failed")
    return [*entry.record.refused_by, *(booking.phone for booking in teammates)]


def _attempts(
    region: Region, entry: Entry, trouble: Trouble, rules_out_phone: bool
) -> Iterator[_Attempt]:
    record, steps, own = entry.record, REMEDIES[trouble.kind], entry.booking.phone
    task, barred = record.member_task(entry.place_in_team), barred_phones(entry)
    only = None if record.only_phone is None else [record.only_phone]
    others = Limits([*barred, own], only)
    rest = [each for each in open_entries(record) if each.booking is not entry.booking]
    if task.together and rest:
        # It joins the rest at their time. Failing that they all start later or, once one of them
        # has begun, it comes as soon after as can be.
        joins_at = min(task.start_by, *(each.booking.start for each in rest))
        task = replace(task, not_before=max(task.not_before, joins_at))
        others = replace(others, soonest=True)
        if steps.in_window:
            yield replace(task, finish_by=task.not_before + task.duration_s), others, [entry]
        if steps.in_window and all(each.booking.started_at is None for each in rest):
            yield _whole_team(entry, rest)
    if steps.in_window:
        yield task, others, [entry]
    if steps.own_phone and not rules_out_phone:
        yield task, replace(others, without=barred, only=[own]), [entry]
    if steps.soonest:
        latest = (
            task.finish_by if record.hard_deadline else task.finish_by + region.settings.give_up_s
        )
        # Whoever lost it for being late or silent would only seem to be the soonest.
        former = [booking.phone for booking in record.former if booking.reason == "unreachable"]
        late = replace(task, finish_by=min(latest, trouble.beat + task.duration_s))
        yield late, replace(others, without=[*others.without, *former], soonest=True), [entry]


def _whole_team(lost: Entry, rest: list[Entry]) -> _Attempt:
    record, entries = lost.record, sorted([lost, *rest], key=lambda entry: entry.place_in_team)
    held = {e.place_in_team: Held(e.booking.phone, e.booking.start) for e in rest}
    staying = {entry.booking.phone for entry in rest}
    without = [lost.booking.phone, *(name for name in barred_phones(lost) if name not in staying)]
    members = [record.member_task(entry.place_in_team) for entry in entries]
    return Task.of_members(members), Limits(without, held=held), entries
