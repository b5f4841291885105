"""Rules that give each kind of call its capabilities, duration, deadline and priority."""

import fnmatch
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from meek.coordinator.scheduling.model import Task
from meek.files.conventions import UNSTATED, Conventions
from meek.files.notices import quoted
from meek.files.sheet import key
from meek.files.table import Column, Row, read_table
from meek.lab.importer.incidents import Call, Visit
from meek.protocol import limits
from meek.protocol.errors import MeekError
from meek.protocol.fields import PRIORITIES

_COLUMNS = [
    Column("kind", ("type", "call type", "pattern")),
    Column("unit", ("unit type",), required=False),
    Column("requires", ("capabilities",), required=False),
    Column("duration", ("duration_s",), required=False),
    Column("reach", ("reach_s",), required=False),
    Column("finish_within", ("finish_within_s",), required=False),
    Column("priority", required=False),
    Column("flexible", required=False),
    Column("together", required=False),
    Column("skip", required=False),
]


@dataclass(frozen=True, slots=True)
class Rule:
    duration_s: float
    reach_s: float
    """The work must start within this of the call."""
    requires: frozenset[str] = frozenset()
    skip: bool = False
    priority: str = "routine"
    flexible: bool = False
    together: bool = False
    pattern: str = "*"
    line: int | None = None
    """In the rules file. None for the rule that the flags make."""

    def task(self, name: str, call: Call) -> Task:
        finish_by = call.time + self.reach_s + self.duration_s
        return Task(
            name,
            call.time,
            call.place,
            self.requires,
            self.duration_s,
            call.time,
            finish_by,
            priority=self.priority,
            flexible=self.flexible,
            together=self.together,
        )


@dataclass(frozen=True, slots=True)
class UnitRule:
    """What differs for one member of a team from the rule for its call."""

    pattern: str
    unit: str
    line: int
    requires: frozenset[str]
    duration_s: float | None
    skip: bool

    def over(self, rule: Rule) -> Rule:
        duration_s = rule.duration_s if self.duration_s is None else self.duration_s
        requires = self.requires or rule.requires
        return replace(
            rule, requires=requires, duration_s=duration_s, skip=self.skip, line=self.line
        )


class Rules:
    """The first listed rule that matches a kind serves it, or else the default."""

    def __init__(
        self, default: Rule, listed: Sequence[Rule] = (), units: Sequence[UnitRule] = ()
    ) -> None:
        if default.duration_s + default.reach_s > limits.WINDOW_S:
            days = limits.WINDOW_S // 86_400
            raise MeekError(f"--reach and --duration may add up to {days} days at most")
        self.default, self.listed, self.units = default, listed, units
        self._units_matched: dict[tuple[str, str, str], UnitRule | None] = {}
        self._matched: dict[str, Rule] = {}

    def match(self, kind: str) -> Rule:
        if kind not in self._matched:
            matching = (rule for rule in self.listed if _matches(rule.pattern, kind))
            self._matched[kind] = next(matching, self.default)
        return self._matched[kind]

    def for_member(self, kind: str, visit: Visit) -> Rule:
        """The call's rule, under the first rule for units that matches this one's type or name."""
        asked = (kind, visit.unit_type, visit.unit)
        if asked not in self._units_matched:
            matching = (
                rule
                for rule in self.units
                if _matches(rule.pattern, kind) and any(_matches(rule.unit, n) for n in asked[1:])
            )
            self._units_matched[asked] = next(matching, None)
        unit_rule = self._units_matched[asked]
        return unit_rule.over(self.match(kind)) if unit_rule else self.match(kind)

    def met_by(self, kinds: Collection[str]) -> int:
        """How many rules would serve, if these were the kinds of call."""
        patterns = {rule.pattern for rule in self.listed} - {"*"}
        return sum(any(_matches(pattern, kind) for kind in kinds) for pattern in patterns)

    def unused(self, kinds: Collection[str]) -> list[str]:
        """A warning for each rule that served none of `kinds`, as a misspelt one would not."""
        used = {self.match(kind) for kind in kinds}
        return [
            f"the rule for {quoted(rule.pattern)} on line {rule.line} "
            + (
                "is hidden by rules above it"
                if any(_matches(rule.pattern, kind) for kind in kinds)
                else "matches no call"
            )
            for rule in self.listed
            if rule not in used and rule.pattern != "*"
        ] + [
            f"the rule for the unit {quoted(rule.unit)} on line {rule.line} is never used"
            for rule in self.units
            if rule not in self._units_matched.values()
        ]


def read_rules(path: Path, default: Rule, conventions: Conventions = UNSTATED) -> Rules:
    """An empty cell takes its value from `default`."""
    table = read_table(path, _COLUMNS, conventions)
    if len(table.headings) == 1:
        others = ", ".join(column.name for column in _COLUMNS[1:])
        raise MeekError(f"{path}: besides kind, the header needs one of {others}")
    lines: dict[tuple[str, str], int] = {}
    for row in table:
        matched = (row.text("kind"), row.text("unit"))
        if any(matched) and (first := lines.setdefault(matched, row.line)) != row.line:
            raise row.invalid("kind", f"is already on line {first}")
    listed = [_rule(row, default) for row in table if not row.has("unit")]
    return Rules(default, listed, [_unit_rule(row) for row in table if row.has("unit")])


def _matches(pattern: str, kind: str) -> bool:
    # Only the star is special: real kinds hold brackets and question marks.
    literal = re.sub(r"[\[?]", r"[\g<0>]", " ".join(pattern.casefold().split()))
    return fnmatch.fnmatchcase(kind.casefold(), literal)


def _rule(row: Row, default: Rule) -> Rule:
    duration_s = _length_s(row, "duration") if row.has("duration") else default.duration_s
    reach_s = _length_s(row, "reach") if row.has("reach") else default.reach_s
    if row.has("finish_within"):
        if row.has("reach"):
            raise row.error(None, "give reach or finish_within, not both")
        if (reach_s := _length_s(row, "finish_within") - duration_s) < 0:
            raise row.invalid("finish_within", f"is shorter than the duration of {duration_s:g} s")
    if duration_s + reach_s > limits.WINDOW_S:
        raise row.error(None, f"the window is longer than {limits.WINDOW_S // 86_400} days")
    return Rule(
        duration_s,
        reach_s,
        row.capabilities("requires"),
        skip=_skips(row),
        priority=row.one_of("priority", PRIORITIES) or "routine",
        flexible=row.yes("flexible"),
        together=row.yes("together"),
        pattern=row.required("kind"),
        line=row.line,
    )


def _unit_rule(row: Row) -> UnitRule:
    for column in ("reach", "finish_within", "priority", "flexible", "together"):
        if row.has(column):
            raise row.invalid(column, "is for the whole call, so put it in a rule with no unit")
    duration_s = _length_s(row, "duration") if row.has("duration") else None
    pattern, requires = row.text("kind") or "*", row.capabilities("requires")
    return UnitRule(pattern, row.text("unit"), row.line, requires, duration_s, _skips(row))


def _skips(row: Row) -> bool:
    return row.text("skip").lower() == "skip" or row.yes("skip")


def _length_s(row: Row, column: str) -> float:
    seconds, text = row.seconds(column), row.text(column)
    # Whoever writes 40 under `duration` is more likely to mean minutes than seconds.
    unitless = not re.search(r"[a-z:]", text, re.IGNORECASE)
    if seconds and unitless and key(row.table.headings[column]) != key(column + "_s"):
        raise row.invalid(column, f"needs a unit, as in {text}m or {text}s")
    return seconds
