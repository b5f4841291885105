"""Running all of a site's programs.

They outlive a supervisor that is killed, so that dispatching goes on. The next one, or `down`,
finds them by their traces.
"""

import contextlib
import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import filelock

from meek.protocol.clock import steady_s
from meek.protocol.errors import MeekError
from meek.site.changes import lock, require_owner
from meek.site.child import STOP_PATIENCE_S, Child, Say
from meek.site.programs import BROKER, Program, mosquitto, programs
from meek.site.record import Site
from meek.site.traces import SUPERVISOR, Traces
from meek.site.upkeep import Upkeep

_TURN_S = 0.25
_BROKER_PATIENCE_S = 10.0


def supervise(folder: Path, stop: threading.Event, say: Say, started: Callable[[], None]) -> None:
    """Until `stop` is set."""
    Site.require(folder)
    require_owner(folder)
    if not mosquitto():
        raise MeekError("Mosquitto is not installed; on Debian or Ubuntu: apt install mosquitto")
    with _alone(folder):
        upkeep = Upkeep(folder, say)
        upkeep.begin()
        if left := [traces for traces in Traces.living(folder) if traces.name != SUPERVISOR]:
            say("Taking over from an `up` that was killed.")
            _stop_all(left)
        _require_ports(programs(folder, Site.load(folder)))
        # In a thread, so that a long roster holds up no restart.
        keeper = threading.Thread(target=upkeep.run, args=(stop,), daemon=True)
        keeper.start()
        children: dict[str, Child] = {}
        try:
            with lock(folder):
                _follow(folder, children, say)
            started()
            while not stop.wait(_TURN_S):
                # The upkeep reports a record that cannot be read; what runs goes on as it is.
                faults = (filelock.Timeout, MeekError, OSError)
                with contextlib.suppress(*faults), lock(folder).acquire(blocking=False):
                    _follow(folder, children, say)
                for child in children.values():
                    child.keep_running()
        finally:
            stop.set()
            for child in reversed(children.values()):
                child.stop()
            keeper.join()


def shut_down(folder: Path) -> bool:
    """Return whether anything was running."""
    Site.require(folder)
    living = Traces.living(folder)
    if any(traces.pid is None and traces.alive for traces in living):
        raise MeekError("the site runs in a container; stop it there")
    _stop_all(living)
    return bool(living)


def listening(host: str, port: int) -> bool:
    try:
        with socket.create_connection((host, port), 1) as probe:
            # A connection to a free port in the ephemeral range can land on itself.
            return bool(probe.getsockname() != probe.getpeername())
    except OSError:
        return False


@contextlib.contextmanager
def _alone(folder: Path) -> Iterator[None]:
    if not (claim := Traces(folder, SUPERVISOR).claim()):
        raise MeekError(f"the site at {folder} is already up; `down` stops it")
    with claim:
        Traces.sign(claim, os.getpid())
        yield


def _follow(folder: Path, children: dict[str, Child], say: Say) -> None:
    wanted = {program.name: program for program in programs(folder, Site.load(folder))}
    for name in children.keys() - wanted.keys():
        children.pop(name).stop()
    for name, program in wanted.items():
        if name in children:
            children[name].follow(program)
            continue
        children[name] = Child(folder, program, say)
        children[name].keep_running()
        if name == BROKER:
            traces, ready = Traces(folder, name), program.ports[-1]
            _wait(lambda: not traces.alive or listening(*ready), _BROKER_PATIENCE_S)  # noqa: B023


def _require_ports(wanted: list[Program]) -> None:
    for program in wanted:
        for host, port in program.ports:
            with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                try:
                    probe.bind((host, port))
                except OSError as error:
                    raise MeekError(
                        f"{program.title} cannot listen on {host} port {port}: "
                        f"{str(error.strerror).lower()}; `init --help` lists the ports to choose"
                    ) from None


def _stop_all(living: list[Traces]) -> None:
    """The supervisor first, which would start the rest again, and the broker last."""
    for traces in sorted(living, key=lambda t: (t.name != SUPERVISOR, t.name == BROKER)):
        _stop(traces, STOP_PATIENCE_S * (len(living) if traces.name == SUPERVISOR else 1))


def _stop(traces: Traces, patience_s: float) -> None:
    for number in (signal.SIGTERM, signal.SIGKILL):
        traces.signal(number)
        _wait(lambda: not traces.alive, patience_s)


def _wait(condition: Callable[[], bool], patience_s: float) -> None:
    deadline = steady_s() + patience_s
    while not condition() and steady_s() < deadline:
        time.sleep(0.05)
