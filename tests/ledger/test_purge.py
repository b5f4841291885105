import json
import random
import struct
from dataclasses import replace
from pathlib import Path

import pytest

from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.ledger.reader import read_ledger
from tests.lab.running import run_meek
from tests.ledger.driving import NOW, driven, everything, execute, opened, restore

DAY_S = 86_400
FIRST = {"note": "Mrs Secret, first floor", "lat": 47.6123457, "lon": -122.3312347}
AMENDED = {"note": "Mrs Secret, second floor", "lat": 47.6134568, "lon": -122.3323458}
WAITED_AT = {"lat": 47.6145679, "lon": -122.3334569}
PRIVATE = [*FIRST.values(), *AMENDED.values(), *WAITED_AT.values()]


async def two_old_tasks_and_two_to_keep(desk):
    await desk.enrol("ana", **WAITED_AT)
    answer = await desk.submit("old", **FIRST)
    assert (await desk.send("amend", "desk", {"id": "old", **AMENDED}))["outcome"] == "amended"
    await desk.report("ana", "old", "started")
    await desk.report("ana", "old", "done", after_s=600)
    await desk.submit("refused", requires=["diver"])
    await desk.enrol("ana", after_s=100 * DAY_S)
    await desk.submit("recent", note="not yet old", requires=["diver"])
    await desk.submit("ahead", note="still wanted")
    return answer


def legible(where):
    """What of the old task can be read from the ledger, packed or not."""
    text = repr(everything(where))
    return [value for value in PRIVATE if str(value) in text]


def file_bytes(file):
    return b"".join(path.read_bytes() for path in file.parent.glob(f"{file.name}*"))


def traces(file, values):
    forms = [str(value).encode() for value in values]
    forms += [struct.pack(">d", value) for value in values if isinstance(value, float)]
    data = file_bytes(file)
    return [form for form in forms if form in data]


async def purge_all(ledger, before):
    purged = []
    while page := await ledger.purge(before):
        purged += page
    return purged


async def test_a_purge_leaves_no_note_or_position_and_the_id_stays_taken(where):
    async with driven(where) as desk:
        answer = await two_old_tasks_and_two_to_keep(desk)
        assert legible(where) == PRIVATE
        assert await purge_all(desk.ledger, NOW) == []
        purged = await purge_all(desk.ledger, desk.now - 90 * DAY_S)
        assert [(r.id, r.note, r.lat, r.purged) for r in purged if r.bookings] == [
            ("old", None, 0, True)
        ]
        assert legible(where) == []
        assert await desk.submit("old", **FIRST) == {**answer, "state": "done"}
        assert (await desk.submit("old"))["reason"] == "id_conflict"
        assert (await desk.send("get", "desk", {"id": "old"}))["task"]["purged"] is True
    async with opened(where) as (_, snapshot):
        assert [task.id for task in snapshot.history] == ["recent", "ahead"]
    with read_ledger(where) as ledger:
        assert [ledger.task(name).note for name in ("recent", "ahead")] == [
            "not yet old",
            "still wanted",
        ]
        assert [event.kind for event in ledger.events("old")][-2:] == ["started", "done"]


async def test_an_open_task_is_never_purged_however_old(where):
    async with driven(where) as desk:
        await desk.enrol("ana")
        await desk.submit("open", note="still wanted")
        assert await desk.ledger.purge(NOW + 999 * DAY_S) == []


async def test_a_task_that_was_read_before_its_purge_does_not_bring_its_note_back(where):
    async with driven(where) as desk:
        await desk.submit("old", **FIRST)
        (stale,) = await desk.ledger.find({"old"})
        await purge_all(desk.ledger, desk.now + 1)
        await desk.ledger.commit(Changes(tasks={"old": replace(stale, revision=9)}), NOW, NOW)
        (record,) = await desk.ledger.find({"old"})
    assert (record.revision, record.purged, legible(where)) == (9, True, [])


@pytest.mark.parametrize("how", ["--retain", "meek purge", "meek purge, while served"])
async def test_nothing_of_them_is_left_in_the_files(file, how, capsys):
    """Tasks grow and end out of order, so that SQLite moves them between pages."""
    rng, notes = random.Random(3), []
    async with driven(file) as desk:
        await two_old_tasks_and_two_to_keep(desk)
        (old,) = await desk.ledger.find({"old"})
        tasks = {f"t{n}": replace(old, id=f"t{n}", note=f"<secret {n}>") for n in range(450)}
        await desk.ledger.commit(Changes(tasks=tasks), NOW, desk.now)
        for task in rng.sample([*tasks.values()], len(tasks)):
            notes.append(task.note)
            task.handled = [rng.randbytes(rng.choice([1, 20, 200])).hex()]
            await desk.ledger.commit(Changes(tasks={task.id: task}), desk.now, desk.now)
        packed = execute(file, "SELECT data FROM events WHERE kind IN ('accepted', 'amended')")[:2]
        assert len(traces(file, notes)) == len(notes) and len(traces(file, AMENDED.values())) == 5
        assert all(data in file_bytes(file) for (data,) in packed)

        def check():
            assert traces(file, [*PRIVATE, "<secret"]) == []
            assert not any(data in file_bytes(file) for (data,) in packed)
            assert traces(file, ["still wanted", "not yet old"]) == [
                b"still wanted",
                b"not yet old",
            ]

        if how == "--retain":
            await purge_all(desk.ledger, desk.now - 90 * DAY_S)
        elif how != "meek purge":
            assert run_meek(capsys, "purge", "--db", file, "--older-than", "90d").status == 0
        if how != "meek purge":
            check()
            assert (await desk.submit("after"))["outcome"] == "accepted"
            return
    assert "purged 452 tasks" in run_meek(capsys, "purge", "--db", file, "--retain", "90d").out
    check()


async def test_nothing_of_them_is_left_in_postgresqls_tables_or_statistics(server, capsys):
    def notes_on_disk():
        number = server.sql("CHECKPOINT", "SELECT max(oid) FROM pg_database")
        files = (server.folder / "data" / "base" / number).iterdir()
        data = b"".join(path.read_bytes() for path in files)
        return [note for note in (b"Mrs Secret", b"still wanted") if note in data]

    async with driven(url := server.new_database()) as desk:
        await two_old_tasks_and_two_to_keep(desk)
    server.sql("ANALYZE meek_default.tasks, meek_default.outbox", url=url)
    assert notes_on_disk() == [b"Mrs Secret", b"still wanted"]
    assert run_meek(capsys, "purge", "--db", url, "--retain", "90d").status == 0
    assert notes_on_disk() == [b"still wanted"]


async def test_the_command_counts_first_if_asked_and_says_what_it_could_not_reach(where, capsys):
    def purge(*flags):
        return run_meek(capsys, "purge", "--db", where, "--retain", "90d", *flags).out

    async with driven(where) as desk:
        await two_old_tasks_and_two_to_keep(desk)
        await desk.ledger.commit(Changes(), desk.now, desk.now, cleared=["refused"])
    assert purge("--dry-run").startswith("would purge 2 tasks that ended before 2027-01-1")
    assert legible(where) == PRIVATE
    assert "The broker still shows the status of 1 of them" in purge()
    assert legible(where) == []
    assert json.loads(purge("--json")).items() >= {"tasks": 0, "rewritten": True}.items()
    explained = run_meek(capsys, "explain", "old", "--db", where).out
    assert "its place and note were purged" in explained and "note (purged)" in explained


def test_a_file_of_format_1_is_upgraded_to_be_purged(file, capsys):
    restore("../released/18cbcd6/ledger.sql", file)
    assert traces(file, ["Gate code"])
    told = run_meek(capsys, "purge", "--db", file, "--retain", "0s").out
    assert told.startswith("purged 6 tasks") and "was upgraded" in told
    assert traces(file, ["Gate code", "hinten"]) == [b"hinten"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "Missing option '--retain'"),
        (["--retain", "90"], "such as 90d"),
        (["--retain", "0s", "--region", "north"], "belongs to region default, not north"),
    ],
)
def test_a_command_that_may_not_be_meant_removes_nothing(file, flags, words, capsys):
    before = restore("../released/18cbcd6/ledger.sql", file).read_bytes()
    ran = run_meek(capsys, "purge", "--db", file, *flags)
    assert ran.status and words in ran.err and file.read_bytes() == before


SCENE = {"lat": 47.6156781, "lon": -122.3345672}


@pytest.mark.parametrize("then", ["nothing", "says started", "retires", "is heard elsewhere"])
async def test_a_phone_that_fell_silent_at_work_keeps_nothing_of_a_purged_task(where, then, capsys):
    def of_the_task():
        text = repr(everything(where)[2])
        return [value for value in ("overdose", *SCENE.values()) if str(value) in text]

    async with driven(where) as desk:
        await desk.enrol("ana")
        await desk.submit("overdose", **SCENE, start_within_s=300)
        await desk.report("ana", "overdose", "started", after_s=150)
        await desk.send("get", "desk", {"id": "overdose"}, after_s=1600)
        assert (await desk.send("get", "desk", {"id": "overdose"}))["state"] == "failed"
        if then == "says started":
            await desk.report("ana", "overdose", "started")
        elif then == "retires":
            await desk.send("state", "ana", None)
        elif then == "is heard elsewhere":
            await desk.enrol("ana", max_speed_kmh=31)
        assert of_the_task() == ["overdose", *SCENE.values()]
        # No step runs meanwhile, so the dispatcher tidies nothing. A phone that is in touch keeps
        # its position, and must lose the task all the same.
        later_s = 60 if then == "is heard elsewhere" else DAY_S
        await desk.ledger.commit(Changes(), NOW, desk.now + later_s)
    ran = run_meek(capsys, "purge", "--db", where, "--retain", "30s")
    assert ran.out.startswith("purged 1 task") and of_the_task() == []
    if isinstance(where, Path):
        assert traces(where, SCENE.values()) == []
    async with driven(where) as desk:
        await desk.enrol("ana")
        assert (await desk.submit("next"))["phone"] == "ana"
