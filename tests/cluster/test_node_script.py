import os
import subprocess
from pathlib import Path

import pytest

SCRIPT = Path(__file__).resolve().parents[2] / "deploy" / "nats" / "node.sh"


def start_with(version, folder):
    """Run node.sh where nats-server only says its version, and python3 does nothing."""
    for name, body in {"nats-server": f"echo 'nats-server: {version}'", "python3": ":"}.items():
        (folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / name).chmod(0o755)
    env = {"PATH": f"{folder}{os.pathsep}{os.defpath}"}
    return subprocess.run([SCRIPT, "1"], env=env, cwd=folder, capture_output=True, text=True)


def test_a_server_too_old_for_dots_in_topics_is_refused_by_name(tmp_path):
    run = start_with("v2.9.10", tmp_path)
    assert run.returncode == 1
    assert "2.10 or newer (found v2.9.10)" in run.stderr


@pytest.mark.parametrize("version", ["v2.10.27", "v2.15.1", "v3.0.0"])
def test_a_newer_server_is_started(version, tmp_path):
    run = start_with(version, tmp_path)
    assert (run.returncode, run.stderr) == (0, "")
