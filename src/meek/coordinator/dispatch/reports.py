"""Hearing phones' states and presence."""

import copy

from meek.coordinator.dispatch import belief as beliefs
from meek.coordinator.dispatch.inputs import Input
from meek.coordinator.dispatch.progress import hear_progress
from meek.coordinator.dispatch.records import Fix, PhoneRecord, Terms
from meek.coordinator.dispatch.region import Region
from meek.coordinator.dispatch.shifts import terms_of
from meek.protocol.decode import BadMessage
from meek.protocol.messages import PhoneState, Presence, Progress
from meek.protocol.text import span
from meek.protocol.topics import Publication

_REMARKS_REMEMBERED = 10_000


class Reports:
    def __init__(self, region: Region) -> None:
        self._region = region
        self._remarked: dict[tuple[str, str], None] = {}

    def hear(self, report: Input, now: float) -> None:
        region, message = self._region, report.message
        if isinstance(message, BadMessage):
            region.warn(f"bad {report.kind} ignored", phone=report.sender, detail=str(message))
            return
        for remark in report.remarks:
            self._warn_once(f"a field of a {report.kind} is ignored", report.sender, remark)
        if isinstance(message, Presence) and message.shared and not message.online:
            self._share_will(message, report, now)
        phone = region.phones.get(report.sender)
        if phone is None and isinstance(message, PhoneState | Presence):
            if len(region.phones) >= region.settings.max_phones:
                region.warn("phone not enrolled: max-phones is reached", phone=report.sender)
                return
            phone = region.phones[report.sender] = PhoneRecord(report.sender, left_at=now)
        if phone is None:
            if message is not None:
                region.warn("progress from an unknown phone ignored", phone=report.sender)
            return
        if isinstance(message, PhoneState):
            self._state(phone, message, report, now)
            if self._still_waits(phone, now):
                return
        elif isinstance(message, Progress):
            if not report.retained or message.booking is not None:
                hear_progress(region, phone, message, now)
        elif report.kind == "presence":
            assert message is None or isinstance(message, Presence)
            self._presence(phone, message, report.retained, now)
        elif phone.enrolled:
            phone.enrolled, phone.left_at = False, now
            region.save(phone)
        region.to_review[phone.id] = None

    def _still_waits(self, phone: PhoneRecord, now: float) -> bool:
        if now >= self._region.waiting.get(phone.id, now):
            return False
        origin = self._region.schedule.plans[phone.id].phone.place
        return not beliefs.has_wandered(origin, phone.position.place)

    def _state(self, phone: PhoneRecord, state: PhoneState, report: Input, now: float) -> None:
        region, belief = self._region, phone.belief
        received_at = min(now, report.received_at)
        dated = beliefs.date(belief, state, report, received_at, region.settings.late_tolerance_s)
        if dated.clock_found_wrong and belief.clock.behind_s and not belief.clock.logged:
            belief.clock.logged, behind_s = True, belief.clock.behind_s
            detail = f"{span(abs(behind_s))} {'slow' if behind_s > 0 else 'fast'}"
            region.warn(
                "a phone's clock is wrong, and is allowed for", phone=phone.id, detail=detail
            )
        # A retained copy is the broker's last word, so it came after the retirement.
        retired = phone.revision and not phone.enrolled and not report.retained
        if retired and dated.at is not None and dated.at < phone.left_at - beliefs.SKEW_S:
            return
        region.unsaved.add(phone.id)
        if not beliefs.is_news(belief, report, dated, received_at):
            return

        taken_at = received_at - belief.report_age_s
        bookings = plan.bookings if (plan := region.schedule.plans.get(phone.id)) else ()
        of_unknown_age = report.retained and dated.at is None and phone.enrolled
        if of_unknown_age and bookings:
            taken_at = phone.position.at  # it cannot show that the phone is late
        if not phone.enrolled and not bookings:
            belief.fix, belief.located_at, belief.suspect = None, 0.0, False
        terms, fix = terms_of(state), Fix(state.lat, state.lon, taken_at)
        due_at = bookings[0].task.place if bookings else None
        overrules_origin = belief.undated
        if not beliefs.locate(belief, fix, terms.pace, due_at, dated.misdated):
            self._warn_once("a position is doubted", phone.id, "it is 0,0 or out of reach")
        elif not of_unknown_age:
            belief.located_at = max(belief.located_at, taken_at)
        # An origin is dated by our clock, and this fix by the phone's.
        if belief.fix is fix and (overrules_origin or fix.at >= phone.origin.at - beliefs.SKEW_S):
            phone.origin = Fix(phone.origin.lat, phone.origin.lon, min(phone.origin.at, fix.at))
        if not phone.enrolled or terms != phone.terms:
            self._agree(phone, terms, now)

    def _agree(self, phone: PhoneRecord, terms: Terms, now: float) -> None:
        if terms.confirms and not phone.terms.confirms:
            phone.confirms_since = now
        if phone.duty and phone.duty.on and phone.duty.until is None:
            # With no end, a supervisor's "on duty" holds until the responder states a new shift.
            phone.duty = phone.duty if terms.shift == phone.terms.shift else None
        origin = phone.origin if phone.enrolled else phone.belief.fix or Fix()
        phone.terms, phone.enrolled = terms, True
        self._region.stand(phone, origin, now)
        self._region.revise(phone)  # a first plan replaces any that an earlier ledger left

    def _presence(
        self, phone: PhoneRecord, presence: Presence | None, retained: bool, now: float
    ) -> None:
        belief = phone.belief
        before = (copy.copy(belief.connections), belief.suspect)
        is_back = beliefs.connect(belief, presence, retained, now)
        if before != (belief.connections, belief.suspect):
            self._region.save(phone)
            if is_back and phone.revision:
                self._region.resend_plan(phone)

    def _share_will(self, will: Presence, report: Input, now: float) -> None:
        """A connection has one will, however many phones it speaks for."""
        region, own = self._region, Presence(online=False, connection=will.connection)
        for phone in region.phones.values():
            connections = phone.belief.connections
            shares = own.connection is not None and connections.present == own.connection
            if shares and connections.online and phone.id != report.sender:
                self._presence(phone, own, report.retained, now)
                region.to_review[phone.id] = None
                topic = region.topics.presence(phone.id)
                region.changes.retained.append(Publication(topic, own.encode(), retain=True))

    def _warn_once(self, event: str, phone: str, detail: str) -> None:
        if (phone, detail) not in self._remarked:
            self._remarked[phone, detail] = None
            self._region.warn(event, phone=phone, detail=detail)
            if len(self._remarked) > _REMARKS_REMEMBERED:
                del self._remarked[next(iter(self._remarked))]
