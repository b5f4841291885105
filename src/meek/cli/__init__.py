"""The `meek` command."""

import atexit
import gc
import importlib
import os
import pkgutil
import sys

import click

from meek.cli import commands
from meek.protocol import VERSION
from meek.protocol.errors import MeekError
from meek.protocol.text import printable, suggestion

_GROUPS = {
    "Study policies and fleets (researcher)": "demo import compare simulate replay audit paper",
    "Build on it (developer)": "broker serve fleet submit quote get amend cancel tasks watch",
    "Run a team (leader)": "site console responders owntracks phones duty move complete roads",
    "Keep the records (leader)": "explain export backup copy purge",
}


class _Commands(click.Group):
    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        names = self.list_commands(ctx)
        if args[0] not in names and not args[0].startswith("-") and not ctx.resilient_parsing:
            hint = suggestion(args[0], names) or "; `meek --help` lists them"
            ctx.fail(f"no command is named {args[0]!r}{hint}")
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        left = self.list_commands(ctx)
        width = max(map(len, left))
        for title, names in [*_GROUPS.items(), ("Other commands", " ".join(left))]:
            rows = []
            for name in names.split():
                if name in left and (command := self.get_command(ctx, name)):
                    left.remove(name)
                    rows.append((name.ljust(width), command.get_short_help_str(limit=200)))
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name.rstrip("_") for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        for module in pkgutil.iter_modules(commands.__path__):
            if module.name.rstrip("_") == cmd_name:
                found = importlib.import_module(f"{commands.__name__}.{module.name}")
                command: click.Command = found.command
                return command
        return None


@click.group(
    "meek",
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(VERSION, prog_name="meek")
def cli() -> None:
    """A dispatcher for emergency responders' phones, over MQTT. Try `meek demo`.

    Every flag can also be set by a variable (--time-scale is MEEK_TIME_SCALE) or in a TOML file
    given with --config.
    """


def main() -> None:
    _tune()
    try:
        sys.exit(cli.main(prog_name="meek", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.ClickException as error:
        _fail(error.format_message(), error.exit_code)
    except MeekError as error:
        _fail(str(error), 1)
    except (click.Abort, KeyboardInterrupt):
        sys.exit(130)
    except BrokenPipeError:
        # The reader has what it wanted. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)


def _tune() -> None:
    # No array here is large enough for threads, which would spin beside every process.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Looking for garbage among what is imported, while it loads and again at exit, would take a
    # third of a short command's time.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)


def _fail(message: str, status: int) -> None:
    click.echo(f"meek: {printable(message)}", err=True)
    sys.exit(status)
