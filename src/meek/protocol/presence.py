"""Whether a phone is connected, from presence messages that may come twice, late or misdated."""

from dataclasses import dataclass, field

from meek.protocol.messages import Presence

_REMEMBERED = 8


@dataclass(slots=True)
class Connections:
    """One phone's. With no presence at all, it counts as online."""

    online: bool = True
    present: str | None = None
    """The token of the connection whose will counts."""
    other: str | None = None
    """One that came later with an earlier date: either it is old, or the clock stepped back."""
    past: list[str] = field(default_factory=list)
    dates: list[float] = field(default_factory=list)
    """The `at` of the latest online messages, newest last."""

    def hear(self, presence: Presence | None, retained: bool = False) -> bool:
        """Whether it was news of the present connection. None is an empty message."""
        if presence is None:
            self.online, self.present, self.other = True, None, None
            return True
        token = presence.connection
        if token in self.past:
            return False
        if presence.online:
            return self._opened(token, presence.at.timestamp() if presence.at else None)
        if self.present == token and self.other:
            self._follow(self.other)
            return False
        # A retained will of a connection that we never saw is the broker's last word.
        if self.present in (None, token) or (retained and token is not None):
            self._follow(token)
            self.online = False
            return True
        self._close(token)
        return False

    def _opened(self, token: str | None, at: float | None) -> bool:
        if at is not None:
            if at in self.dates and token == self.present:
                return False
            older = bool(self.dates) and at < self.dates[-1]
            if older and self.online and token is not None and self.present not in (None, token):
                self.other = token
                return False
            self.dates = [*self.dates[1 - _REMEMBERED :], at]
        self._follow(token)
        self.online = True
        return True

    def _follow(self, token: str | None) -> None:
        if self.present != token:
            self._close(self.present)
            self.present, self.other = token, None

    def _close(self, token: str | None) -> None:
        if token is not None:
            self.past = [*self.past[1 - _REMEMBERED :], token]
        if self.other == token:
            self.other = None
