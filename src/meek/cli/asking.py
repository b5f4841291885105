"""What the commands that send one request share: their flags, and printing the reply."""

import sys
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from meek.cli.broker_options import Target, broker_options
from meek.cli.options import Function, bundle, json_option, option
from meek.cli.values import DURATION, LIST, TIME
from meek.protocol.errors import MeekError
from meek.protocol.text import printable

if TYPE_CHECKING:
    from meek.client import Client
    from meek.protocol.messages import Reply, Status

# Errors exit with 1, and bad flags with 2.
NOT_GRANTED = 3


@dataclass(frozen=True)
class Asker:
    name: str | None
    timeout_s: float
    as_json: bool

    def ask(
        self, target: Target, request: "Callable[[Client], Awaitable[Reply]]", follow: bool = False
    ) -> None:
        from meek.cli.running import run

        if not run(self._ask(target, request, follow)):
            sys.exit(NOT_GRANTED)

    async def _ask(
        self, target: Target, request: "Callable[[Client], Awaitable[Reply]]", follow: bool
    ) -> bool:
        from meek.client import Client

        region, timeout_s = target.topics.region, self.timeout_s or None
        async with Client(
            target.broker, name=self.name, region=region, timeout_s=timeout_s
        ) as client:
            reply = await request(client)
            self._show(reply)
            granted = reply.outcome not in ("rejected", "invalid")
            if follow and granted and reply.id:
                async for status in client.follow(reply.id):
                    self._show(status)
                    granted = status.state == "done"
            return granted

    def _show(self, message: "Reply | Status") -> None:
        from meek.cli.phrases import describe

        click.echo(message.encode().decode() if self.as_json else printable(describe(message)))


def asking_options(function: Function) -> Function:
    """Passes the command `asker` and `target`."""
    options = [
        option("--client", "name", help="Name to send under.  [default: the username, else cli]"),
        option("--timeout", "timeout_s", type=DURATION, default="10s", help="0 waits for ever."),
        json_option,
    ]
    return bundle("asker", Asker, options)(broker_options(function))


def _task(**fields: Any) -> dict[str, Any]:
    if (fields["start_within_s"] is None) == (fields["finish_by"] is None):
        raise MeekError("give exactly one of --start-within and --finish-by")
    return fields


task_options = bundle(
    "task",
    _task,
    [
        option("--id", help="The task's id, unique in the region.  [default: a random one]"),
        option("--lat", type=float, required=True, help="Latitude in degrees."),
        option("--lon", type=float, required=True, help="Longitude in degrees."),
        option("--duration", "duration_s", type=DURATION, required=True, help="Time on site."),
        option("--start-within", "start_within_s", type=DURATION, help="Latest start, as 15m."),
        option("--finish-by", type=TIME, help="Latest end, instead."),
        option("--not-before", type=TIME, help="Earliest start."),
        option("--requires", metavar="NAME", help="A capability that it needs.", **LIST),
        option("--note", help="Text for the responder."),
    ],
)
follow_option = option("--follow", is_flag=True, help="Then print each change until it ends.")
