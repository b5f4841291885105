"""From an incident log to tasks: find the columns, read the calls, merge them, apply the rules."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from meek.coordinator.scheduling.model import Task
from meek.files.conventions import UNSTATED, Conventions
from meek.files.table import RowError, Table
from meek.lab.importer.calls import log_table, read_calls
from meek.lab.importer.checks import FarPoint, far_points, half_days, suspect_utc
from meek.lab.importer.detection import Layout, find_layout
from meek.lab.importer.incidents import Call, Incident, Visit, merge, task_ids
from meek.lab.importer.losses import much_lost, sum_up_far
from meek.lab.importer.overrides import Overrides
from meek.lab.importer.rules import Rule, Rules
from meek.lab.scenario import MemberKey
from meek.protocol import limits
from meek.protocol.errors import MeekError
from meek.protocol.text import count

Members = list[tuple[Rule, Visit]]


@dataclass(frozen=True, slots=True)
class Kind:
    name: str
    tasks: int
    rule: Rule


@dataclass(frozen=True, slots=True)
class Imported:
    """Every row of the log is a task, merged into one, or skipped."""

    tasks: list[Task]
    actual_s: dict[MemberKey, float]
    columns: dict[str, str]
    """The heading that was read for each role."""
    rows: int
    merged: int
    skipped: list[RowError]
    far: list[FarPoint]
    kinds: list[Kind]
    warnings: list[str]


def import_log(
    path: Path,
    rules: Rules,
    overrides: Overrides | None = None,
    conventions: Conventions = UNSTATED,
    teams: bool = False,
) -> Imported:
    layout = find_layout(path, overrides or Overrides(), conventions, rules.met_by, teams)
    if "kind" not in layout.labels and any(rule.pattern != "*" for rule in rules.listed):
        raise MeekError(f"{path}: the rules need a column of kinds; name it with --kind-column")
    if rules.units and not teams:
        raise MeekError(f"the rule on line {rules.units[0].line} is for a unit; pass --teams")
    table = log_table(layout, conventions)
    calls, lost = read_calls(table, layout)
    calls, lost = _without_stand_ins(path, calls, lost)
    incidents, merge_warnings = merge(calls)

    kept, skipped = [], [*lost]
    for incident in incidents:
        members = _members(incident, rules, teams)
        if staying := [(rule, visit) for rule, visit in members if not rule.skip]:
            kept.append((incident, staying))
        else:
            cause = (
                f"the rule on line {members[0][0].line} of the rules skips {incident.call.kind!r}"
            )
            column = table.headings.get("kind")
            skipped += [RowError(path, row.line, column, cause) for row in incident.rows]
    skipped.sort(key=lambda error: error.line)
    if not kept:
        raise MeekError(f"no row can be imported; the first is {skipped[0]}")

    firsts = [incident.call for incident, _ in kept]
    ids, renamed = task_ids(firsts)
    tasks, actual_s = [], dict[MemberKey, float]()
    for name, (incident, members) in zip(ids, kept, strict=True):
        members = members[: limits.TEAM]
        tasks.append(Task.of_team([rule.task(name, incident.call) for rule, _ in members]))
        stays = enumerate(visit.on_scene_s for _, visit in members)
        actual_s |= {(name, n): stay_s for n, stay_s in stays if stay_s is not None}

    rows, far = len(table.rows) + len(table.broken), far_points(firsts)
    counts = Counter(call.kind for call in firsts)
    warnings = [
        *layout.warnings,
        *merge_warnings,
        *rules.unused({incident.call.kind for incident in incidents}),
        *renamed,
        *sum_up_far(far),
        *_about_times(table, layout, firsts, conventions),
        *_about_teams(kept, layout, teams),
        *much_lost(lost, rows, layout.place.advice),
    ]
    return Imported(
        tasks=tasks,
        actual_s=actual_s,
        columns=layout.headings,
        rows=rows,
        merged=sum(len(incident.rows) - 1 for incident, _ in kept),
        skipped=skipped,
        far=far,
        kinds=[
            Kind(kind, n, rules.match(kind))
            for kind, n in sorted(counts.items(), key=lambda item: (-item[1], item[0]))
        ],
        warnings=warnings,
    )


def _without_stand_ins(
    path: Path, calls: list[Call], lost: list[RowError]
) -> tuple[list[Call], list[RowError]]:
    missing = {p.call.line: p.call.place for p in far_points(calls) if p.stands_for_none}
    cause = "the place is {0.lat:g}, {0.lon:g}, far from the rest, so it stands for none"
    lost = lost + [RowError(path, line, None, cause.format(at)) for line, at in missing.items()]
    return [c for c in calls if c.line not in missing], sorted(lost, key=lambda error: error.line)


def _members(incident: Incident, rules: Rules, teams: bool) -> Members:
    """Without teams, one responder stays as long as the unit that stayed longest."""
    rule, visits = rules.match(incident.call.kind), incident.visits()
    if rule.skip or not teams:
        longest = max(visits, key=lambda visit: (visit.on_scene_s is not None, visit.on_scene_s))
        return [(replace(rule, together=False) if rule.together else rule, longest)]
    return [(rules.for_member(incident.call.kind, visit), visit) for visit in visits]


def _about_times(
    table: Table, layout: Layout, calls: Sequence[Call], conventions: Conventions
) -> list[str]:
    warnings, times = half_days(calls, conventions.timezone), table.times("time")
    if bare := times.lines_without_clock():
        rows = count(len(bare), "row")
        warnings.append(f"{rows} with no time of day, read as midnight (first on line {bare[0]})")
    if layout.timing.to_the_hour:
        warnings.append("the log gives hours and no minutes, so each hour's calls arrive at once")
    if times.all_marked_utc() and not layout.timing.says_utc:
        warnings += suspect_utc(calls, conventions)
    return warnings


def _about_teams(kept: list[tuple[Incident, Members]], layout: Layout, teams: bool) -> list[str]:
    warnings = []
    if teams and not any(members[1:] for _, members in kept):
        warnings.append("no incident has several units, so there are no teams")
    if large := [incident.call.line for incident, members in kept if members[limits.TEAM :]]:
        incidents = count(len(large), "incident")
        warnings.append(f"{incidents} cut to a team's {limits.TEAM} units (line {large[0]})")
    visits = [visit for _, members in kept for _, visit in members]
    unknown = sum(visit.on_scene_s is None for visit in visits)
    if unknown and {"on_scene", "cleared"} <= layout.labels.keys():
        warnings.append(f"{unknown:,} of {len(visits):,} times on scene are missing or unreadable")
    return warnings
