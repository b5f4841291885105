import copy
import json
import sqlite3
from collections import Counter
from contextlib import closing
from dataclasses import replace

import pytest

from meek.coordinator.ledger.location import locate
from meek.lab.audit.ledger import audit_ledger
from tests.dispatch.desk import START, Desk, at
from tests.lab.audit.days import History, troubled_day
from tests.lab.running import run_meek
from tests.ledger.driving import execute, restore
from tests.support.peer import HOME
from tests.support.postgres import Postgres, need_postgres


def north(km):
    return {"lat": HOME["lat"] + km / 111.195, "lon": HOME["lon"]}


@pytest.fixture(scope="module")
def sound():
    """Each kind of event once, on phones that only their own tasks can use."""
    desk = Desk()

    def enrol(skill, *kms, **terms):
        for number, km in enumerate(kms):
            desk.state(f"{skill}{number}", capabilities=[skill], **north(km), **terms)
        return {"requires": [skill]}

    own = enrol("a", 1, available_until=at(20_000), breaks=[{"start": at(9000), "end": at(9600)}])
    desk.submit("first", **own)
    desk.submit("second", **own, **north(2))
    desk.submit("team", **enrol("b", 1, 2, 3), team=[{}, {}], together=True)
    desk.submit("emergency", **enrol("c", 1), priority="emergency")
    desk.submit("urgent", **enrol("d", 1), priority="urgent")
    desk.submit("flexible", **(own := enrol("e", 0)), flexible=True, not_before=at(600))
    desk.submit("firm", **own, not_before=at(600), start_within_s=60)
    desk.submit("amended", **enrol("f", 1))
    desk.submit("kept", **(own := enrol("g", 1)))
    desk.submit("behind", **own)
    desk.submit("late", **enrol("h", 1, 3), start_within_s=200)
    desk.submit("short", **(own := enrol("i", 0)))
    desk.submit("hurried", **own, priority="urgent")
    desk.submit("working", **enrol("j", 0))
    desk.submit("refused", requires=["nothing"])
    desk.wait_until(70)
    desk.ask("amend", {"id": "amended", **north(3), "duration_s": 900})
    desk.ask("amend", {"id": "kept", "duration_s": 300})
    desk.jump("h0", capabilities=["h"], **north(9))
    desk.progress("j0", "extend", "working", remaining_s=3000)
    desk.wait_until(100)
    desk.submit("after", requires=["j"])
    desk.progress("i0", "done", "short")
    desk.ask("cancel", {"id": "urgent"})
    desk.wait_until(200)
    return History(desk)


@pytest.fixture
def history(sound):
    return copy.deepcopy(sound)


def found(history, tmp_path):
    violations = audit_ledger(history.write(tmp_path / "meek.db")).violations
    return [f"{v.criterion} {v.task}: {v.detail}" for v in violations]


def test_a_sound_history_passes_with_a_late_move_in_it(history, tmp_path):
    assert history.event("late", "moved").data["late"]
    assert found(history, tmp_path) == []


def fact(task, kind, /, **facts):
    def plant(history):
        data = history.event(task, kind).data
        data.update({k: v(data[k]) if callable(v) else v for k, v in facts.items()})

    return plant


def shift(task, kind, by_s):
    def plant(history):
        fact(task, kind, start=lambda t: t + by_s, end=lambda t: t + by_s)(history)
        member = history.event(task, kind).data["member"]
        history.tasks[task].members[member].booking.start += by_s

    return plant


def field(task, member=False, **values):
    def plant(history):
        record = history.tasks[task]
        for name, value in values.items():
            setattr(record.members[0] if member else record, name, value)

    return plant


def without(task, kind):
    return lambda history: history.events.remove(history.event(task, kind))


def again(task, kind, /, as_kind=None):
    def plant(history):
        event = history.event(task, kind)
        history.events.append(replace(event, kind=as_kind or kind, at=START + 999))

    return plant


def same_phone(history):
    phone = history.event("team", "joined").data["phone"] = "b0"
    history.tasks["team"].members[1].booking.phone = phone


def replanned_at_work(history):
    started = replace(history.event("flexible", "accepted"), kind="started")
    started.data.update(reported_at=START)
    history.events.insert(history.events.index(history.event("flexible", "retimed")), started)


def amended_and_kept(**values):
    def plant(history):
        history.event("kept", "amended").data["changes"]["members"][1][0].update(values)
        field("kept", member=True, **values)(history)

    return plant


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        (fact("first", "accepted", start=None), "1 first: accepted with no start"),
        (fact("first", "accepted", end=lambda t: t - 1), "1 first: booked for 599 s"),
        (fact("first", "accepted", phone="z"), "1 first: its record does not show its last b"),
        (without("first", "accepted"), "1 first: is assigned, but was neither"),
        (again("first", "accepted"), "1 first: accepted after it was accepted"),
        (again("short", "done"), "1 short: done while it had no booking"),
        (again("team", "joined"), "1 team: joined by a member that it had already"),
        (without("urgent", "cancelled"), "1 urgent: is cancelled, but no event ends it"),
        (again("first", "accepted", "failed"), "1 first: is assigned, but its events have ended"),
        (field("refused", state="assigned"), "1 refused: is assigned, but was rejected"),
        (field("amended", lat=47.0), "1 amended: its record does not show its last amendment"),
        (fact("flexible", "retimed", phone="z"), "1 flexible: was only retimed, but e0 had it"),
        (fact("first", "accepted", capabilities=[]), "2 first: the phone lacks a"),
        (field("first", True, finish_by=START), "3 first: ends 780 s after its window"),
        (field("first", not_before=START + 999), "3 first: starts 819 s before its window"),
        (fact("first", "accepted", shift=[None, START]), "3 first: ends after the phone's shift"),
        (fact("first", "accepted", shift=[START + 999, None]), "3 first: starts before the phone"),
        (fact("first", "accepted", breaks=[[START + 300, START + 301]]), "3 first: falls in the"),
        (shift("flexible", "retimed", 9000), "3 flexible: ends"),
        (fact("late", "moved", reason="replanned"), "3 late: ends"),
        (fact("late", "moved", late=False), "3 late: ends"),
        (field("late", hard_deadline=True), "3 late: ends"),
        (amended_and_kept(finish_by=START + 400), "3 kept: ends 80 s after its window"),
        (shift("second", "accepted", -300), "4 second: starts"),
        (without("flexible", "retimed"), "4 f"),
        (without("short", "done"), "4 hurried: starts"),
        (shift("after", "accepted", -1000), "4 after: starts 1,000 s before working ends"),
        (fact("first", "accepted", origin=[47.0, -122.0]), "5 first: 72.2"),
        (fact("first", "accepted", breaks=[[START + 70, START + 90]]), "5 first: 1.000 km"),
        (shift("second", "accepted", -1), "5 second: 2.000 km from first"),
        (shift("amended", "retimed", -1), "5 amended: 2.0"),
        (without("team", "joined"), "6 team: only 1 of its 2 members"),
        (same_phone, "6 team: is booked as 2 of the team"),
        (shift("team", "joined", 1), "6 team: starts 1 s after a team that starts together"),
        (shift("emergency", "accepted", 1), "7 emergency: is emergency, but starts 1 s after"),
        (shift("urgent", "accepted", 301), "7 urgent: is urgent, but starts 301 s after"),
        (field("flexible", flexible=False), "8 flexible: is firm, but was moved for firm"),
        (replanned_at_work, "8 flexible: was replanned after its work had started"),
        (fact("flexible", "retimed", reason="amended"), "8 flexible: was changed for an amendm"),
        (field("hurried", priority="routine"), "8 hurried: is routine, but was brought forward"),
        (shift("hurried", "retimed", 900), "8 hurried: was brought forward to"),
        (fact("late", "moved", would_start=START + 500), "8 late: its move from h0, who was late"),
        (amended_and_kept(duration_s=601), "8 kept: was made longer, and runs into behind"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_planted_violation_is_named(history, tmp_path, plant, words):
    plant(history)
    violations = found(history, tmp_path)
    assert [line for line in violations if line.startswith(words)], violations


@pytest.mark.parametrize("seed", range(2))
def test_a_troubled_day_passes(tmp_path, seed):
    day = troubled_day(seed, steps=350)
    kinds = Counter(event.kind for event in day.events)
    rare = ("joined", "retimed", "amended", "lost", "failed", "cancelled", "rejected", "extended")
    assert min(kinds[kind] for kind in rare) > 0
    audited = audit_ledger(day.write(tmp_path / "meek.db"))
    assert audited.violations == []
    assert audited.bookings == kinds["accepted"] + kinds["joined"] + kinds["moved"]


def test_a_purged_ledger_passes(tmp_path, capsys):
    ledger = troubled_day(0, steps=120).write(tmp_path / "meek.db")
    execute(ledger, "UPDATE tasks SET finished_at = 0 WHERE finished_at IS NOT NULL")
    assert run_meek(capsys, "purge", "--db", ledger, "--older-than", "1d").status == 0
    assert execute(ledger, "SELECT count(*) FROM tasks WHERE purged")[0][0] > 5
    assert audit_ledger(ledger).violations == []


def test_the_first_format_is_audited_as_it_stands(tmp_path):
    ledger = restore("../released/18cbcd6/ledger.sql", tmp_path / "meek.db")
    before, audited = ledger.read_bytes(), audit_ledger(ledger)
    assert audited.bookings > 3 and audited.violations == [] and ledger.read_bytes() == before
    with closing(sqlite3.connect(ledger)) as db, db:
        db.execute(
            "UPDATE events SET data = json_set(data, '$.origin[0]', 9) WHERE kind = 'accepted'"
        )
    assert {violation.criterion for violation in audit_ledger(ledger).violations} == {5}


def test_a_ledger_in_postgresql_is_audited(history, capsys):
    need_postgres()
    same_phone(history)
    with Postgres("fsync = off") as server:
        history.write(locate(server.url))
        ran = run_meek(capsys, "audit", "--db", server.url, "--region", "default", "--json")
    assert 6 in [violation["criterion"] for violation in json.loads(ran.out)["violations"]]


def test_the_ledger_can_be_given_with_or_without_its_flag(history, tmp_path, capsys):
    ledger = history.write(tmp_path / "meek.db")
    plain, flagged = run_meek(capsys, "audit", ledger), run_meek(capsys, "audit", "--db", ledger)
    assert plain == flagged
    assert plain.status == 0 and plain.out.startswith("No violation in")


def test_a_damaged_event_is_one_line(history, tmp_path, capsys):
    del history.event("first", "accepted").data["max_speed_kmh"]
    ran = run_meek(capsys, "audit", history.write(tmp_path / "meek.db"))
    assert ran.status == 1 and "is damaged" in ran.err and ran.err.count("\n") == 1
