"""Flags that come with a `MEEK_*` variable and a key in the settings file."""

import codecs
import functools
from collections.abc import Callable, Sequence
from datetime import tzinfo
from pathlib import Path
from typing import Any

import click

from meek.cli.values import FILE, ZONE
from meek.protocol.errors import MeekError
from meek.protocol.text import local_zone, suggestion

Function = Callable[..., Any]
Decorator = Callable[[Function], Function]


def option(flag: str, *names: str, **attributes: Any) -> Decorator:
    """`click.option`, also read from the variable named after the flag."""
    attributes.setdefault("show_default", True)
    variable = "MEEK_" + _key(flag.partition("/")[0]).upper()
    return click.option(flag, *names, envvar=variable, **attributes)


def subcommand(name: str) -> Callable[[Function], click.Command]:
    """`click.command`, with `--config`."""
    config = option(
        "--config",
        type=FILE,
        is_eager=True,
        expose_value=False,
        callback=_load_config,
        help="TOML file of settings, named as the flags are.",
    )
    return lambda function: click.command(name)(config(function))


def bundle(name: str, build: Function, options: Sequence[Decorator]) -> Decorator:
    """Add several options, and pass the command one argument `name`: `build(**their values)`."""

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def bundled(**values: Any) -> Any:
            own = {key: values.pop(key) for key in keys}
            return function(**values, **{name: build(**own)})

        parameters: list[click.Parameter] = vars(bundled).setdefault("__click_params__", [])
        before = len(parameters)
        for add in reversed(options):
            add(bundled)
        keys = [str(parameter.name) for parameter in parameters[before:]]
        return bundled

    return decorate


def _key(flag: str) -> str:
    return flag.lstrip("-").replace("-", "_")


def _parameters(command: click.Command) -> dict[str, click.Parameter]:
    commands = command.commands.values() if isinstance(command, click.Group) else [command]
    return {_key(p.opts[0]): p for c in commands for p in c.params if isinstance(p, click.Option)}


def _load_config(ctx: click.Context, _: click.Parameter, path: Path | None) -> None:
    """A top-level key serves each command whose flag has a variable; `[serve]` serves one."""
    if path is None:
        return
    root = ctx.find_root().command
    assert isinstance(root, click.Group)
    commands = {name: root.get_command(ctx, name) for name in root.list_commands(ctx)}
    known = {name: _parameters(command) for name, command in commands.items() if command}
    settings = _read_toml(path)
    tables = {name: settings.pop(name) for name in list(settings) if type(settings[name]) is dict}
    _check_keys(path, "table", tables, list(known))
    _check_keys(path, "setting", settings, [key for keys in known.values() for key in keys])
    for name, table in tables.items():
        _check_keys(path, f"[{name}] setting", table, list(known[name]))

    own, defaults = _parameters(ctx.command), {}
    table = tables.get(ctx.find_root().invoked_subcommand or "", {})
    for key, value in [*settings.items(), *table.items()]:
        if (parameter := own.get(_key(key))) and (parameter.envvar or key in table):
            # As text, so that a value in the file is checked exactly as a flag's is.
            values = [str(item) for item in (value if isinstance(value, list) else [value])]
            defaults[str(parameter.name)] = values if parameter.multiple else ",".join(values)
    ctx.default_map = defaults


def _check_keys(path: Path, what: str, given: dict[str, Any], known: list[str]) -> None:
    for key in given:
        if _key(key) not in known:
            raise MeekError(f"{path}: unknown {what} {key!r}{suggestion(_key(key), known)}")


def read_text(path: Path) -> str:
    """A settings or password file as an editor saved it, with plain line ends."""
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise MeekError(f"{path}, line {line}: not UTF-8; save the file as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _read_toml(path: Path) -> dict[str, Any]:
    import tomllib

    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise MeekError(f"{path}: not valid TOML: {error}") from error


def _use_zone(ctx: click.Context, _: click.Parameter, zone: tzinfo | None) -> None:
    ctx.find_root().call_on_close(functools.partial(local_zone.set, None))
    local_zone.set(zone)


zone_option = option(
    "--timezone",
    type=ZONE,
    is_eager=True,
    expose_value=False,
    callback=_use_zone,
    help="Zone of the times that you type and read.  [default: this computer's]",
)
json_option = option("--json", "as_json", is_flag=True, help="Print JSON.")
seed_option = option("--seed", type=click.IntRange(0), default=0, help="Seed of random choices.")
