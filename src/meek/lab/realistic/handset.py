"""An emulated phone's connection to a simulated broker: presence, a will, and its retained plan."""

import itertools
import math
from collections.abc import Callable, Mapping

from meek.lab.realistic.agenda import Agenda, Alarm
from meek.phone_agent.emulated.agent import KEEPALIVE_S
from meek.phone_agent.emulated.behaviour import EmulatedPhone
from meek.protocol.messages import Assignments
from meek.protocol.topics import Publication, Topics
from meek.travel.model import Travel

# MQTT has a broker wait this long before it takes a silent client for gone.
_NOTICED_AFTER_S = 1.5 * KEEPALIVE_S


class Handset:
    def __init__(
        self,
        phone: EmulatedPhone,
        topics: Topics,
        agenda: Agenda,
        send: Callable[[Publication], None],
        retained: Mapping[str, bytes],
    ) -> None:
        self.phone, self._topics, self._agenda = phone, topics, agenda
        self._send, self._retained = send, retained
        self.connected = False
        self.quiet_until = -math.inf
        """Unless it is spoken to, it says nothing before this."""
        self._last_will: Publication | None = None
        """Of the connection that the broker believes in."""
        self._tokens = itertools.count()
        self._wake = Alarm(agenda, lambda: self._act(phone.advance(agenda.now)))
        self._will = Alarm(agenda, self._publish_will)

    def connect(self) -> None:
        name = self.phone.spec.id
        self._publish_will()
        self.connected = True
        self._last_will = self.phone.session.will(f"{name}-{next(self._tokens)}")
        self._act(self.phone.greet(self._agenda.now))
        if plan := self._retained.get(self._topics.assignments(name)):
            self.hear(plan)

    def lose_broker(self) -> None:
        """A broker that has restarted sends no will."""
        self.connected, self._last_will = False, None
        self._act([])

    def hear(self, payload: bytes) -> None:
        if self.connected and payload:
            self._act(self.phone.hear(Assignments.model_validate_json(payload), self._agenda.now))

    def reroute(self, travel: Travel) -> None:
        self._act(self.phone.reroute(travel, self._agenda.now))

    def _act(self, publications: list[Publication]) -> None:
        if self.connected:
            for publication in publications:
                self._send(publication)
        if self.phone.has_signal and not self.connected:
            self.connect()
        elif self.connected and not self.phone.has_signal:
            self.connected = False
            self._will.set(self._agenda.now + _NOTICED_AFTER_S)
        self._wake.set(max(self.phone.next_wake, self.quiet_until))

    def _publish_will(self) -> None:
        if self._last_will and not self.connected:
            self._send(self._last_will)
            self._last_will = None
