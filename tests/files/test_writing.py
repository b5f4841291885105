import csv
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meek.files.writing import guard, unguard, write_table
from meek.protocol.errors import MeekError


def test_text_is_guarded_and_numbers_are_not(tmp_path):
    path = tmp_path / "new" / "t.csv"
    write_table(path, ["=h"], [["=1+1", "-a", "@b", "\t=c", "x;+y", "a\rb", -122.5, 60.0, None]])
    with path.open(newline="") as file:
        assert list(csv.reader(file)) == [
            ["'=h"],
            ["'=1+1", "'-a", "'@b", "'\t'=c", "x;'+y", "a\nb", "-122.5", "60", ""],
        ]


@settings(max_examples=300, deadline=None)
@given(st.text("'=+-@;\t\r\n \"a", max_size=8))
def test_the_guard_leaves_no_formula_and_comes_off_exactly(text):
    for cell in re.split("[;\t\r\n]", guard(text)):
        assert not cell.lstrip(' "').startswith(tuple("=+-@"))
    assert unguard(guard(text)) == text


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path):
    def rows():
        yield ["a"]
        raise OSError(28, "No space left on device")

    path = tmp_path / "t.csv"
    path.write_text("old")
    with pytest.raises(MeekError, match=r"cannot write .*t\.csv: No space left"):
        write_table(path, ["id"], rows())
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_writing_goes_through_a_link_and_keeps_the_mode(tmp_path):
    target, link = tmp_path / "t.csv", tmp_path / "link.csv"
    target.touch(0o600)
    link.symlink_to(target)
    write_table(link, ["id"], [])
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("id\n", 0o600)
