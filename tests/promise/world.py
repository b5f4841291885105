"""The real dispatcher and the real phones, with the clock, the network and the disk replaced.

Everything follows from one seed, which makes one of three kinds of world:
- calm: phones do as booked, and troubles are too brief to cost a booking;
- human: people as they are, with worse luck than `--realistic` gives them, on a fair network;
- harsh: every fault of a phone too, a network that loses and delays, and long outages.
"""

import json
import math
import random
from dataclasses import replace
from functools import partial

from meek.coordinator.dispatch.inputs import Chore, Incoming, Tick
from meek.coordinator.memory import MemoryCoordinator, MemoryLedger
from meek.coordinator.scheduling.policies import BUILT_IN
from meek.coordinator.scheduling.policies.forecast import MeekSettings
from meek.coordinator.scheduling.policies.meek import Meek
from meek.coordinator.scheduling.posts import PostSettings
from meek.coordinator.settings import Settings
from meek.lab.realistic.agenda import Agenda, Alarm
from meek.lab.realistic.handset import Handset
from meek.phone_agent.emulated.behaviour import EmulatedPhone
from meek.phone_agent.emulated.faults import FAULTS
from meek.phone_agent.emulated.habits import Habits, PhoneSpec
from meek.phone_agent.emulated.realism import Realism
from meek.protocol.decode import read
from meek.protocol.messages import Closures
from meek.protocol.topics import Publication, Topics
from meek.travel.geo import Place
from meek.travel.straight import STRAIGHT_LINE
from tests.promise.callers import Callers
from tests.promise.evidence import Evidence
from tests.promise.judge import Judge

START = 1_799_139_600.0
CALLS_FOR_S, CRASHES_FOR_S, RUNS_FOR_S = 3600, 2 * 3600, 24 * 3600
TOPICS = Topics()
# A shorter wait to give up than the default keeps a seed cheap.
SETTINGS = Settings(supervisors=frozenset({"chief"}), give_up_s=3600)
BAD_LUCK = Realism(
    jump_chance=0.03,
    zero_chance=0.02,
    wrong_clock_chance=0.3,
    gap_every_s=5400,
    indoors_chance=0.2,
)


class Crash(Exception):
    pass


class FragileLedger(MemoryLedger):
    """The world decides whether the coordinator lives through each commit."""

    def __init__(self, world):
        super().__init__()
        self.world = world

    def commit(self, changes):
        crashes = self.world.crashes()
        if not crashes or self.world.rng.random() < 0.5:
            super().commit(changes)
            self.world.committed(changes)
        if crashes:
            raise Crash


class World:
    KINDS, PHONES, CALLS, CALLERS = ("calm", "human", "harsh", "human"), (2, 5), (4, 9), Callers
    TICKS_WITH_MESSAGES, travel = True, STRAIGHT_LINE

    def __init__(self, seed):
        self.seed = seed
        rng = self.rng = random.Random(seed)
        self.agenda, self.kind = Agenda(START), self.KINDS[seed % len(self.KINDS)]
        harsh = self.kind == "harsh"
        self.loss = rng.choice([0, 0.05, 0.2]) if harsh else 0
        self.doubling = rng.choice([0, 0, 0.3])
        self.delay_s = rng.choice([1, 20, 200] if harsh else [0.1, 3, 10])
        self.crashing = rng.choice([0, 0.01, 0.03] if harsh else [0, 0, 0.005])
        policies = {**BUILT_IN, "meek": Meek(MeekSettings(points=16))}
        self.policy_name = rng.choice(["greedy", "random", "thrifty", "meek"])
        self.policy = policies[self.policy_name]
        self.tape = []
        """All that happens to the coordinator, for `recorded.py` to play again."""
        self.ledger, self.retained, self.queued, self.owed = FragileLedger(self), {}, [], []
        self.dispatcher, self.restarted_at = None, START
        self.alarm = Alarm(self.agenda, lambda: self.dispatcher and self.step())
        posts = PostSettings() if rng.random() < 0.15 else None
        self.settings = replace(SETTINGS, posts=posts, replan=rng.random() < 0.15)
        self.judge = Judge(self, self.settings)
        self.callers = self.CALLERS(self, TOPICS)

        habits = Habits(
            resend_after_s=30, faults=self.faults(), seed=seed, takes_posts=True, witness=self.judge
        )
        self.roads, habits = self.travel, replace(habits, travel=self.travel)
        """Under the closures that were last published."""
        if self.kind == "human" or (harsh and rng.random() < 0.5):
            habits = replace(habits, realism=BAD_LUCK)
        self.handsets = {}
        for name in (f"p{i}" for i in range(rng.randint(*self.PHONES))):
            phone = EmulatedPhone(self.spec(name), habits, TOPICS, START)
            evidence = self.judge.phones[name] = Evidence(self, phone)
            send = partial(self.phone_sends, evidence)
            self.handsets[name] = Handset(phone, TOPICS, self.agenda, send, self.retained)
            self.at(START, self.handsets[name].connect)
        self.at(START, self.restart)
        for number in range(rng.randint(*self.CALLS)):
            self.at(START + rng.uniform(30, CALLS_FOR_S), partial(self.callers.call, f"t{number}"))
        for _ in range(rng.choice([0, 0, 1, 2])):
            self.at(START + rng.uniform(0, 2 * CALLS_FOR_S), self.wipe_broker)

    @property
    def now(self):
        return self.agenda.now

    def at(self, when, action):
        self.agenda.at(when, action)

    def place(self):
        return Place(self.rng.uniform(47.58, 47.64), self.rng.uniform(-122.37, -122.29))

    def faults(self):
        if self.kind == "calm":
            return {"blip": 0.2}
        chances = [0, 0.05, 0.3] if self.kind == "harsh" else [0, 0, 0, 0.1]
        return {name: self.rng.choice(chances) for name in FAULTS}

    def spec(self, name):
        rng = self.rng
        skills = frozenset(rng.sample("ab", rng.randint(1, 2)))
        begins = START + rng.uniform(0, 2000) if rng.random() < 0.15 else -math.inf
        ends = START + rng.uniform(2500, 9000) if rng.random() < 0.15 else math.inf
        pause = START + rng.uniform(0, 5000)
        breaks = ((pause, pause + 900),) if rng.random() < 0.15 else ()
        return PhoneSpec(name, self.place(), skills, rng.choice([20, 60]), ends, begins, breaks)

    def run(self):
        while self.now < START + RUNS_FOR_S and not self.quiet() and self.agenda.step():
            pass
        self.judge.at_the_end()
        return self

    def quiet(self):
        over = self.now > START + 1.2 * CALLS_FOR_S and self.dispatcher
        return (
            over and not self.judge.open_tasks and self.callers.answered >= self.judge.asked.keys()
        )

    # The network and the broker

    def carry(self, action, lossy=True):
        copies = 1 + (self.rng.random() < self.doubling)
        for _ in range(0 if lossy and self.rng.random() < self.loss else copies):
            self.at(self.now + self.rng.uniform(0, self.delay_s), action)

    def send(self, publication):
        self.carry(partial(self.reach_broker, publication, None))

    def phone_sends(self, evidence, publication):
        said = evidence.sending(publication)
        self.carry(partial(self.reach_broker, publication, said), lossy=said.kind != "presence")

    def reach_broker(self, publication, said):
        if publication.retain:
            self.retained[publication.topic] = publication.payload
        if said:
            said.reached_broker()
        if self.dispatcher:
            self.step(publication, said)
        else:
            self.queued.append((publication, said))

    def publish(self, publications, cause=None):
        for publication in publications:
            if publication.topic == TOPICS.closures:
                self.roads = self.roads.under(read(Closures, publication.payload).closures)
                for handset in self.handsets.values():
                    self.at(self.now, partial(handset.reroute, self.roads))
        self.judge.published(publications, cause)
        for publication in publications:
            route = TOPICS.route(publication.topic)
            if publication.retain:
                self.retained[publication.topic] = publication.payload
            if route.kind == "assignments":
                self.carry(partial(self.handsets[route.name].hear, publication.payload))
            elif route.kind == "reply":
                self.carry(partial(self.callers.hear, json.loads(publication.payload)))

    def wipe_broker(self):
        self.retained.clear()
        self.queued.clear()
        self.judge.interrupted()
        if self.dispatcher:
            self.turn(("pause",), Chore.PAUSE)
        if self.dispatcher:
            self.reconnect()
        for handset in self.handsets.values():
            handset.lose_broker()

    # The coordinator, as its service runs it

    def step(self, publication=None, said=None, retained=False):
        saves, ticks = self.rng.random() < 0.1, not publication or self.TICKS_WITH_MESSAGES
        inputs, sent, cause = [*[Tick()] * ticks, *[Chore.SAVE_POSITIONS] * saves], None, None
        if publication:
            route = TOPICS.route(publication.topic)
            inputs.insert(0, Incoming.parse(route, publication.payload, self.now, retained))
            sent = (publication.topic, publication.payload.decode(), retained)
            cause = (route.kind, inputs[0].task_id)
        self.turn(("step", sent, saves), *inputs, cause=cause, said=said)
        if publication and not (retained or self.dispatcher):
            self.queued.insert(0, (publication, said))  # it was never acknowledged

    def turn(self, event, *inputs, cause=None, said=None):
        self.event, self.cause, self.said = (self.now, *event), cause, said
        try:
            self.coordinator.turn(self.now, *inputs)
        except Crash:
            self.dispatcher = None
            self.tape.append((self.now, "crash"))
            self.judge.interrupted()
            down_s = self.rng.uniform(1, 900 if self.kind == "harsh" else 20)
            self.at(self.now + down_s, self.restart)
        else:
            if self.dispatcher.next_due > self.now:
                self.judge.after_a_turn()
            self.alarm.set(self.dispatcher.next_due)

    def crashes(self):
        # Healthy phones are promised a quiet spell after each restart.
        spared = self.kind == "calm" and self.now < self.restarted_at + 300
        spared |= self.now > START + CRASHES_FOR_S
        return self.rng.random() < self.crashing and not spared

    def committed(self, changes):
        self.owed += changes.owed
        if self.event and not changes.put_off:
            self.tape.append(self.event)
            self.event = None

    def send_out(self, changes):
        if self.said:
            self.said.reached_coordinator()
            self.said = None
        self.publish([*changes.retained, *changes.replies], self.cause)
        self.owed.clear()

    def restart(self):
        self.tape.append((self.now, "restart"))
        self.coordinator = MemoryCoordinator(
            self.ledger, self.send_out, self.settings, self.policy, travel=self.travel
        )
        self.dispatcher = self.coordinator.dispatcher
        self.reconnect(self.owed)

    def recording(self):
        """What `player.py` needs to play this world's messages again."""
        return {
            "world": f"{type(self).__name__}({self.seed})",
            "posts": bool(self.settings.posts),
            "replan": self.settings.replan,
            "map": self.travel.path and str(self.travel.path),
            "policy": self.policy_name,
            "events": self.tape,
        }

    def reconnect(self, owed=()):
        dispatcher, self.restarted_at = self.dispatcher, self.now
        finished = (r for r in self.ledger.find(self.ledger.tasks) if r.finished)
        self.publish(
            [*dispatcher.retained(), *map(dispatcher.status_of, finished), *owed], ("restart", None)
        )
        self.queued.sort(key=lambda queued: "/phones/" not in queued[0].topic)
        while self.dispatcher and self.queued and "/phones/" in self.queued[0][0].topic:
            self.step(*self.queued.pop(0))
        for topic, payload in list(self.retained.items()):
            if self.dispatcher and payload and topic.endswith(("/state", "/presence")):
                self.step(Publication(topic, payload), retained=True)
        if self.dispatcher:
            self.judge.hearing_since = self.now
            self.turn(("resume",), Chore.RESUME, Tick())
        while self.dispatcher and self.queued:
            self.step(*self.queued.pop(0))
