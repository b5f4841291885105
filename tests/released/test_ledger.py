"""A ledger of commit d1f003e, and what that release said of it.

Its `meek serve` ran for five minutes on `roads.map`, with `--start-time` and the usual time limits,
while a plain MQTT client played the phones and the desks. Before that, a short run and a
`meek purge` left the two purged tasks. It was killed just after it had answered the task `owed`.

ledger.sql           the file, dumped
ledger-postgres.sql  `pg_dump` of what its `meek copy` made of that file
tasks.jsonl          each submission, its answer, its last status and its `meek explain --json`;
                     where the status had been cleared, what `get` found
published.json       the last plan of each phone, and the closures
requests.jsonl       requests that change nothing, and the replies that they got before the kill

The next booking, and so the next time limit, is more than ten minutes after the kill.
"""

import json

import pytest

from tests.lab.running import run_meek
from tests.released.stored import (
    D1F003E,
    differences,
    just_stopped,
    read_lines,
    restore_ledger,
)
from tests.support.brokers import Mosquitto
from tests.support.maps import point
from tests.support.postgres import Postgres, need_postgres

pytestmark = pytest.mark.usefixtures("needs_roads")

MAP = D1F003E / "roads.map"
TASKS = {old["task"]["id"]: old for old in read_lines(D1F003E / "tasks.jsonl")}
PUBLISHED = json.loads((D1F003E / "published.json").read_text("utf-8"))
REQUESTS = read_lines(D1F003E / "requests.jsonl")
PLANS = {topic.split("/")[1]: plan for topic, plan in PUBLISHED.items() if "assignments" in plan}
# Sentences that are put together anew, and whose wording may change.
WORDING = ("alert_detail",)
in_both_databases = pytest.mark.parametrize("ledger", ["SQLite", "PostgreSQL"], indirect=True)


@pytest.fixture(scope="module")
def server():
    need_postgres()
    with Postgres("fsync = off") as running:
        yield running


@pytest.fixture
def ledger(request, tmp_path):
    if getattr(request, "param", "SQLite") == "SQLite":
        return restore_ledger(D1F003E / "ledger.sql", tmp_path / "meek.db")
    server = request.getfixturevalue("server")
    dump = (D1F003E / "ledger-postgres.sql").read_text("utf-8")
    server.sql("DROP SCHEMA IF EXISTS meek_default CASCADE", dump)
    meta = just_stopped(server.sql("SELECT record FROM meek_default.meta"))
    server.sql(f"UPDATE meek_default.meta SET record = '{meta}'")
    return server.url


@pytest.fixture
def mosquitto(needs_mosquitto, tmp_path):
    """One that holds back no reply, since these tests ask for many in a row."""
    with Mosquitto(tmp_path / "mosquitto", "set_tcp_nodelay true") as running:
        yield running


@pytest.fixture
def desk(ledger, mosquitto, spawn, connect):
    """A peer that has heard all that today's coordinator has said since it opened the ledger."""
    peer = connect(mosquitto)
    flags = ("--db", ledger, "--roads", MAP, "--supervisor", "chief", "--posts")
    # For as long as that grace lasts, an offline phone's task loses its alert.
    coordinator = spawn("serve", "--broker", mosquitto.url, *flags, "--recovery-grace", "0s")
    coordinator.wait_for_log("serving")
    return peer


def audit(capsys, ledger):
    return json.loads(run_meek(capsys, "audit", "--db", ledger, "--roads", MAP, "--json").out)


@in_both_databases
def test_the_commands_read_it_as_its_release_did(ledger, capsys):
    for name, old in TASKS.items():
        ran = run_meek(capsys, "explain", name, "--db", ledger, "--json")
        assert not differences(old["explain"], json.loads(ran.out), at=name)
    assert audit(capsys, ledger) == {"ok": True, "tasks": 24, "bookings": 28, "violations": []}


@in_both_databases
def test_it_is_served_with_every_status_plan_closure_and_owed_reply(ledger, desk):
    # A region that is restored into PostgreSQL takes a new epoch.
    ignoring = (*WORDING, "epoch") if isinstance(ledger, str) else WORDING
    assert not differences(TASKS["owed"]["answer"], desk.expect("tasks/reply/desk", id="owed"))
    for name, old in TASKS.items():
        if old["status"]:
            assert not differences(old["status"], desk.status(name, old["client"]), ignoring, name)
        else:
            assert not differences(old["found"], desk.ask("get", {"id": name}), ignoring, name)
            assert not desk.on(f"tasks/status/desk/{name}")
    for topic, old in PUBLISHED.items():
        new = desk.expect(topic)
        assert not differences(old, new, (*ignoring, "revision"), topic)
        assert new.get("revision", 0) >= old.get("revision", 0), topic


def test_repeats_and_questions_get_the_answers_that_they_got_then(desk):
    for name, old in TASKS.items():
        first = {**old["answer"], "state": old["explain"]["state"]}
        assert not differences(first, desk.ask("submit", old["task"], old["client"]), at=name)
    for old in REQUESTS:
        desk.send(old["topic"], old["request"])
        client = old["topic"].rpartition("/")[2]
        reply = desk.expect(f"tasks/reply/{client}", request=old["request"]["request"])
        assert not differences(old["reply"], reply, ("at", "detail", "epoch", "next"), old["name"])


@in_both_databases
def test_every_open_task_goes_on_to_done_and_a_new_one_is_booked(ledger, desk, capsys):
    assert desk.submit("new", **point(2200, 0), requires=["ladder"])["phone"] == "fire-2"
    desk.send("phones/fire-2/progress", {"task": "new", "event": "done"})
    open_tasks = {"new": "desk"}
    for phone, plan in PLANS.items():
        for entry in plan["assignments"]:
            open_tasks[entry["task"]] = TASKS[entry["task"]]["client"]
            done = {"task": entry["task"], "booking": entry["booking"], "event": "done"}
            desk.send(f"phones/{phone}/progress", done)
    assert len(open_tasks) == 1 + 15
    for name, client in open_tasks.items():
        desk.status(name, client, state="done")
    assert desk.status("team-short")["alert"] == "short_handed"
    assert not desk.ask("list", {"state": "open"}, "chief").get("tasks")
    assert audit(capsys, ledger)["violations"] == []


def test_what_was_in_doubt_is_settled_by_what_the_ledger_remembers(ledger, desk, capsys):
    desk.send("phones/vet-1/progress", {"task": "unconfirmed", "booking": 1, "event": "started"})
    back = desk.status("unconfirmed", state="started")
    assert (back["phone"], back["booking"], back["reason"]) == ("vet-1", 1, "reclaimed")

    desk.status("offline", alert="silent")
    desk.send("phones/radio-1/presence", {"online": True, "connection": "second"})
    assert desk.status("offline", alert=None)["phone"] == "radio-1"

    desk.send("roads/open/chief", {"id": "quarry"})
    assert desk.status("cut-off", alert=None)["phone"] == "tow-1"
    bridge, _quarry = PUBLISHED["roads/closures"]["closures"]
    desk.expect("roads/closures", closures=[bridge])

    desk.enrol("fire-3", **point(2000, 0), capabilities=["ladder"])
    moved = desk.ask("move", {"id": "team-short", "member": 0}, "chief")
    assert [(m["phone"], m["booking"]) for m in moved["team"]] == [("fire-3", 3), ("fire-1", 2)]
    # The only other phone with a ladder has declined it already.
    back = desk.ask("move", {"id": "team-short", "member": 0}, "chief")
    assert (back["outcome"], back["reason"]) == ("rejected", "no_capable_phone")

    older = {"id": "amended", "note": "Held up on its way", "sent_at": "2026-03-02T09:00:01Z"}
    assert desk.ask("amend", older, "chief")["task"]["note"] == "Second note"

    desk.send("phones/medic-2/progress", {"task": "team-together", "event": "declined"})
    team = desk.status("team-together", alert="short_handed")["team"]
    assert [member["state"] for member in team] == ["failed", "assigned"]
    assert audit(capsys, ledger)["violations"] == []
