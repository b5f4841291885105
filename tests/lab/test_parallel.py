import os
import subprocess
import sys
from functools import partial

import pytest

from meek.lab.parallel import run_all
from meek.protocol.errors import MeekError

WAITING = """
import functools, time
from meek.lab.parallel import run_all
run_all([int, functools.partial(time.sleep, 600)], "Runs", 2)
"""


def test_results_keep_their_order():
    assert run_all([partial(pow, n, 2) for n in range(9)], "Runs", 2) == [n * n for n in range(9)]


def test_a_worker_that_dies_is_an_error_and_no_hang():
    with pytest.raises(MeekError, match="worker process died"):
        run_all([partial(os._exit, 1), int], "Runs", 2)


def test_workers_end_when_their_parent_is_killed():
    with subprocess.Popen([sys.executable, "-c", WAITING], stderr=subprocess.PIPE) as parent:
        assert b"1 of 2" in parent.stderr.readline()
        parent.kill()
        # The workers share this pipe, so it closes only once they have all ended.
        assert b"Traceback" not in parent.communicate(timeout=60)[1]
