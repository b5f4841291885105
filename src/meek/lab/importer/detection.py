"""Which columns of a log hold the time, place, id and kind, by their headings and their cells."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime, time
from itertools import islice

from meek.files.coordinates import parse_latitude, parse_longitude, parse_point
from meek.files.notices import quoted
from meek.files.sheet import Sheet, clean, key
from meek.files.stamps import is_clock, parse_stamp
from meek.files.table import is_blank
from meek.lab.importer import headings
from meek.protocol.errors import MeekError

_SAMPLE_ROWS = 400
_TWO_FRACTIONS = re.compile(r"\d[.,°]\s?\d+\D+\d+[.,°]\s?\d")


@dataclass(frozen=True, slots=True)
class Overrides:
    """Each is a heading, or a position counted from 1. `id` and `kind` may be `none`."""

    time: str | None = None
    date: str | None = None
    lat: str | None = None
    lon: str | None = None
    place: str | None = None
    id: str | None = None
    kind: str | None = None


@dataclass(frozen=True, slots=True)
class _Sample:
    index: int
    heading: str
    cells: dict[int, str]
    """By line, without the blank ones."""

    def mostly(self, test: Callable[[str], object]) -> bool:
        """Whether at least half of the cells pass, neither raising ValueError nor giving False."""
        return 2 * sum(_passes(test, text) for text in self.cells.values()) >= len(self.cells) > 0


def choose_columns(sheet: Sheet, told: Overrides) -> dict[str, int]:
    """Positions by role: time and maybe date; lat and lon or location; maybe id and kind."""
    samples = _sample(sheet)
    chosen = _choose_time(sheet, samples, told) | _choose_place(sheet, samples, told)
    for role, name, rank in [
        ("id", told.id, _id_rank),
        ("kind", told.kind, _kind_rank),
    ]:
        if name is None:
            free = [s for s in samples if s not in chosen.values() and s.cells and rank(s)]
            if free:
                chosen[role] = max(free, key=rank)
        elif name.lower() != "none":
            chosen[role] = _named(sheet, samples, name)
    return {role: sample.index for role, sample in chosen.items()}


def _sample(sheet: Sheet) -> list[_Sample]:
    if any(_passes(parse_stamp, heading) for heading in sheet.header):
        raise MeekError(f"{sheet.path}: no header; add a first row that names the columns")
    # From all through the file: a log's early years often lack what its later ones have.
    records = list(islice(sheet.records(), 0, None, sheet.length // _SAMPLE_ROWS + 1))
    if len(records) < _SAMPLE_ROWS // 4:
        records = list(islice(sheet.records(), _SAMPLE_ROWS))
    if not records:
        raise MeekError(f"{sheet.path} has no rows below its header")
    if all(record.fault for record in records):
        raise MeekError(f"{sheet.path}, line {records[0].line}: {records[0].fault}")
    samples = []
    for index, heading in enumerate(sheet.header):
        cells = ((r.line, clean(r.cells[index])) for r in records if not r.fault)
        samples.append(_Sample(index, heading, {n: t for n, t in cells if not is_blank(t)}))
    return samples


def _named(sheet: Sheet, samples: list[_Sample], name: str) -> _Sample:
    found = [s for s in samples if s.heading == name]
    found = found or [s for s in samples if key(name) and key(s.heading) == key(name)]
    found = found or [s for s in samples if str(s.index + 1) == name]
    if len(found) > 1:
        positions = " or ".join(str(s.index + 1) for s in found)
        raise MeekError(f"{sheet.path}: several columns are named {name!r}; give {positions}")
    if not found:
        raise _stuck(sheet, f"no column is named {name!r}")
    return found[0]


def _stuck(sheet: Sheet, cause: str) -> MeekError:
    return MeekError(f"{sheet.path}: {cause}. Its columns: {', '.join(map(quoted, sheet.header))}")


def _passes(test: Callable[[str], object], text: str) -> bool:
    try:
        return test(text) is not False
    except ValueError:
        return False


def _choose_time(sheet: Sheet, samples: list[_Sample], told: Overrides) -> dict[str, _Sample]:
    readings = {s.index: _readings(s) for s in samples}
    dated = [s for s in samples if readings[s.index]]
    timed = [s for s in dated if any(r.time() != time() for r in readings[s.index].values())]
    dates = (
        [_named(sheet, samples, told.date)] if told.date else [s for s in dated if s not in timed]
    )
    clocks = [s for s in samples if s not in dated and _holds_clocks(s)]
    if told.time:
        best = _named(sheet, samples, told.time)
        if not (told.date or best.mostly(is_clock)):
            return {"time": best}
    elif candidates := (clocks if told.date or not timed else timed + (clocks if dates else [])):
        top = max(headings.time_rank(s.heading) for s in candidates)
        likely = [s for s in candidates if headings.time_rank(s.heading) == top]
        earliest = _earliest({s.index: readings[s.index] for s in likely})
        best = max(likely, key=lambda s: (s in timed, earliest[s.index]))
        if best in timed:
            return {"time": best}
    elif dates:
        cause = f"{quoted(dates[0].heading)} has dates but no times of day"
        raise _stuck(sheet, f"{cause}; name the column that has them with --time-column")
    else:
        raise _stuck(sheet, f"{_why_no_time(samples)}; name the right one with --time-column")
    if not dates:
        cause = f"{quoted(best.heading)} has times of day but no dates"
        raise _stuck(sheet, f"{cause}; name the column that has them with --date-column")
    own = headings.words(best.heading)
    date = max(
        dates, key=lambda s: (len(own & headings.words(s.heading)), headings.time_rank(s.heading))
    )
    return {"date": date, "time": best}


def _readings(sample: _Sample) -> dict[int, datetime]:
    """Roughly, what a column of dates says. Nothing for any other column."""
    readings, named = {}, headings.names_a_time(sample.heading)
    named = named and not headings.id_rank(sample.heading)
    for line, text in sample.cells.items():
        # Call numbers look like epoch times, and postal codes like a spreadsheet's days.
        if named or not re.fullmatch(r"[\d.,]+", text) or text.count(".") == 2:
            try:
                stamp = parse_stamp(text)
            except ValueError:
                continue
            readings[line] = stamp.month_first or stamp.day_first or datetime.min
    return readings if 2 * len(readings) >= len(sample.cells) else {}


def _earliest(readings: dict[int, dict[int, datetime]]) -> Counter[int]:
    """On how many rows each column has the first time."""
    lines = {line for column in readings.values() for line in column}
    return Counter(min((c[n], i) for i, c in readings.items() if n in c)[1] for n in lines)


def _holds_clocks(sample: _Sample) -> bool:
    if sample.mostly(lambda text: is_clock(text) and not re.fullmatch(r"[\d.,+-]+", text)):
        return True
    # 0905 and 9.05 are times only under a heading that says so, and 9 is only an hour.
    plausible = sample.mostly(lambda text: is_clock(text) and len(text) > 2)
    return plausible and headings.names_a_time(sample.heading)


def _why_no_time(samples: list[_Sample]) -> str:
    for sample in samples:
        if headings.names_a_time(sample.heading):
            for line, text in sample.cells.items():
                try:
                    parse_stamp(text)
                except ValueError as error:
                    return f"on line {line}, {quoted(text)} in column {sample.heading} {error}"
    return "no column holds dates and times"


def _choose_place(sheet: Sheet, samples: list[_Sample], told: Overrides) -> dict[str, _Sample]:
    if told.place and (told.lat or told.lon):
        raise MeekError("pass --place-column, or --lat-column and --lon-column, not both")
    if told.place:
        return {"location": _named(sheet, samples, told.place)}
    pair, unreadable = {}, []
    for axis, name, parse in [
        ("lat", told.lat, parse_latitude),
        ("lon", told.lon, parse_longitude),
    ]:
        ranked = sorted(samples, key=lambda s: -headings.axis_rank(s.heading, axis))
        named = [s for s in ranked if headings.axis_rank(s.heading, axis) and s.cells]
        if name:
            pair[axis] = _named(sheet, samples, name)
        elif sound := [s for s in named if s.mostly(parse)]:
            pair[axis] = sound[0]
        else:
            unreadable += named
    points = [s for s in samples if s.mostly(_is_point)]
    point = max(points, key=lambda s: headings.place_rank(s.heading), default=None)
    if len(pair) == 2 and pair["lat"] != pair["lon"]:
        stations = headings.place_rank(pair["lat"].heading) == 1 and not (told.lat or told.lon)
        if not (stations and point):
            return pair
    if point and not (told.lat or told.lon):
        return {"location": point}
    flags = "name the place with --lat-column and --lon-column, or with --place-column"
    raise _stuck(sheet, f"{_why_no_place(unreadable)}; {flags}")


def _is_point(text: str) -> bool:
    return bool(_TWO_FRACTIONS.search(text)) and (
        _passes(parse_point, text) or _passes(lambda t: parse_point(t, lon_first=True), text)
    )


def _why_no_place(unreadable: Iterable[_Sample]) -> str:
    for sample in unreadable:
        line, text = next(iter(sample.cells.items()))
        swapped = sample.mostly(parse_longitude)
        cause = "no latitude: are the two swapped?" if swapped else "not in degrees (WGS 84)"
        return f"{quoted(text)} on line {line}, column {sample.heading}, is {cause}"
    return "found no latitude and longitude (addresses must be geocoded first)"


def _kind_rank(sample: _Sample) -> float:
    """Between headings that rank alike, few distinct values tell kinds from free text."""
    rank = headings.kind_rank(sample.heading)
    return rank and rank + 0.5 / len(set(sample.cells.values()))


def _id_rank(sample: _Sample) -> float:
    rank = headings.id_rank(sample.heading)
    # Under a bare `Incident` or `Event` may as well stand what happened.
    if rank == 1 and not sample.mostly(lambda text: any(map(str.isdigit, text))):
        return 0
    return rank
