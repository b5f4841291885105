"""The region as the page needs it: tables of plain rows, and which rows changed."""

import heapq

from meek.console.measures import running_measures
from meek.console.rows import Row, alerting_row, closure_row, phone_row, seconds, task_row
from meek.live.view import RegionView
from meek.protocol.clock import steady_s
from meek.protocol.connection import Received
from meek.protocol.messages import END_STATES
from meek.protocol.topics import Route

FINISHED_KEPT = 5_000
_MEASURE_EVERY_S = 1.0


class RegionTables:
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
        self._small: Row = {"closures": [], "alerting": {}}
        """Tables that are sent whole whenever they change."""
        self._small_touched = False
        self._epoch: str | None = None
        self._held = False
        self._measures = running_measures([])
        self._measured_at, self._measures_due = 0.0, False

    def hold(self) -> None:
        """Keep the last rows until the broker speaks again, and then build them anew."""
        self._held = True
        self._view.forget()

    def apply(self, message: Received) -> Route | None:
        if self._held:
            self._held, self._small_touched = False, True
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
        elif route.kind in ("closures", "alerts"):
            self._small_touched = True
        elif (info := self._view.coordinator) and info.epoch != self._epoch:
            self._begin(info.epoch)
        return route

    def whole(self) -> Row:
        return {
            "reset": True,
            "phones": self._phones,
            "places": self._places,
            "tasks": self._tasks,
            **self._small,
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
        return {key: value for key, value in changes.items() if value} | self._small_changes()

    def _small_changes(self) -> Row:
        if self._held or not self._small_touched:
            return {}
        view, before, self._small_touched = self._view, self._small, False
        self._small = {
            "closures": [closure_row(closure) for closure in view.closures],
            "alerting": {name: alerting_row(one) for name, one in view.alerting.items()},
        }
        return {key: value for key, value in self._small.items() if value != before[key]}

    def _phone_changes(self) -> tuple[Row, Row]:
        """Places go apart from the rest, since they are most of the traffic."""
        now, views = self._view.clock.now(), self._view.phones
        # Time alone turns an idle phone into a travelling one, or ends its shift.
        self._touched_phones.update(
            name
            for name, row in self._phones.items()
            if name in views and views[name].activity(now) != row["activity"]
        )
        phones: Row = {}
        places: Row = {}
        for name in self._touched_phones:
            phone = views.get(name)
            if phone and (state := phone.state):
                if (row := phone_row(phone, now)) != self._phones.get(name):
                    phones[name] = self._phones[name] = row
                place = [round(state.lat, 6), round(state.lon, 6), seconds(state.at)]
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
            if status and status.reported_done_at and status.epoch == known["epoch"]:
                known["reported_done_at"] = seconds(status.reported_done_at)
                self._touched_tasks.add(name)
            return
        if status is None:
            if known:
                self._drop(name)
        elif self._epoch in (None, status.epoch):
            known = known or self._unheard.pop(name, None)
            self._tasks[name] = task_row(status, self._view.clients[name], known)
            self._touched_tasks.add(name)
            if status.state in END_STATES:
                heapq.heappush(self._finished, (status.at.timestamp(), name))
                if len(self._finished) > FINISHED_KEPT:
                    self._drop(heapq.heappop(self._finished)[1])

    def _drop(self, name: str) -> Row:
        self._touched_tasks.add(name)
        return self._tasks.pop(name)
