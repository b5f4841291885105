"""The README's commands as they are written, and the docs' links.

`.ci/run` runs the `make` lines, and the console's tests run `meek demo --console`.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sysconfig
import tomllib
from pathlib import Path

import pytest

from meek.live.embedded import free_port
from tests.support.processes import Process, environment
from tests.support.waiting import wait_for

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text()
PATH = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])


def block(holding):
    (text,) = (text for text in re.findall(r"```sh\n(.*?)```", README, re.S) if holding in text)
    return [shlex.split(line) for line in text.splitlines() if not line.startswith("pip ")]


@pytest.mark.skipif(not shutil.which("mosquitto_pub"), reason="mosquitto-clients is not installed")
def test_five_terminals_book_a_task(tmp_path, request):
    port = free_port()  # given through each program's own settings, so that no line changes
    env = {"MEEK_PORT": port, "MEEK_BROKER": f"mqtt://127.0.0.1:{port}"}
    env |= {"XDG_CONFIG_HOME": tmp_path, "PATH": PATH}
    for tool in ("mosquitto_pub", "mosquitto_sub"):
        (tmp_path / tool).write_text(f"-p {port}\n")
    *servers, publish = block("mosquitto_pub")
    for command, ready in zip(servers, ("listening", "serving", '"enrolled": 5', ""), strict=True):
        process = Process(command, tmp_path / command[1], env)
        request.addfinalizer(process.kill)
        wait_for(lambda p=process, ready=ready: ready in p.stderr, command)

    def answered():
        subprocess.run(publish, env=environment(**env), check=True)
        return not process.running

    wait_for(answered)
    shown = json.loads(re.search(r"```json\n(.*?)```", README, re.S)[1])
    reply = json.loads(process.stdout)
    assert reply["outcome"] == "accepted" and shown.keys() <= reply.keys()


def test_a_log_becomes_a_report(tmp_path):
    rows = (f"{n},1/25/2027 9:{n:02} AM,47.6{n:02},-122.33\n" for n in range(0, 60, 5))
    (tmp_path / "calls.csv").write_text("Incident,Time,Latitude,Longitude\n" + "".join(rows))
    for command in block("meek import"):
        subprocess.run(command, cwd=tmp_path, env=environment(PATH=PATH), check=True)
    assert "foresight" in (tmp_path / "meek-report.html").read_text()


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
