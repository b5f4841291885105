"""A scenario through the dispatcher that `meek serve` runs. All that passes is the wire's bytes."""

import bisect
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from pydantic_core import to_json

from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.inputs import Chore, Incoming, Tick
from meek.coordinator.memory import MemoryCoordinator, MemoryLedger
from meek.coordinator.scheduling.choice import Policy
from meek.coordinator.scheduling.model import Task
from meek.coordinator.settings import Settings
from meek.lab.casting import spec_of, terms_of
from meek.lab.realistic.agenda import Agenda, Alarm
from meek.lab.realistic.handset import Handset
from meek.lab.scenario import Scenario
from meek.lab.tally import Tally
from meek.phone_agent.emulated.behaviour import EmulatedPhone
from meek.phone_agent.emulated.habits import Habits
from meek.protocol.messages import END_STATES, Reply, Status
from meek.protocol.topics import Publication, Topics
from meek.travel.model import Travel
from meek.travel.straight import STRAIGHT_LINE

_TOPICS = Topics()
_CLIENT = "simulate"
# Phones enrol this long before the first task.
_LEAD_S = 600.0
# After a rest, they have this long to be heard again.
_AWAKE_S = 3600.0
_LATENCY_S = 0.2


class Simulation:
    def __init__(
        self,
        scenario: Scenario,
        policy: Policy,
        settings: Settings,
        habits: Habits,
        *,
        prime: Iterable[Task] = (),
        travel: Travel = STRAIGHT_LINE,
    ) -> None:
        self.tally = Tally(scenario)
        self._agenda = Agenda(min((task.arrival for task in scenario.tasks), default=0) - _LEAD_S)
        self._coordinator = MemoryCoordinator(
            MemoryLedger(),
            self._publish,
            settings,
            policy,
            seed=habits.seed,
            prime=prime,
            travel=travel,
        )
        self._tick = Alarm(self._agenda, lambda: self._coordinator.turn(self._agenda.now, Tick()))
        self._plans: dict[str, bytes] = {}
        self._unended = {task.id for task in scenario.tasks}
        self._arrivals = [task.arrival for task in scenario.tasks]
        self._handsets: dict[str, Handset] = {}
        habits = replace(habits, witness=self.tally)
        for phone in scenario.phones:
            emulated = EmulatedPhone(spec_of(phone), habits, _TOPICS, self._agenda.now)
            handset = Handset(emulated, _TOPICS, self._agenda, self._send, self._plans)
            self._handsets[phone.id] = handset
            self._agenda.at(self._agenda.now, handset.connect)
        for task in scenario.tasks:
            request = Publication(_TOPICS.request("submit", _CLIENT), to_json(terms_of(task)))
            self._agenda.at(task.arrival, partial(self._receive, request))

    def run(self) -> Tally:
        """Until every task has ended, and everyone has finished the work in hand."""
        self._coordinator.turn(self._agenda.now, Chore.RESUME, Tick())
        phones = [handset.phone for handset in self._handsets.values()]
        while (self._unended or any(phone.active for phone in phones)) and self._agenda.step():
            pass
        return self.tally

    def _ended(self, task_id: str) -> None:
        """With nothing open, phones rest, so that a sparse log costs no more than a dense one."""
        self._unended.discard(task_id)
        to_come = len(self._arrivals) - bisect.bisect(self._arrivals, self._agenda.now)
        if to_come and to_come == len(self._unended):
            for handset in self._handsets.values():
                handset.quiet_until = self._arrivals[-to_come] - _AWAKE_S

    def _send(self, publication: Publication) -> None:
        self._agenda.at(self._agenda.now + _LATENCY_S, partial(self._receive, publication))

    def _receive(self, publication: Publication) -> None:
        now, route = self._agenda.now, _TOPICS.route(publication.topic)
        self._coordinator.turn(now, Incoming.parse(route, publication.payload, now))

    def _publish(self, changes: Changes) -> None:
        for publication in (*changes.retained, *changes.replies):
            self._deliver(publication)
        self._tick.set(self._coordinator.dispatcher.next_due)

    def _deliver(self, publication: Publication) -> None:
        route, payload = _TOPICS.route(publication.topic), publication.payload
        if route.kind == "assignments":
            self._plans[publication.topic] = payload
            hear = partial(self._handsets[route.name].hear, payload)
            self._agenda.at(self._agenda.now + _LATENCY_S, hear)
        elif route.kind == "status" and payload:
            self.tally.told(status := Status.model_validate_json(payload))
            if status.state in END_STATES:
                self._ended(status.id)
        elif route.kind == "reply" and (reply := Reply.model_validate_json(payload)).id:
            self.tally.replies[reply.id] = reply
            if reply.outcome != "accepted":
                self._ended(reply.id)
