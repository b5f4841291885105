"""One of a site's programs, kept running and in step with its files."""

import signal
import subprocess
from collections.abc import Callable, Iterable
from pathlib import Path

from meek.protocol.clock import steady_s
from meek.protocol.errors import MeekError
from meek.site.programs import Program
from meek.site.traces import Traces

Say = Callable[[str], None]
STOP_PATIENCE_S = 20.0
_FIRST_PAUSE_S, _LAST_PAUSE_S = 0.2, 10.0
# One that has lived this long is started again at once.
_SETTLED_S = 15.0


def stamp(paths: Iterable[Path]) -> list[object]:
    """Differs once any of the files has been written, replaced or removed."""
    stamps: list[object] = []
    for path in paths:
        try:
            found = path.stat()
            stamps.append((path, found.st_ino, found.st_size, found.st_mtime_ns))
        except OSError:
            stamps.append(path)
    return stamps


class Child:
    def __init__(self, folder: Path, program: Program, say: Say) -> None:
        self.program, self._traces, self._say = program, Traces(folder, program.name), say
        self._process: subprocess.Popen[bytes] | None = None
        self._started_at = self._due_at = self._pause_s = 0.0
        self._read: list[object] = []
        self._reloaded: list[object] = []
        self._last_cause = ""
        self._traces.forget_death()

    def keep_running(self) -> None:
        if self._process and (status := self._process.poll()) is not None:
            self._process = None
            killed = f"it was killed by signal {-status}" if status < 0 else "it was told to stop"
            self._died(self._traces.last_words() if status > 0 else killed)
        if not self._process and steady_s() >= self._due_at:
            try:
                self._start()
            except (OSError, MeekError) as error:
                self._died(str(error))
        self._traces.trim_log()

    def follow(self, program: Program) -> None:
        """Restart or reload it, if its files have changed."""
        self.program = program
        if stamp(program.restart_for) != self._read:
            self._say(f"The settings of {program.title} changed: starting it again.")
            self.stop()
            self._due_at = 0.0
            self.keep_running()
        elif self._process and (now := stamp(program.reload_for)) != self._reloaded:
            self._reloaded = now
            self._process.send_signal(signal.SIGHUP)

    def stop(self) -> None:
        if process := self._process:
            process.terminate()
            try:
                process.wait(STOP_PATIENCE_S)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
        self._process = None

    def _start(self) -> None:
        program, traces = self.program, self._traces
        self._started_at = steady_s()
        self._read, self._reloaded = stamp(program.restart_for), stamp(program.reload_for)
        if not (claim := traces.claim()):
            raise MeekError("an earlier one is still running")
        traces.log.parent.mkdir(mode=0o700, exist_ok=True)
        with claim, traces.log.open("ab") as log:
            self._process = subprocess.Popen(
                program.command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=traces.log.parent,
                env=program.environment(),
                pass_fds=[claim.fileno()],
                # Ctrl-C reaches only us, so that the broker can be the last to stop.
                start_new_session=True,
            )
            traces.sign(claim, self._process.pid)

    def _died(self, cause: str) -> None:
        settled = steady_s() - self._started_at > _SETTLED_S
        self._pause_s = 0 if settled else min(_LAST_PAUSE_S, 2 * self._pause_s or _FIRST_PAUSE_S)
        self._due_at = steady_s() + self._pause_s
        self._traces.record_death(cause)
        if settled or cause != self._last_cause:
            self._say(f"{self.program.title} stopped: {cause.rstrip('.')}. Starting it again.")
        self._last_cause = cause
