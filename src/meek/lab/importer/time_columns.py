"""Which columns of a log say when each call came in."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, time, timedelta, tzinfo
from statistics import median

from meek.files.conventions import Conventions
from meek.files.notices import quoted
from meek.files.stamps import month_number, parse_stamp
from meek.lab.importer import headings
from meek.lab.importer import vocabulary as v
from meek.lab.importer.overrides import Overrides
from meek.lab.importer.samples import Sample, Samples, close_call, listed, passes
from meek.lab.importer.times import Timing, clock_of, whole
from meek.travel.geo import Place

# Fewer calls than this may share a time by chance.
_ENOUGH = 20
_SAME_S, _WIDE_S = 300, 3600
_UNITS = [v.YEAR, v.MONTH, v.DAY, v.HOUR, v.MINUTE, v.SECOND]


@dataclass(slots=True)
class Candidate:
    timing: Timing
    readings: dict[int, datetime]
    """Roughly, on the local clock, by line."""
    rank: int = 0
    warnings: list[str] = field(default_factory=list)


def choose_time(
    samples: Samples, told: Overrides, conventions: Conventions, places: Mapping[int, Place]
) -> Candidate:
    candidates = [
        Candidate(timing, readings(timing, conventions), _rank(timing))
        for timing in _timings(samples, told, conventions)
    ]
    if told.time:
        return candidates[0]
    full = max(len(c.readings) for c in candidates)
    candidates = [c for c in candidates if 2 * len(c.readings) >= full]
    spread = [c for c in candidates if not _shared(c, places)]
    if spread and max(c.rank for c in spread) > -2:
        candidates = spread
    responses = [c for c in candidates if _is_response(c)]
    candidates = [
        c for c in candidates if not any(_precedes(r, c) for r in responses)
    ] or candidates
    top = max(c.rank for c in candidates)
    likely = [c for c in candidates if c.rank == top]
    earlier = [
        c for c in candidates if c.rank < top and not c.timing.date and _precedes(c, likely[0])
    ]
    if top < 1:  # no heading names the call, so the cells decide
        likely, earlier = likely + earlier, []
    best = max(likely, key=lambda c: (sum(_lead(c, other) for other in likely), not c.timing.date))

    if _shared(best, places) and (top == -2 or len(set(places.values())) >= _ENOUGH):
        cause = f"many calls share one time under {best.timing}, as if they were collected then"
        raise samples.stuck(f"{cause}; name the calls' own time, or this, with --time-column")
    if top == -2:
        best.warnings.append(f"{best.timing} may be when each row was stored; no other time fits")
    rivals = [c for c in likely if _gap_s(best, c) > _SAME_S]
    for rival in rivals:
        if _gap_s(best, rival) > _WIDE_S and _lead(best, rival) < 0.5 and full >= _ENOUGH:
            cause = f"the time could be from {best.timing} or {rival.timing}, which differ widely"
            raise samples.stuck(f"{cause}; choose with --time-column")
    names = (str(rival.timing) for rival in rivals + earlier)
    best.warnings += close_call("time", str(best.timing), names, "--time-column")
    return best


def readings(timing: Timing, conventions: Conventions) -> dict[int, datetime]:
    """Nothing, unless at least half of the cells are dates."""
    lines = (timing.clock or timing.date)[0].cells
    stamps = {}
    for line, text in timing.texts(lines, lambda s, line: s.cells.get(line, ""), conventions):
        try:
            stamps[line] = parse_stamp(text)
        except ValueError:
            continue
    day_first = conventions.day_first or any(not s.month_first for s in stamps.values())
    found = {}
    for line, stamp in stamps.items():
        when = (day_first and stamp.day_first) or stamp.month_first or stamp.day_first
        offset = timedelta(0) if stamp.zone is None and timing.says_utc else stamp.zone
        if when:
            found[line] = _local(when, offset, conventions.timezone)
    return found if 2 * len(found) >= len(lines) else {}


def holds_dates(sample: Sample) -> bool:
    """Call numbers look like epoch times, and postal codes like a spreadsheet's days."""
    if headings.names_a_time(sample.heading):
        return sample.mostly(parse_stamp) and not sample.mostly(clock_of)
    return sample.mostly(
        lambda text: (
            (not re.fullmatch(r"[\d.,]+", text) or text.count(".") == 2 or _is_epoch_ms(text))
            and not clock_of(text)
            and parse_stamp(text)
        )
    )


def holds_clocks(sample: Sample) -> bool:
    if sample.mostly(lambda text: not re.fullmatch(r"[\d.,+-]+", text) and clock_of(text)):
        return True
    # 0905 and 9.05 are times only under a heading that says so, and 9 is only an hour.
    named = headings.names_a_time(sample.heading) and not holds_dates(sample)
    return named and sample.mostly(lambda text: len(text) > 2 and clock_of(text))


def _holds_lengths(sample: Sample) -> bool:
    """Times of day that are nearly all before one o'clock are how long something took."""
    return len(sample.cells) >= _ENOUGH and sample.share(lambda t: re.match(r"0?0:\d\d:", t)) > 0.8


def _is_epoch_ms(text: str) -> bool:
    return re.fullmatch(r"1\d{9}000", text) is not None


def _local(when: datetime, offset: timedelta | str | None, zone: tzinfo | None) -> datetime:
    if zone and isinstance(offset, timedelta):
        return (when - offset).replace(tzinfo=UTC).astimezone(zone).replace(tzinfo=None)
    return when


def _timings(samples: Samples, told: Overrides, conventions: Conventions) -> list[Timing]:
    """Every way in which the log gives a date with a time of day."""
    dated = [s for s in samples if holds_dates(s)]
    hours = {s: _times_of_day(s) for s in dated}
    timed = [s for s in dated if hours[s] - {time()}]
    # A database may give a plain date the time of local midnight, written in UTC.
    plain = [s for s in dated if len(hours[s]) <= 2 and not any(t.minute for t in hours[s])]
    dates: list[tuple[Sample, ...]] = [(s,) for s in plain if s not in timed or len(s.cells) >= 10]
    dates = [_named(samples, told.date)] if told.date else dates or _date_parts(samples)
    clocks: list[tuple[Sample, ...]] = [(s,) for s in samples if s not in dated and holds_clocks(s)]
    clocks = [(s,) for (s,) in clocks if not _holds_lengths(s)]
    clocks += _clock_parts(samples, alone=not (clocks or set(timed) - set(plain)))
    if told.time:
        clocks = [_named(samples, told.time)]
        if not (told.date or clocks[0][1:] or clocks[0][0].mostly(clock_of)):
            return [Timing((), clocks[0])]
        dates = dates or [(s,) for s in timed]
    half = next((s for s in samples if s.share(lambda t: t.upper() in ("AM", "PM")) == 1), None)
    joined = [Timing(_date_for(clock, dates), clock, half) for clock in clocks if dates]
    if told.time or told.date:
        timed = []
    if timings := [Timing((), (s,)) for s in timed if not (joined and (s,) in dates)] + joined:
        return timings
    if clocks:
        cause = f"{listed(clocks[0])} has times of day but no dates"
        raise samples.stuck(f"{cause}; name the column or columns with them in --date-column")
    if dates:
        cause = f"{listed(dates[0])} has dates but no times of day"
        raise samples.stuck(f"{cause}; name the column that has them with --time-column")
    raise samples.stuck(f"{_why_no_time(samples)}; name the right one with --time-column")


def _times_of_day(sample: Sample) -> set[time]:
    stamps = (parse_stamp(t) for t in set(sample.cells.values()) if passes(parse_stamp, t))
    return {when.time() for stamp in stamps if (when := stamp.day_first or stamp.month_first)}


def _named(samples: Samples, names: str) -> tuple[Sample, ...]:
    several = "," in names and names not in samples.sheet.header
    columns = [samples.named(name.strip()) for name in (names.split(",") if several else [names])]
    if len(columns) > 3:
        raise samples.stuck(f"{quoted(names)} names more than three columns")
    # As year, month and day, or hour, minute and second, unless the headings say otherwise.
    units = [v.YEAR | v.HOUR, v.MONTH | v.MINUTE, v.DAY | v.SECOND]
    order = [next((n for n, unit in enumerate(units) if s.words & unit), None) for s in columns]
    if len(set(order) - {None}) == len(columns):
        columns = [s for _, s in sorted(zip(order, columns, strict=True), key=lambda p: p[0] or 0)]
    return tuple(columns)


def _part(samples: Samples, unit: frozenset[str], values: Sequence[int]) -> list[Sample]:
    """The columns that are headed as this unit and hold its numbers, the likeliest first."""

    def fits(text: str) -> bool:
        return (month_number(text) if unit is v.MONTH else whole(text)) in values

    derived = {"week", "semana", "semaine", "woche", "setmana", "fiscal", "fy", "vehicle"}
    # `Day of month` is a day.
    derived = derived.union(*_UNITS[_UNITS.index(unit) + 1 :])
    found = [s for s in samples if s.words & unit and not s.words & derived and s.share(fits) > 0.9]
    return sorted(found, key=lambda s: (-headings.time_rank(s.heading), -s.distinct))


def _with(first: Sample, others: list[Sample]) -> Sample:
    """Of `Report Month` and `Occurrence Month`, the one that goes with `Report Year`."""
    return max(others, key=lambda s: len(s.words & first.words))


def _date_parts(samples: Samples) -> list[tuple[Sample, ...]]:
    years = _part(samples, v.YEAR, [*range(1970, 2100), *range(70)])
    months, days = _part(samples, v.MONTH, range(1, 13)), _part(samples, v.DAY, range(1, 32))
    return [(y, _with(y, months), _with(y, days)) for y in years if months and days]


def _clock_parts(samples: Samples, alone: bool) -> list[tuple[Sample, ...]]:
    """With `alone`, an hour serves even where no column has its minutes."""
    hours = _part(samples, v.HOUR, range(25))
    minutes, seconds = _part(samples, v.MINUTE, range(60)), _part(samples, v.SECOND, range(60))
    found = []
    for hour in hours:
        clock = [hour]
        for smaller in (minutes, seconds):
            beside = [s for s in smaller if s.index == clock[-1].index + 1]
            if not (beside and headings.time_rank(beside[0].heading) >= 0):
                break
            clock += beside
        if alone or clock[1:]:
            found.append(tuple(clock))
    return found


def _date_for(clock: tuple[Sample, ...], dates: list[tuple[Sample, ...]]) -> tuple[Sample, ...]:
    own = clock[0].words - v.TIME

    def fit(date: tuple[Sample, ...]) -> tuple[int, ...]:
        first = date[0]
        rank, apart = headings.time_rank(first.heading), abs(first.index - clock[0].index)
        return len(own & first.words), min(rank, 0), first.distinct > 1, rank, -apart

    return max(dates, key=fit)


def _rank(timing: Timing) -> int:
    ranks = [headings.time_rank(part[0].heading) for part in (timing.clock, timing.date) if part]
    return min(ranks) if min(ranks) < 0 else max(ranks)


def _shared(candidate: Candidate, places: Mapping[int, Place]) -> bool:
    """Whether calls at many places have few times of day between them, as a nightly load's do."""
    calls = {(when, places[line]) for line, when in candidate.readings.items() if line in places}
    minutes = {(when.hour, when.minute) for when, _ in calls}
    if len(minutes) > 12 and not any(minute % 15 for _, minute in minutes):
        return False  # rounded, for privacy
    return (
        3 * len(minutes) <= min(len(calls), 90) or 5 * len({w for w, _ in calls}) < len(calls) < 300
    )


def _is_response(candidate: Candidate) -> bool:
    """A bare clock under `Response Time` is as likely how long it took."""
    own = candidate.timing.clock[0].words & v.RESPONSE
    return bool(own - {"response"} if candidate.timing.date else own) and candidate.rank == -1


def _precedes(one: Candidate, other: Candidate) -> bool:
    return _lead(one, other) > 0.8 and _gap_s(one, other) > _SAME_S


def _gaps_s(one: Candidate, other: Candidate) -> list[float]:
    both = one.readings.keys() & other.readings.keys()
    return [(other.readings[line] - one.readings[line]).total_seconds() for line in both] or [0]


def _gap_s(one: Candidate, other: Candidate) -> float:
    return median(map(abs, _gaps_s(one, other)))


def _lead(one: Candidate, other: Candidate) -> float:
    """1 if `one` is the earlier on every row, and -1 if on none."""
    gaps = _gaps_s(one, other)
    return sum((gap > 0) - (gap < 0) for gap in gaps) / len(gaps)


def _why_no_time(samples: Samples) -> str:
    for sample in samples:
        if headings.names_a_time(sample.heading):
            for line, text in sample.cells.items():
                try:
                    parse_stamp(text)
                except ValueError as error:
                    return f"on line {line}, {quoted(text)} in column {sample.heading} {error}"
    return "no column holds dates and times"
