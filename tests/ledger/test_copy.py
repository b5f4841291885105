import json

import pytest

from meek.coordinator.dispatch.changes import Changes
from tests.lab.running import run_meek
from tests.ledger.driving import NOW, driven, everything, execute, restore


async def some_work(desk):
    await desk.enrol("ana")
    await desk.submit("purged", requires=["diver"])
    await desk.ledger.purge(desk.now + 1)
    await desk.ledger.commit(Changes(), NOW, desk.now, cleared=["purged"])
    return await desk.submit("open", note="nul \0")


async def test_a_ledger_goes_to_postgresql_and_back_whole(file, database, tmp_path, capsys):
    async with driven(file) as old:
        answer = await some_work(old)
    ran = run_meek(capsys, "copy", file, database)
    assert ran.out == f"copied {file} to {database}: region default, tasks 2, open 1, phones 1\n"
    back = tmp_path / "back.db"
    assert run_meek(capsys, "copy", database, back).status == 0
    assert everything(file) == everything(database) == everything(back)
    for where in (database, back):
        async with driven(where) as desk:
            assert desk.ledger.meta.epoch != old.ledger.meta.epoch
            assert await desk.submit("open", note="nul \0") == {**answer, "state": "assigned"}
            assert (await desk.submit("later"))["outcome"] == "accepted"


async def test_a_backup_is_one_file_whichever_database_is_being_served(where, tmp_path, capsys):
    async with driven(where) as desk:
        await some_work(desk)
        (folder := tmp_path / "backups").mkdir()
        report = json.loads(run_meek(capsys, "backup", folder, "--db", where, "--json").out)
    (backup,) = folder.iterdir()
    assert (report["tasks"], everything(backup)) == (2, everything(where))


async def test_a_ledger_in_use_is_not_copied_and_none_is_overwritten(where, tmp_path, capsys):
    async with driven(where) as desk:
        await some_work(desk)
        assert "stop it first" in run_meek(capsys, "copy", where, tmp_path / "new.db").err
    before = everything(where)
    other = restore("../released/18cbcd6/ledger.sql", tmp_path / "other.db")
    assert "never overwrites" in run_meek(capsys, "copy", other, where).err
    assert "never overwrites" in run_meek(capsys, "copy", where, where).err
    assert everything(where) == before and not (tmp_path / "new.db").exists()


@pytest.mark.parametrize(
    "spoil", ["UPDATE events SET data = '[' WHERE seq = 20", "DELETE FROM phones"]
)
def test_a_copy_that_fails_leaves_no_ledger(where, tmp_path, spoil, capsys):
    execute(source := restore("../released/18cbcd6/ledger.sql", tmp_path / "source.db"), spoil)
    assert "source.db is damaged" in run_meek(capsys, "copy", source, where).err
    assert "there is no ledger" in run_meek(capsys, "explain", "done", "--db", where).err
