"""The `meek` command in this process, as a user would see it."""

import sys
from dataclasses import dataclass

import pytest

from meek.cli import main


@dataclass
class Ran:
    status: int
    out: str
    err: str


def run_meek(capsys, *arguments) -> Ran:
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as stopped:
        patch.setattr(sys, "argv", ["meek", *map(str, arguments)])
        main()
    return Ran(stopped.value.code or 0, *capsys.readouterr())
