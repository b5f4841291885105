"""Flags, variables and the settings file; and that every fault is one clear line."""

import json
import socket
import subprocess
import sys

import pytest

from meek.lab.scenario import write_scenario
from meek.lab.town import Town
from meek.live.embedded import free_port
from tests.lab.running import run_meek
from tests.support.processes import meek

TASK = ["--lat", 47.61, "--lon", -122.33, "--duration", "10m", "--start-within", "1h"]


@pytest.fixture
def town(tmp_path):
    write_scenario(tmp_path, Town(0).scenario(phones=3, hours=1, calls_per_hour=5))
    return tmp_path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_flag_beats_a_variable_which_beats_the_file(town, capsys, monkeypatch, encoding):
    text = 'policy = "random"\r\nturnout = 5\r\n[simulate]\r\npolicy = "greedy"\r\n'
    (town / "meek.toml").write_bytes(text.encode(encoding))

    def chosen(*flags):
        ran = run_meek(capsys, "simulate", town, "--json", "--config", town / "meek.toml", *flags)
        return tuple(json.loads(ran.out)[key] for key in ("policy", "turnout_s"))

    assert chosen() == ("greedy", 5)
    monkeypatch.setenv("MEEK_POLICY", "thrifty")
    assert chosen() == ("thrifty", 5)
    assert chosen("--policy", "meek", "--turnout", "2m") == ("meek", 120)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('polcy = "meek"', "unknown setting 'polcy'; did you mean 'policy'?"),
        ("[serv]\nturnout = 1", "unknown table 'serv'; did you mean 'serve'?"),
        ("policy = meek", "not valid TOML"),
        ('turnout = "soon"', "--turnout"),
    ],
)
def test_a_fault_in_the_settings_file_is_named(town, capsys, text, words):
    (town / "meek.toml").write_text(text)
    ran = run_meek(capsys, "simulate", town, "--config", town / "meek.toml")
    assert ran.status and words in ran.err and len(ran.err.splitlines()) == 1


def test_a_primed_log_is_read_with_the_flags_that_its_error_names(town, capsys):
    past = town / "past.csv"
    past.write_text((town / "tasks.csv").read_text().replace("Z", ""))
    simulate = ["simulate", town, "--prime", past]
    assert "--timezone" in run_meek(capsys, *simulate).err
    assert run_meek(capsys, *simulate, "--timezone", "UTC").status == 0


@pytest.mark.parametrize(
    "command", [["serve"], ["fleet", "--count", 1], ["watch"], ["submit", *TASK], ["demo"]]
)
def test_no_broker_is_one_line(command, tmp_path):
    ran = meek(*command, "--broker", f"mqtt://127.0.0.1:{free_port()}", cwd=tmp_path)
    assert ran.returncode == 1
    assert "connection refused" in ran.stderr.splitlines()[-1] and "Traceback" not in ran.stderr
    assert not list(tmp_path.iterdir())


def test_a_port_in_use_is_one_line():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        ran = meek("broker", "--port", port)
    assert ran.returncode == 1
    assert ran.stderr == f"meek: cannot listen on port {port}: address already in use\n"


def test_one_port_for_two_listeners_is_one_line():
    port = free_port()
    ran = meek("broker", "--port", port, "--v5-port", port)
    assert ran.returncode == 1 and ran.stderr.endswith("each need a port of their own\n")


def test_trying_a_port_never_opens_it(monkeypatch):
    monkeypatch.setattr(socket.socket, "listen", lambda *_: pytest.fail("it listened"))
    port = free_port()
    assert free_port(port) == port


def test_a_password_on_the_command_line_is_refused_and_not_repeated():
    ran = meek("watch", "--broker", f"mqtt://desk:secret@127.0.0.1:{free_port()}")
    assert ran.returncode == 1 and "MEEK_PASSWORD" in ran.stderr and "secret" not in ran.stderr


def test_help_loads_no_heavy_library():
    code = (
        "import sys; from meek.cli import cli; cli.main(['--help'], standalone_mode=False);"
        "print({'numpy', 'pydantic', 'paho', 'structlog', 'rich'} & set(sys.modules))"
    )
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "serve" in ran.stdout and ran.stdout.endswith("set()\n"), ran
