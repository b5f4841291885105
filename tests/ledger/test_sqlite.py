import contextlib
import re
import shutil
import sqlite3

import pytest

from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.ledger.errors import LedgerError
from tests.ledger.driving import NOW, driven, opened, restore


async def test_the_epoch_changes_when_the_file_is_put_back(file, tmp_path):
    async def epoch():
        async with opened(file) as (_, snapshot):
            return snapshot.epoch

    first = await epoch()
    shutil.copy(file, tmp_path / "backup")
    assert await epoch() == first
    shutil.copy(tmp_path / "backup", file)
    assert await epoch() != first


async def test_a_ledger_that_was_emptied_is_not_taken_for_a_new_one(file):
    async with opened(file):
        pass
    file.write_bytes(b"")
    with pytest.raises(LedgerError, match="it is empty, and once held 1 commit"):
        async with opened(file):
            pass
    assert file.read_bytes() == b""


async def test_a_commit_fails_while_another_program_holds_the_file_and_not_after(file, monkeypatch):
    monkeypatch.setattr("meek.coordinator.ledger.sqlite.store.PATIENCE_S", 0.05)
    async with opened(file) as (ledger, _):
        with contextlib.closing(sqlite3.connect(file)) as other:
            other.execute("BEGIN IMMEDIATE")
            with pytest.raises(LedgerError, match="cannot write the ledger: database is locked"):
                await ledger.commit(Changes(), NOW, NOW)
        await ledger.commit(Changes(), NOW, NOW)


async def test_nothing_that_a_coordinator_asks_reads_all_of_a_long_table(file, monkeypatch):
    queries, connect = set(), sqlite3.connect

    def traced(*arguments, **options):
        (db := connect(*arguments, **options)).set_trace_callback(queries.add)
        return db

    monkeypatch.setattr(sqlite3, "connect", traced)
    async with driven(file) as desk:
        await desk.submit("refused")
        await desk.ledger.finished_before(desk.now + 1, 9)
        await anext(desk.ledger.finished_pages(9))
        await desk.ledger.history("refused")
        await desk.ledger.purge(desk.now + 1)
        await desk.ledger.commit(Changes(), NOW, NOW, cleared=["refused"])
    with contextlib.closing(connect(file)) as db:
        asked = [q.replace("Inf", "9e9") for q in queries if re.match("SELECT|UPDATE", q)]
        steps = [(row[3], q) for q in asked for row in db.execute(f"EXPLAIN QUERY PLAN {q}")]
    whole = [query for step, query in steps if re.fullmatch("SCAN (tasks|events)|USE TEMP.*", step)]
    # The latest tasks are read from the table's end.
    assert [query.split("FROM tasks ")[1][:23] for query in whole] == ["ORDER BY seq DESC LIMIT"]
    scanned = {step.split()[-1] for step, _ in steps if re.match("SCAN (tasks|events) ", step)}
    assert scanned == {"tasks_open"}


async def test_a_file_has_no_standby(file):
    with pytest.raises(LedgerError, match="a standby needs a postgresql:// ledger"):
        async with opened(file, wait=True):
            pass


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


@pytest.mark.parametrize("upgraded", [False, True])
@pytest.mark.parametrize(
    ("spoil", "wanted", "words"),
    [
        (truncate, {}, "is damaged"),
        (scribble, {}, "is damaged"),
        (execute("UPDATE tasks SET record = '{}' WHERE id = 'owed'"), {}, "is damaged"),
        (execute("DELETE FROM phones"), {}, "is damaged"),
        (execute("PRAGMA user_version = 99"), {}, "newer release"),
        (execute("PRAGMA application_id = 0"), {}, "not a Meek ledger"),
        (execute(), {"scale": 2}, "time scale 1, not 2"),
        (execute(), {"region": "other"}, "belongs to region default"),
    ],
)
async def test_a_file_that_cannot_be_trusted_is_left_untouched(
    file, upgraded, spoil, wanted, words
):
    restore("../released/18cbcd6/ledger.sql", file)
    if upgraded:
        async with opened(file):
            pass
    spoil(file)
    before = file.read_bytes()
    with pytest.raises(LedgerError, match=words):
        async with opened(file, **wanted):
            pass
    assert file.read_bytes() == before
