"""A column of times: day or month first, the zone, and the nights the clocks change."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

from meek.files.conventions import Conventions
from meek.files.notices import warn
from meek.files.stamps import Stamp, parse_stamp
from meek.protocol.errors import MeekError
from meek.protocol.text import count

# Only those with one meaning today: CST, IST and BST each have several, and need --timezone.
_ABBREVIATIONS = {
    "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10,
    "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3,
    "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
}  # fmt: skip
# In a log that is only roughly in order, a smaller step back is not the clocks' doing.
_STEP_BACK_S = 900
_ROUNDING_S = 1e-3
_SHORT_YEAR = re.compile(r"(\d\d)[-/.]\d\d?[-/.](\d\d)(?!\d)")


class TimeColumn:
    """The cells of one column, by line, in the file's order.

    What spoils the whole column raises MeekError here. What spoils one cell raises ValueError
    from `at`. `cell` names the one on a line for a message, and
    `nearby` has the file's other dates.
    """

    def __init__(
        self,
        cells: Mapping[int, str],
        conventions: Conventions,
        cell: Callable[[int], str],
        nearby: Iterable[str] = (),
    ) -> None:
        self._conventions, self._cell = conventions, cell
        self._faults: dict[int, str] = {}
        self._stamps: dict[int, Stamp] = {}
        for line, text in cells.items():
            try:
                self._stamps[line] = parse_stamp(text)
            except ValueError as error:
                self._faults[line] = str(error)
        # The earlier and the later meaning, which differ in the hour that the clocks repeat.
        self._instants: dict[int, tuple[float, float]] = {}
        self._never_shown: list[int] = []
        self._repeated: set[int] = set()
        if conventions.day_first is None and (suspect := _year_may_lead(cells)):
            raise MeekError(
                f"{cell(suspect)} may have the year first; write years with four digits, "
                "or if it is last pass --day-first or --month-first"
            )
        day_first = self._day_first(nearby)
        for line, stamp in self._stamps.items():
            if local := stamp.day_first if day_first else stamp.month_first:
                self._instants[line] = self._place(line, local, stamp)
            else:
                self._faults[line] = f"is no date with the {'day' if day_first else 'month'} first"
        self._warn(self._never_shown, "in the hour that the clocks skipped", "on the old clock")
        unsettled = self._follow_order()
        self._warn(unsettled, "in the hour that the clocks repeated", "as the earliest that fits")

    def at(self, line: int, after: float | None = None) -> float:
        """In the repeated hour `after` chooses, if given, and else the order of the rows."""
        if line in self._faults:
            raise ValueError(self._faults[line])
        first, second = self._instants[line]
        later = line in self._repeated if after is None else first < after - _ROUNDING_S
        return second if later else first

    def lines_without_clock(self) -> list[int]:
        return [line for line, stamp in self._stamps.items() if not stamp.has_clock]

    def all_marked_utc(self) -> bool:
        return all(s.zone == timedelta(0) and not s.is_epoch for s in self._stamps.values())

    def _day_first(self, nearby: Iterable[str]) -> bool:
        stamps, told = self._stamps.items(), self._conventions.day_first
        day = next((line for line, s in stamps if not s.month_first), None)
        month = next((line for line, s in stamps if not s.day_first), None)
        if told is not None:
            agrees, objects = (day, month) if told else (month, day)
            if objects and not agrees:
                flag = "--day-first" if told else "--month-first"
                raise MeekError(f"{self._cell(objects)} contradicts {flag}")
            return told
        if day and month:
            raise MeekError(
                f"{self._cell(day)} has the day first, but line {month} has the month first; "
                "correct one, or pass --day-first or --month-first"
            )
        unsure = next((line for line, s in stamps if s.day_first != s.month_first), None)
        if day or month or not unsure:
            return bool(day)
        if len(orders := _orders(nearby)) == 1:
            return orders.pop()
        raise MeekError(
            f"{self._cell(unsure)} may have the day or the month first, and no other date "
            "settles it; pass --day-first or --month-first"
        )

    def _place(self, line: int, local: datetime, stamp: Stamp) -> tuple[float, float]:
        zone, stated = self._conventions.timezone, stamp.zone
        if self._conventions.ignore_offsets and not stamp.is_epoch:
            stated = None
        if isinstance(stated, str):
            stated = self._offset_named(line, local, stated)
        if stated is not None:
            instant = (local - stated).replace(tzinfo=UTC).timestamp()
            return instant, instant
        if zone is None:
            raise MeekError(
                f"{self._cell(line)} has no time zone; pass --timezone, "
                "such as --timezone Europe/Berlin or --timezone UTC"
            )
        first, second = (local.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
        if second < first:
            self._never_shown.append(line)
        return first, max(first, second)

    def _offset_named(self, line: int, local: datetime, name: str) -> timedelta | None:
        if zone := self._conventions.timezone:
            # Half a year on too, for a system that writes standard time all year.
            for when in (local, local.replace(fold=1), local + timedelta(days=182)):
                if zone.tzname(when) == name:
                    return zone.utcoffset(when)
        if name in _ABBREVIATIONS:
            return timedelta(hours=_ABBREVIATIONS[name])
        advice = f"{zone} has no such time; to read it there, pass --ignore-offsets"
        raise MeekError(
            f"{self._cell(line)} does not say where {name} is; "
            + (advice if zone else "pass --timezone, such as --timezone America/Chicago")
        )

    def _follow_order(self) -> list[int]:
        """Find where the repeated hour starts again in a sorted log. Returns the lines left."""
        nights: dict[date, list[int]] = defaultdict(list)
        for line, (first, second) in self._instants.items():
            if first != second:
                nights[datetime.fromtimestamp(first, self._conventions.timezone).date()].append(
                    line
                )
        if not nights:
            return []
        pairs = list(pairwise(self._instants.values()))
        telling = [(a, b) for a, b in pairs if a[0] == a[1] or b[0] == b[1]]
        steps = [b[0] - a[0] for a, b in telling or pairs]
        up, down = sum(step > 0 for step in steps), sum(step < 0 for step in steps)
        if telling and min(up, down) * 4 > max(up, down):
            return sorted(line for lines in nights.values() for line in lines)
        left = []
        for lines in nights.values():
            if down > up:
                lines.reverse()
            backs = [self._instants[a][0] - self._instants[b][0] for a, b in pairwise(lines)]
            least_s = _STEP_BACK_S if min(up, down) else 0
            turns = [index for index, back_s in enumerate(backs, 1) if back_s > least_s]
            if len(turns) == 1:
                self._repeated.update(lines[turns[0] :])
            else:
                left += lines
        return sorted(left)

    def _warn(self, lines: list[int], when: str, how: str) -> None:
        if lines:
            more = f" (and {count(len(lines) - 1, 'more time')})" if lines[1:] else ""
            warn(f"{self._cell(lines[0])}{more} falls {when}; read {how}")


def _year_may_lead(cells: Mapping[int, str]) -> int | None:
    """A line of a column such as 17/06/01, 17/06/02, whose last part moves as only days do."""
    dates = {line: match for line, text in cells.items() if (match := _SHORT_YEAR.match(text))}
    firsts, lasts = ({match[part] for match in dates.values()} for part in (1, 2))
    return next(iter(dates)) if len(lasts) > len(firsts) else None


def _orders(texts: Iterable[str]) -> set[bool]:
    """Which of day first (True) and month first (False) some date in `texts` insists on."""
    orders = set()
    for text in texts:
        try:
            stamp = parse_stamp(text)
        except ValueError:
            continue
        if not (stamp.day_first and stamp.month_first):
            orders.add(stamp.day_first is not None)
    return orders
