"""Rules that give each kind of call its capabilities, duration and deadline."""

import fnmatch
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from meek.coordinator.scheduling.model import Task
from meek.files.conventions import UNSTATED, Conventions
from meek.files.notices import quoted
from meek.files.sheet import key
from meek.files.table import Column, Row, read_table
from meek.lab.importer.calls import Call
from meek.protocol import limits
from meek.protocol.errors import MeekError

_COLUMNS = [
    Column("kind", ("type", "call type", "pattern"), unique=True),
    Column("requires", ("capabilities",), required=False),
    Column("duration", ("duration_s",), required=False),
    Column("reach", ("reach_s",), required=False),
    Column("finish_within", ("finish_within_s",), required=False),
    Column("skip", required=False),
]
_YES, _NO = {"yes", "y", "true", "1", "x", "skip"}, {"no", "n", "false", "0"}


@dataclass(frozen=True, slots=True)
class Rule:
    duration_s: float
    reach_s: float
    """The work must start within this of the call."""
    requires: frozenset[str] = frozenset()
    skip: bool = False
    pattern: str = "*"
    line: int | None = None
    """In the rules file. None for the rule that the flags make."""

    def task(self, name: str, call: Call) -> Task:
        finish_by = call.time + self.reach_s + self.duration_s
        return Task(
            name, call.time, call.place, self.requires, self.duration_s, call.time, finish_by
        )


class Rules:
    """The first listed rule that matches a kind serves it, or else the default."""

    def __init__(self, default: Rule, listed: Sequence[Rule] = ()) -> None:
        if default.duration_s + default.reach_s > limits.WINDOW_S:
            days = limits.WINDOW_S // 86_400
            raise MeekError(f"--reach and --duration may add up to {days} days at most")
        self.default, self.listed = default, listed
        self._matched: dict[str, Rule] = {}

    def match(self, kind: str) -> Rule:
        if kind not in self._matched:
            matching = (rule for rule in self.listed if _matches(rule.pattern, kind))
            self._matched[kind] = next(matching, self.default)
        return self._matched[kind]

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
        ]


def read_rules(path: Path, default: Rule, conventions: Conventions = UNSTATED) -> Rules:
    """An empty cell takes its value from `default`."""
    table = read_table(path, _COLUMNS, conventions)
    if len(table.headings) == 1:
        others = ", ".join(column.name for column in _COLUMNS[1:])
        raise MeekError(f"{path}: besides kind, the header needs one of {others}")
    return Rules(default, [_rule(row, default) for row in table])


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
    if row.has("skip") and row.text("skip").lower() not in _YES | _NO:
        raise row.invalid("skip", "must be yes, no or empty")
    skip, requires = row.text("skip").lower() in _YES, row.capabilities("requires")
    return Rule(duration_s, reach_s, requires, skip, row.required("kind"), row.line)


def _length_s(row: Row, column: str) -> float:
    seconds, text = row.seconds(column), row.text(column)
    # Whoever writes 40 under `duration` is more likely to mean minutes than seconds.
    unitless = not re.search(r"[a-z:]", text, re.IGNORECASE)
    if seconds and unitless and key(row.table.headings[column]) != key(column + "_s"):
        raise row.invalid(column, f"needs a unit, as in {text}m or {text}s")
    return seconds
