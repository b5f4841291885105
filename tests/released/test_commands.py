"""Each release's `commands.txt` lists its commands with their arguments and flags, as click gave
them at that commit. Brackets mark those that could be left out; the list of 18cbcd6 has none."""

from pathlib import Path

import click
import pytest

from meek.cli import cli

RELEASED = [
    pytest.param(name, words.split(), id=f"{path.parent.name} {name}")
    for path in sorted(Path(__file__).parent.glob("*/commands.txt"))
    for name, words in (line.split(":") for line in path.read_text().splitlines())
]


@pytest.mark.parametrize(("name", "words"), RELEASED)
def test_a_released_command_keeps_its_flags_and_needs_no_new_argument(name, words):
    command = cli
    for part in name.split():
        command = command.get_command(click.Context(command), part)
        assert command, f"`meek {name}` is gone"
    allowed = [word.strip("[]") for word in words]
    needed = [word for word in words if word in allowed]

    options = [p for p in command.params if isinstance(p, click.Option)]
    flags = {flag for option in options for flag in (*option.opts, *option.secondary_opts)}
    assert {word for word in allowed if word.startswith("-")} <= flags
    assert not [
        option.opts for option in options if option.required and {*option.opts}.isdisjoint(needed)
    ]

    arguments = [p for p in command.params if isinstance(p, click.Argument)]
    assert sum(argument.required for argument in arguments) <= sum(map(str.isupper, needed))
    assert sum(map(str.isupper, allowed)) <= len(arguments)
