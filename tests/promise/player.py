"""Play a seeded world's tape to a dispatcher, and keep what it publishes.

`recorded.py` also runs this file with the source of commit d1f003e on the path, so it imports no
other test. Arguments: a file of tapes, and a file for the results.
"""

import json
import sys
from pathlib import Path

from meek.coordinator.dispatch.dispatcher import Dispatcher
from meek.coordinator.dispatch.inputs import Input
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
    """The dispatcher of d1f003e, driven as its own seeded worlds drove it."""

    def __init__(self, settings, policy, travel):
        from tests.support.memory_ledger import MemoryLedger

        self.ledger, self.given = MemoryLedger(), (settings, TOPICS, policy)
        self.travel, self.dispatcher = travel, None

    def restart(self, now):
        self.dispatcher = Dispatcher(self.ledger.snapshot(), *self.given, travel=self.travel)

    def pause(self, now):
        self.dispatcher.pause()

    def resume(self, now):
        self.dispatcher.resume(now)

    def step(self, now, message=None, saves=False):
        dispatcher = self.dispatcher
        if message:
            dispatcher.recall(self.ledger.find(dispatcher.lacks([message])))
        if puzzle := dispatcher.puzzle(now, message):
            puzzle.solve()
            dispatcher.take(puzzle, now)
        if message:
            dispatcher.handle(message, now)
        dispatcher.tick(now)
        if saves:
            dispatcher.save_positions()
        self.ledger.commit(changes := dispatcher.drain())
        return changes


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
    driver, published = driver_class(settings, POLICIES[tape["policy"]], travel), []
    running, now = False, 0.0

    def step(*given):
        changes = driver.step(now, *given)
        sent = (*changes.retained, *changes.replies)
        published.extend((now, each.topic, each.payload.decode()) for each in sent)

    for at, event, *details in tape["events"]:
        while running and driver.dispatcher.next_due < at:
            now = max(now, driver.dispatcher.next_due)
            step()
        now = at
        if event == "step":
            sent, saves = details
            step(sent and Input.parse(TOPICS.route(sent[0]), sent[1].encode(), now, sent[2]), saves)
        elif event != "crash":
            getattr(driver, event)(now)
        running = event != "crash"
    return published


if __name__ == "__main__":
    with Path(sys.argv[1]).open() as tapes, Path(sys.argv[2]).open("w") as results:
        for line in tapes:
            print(json.dumps(play(Released, json.loads(line))), file=results)
