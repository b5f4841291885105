"""What a user is told when an optional library is missing."""

import shlex
import sys
from importlib import metadata

import pytest

from meek import MeekError
from meek.protocol.errors import require_extra


def hint(extra):
    with pytest.raises(MeekError, match=r"--crs needs absent\.part, from") as error:
        require_extra(extra, "json", "absent.part", purpose="--crs")
    return str(error.value)


def test_the_hint_installs_the_extras_libraries_and_no_others(monkeypatch):
    lines = ["numpy>=2", "pyproj>=3.6; extra == 'lab'", 'scipy<2,>=1; extra == "roads"']
    monkeypatch.setattr(metadata, "requires", lambda name: lines)
    command = shlex.split(hint("roads").partition("run ")[2])
    assert sys.executable in command
    assert [word for word in command if "=" in word] == ["scipy<2,>=1"]


def test_without_metadata_the_hint_is_for_the_source_folder(monkeypatch):
    monkeypatch.setattr(metadata, "requires", lambda name: metadata.distribution("not-installed"))
    assert hint("lab").endswith("'.[lab]'")
