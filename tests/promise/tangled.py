"""Worlds in which features meet: teams, lost members, amendments, moves, flexible work, closures.

There are more calls than in a plain world, most of them for teams or flexible, and the desk keeps
changing its mind. Every other pair of seeds is on a map, where roads close and open.
"""

import tempfile
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from meek.coordinator.dispatch.inputs import Tick
from meek.protocol.clock import moment
from tests.promise.callers import Callers
from tests.promise.world import World
from tests.support.maps import Sketch


@cache
def town():
    """Streets 400 m apart, over all of a world's places. The folder lasts as long as the map."""
    sketch, folder, lines = Sketch(), tempfile.TemporaryDirectory(), range(-3600, 3601, 400)
    for line in lines:
        sketch.way(*((line, across) for across in lines), tags={"maxspeed": "60"})
        sketch.way(*((across, line) for across in lines), tags={"maxspeed": "60"})
    return sketch.roads(Path(folder.name)), folder


def is_on_the_map(seed):
    return seed // 2 % 2 == 1


class RestlessCallers(Callers):
    FLEXIBLE, TEAM, TOGETHER = 0.55, 0.55, 0.5

    def second_thoughts(self, request):
        orders = [self.amend, self.amend_member, self.move_member, self.move_member, self.overrule]
        orders += [self.duty, *[self.close_roads] * 2 * bool(self.world.travel.path)]
        for _ in range(self.rng.randint(0, 4)):
            at = self.world.now + self.rng.uniform(0, 3000)
            self.world.at(at, partial(self.rng.choice(orders), request))

    def member(self, request):
        """One that has been lost, if there is one."""
        parts = self.world.judge.parts.get(request["id"], ())
        lost = [index for index, part in enumerate(parts) if part.state == "failed"]
        return self.rng.choice(lost or range(len(request.get("team", [0]))))

    def amend_member(self, request):
        rng = self.rng
        change = rng.choice([{"requires": rng.sample("ab", 1)}, {"duration_s": 600}])
        self.world.judge.amended.add(request["id"])
        member = self.member(request) if rng.random() < 0.7 else None
        self.order("amend", "desk", id=request["id"], member=member, **change)

    def move_member(self, request):
        phone = self.rng.choice([None, *sorted(self.world.handsets)])
        self.world.judge.overruled.add(("move", request["id"]))
        self.order("move", "chief", id=request["id"], member=self.member(request), phone=phone)

    def close_roads(self, request):
        world, rng, name = self.world, self.rng, f"c{self.rng.randint(0, 2)}"
        place = rng.choice([self.place(), {"lat": request["lat"], "lon": request["lon"]}])
        until = moment(world.now + rng.choice([900, 3000])).isoformat()
        self.order("close", "chief", id=name, **place, radius_m=rng.choice([300, 900]), until=until)
        if rng.random() < 0.3:
            world.at(world.now + rng.uniform(0, 900), partial(self.order, "open", "chief", id=name))


class TangledWorld(World):
    KINDS, PHONES, CALLS, CALLERS = ("human", "harsh"), (4, 7), (7, 12), RestlessCallers

    TICKS_WITH_MESSAGES = False

    def __init__(self, seed):
        if is_on_the_map(seed):
            self.travel = town()[0]
        super().__init__(seed)

    def spec(self, name):
        """On the map, the roads set the pace. An emulated phone that its top speed held back would
        seem to crawl wherever a road does not point at its task."""
        spec = super().spec(name)
        return replace(spec, max_speed_kmh=80) if self.travel.path else spec

    def step(self, publication=None, said=None, retained=False):
        """Time limits have turns of their own, so that the judge knows what led to each change."""
        self.tick_while_due(None)
        if publication and self.dispatcher:
            super().step(publication, said, retained)
            self.tick_while_due(self.cause)
        elif publication and not retained:
            self.queued.insert(0, (publication, said))

    def tick_while_due(self, cause):
        while self.dispatcher and self.dispatcher.next_due <= self.now:
            self.turn(("step",), Tick(), cause=cause)
