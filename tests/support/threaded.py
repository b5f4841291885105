"""A coordinator in a thread of the test's own process, where the test can break its parts."""

import asyncio
import threading
from concurrent.futures import Future

from meek import Broker
from meek.coordinator.scheduling.policies.simple import greedy
from meek.coordinator.service.coordinator import Observer
from meek.coordinator.service.roles import open_coordinator
from meek.coordinator.service.setup import Setup
from meek.protocol.topics import Topics
from tests.support.waiting import PATIENCE_S, wait_for


class Threaded(Observer):
    """Use it in a `with`, which raises whatever ended the coordinator."""

    def __init__(self, broker, db, policy=greedy, **setup):
        where = {"broker": Broker(broker.url), "topics": Topics(), "db": db}
        self.setup = Setup(**where, policy=policy, policy_name="test", **setup)
        self.coordinator, self.faults, self._ended = None, 0, Future()

    def faulted(self):
        self.faults += 1

    async def _serve(self):
        self._loop = asyncio.get_running_loop()
        async with open_coordinator(self.setup) as coordinator:
            coordinator.observer, self.coordinator = self, coordinator
            await coordinator.run()

    def _run(self):
        try:
            self._ended.set_result(asyncio.run(self._serve()))
        except BaseException as error:
            self._ended.set_exception(error)

    def __enter__(self):
        threading.Thread(target=self._run, daemon=True).start()
        wait_for(
            lambda: self._ended.done() or (self.coordinator and self.coordinator.ready.is_set())
        )
        assert not self._ended.done(), self._ended.result()
        return self

    def __exit__(self, *_):
        if not self._ended.done():
            self._loop.call_soon_threadsafe(self.coordinator.stop)
        self._ended.result(PATIENCE_S)
