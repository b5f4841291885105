import asyncio
import contextlib
import json
import shutil
import sqlite3
import stat

import pytest

from meek.coordinator.ledger.backup import back_up
from meek.coordinator.ledger.errors import LedgerError
from meek.coordinator.ledger.opening import open_ledger
from meek.coordinator.ledger.reader import read_ledger
from meek.coordinator.ledger.schema import Meta
from tests.support.peer import HOME
from tests.support.processes import meek


@pytest.fixture
def ledger(tmp_path):
    async def create():
        async with open_ledger(tmp_path / "meek.db", Meta("default", 1, True, 0, 0)):
            pass

    asyncio.run(create())
    return tmp_path / "meek.db"


@pytest.fixture
def backups(tmp_path):
    (tmp_path / "backups").mkdir()
    return tmp_path / "backups"


def test_a_restored_backup_has_its_promises_under_a_new_epoch(
    mosquitto, serve, connect, tmp_path, backups
):
    coordinator, peer = serve(mosquitto), connect(mosquitto)
    peer.enrol("p1")
    kept = peer.submit("kept")
    epoch = peer.status("kept")["epoch"]
    report = json.loads(meek("backup", backups, "--db", tmp_path / "meek.db", "--json").stdout)
    (backup,) = backups.iterdir()
    counts = {"tasks": 1, "open_tasks": 1, "phones": 1}
    assert report == {"path": str(backup), "region": "default", **counts}
    assert stat.S_IMODE(backup.stat().st_mode) == 0o600
    assert peer.submit("later")["outcome"] == "accepted"
    peer.ask("get", {"id": "later"})  # by now the broker knows not to send that task again
    coordinator.kill()

    (tmp_path / "old").mkdir()
    for path in list(tmp_path.glob("meek.db*")):
        shutil.move(path, tmp_path / "old")
    shutil.copy(backup, tmp_path / "meek.db")
    serve(mosquitto)

    assert peer.ask("get", {"id": "later"})["reason"] == "unknown_task"
    again = peer.submit("kept")
    assert (again["phone"], again["start"]) == (kept["phone"], kept["start"])
    new_epoch = peer.on("coordinator")[-1]["epoch"]
    assert new_epoch != epoch
    plan = peer.expect("phones/p1/assignments", epoch=new_epoch)
    assert [booking["task"] for booking in plan["assignments"]] == ["kept"]
    assert peer.status("kept", epoch=new_epoch)["state"] == "assigned"
    assert peer.submit("later")["outcome"] == "accepted"


def test_backups_taken_under_load_hold_every_task_answered_before_them(
    mosquitto, serve, connect, tmp_path, backups
):
    serve(mosquitto)
    peer = connect(mosquitto)
    peer.enrol("p1")
    for turn in range(5):
        for n in range(100):
            task = {"id": f"t{turn}-{n}", **HOME, "duration_s": 600, "start_within_s": 3600}
            peer.client.publish(f"{peer.prefix}tasks/submit/desk", json.dumps(task), 1)
        peer.expect("tasks/reply/desk", id=f"t{turn}-0")
        answered = {reply["id"] for reply in peer.on("tasks/reply/desk")}
        back_up(tmp_path / "meek.db", backups / f"{turn}.db")
        with read_ledger(backups / f"{turn}.db") as backup:
            tasks = {task.id for task in backup.tasks()}
            assert tasks == {event.task for event in backup.all_events()} >= answered
    assert peer.expect("tasks/reply/desk", id="t4-99")
    assert not [r for r in peer.on("tasks/reply/desk") if r.get("reason") == "ledger_error"]


@pytest.mark.parametrize("name", ["meek.db", "meek.db.commits", "meek.db-wal", "notes.txt"])
def test_a_backup_never_takes_the_place_of_another_file(ledger, name):
    (ledger.parent / "notes.txt").write_text("mine")
    before = {path: path.read_bytes() for path in ledger.parent.iterdir()}
    with pytest.raises(LedgerError, match=r"never overwrites|the ledger itself uses"):
        back_up(ledger, ledger.parent / name)
    assert {path: path.read_bytes() for path in ledger.parent.iterdir()} == before


def spoil_a_page(path):
    with path.open("r+b") as file:
        file.seek(3 * 4096)
        file.write(b"\xff" * 4096)


def spoil_a_record(path):
    with contextlib.closing(sqlite3.connect(path)) as db, db:
        db.execute("INSERT INTO phones VALUES ('p1', '{}')")


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (spoil_a_page, r"meek\.db is damaged"),
        (spoil_a_record, r"meek\.db is damaged"),
        (lambda path: path.write_bytes(b""), "is empty"),
        (lambda path: path.unlink(), "there is no ledger"),
    ],
)
def test_an_unsound_ledger_leaves_no_backup(ledger, backups, spoil, cause):
    spoil(ledger)
    with pytest.raises(LedgerError, match=cause):
        back_up(ledger, backups / "copy.db")
    assert not list(backups.iterdir())


def test_a_missing_folder_is_named(ledger, tmp_path):
    with pytest.raises(LedgerError, match=r"cannot write the backup .*absent.*No such file"):
        back_up(ledger, tmp_path / "absent" / "copy.db")
