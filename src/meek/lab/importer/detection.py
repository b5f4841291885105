"""Which table of a file is the log, and what each of its columns holds."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

from meek.files.conventions import Conventions
from meek.files.notices import quoted
from meek.files.sheet import Sheet, key, open_sheets, several_tables
from meek.lab.importer.headings import USUAL_HEADINGS
from meek.lab.importer.label_columns import Evidence, choose_id, choose_kind
from meek.lab.importer.overrides import Overrides
from meek.lab.importer.place_columns import PlaceChoice, choose_place
from meek.lab.importer.samples import Sample, Samples
from meek.lab.importer.time_columns import choose_time
from meek.lab.importer.times import Timing
from meek.lab.importer.units import choose_units
from meek.protocol.errors import MeekError


@dataclass(frozen=True, slots=True)
class Layout:
    sheet: Sheet
    timing: Timing
    place: PlaceChoice
    labels: dict[str, Sample]
    """Those that it has of id, kind, unit, unit_type, on_scene and cleared."""
    warnings: list[str]

    @property
    def headings(self) -> dict[str, str]:
        """What is read for each role."""
        parts = {"date": self.timing.date, "time": self.timing.columns[len(self.timing.date) :]}
        first, *others = self.place.sources
        pair = first.columns[::-1] if first.turned else first.columns
        roles = ("lat", "lon") if pair[1:] else ("location",)
        parts |= {role: (column,) for role, column in zip(roles, pair, strict=True)}
        parts["other_place"] = tuple(column for source in others for column in source.columns)
        parts |= {role: (column,) for role, column in self.labels.items()}
        return {role: " and ".join(s.heading for s in part) for role, part in parts.items() if part}


def find_layout(
    path: Path,
    told: Overrides,
    conventions: Conventions,
    rules_met: Callable[[Collection[str]], int],
    teams: bool,
) -> Layout:
    """Of a workbook's sheets or an archive's files, the one that has times and places is read."""
    sheets = open_sheets(path, USUAL_HEADINGS, conventions.encoding)
    if told.sheet:
        sheets = [_named(sheets, told.sheet)]
    layouts, faults = [], []
    for sheet in sorted(sheets, key=lambda sheet: -sheet.length):
        try:
            layouts.append(_layout(Samples(sheet), told, conventions, rules_met, teams))
        except MeekError as error:
            faults.append(MeekError(f"{error} (in {quoted(sheet.name)})") if sheets[1:] else error)
    if not layouts:
        raise faults[0]
    if layouts[1:]:
        raise several_tables([layout.sheet for layout in layouts], "choose one with --sheet")
    if others := [quoted(sheet.name) for sheet in sheets if sheet is not layouts[0].sheet]:
        read = quoted(layouts[0].sheet.name)
        layouts[0].warnings.append(f"read {read}, and not {', '.join(others[:9])}; --sheet chooses")
    return layouts[0]


def _named(sheets: list[Sheet], name: str) -> Sheet:
    found = [sheet for sheet in sheets if sheet.name == name]
    found = found or [sheet for sheet in sheets if key(name) and key(name) in key(sheet.name)]
    if len(found) != 1:
        names = ", ".join(quoted(sheet.name) for sheet in sheets if sheet.name) or "one table"
        raise MeekError(f"--sheet {name!r} must name one table of {sheets[0].path}: it has {names}")
    return found[0]


def _layout(
    samples: Samples,
    told: Overrides,
    conventions: Conventions,
    rules_met: Callable[[Collection[str]], int],
    teams: bool,
) -> Layout:
    place = choose_place(samples, told, conventions.timezone)
    places = {n: at for source in place.sources[::-1] for n, at in source.places().items()}
    time = choose_time(samples, told, conventions, places)
    warnings = time.warnings + place.warnings

    labels = {
        role: samples.named(name)
        for role, name in (("id", told.id), ("kind", told.kind))
        if name and name.lower() != "none"
    }

    def free() -> list[Sample]:
        taken = [*time.timing.columns, *labels.values()]
        taken += [column for source in place.sources for column in source.columns]
        return [sample for sample in samples if sample not in taken]

    for role, name, choose in [
        ("id", told.id, choose_id),
        ("kind", told.kind, lambda evidence: choose_kind(evidence, rules_met)),
    ]:
        if name is None:
            column, remarks = choose(Evidence(free(), time.readings, places, samples.rows))
            labels |= {role: column} if column else {}
            warnings += remarks
    units, remarks = choose_units(samples, told, free(), teams)
    return Layout(samples.sheet, time.timing, place, labels | units, warnings + remarks)
