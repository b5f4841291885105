"""Hearing phones, whose messages may come twice, late or out of order."""

from meek.coordinator.dispatch.board import Board
from meek.coordinator.dispatch.inputs import Input
from meek.coordinator.dispatch.promises import Breach, Promises
from meek.coordinator.dispatch.records import NEXT_STATES, Event, Fix, PhoneRecord, TaskRecord
from meek.coordinator.scheduling.model import Plan
from meek.protocol.decode import BadMessage
from meek.protocol.messages import PhoneState, Presence, Progress

# Clocks may differ by this much. A time farther ahead of ours is wrong, and orders nothing.
_SKEW_S = 5.0
_REMEMBERED = 8


class Reports:
    def __init__(self, board: Board, promises: Promises) -> None:
        self._board, self._promises = board, promises

    def hear(self, event: Input, now: float) -> None:
        board, message = self._board, event.message
        if isinstance(message, BadMessage):
            board.warn(f"bad {event.kind} ignored", phone=event.sender, detail=str(message))
            return
        phone = board.phones.get(event.sender)
        if phone is None and isinstance(message, PhoneState | Presence):
            if len(board.phones) >= board.settings.max_phones:
                board.warn("phone not enrolled: max-phones is reached", phone=event.sender)
                return
            phone = board.phones[event.sender] = PhoneRecord(event.sender, heard_at=now)
        if phone is None:
            if message is not None:
                board.warn("progress from an unknown phone ignored", phone=event.sender)
            return
        if isinstance(message, PhoneState):
            self._state(phone, message, event, now)
        elif isinstance(message, Presence):
            self._presence(phone, message, event.retained, now)
        elif isinstance(message, Progress):
            if not event.retained or message.booking is not None:
                self._progress(phone, message, now)
        elif event.kind == "presence":
            phone.offline_since = phone.connection = None
            board.save(phone)
        elif phone.enrolled:
            phone.enrolled, phone.heard_at = False, now
            board.save(phone)
        self._promises.review(phone, now)

    def _state(self, phone: PhoneRecord, state: PhoneState, event: Input, now: float) -> None:
        received_at = min(now, event.received_at)
        at = state.at.timestamp() if state.at else None
        from_the_future = at is not None and at > received_at + _SKEW_S
        if from_the_future:
            at = None
        last = phone.digests[-1] if phone.digests else None
        if at is not None and phone.dated_at is not None and at < phone.dated_at:
            return
        retired = phone.revision and not phone.enrolled
        # A retained copy is the broker's last word, so it came after the retirement.
        if retired and at is not None and at < phone.heard_at - _SKEW_S and not event.retained:
            return
        if event.digest in phone.digests and (event.retained or state.at):
            # Seen before. Said again live it means "still here", and as fresh as it was then.
            if event.digest == last and not event.retained and phone.enrolled:
                phone.heard_at = max(phone.heard_at, received_at - phone.report_age_s)
                phone.suspect = False
                self._board.moved_phones.add(phone.id)
            return

        taken_at = received_at if at is None else min(at, received_at)
        if event.digest != last:
            phone.digests = [*phone.digests[1 - _REMEMBERED :], event.digest]
        phone.dated_at = phone.dated_at if at is None else at
        phone.report_age_s = received_at - taken_at
        if not phone.enrolled:
            phone.heard_at = taken_at
        elif at is not None or not event.retained:
            phone.heard_at = max(phone.heard_at, taken_at)
        elif phone.plan:
            taken_at = phone.fix.at  # a retained copy of unknown age cannot show that it is late
        phone.suspect &= event.retained
        self._apply(phone, state, Fix(state.lat, state.lon, taken_at, doubtful=from_the_future))

    def _apply(self, phone: PhoneRecord, state: PhoneState, fix: Fix) -> None:
        board = self._board
        until = state.available_until.timestamp() if state.available_until else None
        terms = (state.capabilities, state.max_speed_kmh, until, state.confirms)
        old = (phone.capabilities, phone.max_speed_kmh, phone.available_until, phone.confirms)
        phone.capabilities, phone.max_speed_kmh, phone.available_until, phone.confirms = terms
        if not phone.enrolled:
            phone.enrolled, phone.suspect = True, False
            board.schedule.put(Plan(phone.phone()))
            board.stand(phone, fix)
            board.revise(phone)  # replaces any plan that an earlier ledger left on the broker
            return
        if terms != old:
            board.schedule.plans[phone.id].phone = phone.phone()
            board.revise(phone)
        board.moved_phones.add(phone.id)
        # Otherwise we know of somewhere that it has been since.
        if fix.at >= phone.fix.at - _SKEW_S or phone.fix.doubtful:
            phone.fix = fix

    def _presence(self, phone: PhoneRecord, presence: Presence, retained: bool, now: float) -> None:
        token = presence.connection
        if token in phone.past_connections:
            return
        before = (phone.connection, phone.offline_since, phone.suspect, phone.past_connections)
        if presence.online:
            at = presence.at.timestamp() if presence.at else None
            if at is not None and at <= now + _SKEW_S:
                if phone.connected_at is not None and at <= phone.connected_at:
                    same = token == phone.connection
                    if same or at < phone.connected_at:
                        return
                phone.connected_at = at
            self._connect(phone, token)
            phone.offline_since = None
            phone.suspect &= retained
        elif phone.connection in (None, token) or (retained and token is not None):
            # A retained will of a connection that we never saw is the broker's last word.
            self._connect(phone, token)
            if phone.offline_since is None:
                phone.offline_since = now
        elif token is not None:
            phone.past_connections = [*phone.past_connections[1 - _REMEMBERED :], token]
        if before != (phone.connection, phone.offline_since, phone.suspect, phone.past_connections):
            self._board.save(phone)
            if presence.online and phone.revision:
                self._board.resend_plan(phone)

    def _connect(self, phone: PhoneRecord, token: str | None) -> None:
        if phone.connection is not None and phone.connection != token:
            phone.past_connections = [*phone.past_connections[1 - _REMEMBERED :], phone.connection]
        phone.connection = token

    def _progress(self, phone: PhoneRecord, progress: Progress, now: float) -> None:
        board, record = self._board, self._board.find(progress.task)
        if phone.suspect:
            phone.suspect = False
            board.save(phone)
        held = record is not None and record.phone == phone.id
        current = record is not None and held and progress.booking in (None, record.booking)
        if record is None:
            board.warn("progress on an unknown task ignored", phone=phone.id, task=progress.task)
        elif current and progress.event == "declined" and not record.finished:
            self._promises.release(Breach(record, "declined", "declined"), now)
        elif current and progress.event in NEXT_STATES[record.state]:
            self._advance(phone, record, progress, now)
        elif progress.event in ("started", "done") and not (current and record.state in _WORKED):
            # The task is somebody else's now, or over, but whoever looks into it should know.
            data = {"event": progress.event, "booking": progress.booking}
            board.changes.events.append(Event(record.id, now, "late", f"phone:{phone.id}", data))
        # Whatever it believed, it now learns how things stand.
        if phone.revision:
            board.resend_plan(phone)

    def _advance(self, phone: PhoneRecord, record: TaskRecord, news: Progress, now: float) -> None:
        board = self._board
        at = max(record.booked_at, min(news.at.timestamp(), now)) if news.at else now
        if news.event != "confirmed":
            phone.heard_at = max(phone.heard_at, at)
            there = Fix(record.lat, record.lon, at)
            if news.event == "started":
                record.started_at = at
                phone.fix = there if at >= phone.fix.at else phone.fix
            else:
                board.remove_booking(record)
                latest = there if at >= phone.fix.at else phone.fix
                board.stand(phone, there)
                phone.fix = latest
        board.advance(record, news.event, now, f"phone:{phone.id}", phone=phone.id, reported_at=at)
        board.revise(phone)


_WORKED = ("started", "done")
