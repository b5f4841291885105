"""`tests/released/18cbcd6/` holds a ledger that commit 18cbcd6 wrote, and what that release said of
it: in `tasks.jsonl` each submission, its answer, its last status and its `meek explain --json`, and
in `plans.json` each phone's last plan."""

import contextlib
import hashlib
import json
import signal
import sqlite3
import subprocess
import sys
from pathlib import Path

import pytest

from meek.coordinator.ledger.copying import copy_ledger
from meek.coordinator.ledger.reader import read_ledger
from meek.protocol.fields import fold_capability
from tests.lab.running import run_meek
from tests.ledger.driving import driven, everything, opened, restore

RELEASED = Path(__file__).parents[1] / "released" / "18cbcd6"
TASKS = [json.loads(line) for line in (RELEASED / "tasks.jsonl").read_text().splitlines()]
PLANS = json.loads((RELEASED / "plans.json").read_text())


@pytest.fixture
def old(tmp_path):
    return restore("../released/18cbcd6/ledger.sql", tmp_path / "old.db")


@pytest.fixture(params=["upgraded", "copied to PostgreSQL"])
def served(request, old):
    if request.param == "upgraded":
        return old
    copy_ledger(old, database := request.getfixturevalue("database"))
    return database


def within(old, new, name=None):
    """Whether `new` says all that `old` did."""
    if name in ("requires", "capabilities"):
        return [*map(fold_capability, old)] == new
    if isinstance(old, dict):
        return all(key in new and within(value, new[key], key) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(within, old, new))
    return old == new or name == "epoch"


def version(path):
    with contextlib.closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


async def test_it_opens_with_every_status_plan_and_owed_reply(served):
    async with driven(served) as desk:
        told = {p.topic.split("/", 3)[3]: json.loads(p.payload) for p in desk.dispatcher.retained()}
        for phone, plan in PLANS.items():
            assert within(plan, told[f"phones/{phone}/assignments"]["assignments"]), phone
        assert desk.dispatcher.enrolled() == PLANS.keys() - {"eli"}
        assert desk.dispatcher.census().phones_online == len(PLANS.keys() - {"eli", "fay"})
        assert "owed" in [json.loads(reply.payload)["id"] for reply in await desk.ledger.owed()]
        for task in TASKS:
            (record,) = await desk.ledger.find({task["task"]["id"]})
            assert within(task["status"], json.loads(desk.dispatcher.status_of(record).payload))


async def test_a_repeated_submission_gets_its_first_answer_and_a_repeated_move_does_nothing(served):
    async with driven(served) as desk:
        for task in TASKS:
            reply = await desk.send("submit", task["client"], task["task"], after_s=0)
            assert reply == {**task["answer"], "state": task["status"]["state"]}
        reply = await desk.send("move", "chief", {"id": "moved", "request": "move-1"})
        assert (reply["outcome"], reply["phone"], reply["booking"]) == ("moved", "dev", 2)
        await desk.report("ana", "cancelled", "done")
        assert [e.kind for e in (await desk.ledger.history("cancelled"))[1]].count("late") == 1


async def test_a_repeat_is_known_whichever_way_its_capability_was_spelt(old):
    (task,) = [task for task in TASKS if task["task"]["id"] == "decomposed"]
    content = [
        task["task"]["lat"],
        task["task"]["lon"],
        600.0,
        3600.0,
        None,
        None,
        ["\uff42oat"],
        None,
    ]
    digest = hashlib.blake2b(json.dumps(content).encode(), digest_size=12).hexdigest()
    wide = f"'$.requires[0]', '\uff42oat', '$.digest', '{digest}'"
    with contextlib.closing(sqlite3.connect(old)) as db, db:
        db.execute(f"UPDATE tasks SET record = json_set(record, {wide}) WHERE id = 'decomposed'")
    async with driven(old) as desk:
        reply = await desk.send("submit", "desk", {**task["task"], "requires": ["\uff42oat"]})
    assert reply["outcome"] == "accepted"


async def test_its_open_tasks_go_on_to_done_and_its_phones_take_new_ones(served):
    async with driven(served) as desk:
        await desk.send("presence", "fay", {"online": True, "connection": "fay-2"})
        assert (await desk.submit("new", requires=["sanit\u00e4ter"]))["phone"] == "cem"
        for step in ("started", "done"):
            for phone, plan in PLANS.items():
                for entry in plan:
                    await desk.report(phone, entry["task"], step, booking=entry["booking"])
    open_tasks = [entry["task"] for plan in PLANS.values() for entry in plan]
    with read_ledger(served) as ledger:
        assert [ledger.task(name).state for name in open_tasks] == ["done"] * 7


async def test_readers_see_the_same_before_and_after_the_upgrade_and_change_nothing(old, capsys):
    def explained():
        for task in TASKS:
            ran = run_meek(capsys, "explain", task["task"]["id"], "--db", old, "--json")
            assert within(task["explain"], json.loads(ran.out))
            yield run_meek(capsys, "explain", task["task"]["id"], "--db", old).out

    bytes_before, before, words = old.read_bytes(), everything(old), [*explained()]
    assert run_meek(capsys, "audit", "--db", old).status == 0
    assert run_meek(capsys, "backup", old.with_name("copy.db"), "--db", old).status == 0
    assert old.read_bytes() == bytes_before and version(old.with_name("copy.db")) == 1
    async with opened(old):
        pass
    assert (version(old), everything(old), [*explained()]) == (2, before, words)
    assert run_meek(capsys, "audit", "--db", old).status == 0


async def test_an_earlier_ledger_of_that_format_opens_too(file):
    async with opened(restore("format-1.sql", file)) as (ledger, snapshot):
        assert [task.id for task in snapshot.history] == ["finished", "refused", "moved"]
        assert [task.bookings[0].phone for task in snapshot.open_tasks] == ["p2"]
        assert len(await ledger.owed()) == 3


KILLED = """
import os, signal, sys
from pathlib import Path
from meek.coordinator.ledger.sqlite.opening import migrate
from meek.coordinator.ledger.sqlite.session import SqliteSession

session = SqliteSession(Path(sys.argv[1]), "write")
# With so small a cache, pages that are not committed reach the disk.
session.rows("PRAGMA cache_size = 1")
session.db.set_trace_callback(
    lambda statement: sys.argv[2] in statement and os.kill(os.getpid(), signal.SIGKILL)
)
migrate(session)
"""


@pytest.mark.parametrize(
    ("statement", "left"), [("INTO events", 1), ("COMMIT", 1), ("wal_checkpoint", 2)]
)
async def test_a_kill_during_the_upgrade_leaves_one_format_or_the_other(old, statement, left):
    before = everything(old)
    ran = subprocess.run([sys.executable, "-c", KILLED, old, statement])
    assert ran.returncode == -signal.SIGKILL
    assert (everything(old), version(old)) == (before, left)
    async with opened(old):
        pass
    assert (everything(old), version(old)) == (before, 2)
