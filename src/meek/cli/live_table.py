"""A region as tables on a terminal."""

from collections import Counter

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from meek.cli.answers import STYLES, phones_of, remark
from meek.live.view import RegionView
from meek.protocol.messages import END_STATES
from meek.protocol.text import local_time, printable

_CLOCK = "%H:%M"
_PRIORITY_MARKS = {"urgent": " !", "emergency": " !!"}


def render(view: RegionView, connected: bool, height: int) -> RenderableType:
    now = view.clock.now()
    phones = Counter(p.activity(now) for p in view.phones.values() if p.state)
    tasks = Counter(status.state for status in view.tasks.values())
    alerts = Counter(s.alert for s in view.tasks.values() if s.alert and s.state not in END_STATES)
    room = max(2, height - 10)
    phone_rows = min(phones.total(), max(1, room // 3, room - tasks.total()))
    return Group(
        _headline(view, connected),
        Text(f"phones: {_tally(phones)}\ntasks: {_tally(tasks)}"),
        Text(f"alerts: {_tally(alerts)}\n", "bold yellow" if alerts else ""),
        _phones(view, now, phone_rows),
        Text(),
        _tasks(view, room - phone_rows),
    )


def _headline(view: RegionView, connected: bool) -> Text:
    info, text = view.coordinator, Text(f"region {view.topics.region}  ", "bold")
    if not connected:
        return text.append("THE BROKER IS GONE: what follows is old", "bold red")
    if not (info and view.coordinator_alive):
        return text.append("NO COORDINATOR: no task is being answered", "bold red")
    if info.problem:
        return text.append(printable(info.problem), "bold red")
    return text.append(
        printable(f"{local_time(view.clock.now())}  policy {info.policy}"), "not bold"
    )


def _tally(counts: Counter[str]) -> str:
    return printable(", ".join(f"{n:,} {word}" for word, n in sorted(counts.items()))) or "none"


def _table(*headings: str) -> Table:
    table = Table(box=None, pad_edge=False, expand=True)
    for heading in headings:
        table.add_column(heading, no_wrap=True, ratio=1 if heading == headings[-1] else None)
    return table


def _phones(view: RegionView, now: float, rows: int) -> Table:
    table = _table("phone", "doing", "capabilities", "plan")
    enrolled = [(name, phone, phone.state) for name, phone in view.phones.items() if phone.state]
    for name, phone, state in sorted(enrolled, key=lambda item: (not item[1].plan, item[0]))[:rows]:
        plan = ", ".join(f"{a.task} at {local_time(a.start, _CLOCK)}" for a in phone.plan[:5])
        cells = (name, phone.activity(now), " ".join(state.capabilities)[:30], plan)
        table.add_row(*(Text(printable(cell)) for cell in cells))
    return table


def _tasks(view: RegionView, rows: int) -> Table:
    table = _table("task", "state", "alert", "phone", "start", "end", "reason or note")
    latest = sorted(view.tasks.values(), key=lambda status: status.at, reverse=True)
    # What needs attention comes first.
    latest.sort(key=lambda status: (status.state in END_STATES - {"failed"}, not status.alert))
    for status in latest[:rows]:
        times = (status.expected_start or status.start, status.expected_end or status.end)
        words = [
            status.id + _PRIORITY_MARKS.get(status.task.priority or "", ""),
            status.state,
            status.alert or "",
            phones_of(status),
            *(local_time(time, _CLOCK) if time else "" for time in times),
            remark(status),
        ]
        cells = [Text(printable(cell)) for cell in words]
        cells[1].stylize(STYLES.get(status.state, ""))
        cells[2].stylize("bold yellow")
        table.add_row(*cells)
    return table
