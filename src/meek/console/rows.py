"""Phones, tasks and closures as the page reads them. Times are seconds since 1970."""

from datetime import datetime
from typing import Any

from meek.live.view import PhoneView
from meek.protocol.messages import AlertService, Closure, Status, TeamMember

Row = dict[str, Any]

_DECISIONS_KEPT = 20
_SELDOM_SET = {"together", "flexible", "hard_deadline", "team_size", "purged"}


def seconds(time: datetime | None) -> float | None:
    return None if time is None else round(time.timestamp(), 1)


def phone_row(phone: PhoneView, now: float) -> Row:
    state = phone.state
    assert state
    return {
        "activity": phone.activity(now),
        "name": state.name,
        "mobile": state.mobile,
        "capabilities": state.capabilities,
        "max_speed_kmh": state.max_speed_kmh,
        "position_from": state.position_from,
        "seen_at": seconds(state.seen_at),
        "mode": state.mode or "car",
        "confirms": state.confirms,
        "available_from": seconds(state.available_from),
        "available_until": seconds(state.available_until),
        "breaks": [[seconds(pause.start), seconds(pause.end)] for pause in state.breaks or ()],
        "on_duty": phone.on_duty,
        "duty_until": seconds(phone.duty_until),
        "post": phone.post,
        "plan": [
            {
                "task": entry.task,
                "lat": entry.lat,
                "lon": entry.lon,
                "leave_by": seconds(entry.leave_by),
                "start": seconds(entry.start),
                "end": seconds(entry.end),
                "state": entry.state,
            }
            for entry in phone.plan
        ],
    }


def closure_row(closure: Closure) -> Row:
    return closure.model_dump() | {"until": seconds(closure.until)}


def alerting_row(service: AlertService) -> Row:
    troubles = [one.model_dump() | {"since": seconds(one.since)} for one in service.troubles]
    return {"online": service.online, "troubles": troubles}


def task_row(status: Status, client: str, earlier: Row | None = None) -> Row:
    """`earlier` is the task's last row, from which its decisions carry over."""
    task, at = status.task, seconds(status.at)
    same_alert = earlier is not None and earlier["alert"] == status.alert
    return {
        "client": client,
        "epoch": status.epoch,
        "state": status.state,
        "at": at,
        "lat": task.lat,
        "lon": task.lon,
        "requires": task.requires,
        "note": task.note,
        "priority": task.priority or "routine",
        "duration_s": task.duration_s,
        "received_at": seconds(task.received_at),
        "not_before": seconds(task.not_before),
        "finish_by": seconds(task.finish_by),
        "earliest_start": seconds(status.earliest_start),
        **task.model_dump(include=_SELDOM_SET, exclude_none=True),
        **_booking(status),
        "alert_detail": status.alert_detail,
        "alert_at": status.alert and (earlier["alert_at"] if earlier and same_alert else at),
        "reported_done_at": seconds(status.reported_done_at),
        "team": status.team and [_member(member) for member in status.team],
        "decisions": _decisions(status, earlier),
    }


def _booking(booked: Status | TeamMember) -> Row:
    return {
        "phone": booked.phone,
        "booking": booked.booking,
        "start": seconds(booked.start),
        "end": seconds(booked.end),
        "distance_km": booked.distance_km,
        "alert": booked.alert,
        "expected_start": seconds(booked.expected_start),
        "expected_end": seconds(booked.expected_end),
        "late_s": booked.late_s,
    }


def _member(member: TeamMember) -> Row:
    own = member.model_dump(include={"state", "requires", "duration_s", "reason"})
    return _booking(member) | own


def _decisions(status: Status, earlier: Row | None) -> list[Row]:
    """What has been decided about a task, as far as its statuses have shown."""
    decisions, at = list(earlier["decisions"] if earlier else ()), seconds(status.at)
    held: list[TeamMember | Status] = [*status.team] if status.team else [status]
    first = [one.phone for one in held if one.phone and one.moved_from is None]
    if first and not earlier:
        received_at, start = seconds(status.task.received_at), seconds(status.start)
        decisions.append({"kind": "accepted", "at": received_at, "phones": first, "start": start})
    told = {one["booking"] for one in earlier["team"] or [earlier]} if earlier else set()
    for one in held:
        # The reason of a booking that failed is the failure's, and not the move's.
        if (earlier or one.moved_from) and one.booking not in told and one.state != "failed":
            detail = status.detail if one.reason == status.reason else None
            decisions.append(
                {"kind": "moved", "at": at, "reason": one.reason, "detail": detail}
                | {"phones": [one.phone], "start": seconds(one.start), "booking": one.booking}
                | {"moved_from": one.moved_from}
            )
    if status.state in ("rejected", "failed"):
        why = {"reason": status.reason, "detail": status.detail}
        decisions.append({"kind": status.state, "at": at} | why)
    elif status.state == "cancelled" or not decisions:
        decisions.append({"kind": status.state, "at": at})
    return decisions[-_DECISIONS_KEPT:]
