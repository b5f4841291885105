"""Finding a publication that the broker answers by closing the connection.

MQTT 3.1.1 has no other way to refuse one that is too large. Resent on every new connection, it
would hold up all that follow it for good.
"""

from meek.protocol.clock import steady_s
from meek.protocol.topics import Publication

# After this many connections in a row that confirmed nothing, publications go one at a time.
_LOSSES_TO_SUSPECT = 2
# One that is then alone on the wire when this many have been lost is to blame.
_LOSSES_TO_BLAME = 5
# No broker's limit is lower, so what loses a smaller one is the network.
_LEAST_BYTES = 1_000
_REMEMBERED, _REMEMBERED_S = 1_000, 600.0


class Suspects:
    def __init__(self) -> None:
        self._oldest = self._losses = 0
        self.through = 0
        """Publications up to this number go one at a time."""
        self._refused: dict[str, tuple[int, float]] = {}

    def note_loss(self, unconfirmed: list[tuple[int, Publication]]) -> Publication | None:
        """The broker closed a connection with these on it. Return the one to blame, if any is."""
        if not unconfirmed:
            return None
        number, publication = unconfirmed[0]
        self._losses = self._losses + 1 if number == self._oldest else 1
        self._oldest = number
        if self._losses >= _LOSSES_TO_SUSPECT:
            self.through = max(self.through, unconfirmed[-1][0])
        if self._losses < _LOSSES_TO_BLAME or len(publication.payload) < _LEAST_BYTES:
            return None
        if len(self._refused) >= _REMEMBERED:
            del self._refused[next(iter(self._refused))]
        self._refused[publication.topic] = len(publication.payload), steady_s() + _REMEMBERED_S
        return publication

    def refused(self, publication: Publication) -> bool:
        """Whether one as large was lately refused on its topic. Senders repeat retained state on
        each connection, which would otherwise end every one."""
        found = self._refused.get(publication.topic)
        return found is not None and len(publication.payload) >= found[0] and steady_s() < found[1]
