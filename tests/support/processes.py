"""Real processes, each ended by its id."""

import json
import os
import signal
import subprocess
import sys

from tests.support.waiting import PATIENCE_S, wait_for

MEEK = [sys.executable, "-m", "meek"]


def environment(**variables):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("MEEK_")}
    return {**inherited, **{name: str(value) for name, value in variables.items()}}


def meek(*arguments, cwd=None, env=None, timeout_s=120):
    """Run a command to its end."""
    return subprocess.run(
        [*MEEK, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=environment(**env or {}),
        timeout=timeout_s,
    )


class Process:
    """A command in the background, with its output in `folder`."""

    def __init__(self, command, folder, env=None):
        folder.mkdir(parents=True, exist_ok=True)
        self._out, self._err = folder / "stdout", folder / "stderr"
        with self._out.open("w") as out, self._err.open("w") as err:
            self.popen = subprocess.Popen(
                [*map(str, command)],
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                cwd=folder,
                env=environment(**env or {}),
            )

    @property
    def stdout(self):
        return self._out.read_text()

    @property
    def stderr(self):
        return self._err.read_text()

    @property
    def running(self):
        return self.popen.poll() is None

    def logs(self):
        lines = self.stderr.splitlines(keepends=True)
        return [json.loads(line) for line in lines if line.startswith("{") and line.endswith("\n")]

    def wait_for_log(self, event, **fields):
        def found():
            running = self.running
            for line in self.logs():
                if {"event": event, **fields}.items() <= line.items():
                    return line
            assert running, f"it ended before logging {event!r}:\n{self.stderr}"
            return None

        return wait_for(found, lambda: f"the log line {event!r} in:\n{self.stderr[-3000:]}")

    def wait(self):
        return self.popen.wait(PATIENCE_S)

    def stop(self):
        """SIGTERM. Return the exit status."""
        self.popen.send_signal(signal.SIGTERM)
        return self.wait()

    def kill(self):
        self.popen.kill()
        self.popen.wait()
