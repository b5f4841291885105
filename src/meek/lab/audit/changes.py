"""Whether a ledger's booking was made, or changed, for a reason that the rules allow."""

from collections.abc import Iterator

from meek.coordinator.dispatch.records import Event
from meek.lab.audit.history import Case
from meek.lab.audit.rules import Promise, Violation, span

# For these a booking goes to whoever is soonest, even after its window.
_BETTER_LATE = ("unreachable", "offline", "unconfirmed", "overrun", "supervisor")
# These are matters of planning, and no word from the phone or a supervisor.
_PLANNING = ("replanned", "brought_forward", "amended")
# An urgent task's limit is rounded up by this, so that a slot right at it counts.
_ROUNDING_S = 0.001


def may_be_late(case: Case, event: Event, new: Promise, old: Promise | None) -> bool:
    if not event.data.get("late") or case.record.hard_deadline:
        return False
    sooner = old is not None and old.offer.phone == new.offer.phone and new.start <= old.start
    reason = event.data.get("reason")
    # Whatever held its phone up, `check_change` sees that such a move brings help sooner.
    beats_another = "would_start" in event.data and reason != "replanned"
    return sooner or (event.kind == "moved" and (beats_another or reason in _BETTER_LATE))


def check_change(
    case: Case, event: Event, new: Promise, old: Promise, amended: bool, tolerance_s: float
) -> Iterator[Violation]:
    """`amended` is whether an amendment of the task came with it."""
    data, reason = event.data, event.data["reason"]
    if event.kind == "retimed" and new.offer.phone != old.offer.phone:
        yield new.violation(1, f"was only retimed, but {old.offer.phone} had it")
    if reason in _PLANNING and new.work.member in case.started:
        yield new.violation(8, f"was {reason.replace('_', ' ')} after its work had started")
    if (reason == "replanned" or "for" in data) and not case.record.flexible:
        why = f"moved for {data['for']}" if "for" in data else "replanned"
        yield new.violation(8, f"is firm, but was {why}")
    if reason == "amended" and not amended:
        yield new.violation(8, "was changed for an amendment that nobody sent")
    if reason == "brought_forward" and case.terms["priority"] == "routine":
        yield new.violation(8, "is routine, but was brought forward")
    if reason == "brought_forward" and new.start > old.start:
        yield new.violation(8, f"was brought forward to {span(new.start - old.start)} later")
    if data.get("would_start") is not None:
        gain_s, least_s = data["would_start"] - new.start, data["late_tolerance_s"]
        if gain_s < least_s - tolerance_s:
            detail = f"gains {span(gain_s)}, and must gain {span(least_s)}"
            yield new.violation(8, f"its move from {old.offer.phone}, who was late, {detail}")


def check_priority(
    case: Case, event: Event, new: Promise, tolerance_s: float
) -> Iterator[Violation]:
    """Against the soonest slot that the event records.

    A team's members compete for the soonest, and an amended task leans to the phone that has it.
    """
    data, priority = event.data, case.terms["priority"]
    bound = len(case.record.members) == 1 and data.get("reason") != "amended"
    if bound and priority != "routine" and "soonest" in data:
        allowed_s = data["max_delay_s"] + _ROUNDING_S if priority == "urgent" else 0.0
        if (delay_s := new.start - data["soonest"]) > allowed_s + tolerance_s:
            yield new.violation(7, f"is {priority}, but starts {span(delay_s)} after the soonest")
