"""When a phone is on duty: by its own word, unless a supervisor has overruled that."""

import math
from collections.abc import Iterable
from functools import lru_cache

from meek.coordinator.dispatch.records import PhoneRecord, Terms
from meek.coordinator.scheduling.model import Phone
from meek.protocol.messages import PhoneState

Span = tuple[float, float]

# Every report repeats its phone's terms, and the very same object is the quickest to compare.
_shared_terms = lru_cache(maxsize=4096)(Terms)


def terms_of(state: PhoneState) -> Terms:
    breaks = [(b.start.timestamp(), b.end.timestamp()) for b in state.breaks or ()]
    return _shared_terms(
        tuple(state.capabilities),
        state.max_speed_kmh,
        state.mode or "car",
        state.available_from.timestamp() if state.available_from else None,
        state.available_until.timestamp() if state.available_until else None,
        _merged(breaks) if breaks else (),
        state.confirms,
        bool(state.takes_posts),
    )


def as_phone(record: PhoneRecord, now: float) -> Phone:
    """As the scheduler sees it."""
    terms, duty = record.terms, record.duty
    begins = -math.inf if terms.available_from is None else terms.available_from
    ends = math.inf if terms.available_until is None else terms.available_until
    breaks = tuple(span for span in terms.breaks if span[1] > now)
    if duty:
        until = math.inf if duty.until is None else duty.until
        if not duty.on:
            begins, ends = (max(begins, until), ends) if until < math.inf else (begins, -math.inf)
        else:
            rest = [(max(a, until), b) for a, b in [(-math.inf, begins), *breaks] if b > until]
            begins, ends, breaks = -math.inf, max(ends, until), _merged(rest)
    capabilities = frozenset(terms.capabilities)
    place = record.origin.place
    return Phone(
        record.id, place, capabilities, terms.max_speed_kmh, ends, begins, breaks, terms.mode
    )


def rests_at(terms: Terms, now: float) -> bool:
    """Whether the phone is off duty by its own word."""
    early = terms.available_from is not None and now < terms.available_from
    over = terms.available_until is not None and now >= terms.available_until
    return early or over or any(begins <= now < ends for begins, ends in terms.breaks)


def _merged(spans: Iterable[Span]) -> tuple[Span, ...]:
    merged: list[Span] = []
    for begins, ends in sorted(spans):
        if merged and begins <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(merged[-1][1], ends))
        elif ends > begins:
            merged.append((begins, ends))
    return tuple(merged)
