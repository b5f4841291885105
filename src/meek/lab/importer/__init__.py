"""From an incident log to tasks: find the columns, read the calls, merge them, apply the rules."""

from dataclasses import dataclass
from pathlib import Path

from meek.coordinator.scheduling.model import Task
from meek.files.conventions import UNSTATED, Conventions
from meek.files.sheet import open_sheet
from meek.files.table import RowError
from meek.lab.importer.calls import log_table, read_calls
from meek.lab.importer.checks import far_points, suspect_utc
from meek.lab.importer.detection import Overrides, choose_columns
from meek.lab.importer.headings import USUAL_HEADINGS
from meek.lab.importer.incidents import merge, task_ids
from meek.lab.importer.rules import Rule, Rules
from meek.protocol.errors import MeekError
from meek.protocol.text import count


@dataclass(frozen=True, slots=True)
class Kind:
    name: str
    tasks: int
    rule: Rule


@dataclass(frozen=True, slots=True)
class Imported:
    """Every row of the log is a task, merged into one, or skipped."""

    tasks: list[Task]
    columns: dict[str, str]
    """The heading that was read for each role."""
    rows: int
    merged: int
    skipped: list[RowError]
    kinds: list[Kind]
    warnings: list[str]


def import_log(
    path: Path,
    rules: Rules,
    overrides: Overrides | None = None,
    conventions: Conventions = UNSTATED,
) -> Imported:
    sheet = open_sheet(path, USUAL_HEADINGS, conventions.encoding)
    table = log_table(sheet, choose_columns(sheet, overrides or Overrides()), conventions)
    if rules.listed and "kind" not in table.headings:
        raise MeekError(f"{path}: the rules need a column of kinds; name it with --kind-column")
    calls, skipped = read_calls(table)
    incidents, warnings = merge(calls)
    warnings += rules.unused({incident.call.kind for incident in incidents})

    kept, counts = [], dict[str, int]()
    for incident in incidents:
        kind = incident.call.kind
        if (rule := rules.match(kind)).skip:
            cause = f"the rule on line {rule.line} of the rules skips {kind!r}"
            skipped += [RowError(path, n, table.headings["kind"], cause) for n in incident.lines]
        else:
            kept.append(incident)
            counts[kind] = counts.get(kind, 0) + 1
    skipped.sort(key=lambda error: error.line)
    if not kept:
        raise MeekError(f"no row can be imported; the first is {skipped[0]}")

    firsts = [incident.call for incident in kept]
    ids, renamed = task_ids(firsts)
    tasks = [rules.match(c.kind).task(name, c) for name, c in zip(ids, firsts, strict=True)]
    warnings += renamed + far_points(firsts)
    if bare := table.times("time").lines_without_clock():
        rows = count(len(bare), "row")
        warnings.append(f"{rows} with no time of day, read as midnight (first on line {bare[0]})")
    if table.times("time").all_marked_utc():
        warnings += suspect_utc(firsts, conventions)
    by_count = sorted(counts.items(), key=lambda item: (-item[1], item[0]))
    return Imported(
        tasks=tasks,
        columns=table.headings,
        rows=len(table.rows) + len(table.broken),
        merged=sum(len(incident.lines) - 1 for incident in kept),
        skipped=skipped,
        kinds=[Kind(kind, n, rules.match(kind)) for kind, n in by_count],
        warnings=warnings,
    )
