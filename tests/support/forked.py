"""The `meek` command in a process forked from one that has already imported it.

Importing is most of a short command's time, and the tests run hundreds. The tests of the README,
the kill campaign, the cluster drill and the benchmarks start a new interpreter instead.
"""

import contextlib
import gc
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from multiprocessing.connection import wait as ready

from meek.cli import main

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [
        "meek.cli",
        "meek.client",
        "meek.console.server",
        "meek.coordinator.service.roles",
        "meek.files.table",
        "meek.live.replay",
    ]
)
# Two threads that both read a child's exit status would not both get it.
_POLLING = threading.Lock()


class Forked:
    """As much of `subprocess.Popen` as the tests use."""

    def __init__(self, arguments, out, err, cwd, env):
        self._arguments = arguments
        self._process = _FORKS.Process(target=_run, args=(arguments, out, err, cwd, env))
        with _POLLING:
            self._process.start()
        self.pid = self._process.pid

    def poll(self):
        with _POLLING:
            return self._process.exitcode

    def wait(self, timeout=None):
        if self.poll() is None and not ready([self._process.sentinel], timeout):
            raise subprocess.TimeoutExpired(self._arguments, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _run(arguments, out, err, cwd, env):
    gc.freeze()
    for descriptor, path in ((1, out), (2, err)):
        with path.open("a") as file:
            os.dup2(file.fileno(), descriptor)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    sys.argv = ["meek", *arguments]
    main()
