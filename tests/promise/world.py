"""The real dispatcher and the real phones, with the clock, the network and the disk replaced.

Everything follows from one seed. An odd seed has faulty phones. An even one has healthy phones and
troubles too brief to cost a booking, so there every accepted task must be done as first booked.
"""

import heapq
import itertools
import json
import random
from functools import partial

from meek.coordinator.dispatch import views
from meek.coordinator.dispatch.dispatcher import Dispatcher
from meek.coordinator.dispatch.inputs import Input
from meek.coordinator.scheduling.policies import BUILT_IN
from meek.coordinator.scheduling.policies.forecast import MeekSettings
from meek.coordinator.scheduling.policies.meek import Meek
from meek.coordinator.settings import Settings
from meek.phone_agent.behaviour import EmulatedPhone
from meek.phone_agent.faults import FAULTS
from meek.phone_agent.habits import Habits, PhoneSpec
from meek.protocol.clock import moment
from meek.protocol.messages import Assignments, Presence
from meek.protocol.topics import Publication, Topics
from meek.travel.geo import Place
from tests.promise.judge import Judge
from tests.support.memory_ledger import MemoryLedger

START = 1_799_139_600.0
CALLS_FOR_S, CRASHES_FOR_S, RUNS_FOR_S = 3600, 2 * 3600, 6 * 3600
TOPICS = Topics()
SETTINGS = Settings(supervisors=frozenset({"chief"}))


class Handset:
    """A phone's connection: presence, a will, and the retained plan on connecting."""

    def __init__(self, world, phone):
        self.world, self.phone, self.name = world, phone, phone.spec.id
        self.token, self.wake_at, self.tokens = None, None, itertools.count()

    def connect(self):
        world = self.world
        self.token = f"{self.name}-{next(self.tokens)}"
        self.presence(True)
        self.say(self.phone.greet(world.now))
        if plan := world.retained.get(TOPICS.assignments(self.name)):
            self.hear(plan)

    def drop(self, with_will=True):
        if self.token and with_will:
            self.presence(False)
        self.token = None

    def presence(self, online):
        at = moment(self.world.now) if online else None
        payload = Presence(online=online, connection=self.token, at=at).encode()
        self.world.send(Publication(TOPICS.presence(self.name), payload, True), lossy=False)

    def hear(self, payload):
        if self.token and payload:
            self.say(self.phone.hear(Assignments.model_validate_json(payload), self.world.now))

    def wake(self, at):
        if at == self.wake_at:
            self.wake_at = None
            self.say(self.phone.advance(self.world.now))

    def say(self, publications):
        for publication in publications:
            self.world.judge.phone_said(self.name, publication)
            if self.token:
                self.world.send(publication)
        if bool(self.token) != self.phone.has_signal:
            self.connect() if self.phone.has_signal else self.drop()
        if self.phone.next_wake != self.wake_at:
            self.wake_at = self.phone.next_wake
            self.world.at(self.wake_at, partial(self.wake, self.wake_at))


class World:
    def __init__(self, seed):
        rng = self.rng = random.Random(seed)
        self.now, self.agenda, self.order = START, [], itertools.count()
        self.harsh = seed % 2 == 1
        self.loss = rng.choice([0, 0.05, 0.2]) if self.harsh else 0
        self.doubling = rng.choice([0, 0.3])
        self.delay_s = rng.choice([1, 20, 200] if self.harsh else [0.1, 3, 10])
        self.crashing = rng.choice([0, 0.01, 0.03])
        policies = {**BUILT_IN, "meek": Meek(MeekSettings(points=16))}
        self.policy = policies[rng.choice(["greedy", "random", "thrifty", "meek"])]
        self.ledger, self.retained, self.queued, self.owed = MemoryLedger(), {}, [], []
        self.dispatcher, self.tick_at, self.answered = None, None, set()
        self.restarted_at = START
        self.judge = Judge(self, SETTINGS)

        chances = {name: rng.choice([0, 0.05, 0.3]) for name in FAULTS}
        habits = Habits(120, 30, chances if self.harsh else {"blip": 0.2}, seed)
        self.handsets = {}
        for name in (f"p{i}" for i in range(rng.randint(2, 4))):
            skills = frozenset(rng.sample("ab", rng.randint(1, 2)))
            spec = PhoneSpec(name, self.place(), skills, rng.choice([20, 60]))
            self.handsets[name] = Handset(self, EmulatedPhone(spec, habits, TOPICS, START))
            self.at(START, self.handsets[name].connect)
        self.at(START, self.restart)
        for number in range(rng.randint(4, 9)):
            self.at(START + rng.uniform(30, CALLS_FOR_S), partial(self.call, f"t{number}"))
        for _ in range(rng.randint(0, 2)):
            self.at(START + rng.uniform(0, 2 * CALLS_FOR_S), self.wipe_broker)

    def place(self):
        return Place(self.rng.uniform(47.58, 47.64), self.rng.uniform(-122.37, -122.29))

    def at(self, when, action):
        heapq.heappush(self.agenda, (max(when, self.now), next(self.order), action))

    def run(self):
        while self.agenda and self.agenda[0][0] < START + RUNS_FOR_S:
            self.now, _, action = heapq.heappop(self.agenda)
            action()
            if self.now > START + 1.2 * CALLS_FOR_S and self.quiet():
                break
        self.judge.at_the_end()
        return self

    def quiet(self):
        idle = self.dispatcher and not self.dispatcher.board.tasks
        return idle and self.answered >= self.judge.submitted.keys()

    # Clients

    def call(self, task):
        rng, place = self.rng, self.place()
        request = {
            "id": task,
            "lat": place.lat,
            "lon": place.lon,
            "requires": rng.sample("ab", rng.randint(0, 1)),
            "duration_s": rng.choice([0, 300, 1200]),
            "not_before": moment(self.now + rng.choice([0, 0, 1500])).isoformat(),
            "start_within_s": rng.choice([600, 1800, 4000]),
            "sent_at": moment(self.now).isoformat(),
        }
        self.judge.submitted[task] = request
        self.submit(request)
        if self.harsh and rng.random() < 0.4:
            op = rng.choice(["cancel", "move", "complete"])
            payload = json.dumps({"id": task, "request": op}).encode()
            order = Publication(TOPICS.request(op, "chief"), payload)
            self.at(self.now + rng.uniform(0, 2000), partial(self.send, order))

    def submit(self, request):
        if request["id"] not in self.answered:
            self.send(Publication(TOPICS.request("submit", "desk"), json.dumps(request).encode()))
            self.at(self.now + 45, partial(self.submit, request))

    # The network and the broker

    def carry(self, action, lossy=True):
        copies = 1 + (self.rng.random() < self.doubling)
        for _ in range(0 if lossy and self.rng.random() < self.loss else copies):
            self.at(self.now + self.rng.uniform(0, self.delay_s), action)

    def send(self, publication, lossy=True):
        self.carry(partial(self.reach_broker, publication), lossy)

    def reach_broker(self, publication):
        if publication.retain:
            self.retained[publication.topic] = publication.payload
        if self.dispatcher:
            self.step(publication)
        else:
            self.queued.append(publication)

    def publish(self, publications):
        for publication in publications:
            self.judge.published(publication)
            route = TOPICS.route(publication.topic)
            if publication.retain:
                self.retained[publication.topic] = publication.payload
            if route.kind == "assignments":
                self.carry(partial(self.handsets[route.name].hear, publication.payload))
            elif route == ("reply", "desk", ""):
                self.carry(partial(self.answered.add, json.loads(publication.payload)["id"]))

    def wipe_broker(self):
        self.retained.clear()
        self.queued.clear()
        if self.dispatcher:
            self.dispatcher.pause()
            self.reconnect()
        for handset in self.handsets.values():
            handset.drop(with_will=False)
            handset.say([])

    # The coordinator, as its service runs it

    def step(self, publication=None, retained=False):
        dispatcher = self.dispatcher
        if publication:
            route = TOPICS.route(publication.topic)
            event = Input.parse(route, publication.payload, self.now, retained)
            dispatcher.recall(self.ledger.find(dispatcher.lacks([event])))
            dispatcher.handle(event, self.now)
        dispatcher.tick(self.now)
        if self.rng.random() < 0.3:
            dispatcher.save_positions()
        changes = dispatcher.drain()
        # Healthy phones are promised a quiet spell after each restart.
        calm = not self.harsh and self.now < self.restarted_at + 300
        calm |= self.now > START + CRASHES_FOR_S
        crashes = self.rng.random() < self.crashing and not calm
        if not crashes or self.rng.random() < 0.5:
            self.ledger.commit(changes)
            self.judge.committed(changes)
            self.owed += changes.owed
        if crashes:
            self.dispatcher = self.tick_at = None
            if publication and not retained:
                self.queued.insert(0, publication)  # it was never acknowledged
            self.at(self.now + self.rng.uniform(1, 900 if self.harsh else 20), self.restart)
            return
        self.publish([*changes.retained, *changes.replies])
        self.owed.clear()
        if dispatcher.next_due != self.tick_at:
            self.tick_at = dispatcher.next_due
            self.at(self.tick_at, partial(self.tick, self.tick_at))

    def tick(self, at):
        if self.dispatcher and at == self.tick_at:
            self.tick_at = None
            self.step()

    def restart(self):
        self.dispatcher = Dispatcher(self.ledger.snapshot(), SETTINGS, TOPICS, self.policy)
        self.publish(self.owed)
        self.reconnect()

    def reconnect(self):
        dispatcher, self.restarted_at = self.dispatcher, self.now
        self.judge.hearing_since = None
        finished = (r for r in self.ledger.find(self.ledger.tasks) if r.finished)
        self.publish(
            [*dispatcher.retained(), *(views.status(r, TOPICS, "epoch") for r in finished)]
        )
        self.queued.sort(key=lambda publication: "/tasks/" in publication.topic)
        while self.dispatcher and self.queued and "/phones/" in self.queued[0].topic:
            self.step(self.queued.pop(0))
        for topic, payload in list(self.retained.items()):
            if self.dispatcher and payload and topic.endswith(("/state", "/presence")):
                self.step(Publication(topic, payload), retained=True)
        if self.dispatcher:
            dispatcher.resume(self.now)
            self.judge.hearing_since = self.now
            self.step()
        while self.dispatcher and self.queued:
            self.step(self.queued.pop(0))
