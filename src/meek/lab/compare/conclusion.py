"""What a comparison found, and what that rests on, in sentences."""

from collections.abc import Sequence

import numpy as np

from meek.lab.compare.results import BASELINE, HINDSIGHT, FleetResults, Result
from meek.lab.conditions import Conditions
from meek.lab.scenario import Scenario
from meek.protocol.clock import moment
from meek.protocol.text import count, span

_ENOUGH = 0.95


def chosen_fleet(fleets: Sequence[FleetResults]) -> FleetResults:
    """The smallest that is enough, or else the largest."""
    enough = (fleet for fleet in fleets if _best(fleet).overall.measures.acceptance_rate >= _ENOUGH)
    return next(enough, fleets[-1])


def answer(fleets: Sequence[FleetResults]) -> list[str]:
    """The first sentence is the headline."""
    fleet = chosen_fleet(fleets)
    best, size = _best(fleet), len(fleet.phones)
    measures, kept = best.overall.measures, best.overall.fulfilment
    sentences = [
        f"{count(size, 'responder')}, with the policy {best.policy}, "
        f"{'accepts' if size == 1 else 'accept'} {measures.acceptance_rate:.1%} of the tasks."
    ]
    if len(fleets) > 1:
        sentences.append(
            f"That is the smallest fleet tried that accepts at least {_ENOUGH:.0%}."
            if measures.acceptance_rate >= _ENOUGH
            else f"That is the largest fleet tried, and none accepts {_ENOUGH:.0%}."
        )
    if measures.mean_wait_s is not None:
        sentences.append(f"An accepted task waits {measures.mean_wait_s / 60:,.1f} min on average.")
    if kept and measures.accepted:
        late, failed = (n / measures.accepted for n in (kept.late, kept.failed))
        sentences.append(f"Of those accepted, {late:.1%} begin late and {failed:.1%} fail.")
    if len(fleet.results) > 1:
        sentences.append("No policy tried accepts more with this fleet.")
    if lead := best.lead_points:
        doubt = "" if lead.low > 0 else ", which on this log may be chance"
        sentences.append(f"It leads {BASELINE} by {lead.mean:.1f} points{doubt}.")
    return sentences


def about_tasks(scenario: Scenario, conditions: Conditions) -> str:
    tasks = scenario.tasks
    first, last = (f"{moment(task.arrival):%Y-%m-%d %H:%M}" for task in (tasks[0], tasks[-1]))
    turnout_s = conditions.settings.turnout_s
    return f"{count(len(tasks), 'task')} from {first} to {last} UTC; turnout {turnout_s:g} s."


def assumptions(scenario: Scenario, conditions: Conditions) -> list[str]:
    members = [member for task in scenario.tasks for member in task.members]
    reach = _spread([m.start_by - max(m.not_before, m.arrival) for m in members])
    work = _spread([member.duration_s for member in members])
    way = "travel in straight lines at their top speed"
    if conditions.habits.travel.path:
        way = f"take the roads of {conditions.habits.travel.path.name}"
    if speed_kmh := conditions.habits.stated_speed_kmh:
        way += f", though they are planned in straight lines at {speed_kmh:g} km/h"
    if not conditions.realistic:
        conduct = "do exactly as booked"
    else:
        work_s = "its recorded time" if scenario.actual_s else "a time drawn around its estimate"
        conduct = f"behave as people do: work takes {work_s}, trips vary, and signal comes and goes"
    waits = (
        "at a post if one is suggested" if conditions.settings.posts else "where they last worked"
    )
    return [
        f"A task must be begun within {reach}, and is booked for {work}. Unless your log gave "
        "these, they are the importer's assumptions.",
        f"Responders {way}, and {conduct}. They wait {waits}. A rejected task is not tried again.",
    ]


def _best(fleet: FleetResults) -> Result:
    """Of policies that accept as many, the one with the shortest wait."""
    return min(
        (result for result in fleet.results if result.policy != HINDSIGHT),
        key=lambda r: (-r.overall.measures.accepted, r.overall.measures.mean_wait_s or 0),
    )


def _spread(times_s: Sequence[float]) -> str:
    least, middle, most = (span(float(s)) for s in np.percentile(times_s, [0, 50, 100]))
    return least if least == most else f"{least} to {most} (median {middle})"
