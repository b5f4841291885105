"""The region as the page needs it: plain rows, and which of them changed."""

import heapq
from datetime import datetime
from typing import Any

from meek.console.measures import running_measures
from meek.live.view import PhoneView, RegionView
from meek.protocol.clock import steady_s
from meek.protocol.connection import Received
from meek.protocol.messages import END_STATES, Status
from meek.protocol.topics import Route

Row = dict[str, Any]

FINISHED_KEPT = 5_000
_DECISIONS_KEPT = 20
_MEASURE_EVERY_S = 1.0


class Picture:
    """Finished tasks outlive their statuses here, so that a failure waits to be dismissed."""

    def __init__(self, view: RegionView) -> None:
        self._view = view
        self._phones: dict[str, Row] = {}
        self._places: dict[str, list[float | None]] = {}
        self._tasks: dict[str, Row] = {}
        self._finished: list[tuple[float, str]] = []
        self._unheard: dict[str, Row] = {}
        """Tasks that were open when a connection was lost, until they are heard of again."""
        self._touched_phones: set[str] = set()
        self._touched_tasks: set[str] = set()
        self._epoch: str | None = None
        self._held = False
        self._measures = running_measures([])
        self._measured_at, self._measures_due = 0.0, False

    def hold(self) -> None:
        """Keep the last picture until the broker speaks again, and then build it anew."""
        self._held = True
        self._view.forget()

    def apply(self, message: Received) -> Route | None:
        if self._held:
            self._held = False
            self._touched_phones.update(self._phones)
            for name in [n for n, row in self._tasks.items() if row["state"] not in END_STATES]:
                self._unheard[name] = self._drop(name)
        route = self._view.apply(message)
        if route is None:
            return None
        if route.kind in ("state", "presence", "assignments"):
            self._touched_phones.add(route.name)
        elif route.kind == "status":
            self._take(route.task)
        elif (info := self._view.coordinator) and info.epoch != self._epoch:
            self._begin(info.epoch)
        return route

    def whole(self) -> Row:
        return {
            "reset": True,
            "phones": self._phones,
            "places": self._places,
            "tasks": self._tasks,
            "measures": self._measures,
        }

    def changes(self) -> Row:
        """Since the last call. A row that is gone is None."""
        tasks = {name: self._tasks.get(name) for name in self._touched_tasks}
        self._touched_tasks.clear()
        phones, places = ({}, {}) if self._held else self._phone_changes()
        changes: Row = {"phones": phones, "places": places, "tasks": tasks}
        self._measures_due |= bool(tasks)
        if self._measures_due and steady_s() - self._measured_at >= _MEASURE_EVERY_S:
            self._measured_at, self._measures_due = steady_s(), False
            changes["measures"] = self._measures = running_measures(self._tasks.values())
        return {key: value for key, value in changes.items() if value}

    def _phone_changes(self) -> tuple[Row, Row]:
        """Places go apart from the rest, since they are most of the traffic."""
        now, views = self._view.clock.now(), self._view.phones
        # Time alone turns an idle phone into a travelling one.
        self._touched_phones.update(
            name
            for name, row in self._phones.items()
            if row["plan"] and name in views and views[name].activity(now) != row["activity"]
        )
        phones: Row = {}
        places: Row = {}
        for name in self._touched_phones:
            phone = views.get(name)
            if phone and (state := phone.state):
                if (row := _phone_row(phone, now)) != self._phones.get(name):
                    phones[name] = self._phones[name] = row
                place = [round(state.lat, 6), round(state.lon, 6), _seconds(state.at)]
                if place != self._places.get(name):
                    places[name] = self._places[name] = place
            elif self._phones.pop(name, None):
                del self._places[name]
                phones[name] = None
        self._touched_phones.clear()
        return phones, places

    def _begin(self, epoch: str) -> None:
        """A broker may still hold the statuses of another ledger."""
        self._epoch = epoch
        self._unheard.clear()
        self._finished.clear()
        for name in list(self._tasks):
            self._drop(name)
        for name in self._view.tasks:
            self._take(name)

    def _take(self, name: str) -> None:
        status, known = self._view.tasks.get(name), self._tasks.get(name)
        if known and known["state"] in END_STATES:
            return
        if status is None:
            if known:
                self._drop(name)
        elif self._epoch in (None, status.epoch):
            known = known or self._unheard.pop(name, None)
            decisions = _decisions(status, known["decisions"] if known else [])
            self._tasks[name] = _task_row(status, self._view.clients[name], decisions)
            self._touched_tasks.add(name)
            if status.state in END_STATES:
                heapq.heappush(self._finished, (status.at.timestamp(), name))
                if len(self._finished) > FINISHED_KEPT:
                    self._drop(heapq.heappop(self._finished)[1])

    def _drop(self, name: str) -> Row:
        self._touched_tasks.add(name)
        return self._tasks.pop(name)


def _seconds(time: datetime | None) -> float | None:
    return None if time is None else round(time.timestamp(), 1)


def _phone_row(phone: PhoneView, now: float) -> Row:
    assert phone.state
    return {
        "activity": phone.activity(now),
        "capabilities": phone.state.capabilities,
        "max_speed_kmh": phone.state.max_speed_kmh,
        "available_until": _seconds(phone.state.available_until),
        "plan": [
            {
                "task": entry.task,
                "lat": entry.lat,
                "lon": entry.lon,
                "leave_by": _seconds(entry.leave_by),
                "start": _seconds(entry.start),
                "end": _seconds(entry.end),
                "state": entry.state,
            }
            for entry in phone.plan
        ],
    }


def _task_row(status: Status, client: str, decisions: list[Row]) -> Row:
    task = status.task
    return {
        "client": client,
        "epoch": status.epoch,
        "state": status.state,
        "at": _seconds(status.at),
        "lat": task.lat,
        "lon": task.lon,
        "requires": task.requires,
        "note": task.note,
        "duration_s": task.duration_s,
        "received_at": _seconds(task.received_at),
        "not_before": _seconds(task.not_before),
        "finish_by": _seconds(task.finish_by),
        "earliest_start": _seconds(status.earliest_start),
        "phone": status.phone,
        "booking": status.booking,
        "start": _seconds(status.start),
        "end": _seconds(status.end),
        "distance_km": status.distance_km,
        "decisions": decisions,
    }


def _decisions(status: Status, earlier: list[Row]) -> list[Row]:
    """What has been decided about a task, as far as its statuses have shown."""
    decisions = list(earlier)
    why = {"at": _seconds(status.at), "reason": status.reason, "detail": status.detail}
    if status.phone and all(d.get("booking") != status.booking for d in earlier):
        booked = {"phone": status.phone, "booking": status.booking, "start": _seconds(status.start)}
        if status.moved_from is None:
            decisions.append({"kind": "accepted", "at": _seconds(status.task.received_at)} | booked)
        elif status.state != "failed":  # whose reason is the failure's, and not the move's
            decisions.append({"kind": "moved", "moved_from": status.moved_from} | why | booked)
    if status.state in ("rejected", "failed"):
        decisions.append({"kind": status.state} | why)
    elif status.state == "cancelled" or not decisions:
        decisions.append({"kind": status.state, "at": why["at"]})
    return decisions[-_DECISIONS_KEPT:]
