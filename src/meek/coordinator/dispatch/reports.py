"""Hearing phones' states and presence."""

import copy

from meek.coordinator.dispatch import belief as beliefs
from meek.coordinator.dispatch.inputs import Incoming
from meek.coordinator.dispatch.progress import hear_progress
from meek.coordinator.dispatch.records import Fix, PhoneRecord, Terms
from meek.coordinator.dispatch.shifts import terms_of
from meek.coordinator.dispatch.step import Step
from meek.protocol.decode import BadMessage
from meek.protocol.messages import PhoneState, Presence, Progress
from meek.protocol.text import span
from meek.protocol.topics import Publication


def hear(step: Step, report: Incoming) -> PhoneRecord | None:
    """Return the phone that sent it, unless the report was ignored."""
    message, phones = report.message, step.state.phones
    if isinstance(message, BadMessage):
        step.warn(f"bad {report.kind} ignored", phone=report.sender, detail=str(message))
        return None
    for remark in report.remarks:
        step.warn_once(f"a field of a {report.kind} is ignored", report.sender, remark)
    if report.kind == "presence" and isinstance(message, Presence):
        _share_will(step, message, report)
    if (phone := phones.get(report.sender)) is None:
        if message is None:
            return None
        if report.kind == "progress":
            step.warn("progress from an unknown phone ignored", phone=report.sender)
            return None
        if len(phones) >= step.settings.max_phones:
            step.warn("phone not enrolled: max-phones is reached", phone=report.sender)
            return None
        phone = phones[report.sender] = PhoneRecord(report.sender, left_at=step.now)
    if isinstance(message, PhoneState):
        _hear_state(step, phone, message, report)
    elif isinstance(message, Progress):
        if not report.retained or message.booking is not None:
            hear_progress(step, phone, message)
    elif report.kind == "presence":
        assert message is None or isinstance(message, Presence)
        _hear_presence(step, phone, message, report.retained)
    elif phone.enrolled:
        phone.enrolled, phone.left_at = False, step.now
        step.save(phone)
        step.touch(phone)
    return phone


def _hear_state(step: Step, phone: PhoneRecord, state: PhoneState, report: Incoming) -> None:
    belief, received_at = phone.belief, min(step.now, report.received_at)
    dated = beliefs.date(belief, state, report, received_at, step.settings.late_tolerance_s)
    if dated.clock_found_wrong and belief.clock.behind_s and not belief.clock.logged:
        belief.clock.logged, behind_s = True, belief.clock.behind_s
        detail = f"{span(abs(behind_s))} {'slow' if behind_s > 0 else 'fast'}"
        step.warn("a phone's clock is wrong, and is allowed for", phone=phone.id, detail=detail)
    # A retained copy is the broker's last word, so it came after the retirement.
    retired = phone.revision and not phone.enrolled and not report.retained
    if retired and dated.at is not None and dated.at < phone.left_at - beliefs.SKEW_S:
        return
    step.state.unsaved_positions.add(phone.id)
    if not beliefs.is_news(belief, state, report, dated, received_at):
        return

    taken_at, seats = received_at - belief.report_age_s, step.state.seats_of(phone.id)
    of_unknown_age = report.retained and dated.at is None and phone.enrolled
    if of_unknown_age and seats:
        taken_at = phone.position.at  # it cannot show that the phone is late
    if not phone.enrolled and not seats:
        belief.fix, belief.located_at, belief.suspect = None, 0.0, False
    terms, fix = terms_of(state), Fix(state.lat, state.lon, taken_at)
    due_at = seats[0].planned.task.place if seats else None
    overrules_origin = belief.undated
    if not beliefs.locate(belief, fix, terms, due_at, dated.misdated):
        step.warn_once("a position is doubted", phone.id, "it is 0,0 or out of reach")
    elif not of_unknown_age:
        belief.located_at = max(belief.located_at, taken_at)
    # An origin is dated by our clock, and this fix by the phone's.
    ahead_s = phone.origin.at - fix.at
    if belief.fix is fix and ahead_s > 0 and (overrules_origin or ahead_s <= beliefs.SKEW_S):
        phone.origin = Fix(phone.origin.lat, phone.origin.lon, fix.at)
    if not phone.enrolled or (terms is not phone.terms and terms != phone.terms):
        _take_terms(step, phone, terms)


def _take_terms(step: Step, phone: PhoneRecord, terms: Terms) -> None:
    if terms.confirms and not phone.terms.confirms:
        phone.confirms_since = step.now
    if phone.duty and phone.duty.on and phone.duty.until is None:
        # With no end, a supervisor's "on duty" holds until the responder states a new shift.
        phone.duty = phone.duty if terms.shift == phone.terms.shift else None
    if not phone.enrolled:
        phone.origin = phone.belief.fix or Fix()
    phone.terms, phone.enrolled = terms, True
    step.replan(phone)  # a first plan replaces any that an earlier ledger left


def _hear_presence(
    step: Step, phone: PhoneRecord, presence: Presence | None, retained: bool
) -> None:
    belief = phone.belief
    before = (copy.copy(belief.connections), belief.suspect)
    is_back = beliefs.connect(belief, presence, retained, step.now)
    if before != (belief.connections, belief.suspect):
        step.save(phone)
        step.touch(phone)
        if is_back and phone.revision:
            step.send_plan(phone)


def _share_will(step: Step, will: Presence, report: Incoming) -> None:
    """A connection has one will, however many phones it speaks for."""
    if will.online or not will.shared or will.connection is None:
        return
    own = Presence(online=False, connection=will.connection)
    for phone in step.state.phones.values():
        connections = phone.belief.connections
        shares = connections.online and connections.present == will.connection
        if shares and phone.id != report.sender:
            _hear_presence(step, phone, own, report.retained)
            topic = step.state.topics.presence(phone.id)
            step.changes.retained.append(Publication(topic, own.encode(), retain=True))
