"""What the commands that send one request share: their flags, and printing the reply."""

import sys
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import click

from meek.cli.broker_options import Target, broker_options
from meek.cli.options import Function, bundle, json_option, option, zone_option
from meek.cli.values import DURATION
from meek.protocol.text import printable

if TYPE_CHECKING:
    from meek.client import Client
    from meek.protocol.messages import Reply, Status

Ask = Callable[["Client"], Awaitable["Reply"]]
Wording = Callable[["Reply"], Iterable[str]]

# Errors exit with 1, and bad flags with 2.
NOT_GRANTED = 3
_HINTS = {
    "unknown_task": "if another client sent it, pass --client with that name, or a supervisor's",
    "not_allowed": "pass --client with a name that `meek serve --supervisor` was given",
    "unknown_phone": "`meek phones` lists those that are enrolled",
    "no_phones": "`meek fleet --count 5` emulates some",
}


@dataclass(frozen=True)
class Asker:
    name: str | None
    timeout_s: float
    as_json: bool

    def ask(
        self, target: Target, request: Ask, follow: bool = False, *, wording: Wording | None = None
    ) -> None:
        """`wording` gives the lines for a granted request, in place of the usual ones."""
        from meek.cli.running import run

        if not run(self._ask(target, request, follow, wording)):
            sys.exit(NOT_GRANTED)

    async def _ask(
        self, target: Target, request: Ask, follow: bool, wording: Wording | None
    ) -> bool:
        from meek.cli.answers import describe
        from meek.client import Client

        region, timeout_s = target.topics.region, self.timeout_s or None
        async with Client(
            target.broker, name=self.name, region=region, timeout_s=timeout_s
        ) as client:
            reply = await request(client)
            granted = reply.outcome not in ("rejected", "invalid")
            shown = [*(wording if granted and wording else describe)(reply)]
            self._show(reply, shown)
            if not (granted or self.as_json) and reply.reason in _HINTS:
                click.echo(f"meek: {_HINTS[reply.reason]}", err=True)
            if follow and granted and reply.id:
                async for status in client.follow(reply.id):
                    lines = describe(status)
                    if self.as_json or lines != shown:
                        # Of a team, only the members that have changed.
                        self._show(status, [lines[0], *(n for n in lines[1:] if n not in shown)])
                    shown = lines
                    granted = status.state == "done"
            return granted

    def _show(self, message: "Reply | Status", lines: list[str]) -> None:
        click.echo(message.encode().decode() if self.as_json else "\n".join(map(printable, lines)))


def asking_options(function: Function) -> Function:
    """Passes the command `asker` and `target`."""
    options = [
        option("--client", "name", help="Name to send under.  [default: the username, else cli]"),
        option("--timeout", "timeout_s", type=DURATION, default="10s", help="0 waits for ever."),
        json_option,
    ]
    return bundle("asker", Asker, options)(zone_option(broker_options(function)))


follow_option = option("--follow", is_flag=True, help="Then print each change until it ends.")
