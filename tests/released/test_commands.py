"""`18cbcd6/commands.txt` lists the commands of commit 18cbcd6, with their arguments and flags."""

from pathlib import Path

import click
import pytest

from meek.cli import cli

LINES = (Path(__file__).parent / "18cbcd6" / "commands.txt").read_text().splitlines()
RELEASED = {name: words.split() for name, words in (line.split(": ") for line in LINES)}


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_command_keeps_its_flags_and_needs_no_new_argument(name):
    command = cli.get_command(click.Context(cli), name)
    assert command, f"`meek {name}` is gone"
    options = [p for p in command.params if isinstance(p, click.Option)]
    flags = {flag for option in options for flag in (*option.opts, *option.secondary_opts)}
    assert {word for word in RELEASED[name] if word.startswith("-")} <= flags
    assert {option.opts[0] for option in options if option.required} <= {*RELEASED[name]}

    arguments = [p for p in command.params if isinstance(p, click.Argument)]
    given = sum(not word.startswith("-") for word in RELEASED[name])
    assert sum(argument.required for argument in arguments) <= given <= len(arguments)
