"""Real processes, each ended by its id."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import urllib.error
import urllib.request
from pathlib import Path

from tests.support.forked import Forked
from tests.support.waiting import PATIENCE_S, wait_for

MEEK = [sys.executable, "-m", "meek"]


def environment(**variables):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("MEEK_")}
    return {**inherited, **{name: str(value) for name, value in variables.items()}}


class Process:
    """A command in the background, with its output in `folder`."""

    def __init__(self, command, folder, env=None, cwd=None):
        folder.mkdir(parents=True, exist_ok=True)
        self._out, self._err = folder / "stdout", folder / "stderr"
        for path in (self._out, self._err):
            path.write_text("")
        self.popen = self._start([*map(str, command)], cwd or folder, environment(**env or {}))

    def _start(self, command, cwd, env):
        with self._out.open("a") as out, self._err.open("a") as err:
            return subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=out, stderr=err, cwd=cwd, env=env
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


class Meek(Process):
    """`meek ARGUMENTS`, started quickly."""

    def _start(self, command, cwd, env):
        return Forked(command, self._out, self._err, cwd, env)


def meek(*arguments, cwd=None, env=None):
    """Run a command to its end."""
    with tempfile.TemporaryDirectory() as folder:
        process = Meek(arguments, Path(folder), env, cwd or Path.cwd())
        try:
            status = process.wait()
        finally:
            process.kill()
        return subprocess.CompletedProcess(arguments, status, process.stdout, process.stderr)


def http(port, path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"http://127.0.0.1:{port}{path}") as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
