import json

from meek.coordinator.dispatch.changes import Changes
from meek.lab.scenario import read_scenario
from meek.protocol.clock import rfc3339
from tests.lab.running import run_meek
from tests.ledger.driving import NOW, driven, restore


async def history(desk):
    await desk.enrol("ana", capabilities=["first aid", "rope"], lat=47.6)
    await desk.enrol("ben", capabilities=["first aid"], mode="bike", max_speed_kmh=18)
    await desk.enrol("idle", capabilities=[], lat=47.7)
    await desk.submit("pair", team=[{"requires": ["rope"]}, {"duration_s": 60}], priority="urgent")
    await desk.report("ben", "pair", "started", after_s=100)
    await desk.report("ana", "pair", "started", after_s=100)
    await desk.report("ben", "pair", "done", after_s=150)
    await desk.report("ana", "pair", "done", after_s=500)
    await desk.send("state", "ana", None)
    await desk.submit("long", requires=["first aid"], start_within_s=100, note="=private")
    await desk.report("ben", "long", "started")
    await desk.send("amend", "desk", {"id": "long", "duration_s": 7200})
    await desk.submit("refused", requires=["first aid"], start_within_s=60, flexible=True)
    await desk.submit("stale", start_within_s=None, finish_by=rfc3339(NOW))
    await desk.submit("dropped")
    await desk.send("cancel", "desk", {"id": "dropped"})
    await desk.ledger.commit(Changes(), 2 * NOW, desk.now)


async def test_a_history_becomes_a_scenario_that_the_lab_reads(where, tmp_path, capsys):
    async with driven(where) as desk:
        await history(desk)
    ran = run_meek(capsys, "export", folder := tmp_path / "history", "--db", where)
    assert ran.out == (
        f"wrote {folder}: 4 tasks, 2 true times on scene, 3 phones; "
        "left out: 1 past their deadline when sent\n"
    )
    scenario = read_scenario(folder)
    pair, long, refused, _ = scenario.tasks
    assert scenario.actual_s == {("pair", 0): 650, ("pair", 1): 250}
    assert (pair.priority, [m.duration_s for m in pair.members]) == ("urgent", [600, 60])
    assert (long.requires, long.duration_s, refused.flexible) == ({"first_aid"}, 7200, True)
    assert [(p.id, p.place.lat, p.capabilities, p.mode) for p in scenario.phones] == [
        ("ana", 47.6, {"first_aid", "rope"}, "car"),
        ("ben", 47.61, {"first_aid"}, "bike"),
        ("idle", 47.7, set(), "car"),
    ]
    assert "private" not in (folder / "tasks.csv").read_text()
    assert run_meek(capsys, "simulate", folder, "--policy", "greedy").status == 0


async def test_it_takes_a_period_and_replaces_no_scenario_unasked(file, tmp_path, capsys):
    def export(*flags):
        return run_meek(capsys, "export", "--out", tmp_path, "--db", file, "--json", *flags)

    async with driven(file) as desk:
        await history(desk)
        await desk.ledger.purge(NOW + 855)
    assert "has no task from that time" in export("--until", rfc3339(NOW)).err
    assert json.loads(export("--since", "5m").out)["tasks"] == 3
    assert "already exists" in export().err
    left_out = json.loads(export("--no-cancelled", "--overwrite").out)["left_out"]
    assert left_out == {"purged": 1, "cancelled": 1, "past their deadline when sent": 1}


def test_a_file_of_format_1_is_exported_as_it_is_and_compared(file, tmp_path, capsys):
    before = restore("../released/18cbcd6/ledger.sql", file).read_bytes()
    assert "13 tasks" in run_meek(capsys, "export", tmp_path / "old", "--db", file).out
    assert file.read_bytes() == before
    ran = run_meek(capsys, "compare", tmp_path / "old", "--policies", "greedy", "--jobs", 1)
    assert ran.status == 0 and "greedy" in ran.out.lower()
