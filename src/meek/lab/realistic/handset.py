"""An emulated phone's connection to a simulated broker: presence, a will, and its retained plan."""

import itertools
import math
from collections.abc import Callable, Mapping

from meek.lab.realistic.agenda import Agenda, Alarm
from meek.phone_agent.emulated.agent import KEEPALIVE_S
from meek.phone_agent.emulated.behaviour import EmulatedPhone
from meek.protocol.messages import Assignments, Presence
from meek.protocol.topics import Publication, Topics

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
        self._token: str | None = None
        """Of the connection that the broker believes in."""
        self._tokens = itertools.count()
        self._wake = Alarm(agenda, lambda: self._act(phone.advance(agenda.now)))
        self._will = Alarm(agenda, self._publish_will)

    def connect(self) -> None:
        name = self.phone.spec.id
        self._publish_will()
        self.connected, self._token = True, f"{name}-{next(self._tokens)}"
        self._presence(online=True)
        self._act(self.phone.greet(self._agenda.now))
        if plan := self._retained.get(self._topics.assignments(name)):
            self.hear(plan)

    def lose_broker(self) -> None:
        """A broker that has restarted sends no will."""
        self.connected, self._token = False, None
        self._act([])

    def hear(self, payload: bytes) -> None:
        if self.connected and payload:
            self._act(self.phone.hear(Assignments.model_validate_json(payload), self._agenda.now))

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
        if self._token and not self.connected:
            self._presence(online=False)
            self._token = None

    def _presence(self, online: bool) -> None:
        at = self.phone.stamp(self._agenda.now) if online else None
        payload = Presence(online=online, connection=self._token, at=at).encode()
        self._send(Publication(self._topics.presence(self.phone.spec.id), payload, retain=True))
