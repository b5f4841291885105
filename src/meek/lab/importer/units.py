"""The units of a log that has a row for each: their columns, and their times on scene."""

from collections.abc import Callable, Sequence

from meek.files.notices import quoted
from meek.lab.importer import vocabulary as v
from meek.lab.importer.overrides import Overrides
from meek.lab.importer.samples import Sample, Samples, close_call
from meek.lab.importer.time_columns import holds_clocks, holds_dates

_ARRIVED = {"scene", "onscene", "arrived", "arrival", "arrive", "arriving", "arv", "arr", "ia"}
_ARRIVED |= {"attendance", "ankunft", "eintreffen", "arrivee", "llegada", "chegada", "arrivo"}
# The unit is free again; or, less to the point, it has left or the whole incident is over.
_FREE = {"available", "clear", "cleared", "free", "released", "mav", "frei", "disponible"}
_OVER = {"left", "leave", "departure", "close", "closed", "end", "finish", "finished", "completed"}
_OVER |= {"ende", "fin", "fim", "fine", "cierre", "einde"}


def choose_units(
    samples: Samples, told: Overrides, free: Sequence[Sample], teams: bool
) -> tuple[dict[str, Sample], list[str]]:
    """By role, and warnings. Without teams only times on scene are read, and only if asked for."""
    times = [s for s in free if holds_dates(s) or holds_clocks(s)]
    times = [
        s for s in times if s.mostly(lambda text: "00:00:00" not in text and ":" in text)
    ] or times
    names = [s for s in free if s.words & v.UNIT and s not in times and s.distinct > 1]
    names = [s for s in names if not s.words & (v.TIME | {"sequence", "count", "units", "total"})]
    types = [s for s in names if s.words & (v.KIND | v.CATEGORY)]
    at_scene = [s for s in times if not s.words & {"hospital", "destination", "patient"}]

    def saying(words: set[str], unless: set[str]) -> list[Sample]:
        found = [s for s in at_scene if s.words & words and not s.words & unless]
        return sorted(found, key=lambda s: not s.words & v.UNIT)

    roles: dict[str, tuple[str | None, Callable[[], list[Sample]]]] = {
        "on_scene": (told.on_scene, lambda: saying(_ARRIVED, _FREE | _OVER)),
        "cleared": (told.cleared, lambda: saying(_FREE, set()) or saying(_OVER, set())),
    }
    if teams:
        roles["unit"] = (told.unit, lambda: [s for s in names if s not in types])
        roles["unit_type"] = (told.unit_type, lambda: types)
    elif not (told.on_scene or told.cleared):
        return {}, []
    chosen, warnings = {}, []
    for role, (name, candidates) in roles.items():
        if name and name.lower() != "none":
            chosen[role] = samples.named(name)
        elif not name and (found := candidates()):
            chosen[role], label = found[0], role.replace("_", "-")
            others = (quoted(s.heading) for s in found[1:])
            first = quoted(found[0].heading)
            warnings += close_call(f"{label} column", first, others, f"--{label}-column")
    for role, what in [("on_scene", "arrived"), ("cleared", "was free again")]:
        if role not in chosen and not roles[role][0]:
            flag = f"--{role.replace('_', '-')}-column"
            warnings.append(f"no times on scene: no column says when a unit {what} ({flag})")
            break
    return chosen, warnings
