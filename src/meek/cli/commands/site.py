import json
import signal
import sys
import threading
import time
from pathlib import Path

import click

from meek.cli.site_accounts import accounts, enter, folder_argument
from meek.cli.site_init import init, require_team_extras
from meek.protocol.errors import MeekError, require_extra
from meek.protocol.text import aligned, printable, suggestion

_START_PATIENCE_S = 60.0
_MARKS = {"ok": "ok", "note": "note", "fault": "FAULT"}


class _Site(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        first = ["init", "up", "status", "down", "links", "revoke"]
        return first + [name for name in self.commands if name not in first]

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if args and args[0] in self.commands and not set(args[1:2]) & self.commands.keys():
            if not {"-h", "--help"} & set(args):
                raise click.UsageError(f"the site's folder comes first: meek site DIR {args[0]}")
            args = [".", *args]
        elif len(args) > 1 and args[1][:1] != "-" and args[1] not in self.commands:
            hint = suggestion(args[1], list(self.commands))
            raise click.UsageError(f"a site has no command {args[1]!r}{hint}")
        return super().parse_args(ctx, args)


@click.group("site", cls=_Site, commands={"init": init, **accounts.commands})
@folder_argument
def command(folder: Path) -> None:
    """Set up and run everything that a team needs, in one folder.

    \b
        meek site DIR init --host dispatch.example.org --roster roster.csv
        meek site DIR up
    """
    if sys.platform == "win32":
        raise MeekError("a site needs Linux, macOS or another Unix")
    require_extra("deploy", "cryptography", purpose="meek site")
    enter(folder)


@command.command()
@click.pass_obj
def up(folder: Path) -> None:
    """Run the site until Ctrl-C, and restart whatever dies."""
    from meek.site.record import Site
    from meek.site.supervisor import supervise

    if Site.load(folder).team:
        require_team_extras()
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if (number, signal.getsignal(number)) != (signal.SIGHUP, signal.SIG_IGN):  # under nohup
            # From a thread, since the one that a signal interrupts may hold the event's lock.
            signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    announcer = threading.Thread(target=_announce, args=(folder, stop), daemon=True)
    supervise(folder, stop, _say, announcer.start)
    _say("The site has stopped.")


def _say(text: str) -> None:
    """A closed terminal must not end the supervision."""
    try:
        click.echo(printable(text[:1].upper() + text[1:]))
    except OSError:
        sys.stdout = None


def _announce(folder: Path, stop: threading.Event) -> None:
    from meek.site import pages
    from meek.site.record import RESPONDERS, Site
    from meek.site.status import check_programs, command_line

    site, deadline = Site.load(folder), time.monotonic() + _START_PATIENCE_S
    while True:
        if stop.wait(0.5):
            return
        findings = check_programs(folder, site, outside=False)
        faults = [finding.text for finding in findings if finding.level == "fault"]
        if not faults or time.monotonic() > deadline:
            break
    rows = []
    if team := site.team:
        # Where output is kept, as by systemd, it must not hold the token.
        shown = sys.stdout and sys.stdout.isatty()
        rows += [("Console", site.console_url)]
        rows += [("Its token", team.token if shown else f"in {folder / pages.TOKEN}")]
        if RESPONDERS in site.services:
            rows += [("QR codes", f"{folder / pages.SHEET} (one for each person)")]
        if not (team.proxy or team.tls_cert):
            rows += [("Authority", f"{folder / 'ca.crt'} (each phone and browser must trust it)")]
    rows += [("Logs", str(folder / "logs")), ("Health", command_line(folder, "status"))]
    for line in [*aligned(rows, "<<"), *faults]:
        _say(line)
    _say("The site is not well yet." if faults else "The site is up. Ctrl-C stops it.")


@command.command()
@click.pass_obj
def down(folder: Path) -> None:
    """Stop the site, from another terminal."""
    from meek.site.supervisor import shut_down

    click.echo("The site has stopped." if shut_down(folder) else "The site was not running.")


@command.command()
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.pass_obj
def status(folder: Path, as_json: bool) -> None:
    """Say what is wrong, and exit with 1 if anything is."""
    from meek.site.status import examine

    findings = examine(folder)
    healthy = all(finding.level != "fault" for finding in findings)
    if as_json:
        click.echo(json.dumps({"healthy": healthy, "findings": [f._asdict() for f in findings]}))
    else:
        order = list(_MARKS)
        for level, text in sorted(findings, key=lambda finding: order.index(finding.level)):
            click.echo(f"{_MARKS[level]:<5}  {printable(text[:1].upper() + text[1:])}")
    if not healthy:
        raise SystemExit(1)


@command.command()
@click.argument("ids", metavar="[ID]...", nargs=-1)
@click.pass_obj
def links(folder: Path, ids: tuple[str, ...]) -> None:
    """Print everyone's personal link, or these people's."""
    _print_links(folder, ids)


@command.command()
@click.argument("ids", metavar="ID...", nargs=-1, required=True)
@click.pass_obj
def revoke(folder: Path, ids: tuple[str, ...]) -> None:
    """End these people's links at once, and print their new ones."""
    from meek.site import people
    from meek.site.changes import changing

    with changing(folder) as change:
        change.copies = people.revoke(folder, change.site, ids)
    _print_links(folder, ids)


def _print_links(folder: Path, ids: tuple[str, ...]) -> None:
    from meek.site import people
    from meek.site.changes import require_owner
    from meek.site.record import Site

    site = Site.load(folder)
    require_owner(folder)
    found = people.links(folder, site, people.in_force(folder, site, ids))
    # The name comes last, since scripts differ in width and direction.
    for line in aligned([(person.id, link, person.name or "") for person, link in found], "<<<"):
        click.echo(line)
