"""Answering `list` and `explain` from the ledger, beside the turns and never within one."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import structlog

from meek.coordinator.dispatch import render
from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.inputs import Incoming
from meek.coordinator.dispatch.operations import RETAINED
from meek.coordinator.ledger.errors import LedgerError
from meek.coordinator.ledger.explain import history_events
from meek.coordinator.ledger.store import Ledger
from meek.coordinator.service.guard import unhandled
from meek.coordinator.service.setup import Setup
from meek.protocol import limits
from meek.protocol.decode import BadMessage
from meek.protocol.messages import HistoryEvent, ListedTask, ListRequest, Message, Reply, Request
from meek.protocol.operations import OPERATIONS
from meek.protocol.topics import Publication

log = structlog.get_logger()

Fields = dict[str, Any]

MAX_WAITING = 1_000
# This many entries of a reply are put into words before a turn gets its chance.
_AT_A_TIME = 25
_QUERIES = {name for name, operation in OPERATIONS.items() if operation.effect == "looks back"}


def is_query(message: Incoming) -> bool:
    return message.kind in _QUERIES


class Queries:
    def __init__(self, setup: Setup, ledger: Ledger, send: Callable[[Changes], None]) -> None:
        self._topics, self._supervisors = setup.topics, setup.settings.supervisors
        self._ledger, self._send = ledger, send
        self._waiting: asyncio.Queue[Incoming] = asyncio.Queue(MAX_WAITING)

    def take(self, query: Incoming) -> None:
        """Once all that came before it is committed, so that its sender sees its own changes."""
        try:
            self._waiting.put_nowait(query)
        except asyncio.QueueFull:
            self._reply(query, _rejected("overloaded", f"{MAX_WAITING:,} queries are waiting"))

    async def answer_all(self) -> None:
        while True:
            query = await self._waiting.get()
            try:
                self._reply(query, await self._fields(query))
            except Exception as error:
                log.exception("a query could not be answered", op=query.kind)
                self._reply(query, render.invalid("bad_message", str(unhandled(error))))
            await asyncio.sleep(0)

    async def _fields(self, query: Incoming) -> Fields:
        request = query.message
        if isinstance(request, BadMessage):
            return render.invalid("bad_message", str(request))
        if query.retained:
            return render.invalid("bad_message", RETAINED)
        owner = None if query.sender in self._supervisors else query.sender
        try:
            if isinstance(request, ListRequest):
                return await self._list(request, owner)
            assert isinstance(request, Request)
            return await self._explain(request.id, owner)
        except BadMessage as error:
            return render.invalid("bad_message", str(error))
        except LedgerError as error:
            return _rejected("ledger_error", str(error))

    async def _list(self, request: ListRequest, owner: str | None) -> Fields:
        page = await self._ledger.list_tasks(request, owner)
        tasks: list[ListedTask] = []
        room, following = limits.PAGE_BYTES, page.next
        for _, record in page.entries:
            task = render.listed(record, self._ledger.meta.epoch)
            room -= _size(task)
            if room < 0 and tasks:
                following = page.entries[len(tasks) - 1][0]
                break
            tasks.append(task)
            if len(tasks) % _AT_A_TIME == 0:
                await asyncio.sleep(0)
        return {"outcome": "found", "tasks": tasks, "next": following, "supervisor": not owner}

    async def _explain(self, task_id: str, owner: str | None) -> Fields:
        found = await self._ledger.history(task_id)
        if found is None or owner not in (None, found[0].client):
            return render.invalid("unknown_task", f"{owner or 'the region'} has no task {task_id}")
        record, history = found
        if owner:
            history = [replace(event, data=_for_owner(event.data)) for event in history]
        events = await asyncio.to_thread(lambda: _within_a_page(history_events(record, history)))
        omitted = len(history) - len(events)
        detail = f"{omitted:,} events in the middle are left out" if omitted > 0 else None
        standing = {"state": record.state, "task": render.resolved(record)}
        return {"outcome": "found", **standing, "events": events, "detail": detail}

    def _reply(self, query: Incoming, fields: Fields) -> None:
        asked = query.message
        assert asked is not None
        reply = Reply(
            op=query.kind,
            id=getattr(asked, "id", None),
            request=getattr(asked, "request", None),
            **fields,
        )
        changes = Changes(replies=[Publication(self._topics.reply(query.sender), reply.encode())])
        if reply.outcome == "invalid":
            changes.invalid.append(str(reply.reason))
            context = {"client": query.sender, "op": query.kind, "detail": str(reply.detail)}
            changes.warnings.append(("invalid request", context))
        self._send(changes)


def _for_owner(data: Fields) -> Fields:
    """A phone may have set out from a responder's home or from another client's task, and the
    distances from a few tasks would place every phone."""
    return {name: value for name, value in data.items() if name not in ("origin", "nearest")}


def _within_a_page(events: list[HistoryEvent]) -> list[HistoryEvent]:
    """How a task began and how it stands matter most, so a long history loses its middle."""
    first: list[HistoryEvent] = []
    last: list[HistoryEvent] = []
    room = limits.PAGE_BYTES
    while len(first) + len(last) < len(events):
        side, index = (first, len(first)) if len(first) <= len(last) else (last, -1 - len(last))
        room -= _size(events[index])
        if room < 0:
            break
        side.append(events[index])
    return first + last[::-1]


def _size(entry: Message) -> int:
    """Inside a reply, where its absent fields are written as null."""
    return len(entry.model_dump_json().encode()) + 1


def _rejected(reason: str, detail: str) -> Fields:
    return {"outcome": "rejected", "reason": reason, "detail": detail}
