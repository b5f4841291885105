"""The commands of the README and of each user's first page, from a wheel; and the docs' links.

A page's `sh` and `python` blocks are run in order, in one folder that holds `examples`. A block
fenced as `shell` is only an illustration. A `csv` block is saved if the text above it says "save"
and names the file. `.ci/run` runs the `make` lines.
"""

import json
import os
import re
import shlex
import shutil
import socket
import subprocess
import tomllib
from pathlib import Path

import pytest

from meek.live.embedded import free_port
from tests.support.processes import Process
from tests.support.waiting import wait_for
from tests.support.wheel import Installation, build_wheel

ROOT = Path(__file__).parents[1]
FIRST_PAGES = ["README.md", "docs/lab.md", "docs/python.md", "docs/site.md"]
SETTING_UP = r"make\b|git |cd |sudo |apt |\. |source |python3? -m venv"
OWN_BROKER = r"^meek (demo|replay|site|explain)\b| --config "
# What each program that keeps running prints when it is ready.
SERVERS = {
    r"meek broker": "listening",
    r"meek serve": "serving",
    r"meek fleet": r'"enrolled": [1-9]',
    r"meek (console|demo .*--console)": "http://",
    r"meek site \S+ up": "The site is up",
    r"meek watch": "coordinator",
    r"mosquitto_sub": "",
}
# Emulated responders travel quickly, and a busy machine makes none of them lose a task.
PATIENT = {f"MEEK_{name}": "5h" for name in ("CONFIRM_TIMEOUT", "START_GRACE", "OVERRUN_GRACE")}
SETTINGS = {
    r"meek serve": {"MEEK_TIME_SCALE": 100, "MEEK_POSITION_MAX_AGE": "9h", **PATIENT},
    r"meek demo(?!.*--console)": {"MEEK_TIME_SCALE": 3000},
}


def steps(page):
    """Each command of a page, with the files that it has been told to save so far."""
    for above, language, text in re.findall(r"(.*?)```(\w*)\n(.*?)```", page, re.S):
        saved = re.findall(r"\bsave\b[^`]*`([\w.-]+\.csv)`", above, re.I)
        if language == "csv" and saved:
            yield ["save", saved[-1], text]
        elif language == "python":
            yield ["python", "-c", text]
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                if not re.match(SETTING_UP, line) and (words := shlex.split(line, comments=True)):
                    yield words


def first(table, line):
    return next((value for pattern, value in table.items() if re.match(pattern, line)), None)


class Reader:
    """Someone who types what a page says. Only hosts and ports are changed, to stay on loopback."""

    def __init__(self, installation, home):
        self.installation, self.home, self.servers = installation, home, []
        self.port = free_port()
        shutil.copytree(
            ROOT / "examples", home / "examples", ignore=shutil.ignore_patterns("node_modules")
        )
        for tool in ("mosquitto_pub", "mosquitto_sub"):
            (home / tool).write_text(f"-p {self.port}\n")
        path = os.pathsep.join([str(installation.bin), os.environ["PATH"], "/usr/sbin"])
        self.env = {"PATH": path, "PYTHONPATH": "", "HOME": home, "XDG_CONFIG_HOME": home}
        self.env |= {"BROWSER": "true", "MPLCONFIGDIR": home}

    def follow(self, page, nobody_port):
        page = page.replace("127.0.0.1:1883", f"127.0.0.1:{self.port}")
        page = page.replace("dispatch.example.org", "localhost").replace("~/", f"{self.home}/")
        page = re.sub(r"--ntfy \S+", f"--ntfy http://127.0.0.1:{nobody_port}", page)
        for number, words in enumerate(steps(page)):
            if words[0] == "save":
                (self.home / words[1]).write_text(words[2])
            elif words[:2] == ["pip", "install"]:
                extras = re.fullmatch(r"\.(?:\[(.*)\])?", words[-1])
                self.installation.add(*filter(None, (extras[1] or "").split(",")))
            else:
                self._type(words, self.home / f"step-{number}")

    def _type(self, words, folder):
        line = " ".join(words)
        env = {**self.env, **(first(SETTINGS, line) or {})}
        if re.match(r"meek site \S+ init", line):
            ports = ("port", "wss-port", "coordinator-port", "pages-port", "console-port")
            words = [*words, "--bind=127.0.0.1", *(f"--{port}={free_port()}" for port in ports)]
        elif re.match(r"meek (console|demo .*--console)", line):
            env |= {"MEEK_PORT": free_port(), "MEEK_CONSOLE_PORT": free_port()}
        elif words[:2] == ["meek", "broker"]:
            env["MEEK_PORT"] = self.port
        if not re.search(OWN_BROKER, line):
            env["MEEK_BROKER"] = f"mqtt://127.0.0.1:{self.port}"
        if not shutil.which(words[0], path=env["PATH"]):
            assert words[0].startswith("mosquitto_"), f"{words[0]} is not installed"
            pytest.skip("mosquitto-clients is not installed")
        process = Process(words, folder, env, self.home)
        self.servers.append(process)

        def said():
            return f"`{line}`, which said:\n{process.stdout[-2000:]}{process.stderr[-3000:]}"

        if (ready := first(SERVERS, line)) is not None:
            wait_for(
                lambda: re.search(ready, process.stdout + process.stderr) or not process.running,
                said,
            )
            assert process.running, said()
            return
        assert process.popen.wait(300) == 0 and "Traceback" not in process.stderr, said()
        self.servers.remove(process)
        if words[0] == "mosquitto_pub":
            # Nothing shows when a subscriber is ready, so send again until it has heard.
            listener = self.servers[-1]
            wait_for(lambda: Process(words, folder, env).wait() or listener.stdout, said)
            self.heard = listener.stdout

    def stop(self):
        for process in reversed(self.servers):
            try:
                if process.running:
                    process.stop()
            except subprocess.TimeoutExpired:
                process.kill()


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return build_wheel(ROOT, tmp_path_factory.mktemp("wheel"))


@pytest.mark.parametrize("name", FIRST_PAGES)
def test_a_first_page_works_as_written(name, wheel, tmp_path, request):
    page = (ROOT / name).read_text()
    assert any(words[0] == "meek" for words in steps(page))
    if "meek site" in page:
        request.getfixturevalue("needs_mosquitto")
    reader = Reader(Installation(wheel, tmp_path / "venv"), tmp_path)
    request.addfinalizer(reader.stop)
    with socket.socket() as nobody:  # ours, and it refuses every connection
        nobody.bind(("127.0.0.1", 0))
        reader.follow(page, nobody.getsockname()[1])
        reader.stop()
    if any(words[0] == "mosquitto_pub" for words in steps(page)):
        reply = json.loads(reader.heard.splitlines()[0])
        shown = re.search(r"```json\n(.*?)```", page, re.S)
        assert reply["outcome"] == "accepted"
        assert not shown or json.loads(shown[1]).keys() <= reply.keys()
    if any(words[:2] == ["meek", "compare"] for words in steps(page)):
        assert "foresight" in (tmp_path / "meek-report.html").read_text()


def test_the_commands_page_names_every_command():
    from meek.cli import cli

    page = (ROOT / "docs/commands.md").read_text()
    assert [name for name in cli.list_commands(None) if not re.search(f"`{name}[` ]", page)] == []


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *ROOT.glob("docs/*.md")], ids=lambda p: p.name
)
def test_a_page_names_only_files_headings_and_extras_that_exist(page):
    text = page.read_text()
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", text):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], link
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    assert set(re.findall(r"pip install '[^\[]*\[(\w+)\]'", text)) <= extras.keys()
