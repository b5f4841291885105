import asyncio
import json
import random
import shutil
import sqlite3
from contextlib import closing

import pytest

from meek.coordinator.dispatch.dispatcher import Dispatcher
from meek.coordinator.dispatch.inputs import Input
from meek.coordinator.ledger.opening import open_ledger
from meek.coordinator.ledger.schema import Meta
from meek.coordinator.scheduling.policies.greedy import greedy
from meek.coordinator.settings import Settings
from meek.lab.audit.ledger import audit_ledger
from meek.protocol.clock import moment
from meek.protocol.topics import Route, Topics
from tests.lab.running import run_meek

START = 1_800_000_000.0
# No booking is moved for a late position, only for the other causes.
PATIENT = Settings(supervisors=frozenset({"desk"}), late_tolerance_s=86_400)


def troubled_day(seed, board, steps=700):
    """Time and a message: calls, and phones that decline, vanish, slow down or finish early."""
    rng, now = random.Random(seed), START

    def place():
        return {"lat": rng.uniform(0, 0.03), "lon": rng.uniform(0, 0.03)}

    for step in range(steps):
        now += rng.choice([0, 5, 60])
        phone, roll = f"p{rng.randrange(6)}", rng.random()
        record = rng.choice(list(board.tasks.values())) if board.tasks else None
        if roll < 0.2 or step < 10:
            skills = rng.choice([["aid"], *[["aid", "fire"]] * 4])
            terms = {"capabilities": skills, "max_speed_kmh": rng.choice([20, 30, 30, 40])}
            yield now, "state", phone, place() | terms
        elif roll < 0.24:
            yield now, "state", phone, None
        elif roll < 0.65 or not record:
            task = {"id": f"t{step}", "requires": [rng.choice(["aid", "fire"])]}
            task |= {"duration_s": rng.choice([0, 300, 900]), "start_within_s": 1800}
            task["not_before"] = moment(now + rng.choice([0, 0, 900, 3600])).isoformat()
            yield now, "submit", "desk", place() | task
        elif roll < 0.75:
            yield now, rng.choice(["cancel", "move", "complete"]), "desk", {"id": record.id}
        else:
            event = rng.choice(["declined", "confirmed", "started", "done"])
            yield now, "progress", record.phone, {"task": record.id, "event": event}


async def write_ledger(path, seed, settings=PATIENT):
    async with open_ledger(path, Meta("default", 1, False, START, START)) as (ledger, snapshot):
        dispatcher = Dispatcher(snapshot, settings, Topics("default"), greedy)
        dispatcher.resume(START)
        for now, kind, sender, body in troubled_day(seed, dispatcher.board):
            payload = json.dumps(body).encode() if body else b""
            dispatcher.handle(Input.parse(Route(kind, sender), payload, now, False), now)
            dispatcher.tick(now)
        await ledger.commit(dispatcher.drain(), now, now)


def query(path, statement, *values):
    with closing(sqlite3.connect(path)) as db, db:
        return db.execute(statement, values).fetchall()


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    path = tmp_path_factory.mktemp("ledger") / "meek.db"
    asyncio.run(write_ledger(path, 0))
    return path


@pytest.fixture
def ledger(sound, tmp_path):
    return shutil.copy(sound, tmp_path / "meek.db")


@pytest.mark.parametrize("seed", range(3))
async def test_a_troubled_day_passes(tmp_path, seed):
    path = tmp_path / "meek.db"
    await write_ledger(path, seed)
    kinds = dict(query(path, "SELECT kind, count(*) FROM events GROUP BY kind"))
    assert min(kinds[kind] for kind in ("moved", "failed", "cancelled", "done", "rejected")) > 3
    found = audit_ledger(path)
    assert found.violations == []
    assert found.bookings == kinds["accepted"] + kinds["moved"]


FIRST = "(SELECT min(seq) FROM events WHERE kind = 'accepted')"
ITS_TASK = f"(SELECT task FROM events WHERE seq = {FIRST})"


@pytest.mark.parametrize(
    ("statement", "criterion"),
    [
        (f"UPDATE events SET data = json_remove(data, '$.start') WHERE seq = {FIRST}", 1),
        (f"UPDATE events SET kind = 'rejected' WHERE seq = {FIRST}", 1),
        (f"UPDATE tasks SET record = json_set(record, '$.phone', 'z') WHERE id = {ITS_TASK}", 1),
        (f"DELETE FROM tasks WHERE id = {ITS_TASK}", 1),
        (f"DELETE FROM events WHERE task = {ITS_TASK}", 1),
        (
            f"UPDATE events SET data = json_set(data, '$.capabilities', '') WHERE seq = {FIRST}",
            2,
        ),
        (f"UPDATE tasks SET record = json_set(record, '$.finish_by', 0) WHERE id = {ITS_TASK}", 3),
        (f"UPDATE events SET data = json_set(data, '$.origin[0]', 9) WHERE seq = {FIRST}", 5),
    ],
)
def test_a_planted_violation_is_named(ledger, capsys, statement, criterion):
    ((task,),) = query(ledger, f"SELECT {ITS_TASK}")
    query(ledger, statement)
    ran = run_meek(capsys, "audit", "--db", ledger, "--json")
    assert ran.status == 1
    named = {(v["criterion"], v["task"]) for v in json.loads(ran.out)["violations"]}
    assert named == {(criterion, task)}


def test_bookings_that_were_never_ended_overlap_later_ones(ledger):
    query(ledger, "DELETE FROM events WHERE kind IN ('cancelled', 'failed', 'done')")
    assert {v.criterion for v in audit_ledger(ledger).violations} == {4, 5}


def test_the_ledger_can_be_given_with_or_without_its_flag(ledger, capsys):
    plain, flagged = run_meek(capsys, "audit", ledger), run_meek(capsys, "audit", "--db", ledger)
    assert plain == flagged
    assert plain.status == 0 and plain.out.startswith("No violation in")


@pytest.mark.parametrize("record", ["{}", "[]", "not json"])
def test_a_damaged_record_is_one_line(ledger, capsys, record):
    query(ledger, "UPDATE tasks SET record = ?", record)
    ran = run_meek(capsys, "audit", ledger)
    assert ran.status == 1 and "is damaged" in ran.err and ran.err.count("\n") == 1
