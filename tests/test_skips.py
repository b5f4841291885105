"""CI passes without the real incident data, and fails without a tool."""

import subprocess
import sys
from pathlib import Path

TESTS = Path(__file__).parent
SKIPPING = """
import pytest
from tests.support import shared

def test_data(monkeypatch, tmp_path):
    monkeypatch.setattr(shared, "FOLDER", tmp_path / "absent")
    shared.shared("exports")

def test_tool():
    pytest.skip("no shared library")
"""


def test_no_skips_excuses_only_the_real_data(tmp_path):
    (tmp_path / "test_it.py").write_text(SKIPPING)
    command = [sys.executable, "-m", "pytest", "-p", "tests.support.skips", "--no-skips", tmp_path]
    said = subprocess.run(command, cwd=TESTS.parent, capture_output=True, text=True).stdout
    assert "1 failed, 1 skipped" in said and "must not skip: Skipped: no shared library" in said


def test_only_one_module_knows_where_the_real_data_is():
    knowing = {path.name for path in TESTS.rglob("*.py") if '/ "shared"' in path.read_text()}
    assert knowing == {"shared.py", "test_skips.py"}
