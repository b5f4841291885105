"""The states of a running coordinator: what it does in each, and what moves it to another."""

from enum import Enum, auto
from typing import Literal, NamedTuple


class State(Enum):
    DISCONNECTED = auto()
    CATCHING_UP = auto()
    """It is reading what phones sent while it could not hear them."""
    SERVING = auto()
    REFUSING = auto()
    """The ledger cannot be written."""
    CUT_OFF = auto()
    """It has neither broker nor ledger."""


class Signal(Enum):
    CONNECTED = auto()
    """Also the end of a stall, in which the broker may have lost messages."""
    DISCONNECTED = auto()
    CAUGHT_UP = auto()
    RELOADED = auto()
    """The dispatcher was made anew from the ledger."""
    LEDGER_FAILED = auto()
    LEDGER_BACK = auto()


class Duties(NamedTuple):
    reports: bool
    requests: Literal["all", "emergencies"] | None
    time_limits: bool
    commits: bool


# Without a ledger, reports stay unacknowledged until it is back. Requests can then only be
# refused, and that needs no news of phones.
DUTIES = {
    State.DISCONNECTED: Duties(reports=True, requests=None, time_limits=False, commits=True),
    State.CATCHING_UP: Duties(
        reports=True, requests="emergencies", time_limits=False, commits=True
    ),
    State.SERVING: Duties(reports=True, requests="all", time_limits=True, commits=True),
    State.REFUSING: Duties(reports=False, requests="all", time_limits=False, commits=False),
    State.CUT_OFF: Duties(reports=False, requests=None, time_limits=False, commits=False),
}

# A signal that is not listed leaves the state as it is.
NEXT_STATE: dict[State, dict[Signal, State]] = {
    State.DISCONNECTED: {
        Signal.CONNECTED: State.CATCHING_UP,
        Signal.LEDGER_FAILED: State.CUT_OFF,
    },
    State.CATCHING_UP: {
        Signal.CAUGHT_UP: State.SERVING,
        Signal.DISCONNECTED: State.DISCONNECTED,
        Signal.LEDGER_FAILED: State.REFUSING,
    },
    State.SERVING: {
        Signal.CONNECTED: State.CATCHING_UP,
        Signal.RELOADED: State.CATCHING_UP,
        Signal.DISCONNECTED: State.DISCONNECTED,
        Signal.LEDGER_FAILED: State.REFUSING,
    },
    State.REFUSING: {
        Signal.LEDGER_BACK: State.CATCHING_UP,
        Signal.DISCONNECTED: State.CUT_OFF,
    },
    State.CUT_OFF: {
        Signal.CONNECTED: State.REFUSING,
        Signal.LEDGER_BACK: State.DISCONNECTED,
    },
}
