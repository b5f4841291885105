"""A network between two programs on loopback, which a test can cut."""

import asyncio
import contextlib
import threading

from meek.live.embedded import free_port


class Relay:
    """Use it in a `with`. While it is cut nothing passes, not even the end of a connection. What
    was sent meanwhile arrives when it heals, as TCP would have it."""

    def __init__(self, onward_port):
        self.port, self._onward_port = free_port(), onward_port
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._open, self._ended = asyncio.Event(), asyncio.Event()
        self._open.set()
        self._writers = set()

    def __enter__(self):
        listening = threading.Event()

        async def run():
            self._loop = asyncio.get_running_loop()
            with contextlib.closing(await asyncio.start_server(self._join, "127.0.0.1", self.port)):
                listening.set()
                await self._ended.wait()

        self._thread = threading.Thread(target=asyncio.run, args=(run(),), daemon=True)
        self._thread.start()
        listening.wait()
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._ended.set)
        self._thread.join()

    def cut(self):
        self._loop.call_soon_threadsafe(self._open.clear)

    def heal(self):
        self._loop.call_soon_threadsafe(self._open.set)

    def hang_up(self):
        """End the present connections at both ends."""
        self._loop.call_soon_threadsafe(lambda: [writer.close() for writer in self._writers])

    async def _join(self, reader, writer):
        with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.CancelledError):
            await self._open.wait()
            back, onward = await asyncio.open_connection("127.0.0.1", self._onward_port)
            await asyncio.gather(self._pass(reader, onward), self._pass(back, writer))

    async def _pass(self, reader, writer):
        self._writers.add(writer)
        with contextlib.closing(writer):
            with contextlib.suppress(OSError):
                while data := await reader.read(65_536):
                    await self._open.wait()
                    writer.write(data)
            self._writers.discard(writer)
            await self._open.wait()
