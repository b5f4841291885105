"""Play a seeded world's tape to a dispatcher, and keep what it publishes.

`recorded.py` also runs this file with the source of commit d1f003e on the path, so it imports no
other test. Arguments: a file of tapes, and a file for the results.
"""

import json
import sys
from pathlib import Path

from meek.coordinator.dispatch import inputs
from meek.coordinator.dispatch.dispatcher import Dispatcher
from meek.coordinator.scheduling.policies import BUILT_IN
from meek.coordinator.scheduling.policies.forecast import MeekSettings
from meek.coordinator.scheduling.policies.meek import Meek
from meek.coordinator.scheduling.posts import PostSettings
from meek.coordinator.settings import Settings
from meek.protocol.topics import Topics
from meek.travel.straight import STRAIGHT_LINE

TOPICS = Topics()
POLICIES = {**BUILT_IN, "meek": Meek(MeekSettings(points=16))}


class Released:
    """The dispatcher of d1f003e, driven as its own simulator drove it."""

    def __init__(self, publish, settings, policy, travel):
        from tests.support.memory_ledger import MemoryLedger

        self.ledger, self.given = MemoryLedger(), (settings, TOPICS, policy)
        self.publish, self.travel = publish, travel

    def restart(self, now):
        self.dispatcher = Dispatcher(self.ledger.snapshot(), *self.given, travel=self.travel)

    def pause(self, now):
        self.dispatcher.pause()

    def resume(self, now):
        self.dispatcher.resume(now)

    def step(self, now, sent=None, saves=False):
        dispatcher = self.dispatcher
        if sent:
            message = inputs.Input.parse(TOPICS.route(sent[0]), sent[1].encode(), now, sent[2])
            dispatcher.recall(self.ledger.find(dispatcher.lacks([message])))
            self.solve(dispatcher.puzzle(now, message), now)
            dispatcher.handle(message, now)
        dispatcher.tick(now)
        self.solve(dispatcher.puzzle(now), now)
        if saves:
            dispatcher.save_positions()
        self.ledger.commit(changes := dispatcher.drain())
        self.publish(changes)

    def solve(self, puzzle, now):
        if puzzle:
            puzzle.solve()
            self.dispatcher.take(puzzle, now)


class Present:
    def __init__(self, publish, settings, policy, travel):
        from meek.coordinator.memory import MemoryCoordinator, MemoryLedger

        given = (MemoryLedger(), publish, settings, policy)
        self.start = lambda: MemoryCoordinator(*given, travel=travel)

    def restart(self, now):
        self.coordinator = self.start()
        self.dispatcher = self.coordinator.dispatcher

    def pause(self, now):
        self.coordinator.turn(now, inputs.Chore.PAUSE)

    def resume(self, now):
        self.coordinator.turn(now, inputs.Chore.RESUME, inputs.Tick())

    def step(self, now, sent=None, saves=False):
        given = [inputs.Tick(), *[inputs.Chore.SAVE_POSITIONS] * saves]
        if sent:
            route = TOPICS.route(sent[0])
            given.insert(0, inputs.Incoming.parse(route, sent[1].encode(), now, sent[2]))
        self.coordinator.turn(now, *given)


def play(driver_class, tape):
    """Each publication as its time, topic and payload. The dispatcher wakes when it asks to."""
    posts = PostSettings() if tape["posts"] else None
    settings = Settings(
        supervisors=frozenset({"chief"}), give_up_s=3600, posts=posts, replan=tape["replan"]
    )
    travel = STRAIGHT_LINE
    if tape["map"]:
        from meek.travel.roads import load_roads

        travel = load_roads(Path(tape["map"]))
    published, running, now = [], False, 0.0

    def publish(changes):
        sent = (*changes.retained, *changes.replies)
        published.extend([now, each.topic, each.payload.decode()] for each in sent)

    driver = driver_class(publish, settings, POLICIES[tape["policy"]], travel)
    for at, event, *details in tape["events"]:
        while running and driver.dispatcher.next_due < at:
            driver.step(now := max(now, driver.dispatcher.next_due))
        now, running = at, event != "crash"
        if running:
            getattr(driver, event)(now, *details)
    return published


if __name__ == "__main__":
    with Path(sys.argv[1]).open() as tapes, Path(sys.argv[2]).open("w") as results:
        for line in tapes:
            print(json.dumps(play(Released, json.loads(line))), file=results)
