import contextlib
import json
import shutil
import sqlite3
from dataclasses import replace
from pathlib import Path

import pytest

from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.dispatcher import Dispatcher
from meek.coordinator.dispatch.inputs import Input
from meek.coordinator.dispatch.records import Event, PhoneRecord
from meek.coordinator.ledger import schema
from meek.coordinator.ledger.opening import open_ledger
from meek.coordinator.ledger.reader import read_events, read_only
from meek.coordinator.ledger.schema import LedgerError, Meta
from meek.coordinator.scheduling.policies.greedy import greedy
from meek.coordinator.settings import Settings
from meek.lab.audit.ledger import audit_ledger
from meek.protocol.topics import Route, Topics

NOW = 1_799_139_700.0
FRESH = Meta("default", 1, False, NOW, NOW)
TASK = {"lat": 47.62, "lon": -122.33, "duration_s": 600, "start_within_s": 3600}


def opened(path, **options):
    return open_ledger(path, replace(FRESH, epoch=schema.new_epoch()), **options)


def query(path, statement):
    with contextlib.closing(sqlite3.connect(path)) as db:
        return db.execute(statement).fetchall()


def released(version, folder):
    with contextlib.closing(sqlite3.connect(folder / "meek.db")) as db:
        db.executescript(Path(__file__).with_name(f"format-{version}.sql").read_text("utf-8"))
    return folder / "meek.db"


@pytest.mark.parametrize("version", range(1, schema.VERSION + 1))
async def test_a_ledger_of_every_released_format_opens_whole(version, tmp_path):
    async with opened(path := released(version, tmp_path)) as (ledger, snapshot):
        assert {phone.id: phone.plan for phone in snapshot.phones} == {"p1": [], "p2": ["moved"]}
        assert [task.id for task in snapshot.history] == ["finished", "refused", "moved"]
        assert len(await ledger.owed()) == 3
        dispatcher = Dispatcher(snapshot, Settings(), Topics(), greedy)
        dispatcher.recall(await ledger.find({"finished", "refused"}))
        for task in (
            {"id": "finished", "requires": ["medic"]},
            {"id": "refused", "requires": ["diver"]},
            {"id": "moved", "requires": ["medic"], "note": "Tür 2"},
        ):
            payload = json.dumps(TASK | task).encode()
            dispatcher.handle(Input.parse(Route("submit", "desk"), payload, NOW, False), NOW)
    replies = [json.loads(reply.payload) for reply in dispatcher.drain().replies]
    assert [(reply["outcome"], reply.get("phone"), reply["state"]) for reply in replies] == [
        ("accepted", "p1", "done"),
        ("rejected", None, "rejected"),
        ("accepted", "p1", "assigned"),
    ]
    with read_only(path) as db:
        assert [event.kind for event in read_events(db, "moved")] == ["accepted", "moved"]
    assert audit_ledger(path).violations == []


async def test_a_migration_is_all_or_nothing(tmp_path, monkeypatch):
    path, step = released(1, tmp_path), "CREATE TABLE teams (id TEXT);"
    version, steps = schema.VERSION + 1, schema.MIGRATIONS
    monkeypatch.setattr(schema, "VERSION", version)
    monkeypatch.setattr("meek.coordinator.ledger.reader.VERSION", version)
    monkeypatch.setattr(schema, "MIGRATIONS", [*steps, step + step])
    with pytest.raises(LedgerError, match="teams already exists"):
        async with opened(path):
            pass
    assert query(path, "PRAGMA user_version") == [(1,)]
    monkeypatch.setattr(schema, "MIGRATIONS", [*steps, step])
    async with opened(path) as (_, snapshot):
        assert [task.id for task in snapshot.open_tasks] == ["moved"]
    assert query(path, "PRAGMA user_version") == [(version,)]


@pytest.mark.parametrize("phones", [3, 2500])
async def test_a_commit_of_any_size_is_all_or_nothing(tmp_path, phones):
    path, count = tmp_path / "meek.db", "SELECT count(*) FROM phones"
    records = {f"p{n}": PhoneRecord(f"p{n}") for n in range(phones)}
    async with opened(path) as (ledger, _):
        unwritable = Event("t", NOW, None, "coordinator", {})
        with pytest.raises(LedgerError, match="cannot write the ledger"):
            await ledger.commit(Changes(phones=records, events=[unwritable]), NOW, NOW)
        assert query(path, count) == [(0,)]
        await ledger.commit(Changes(phones=records), NOW, NOW)
        assert query(path, count) == [(phones,)]
        await ledger.commit(Changes(phones={"p1": None}), NOW, NOW)
        assert query(path, count) == [(phones - 1,)]


async def test_the_epoch_changes_when_the_ledger_is_put_back_and_only_then(tmp_path):
    path = tmp_path / "meek.db"

    async def epoch(**options):
        async with opened(path, **options) as (_, snapshot):
            return snapshot.epoch

    first = await epoch()
    shutil.copy(path, tmp_path / "backup")
    assert await epoch() == first
    shutil.copy(tmp_path / "backup", path)
    assert (second := await epoch()) != first
    assert await epoch(announced=(first, 99)) == second
    assert await epoch(announced=(second, 99)) != second


async def test_a_ledger_that_was_emptied_is_not_taken_for_a_new_one(tmp_path):
    async with opened(path := tmp_path / "meek.db"):
        pass
    path.write_bytes(b"")
    with pytest.raises(LedgerError, match="it is empty, and once held 1 commit"):
        async with opened(path):
            pass
    assert path.read_bytes() == b""


def truncate(db):
    db.write_bytes(db.read_bytes()[:10_000])


def scribble(db):
    data = db.read_bytes()
    db.write_bytes(data[:8192] + b"\x55" * 4096 + data[12288:])


def execute(*statements):
    def change(db):
        with contextlib.closing(sqlite3.connect(db, isolation_level=None)) as connection:
            for statement in statements:
                connection.execute(statement)

    return change


@pytest.mark.parametrize(
    ("spoil", "wanted", "words"),
    [
        (truncate, {}, "is damaged"),
        (scribble, {}, "is damaged"),
        (execute("UPDATE tasks SET record = '{}'"), {}, "is damaged"),
        (execute("DELETE FROM phones"), {}, "is damaged"),
        (execute("PRAGMA user_version = 99"), {}, "newer release"),
        (execute("PRAGMA application_id = 0"), {}, "not a Meek ledger"),
        (execute(), {"scale": 2}, "time scale 1, not 2"),
        (execute(), {"region": "other"}, "belongs to region default"),
    ],
)
async def test_a_ledger_that_cannot_be_trusted_is_refused_and_left_untouched(
    tmp_path, spoil, wanted, words
):
    async with opened(path := released(1, tmp_path)):
        pass
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(LedgerError, match=words):
        async with open_ledger(path, replace(FRESH, **wanted)):
            pass
    assert path.read_bytes() == before
