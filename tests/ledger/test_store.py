"""What a coordinator relies on, in both databases."""

import math
from dataclasses import replace

import pytest

from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.records import Event, PhoneRecord, RoadsRecord
from meek.coordinator.ledger.errors import LedgerBusy, LedgerError
from meek.coordinator.ledger.reader import read_ledger
from meek.protocol.messages import Closure
from tests.ledger.driving import NOW, driven, everything, execute, opened

ODD_TEXT = "nul \0, \uffff0 \uffff, 🚑, $1 ?1 '\"\\\n"


async def test_a_restart_finds_every_record_as_it_was_committed(where):
    async with driven(where) as desk:
        await desk.enrol("ana", capabilities=["medic", ODD_TEXT])
        await desk.enrol("ben", breaks=[{"start": "2027-01-06T12:00Z", "end": "2027-01-06T13:00Z"}])
        await desk.submit("odd", note=ODD_TEXT, requires=[ODD_TEXT], priority="urgent")
        await desk.submit("team", team=[{}, {"duration_s": 60}], note="")
        await desk.submit("refused", requires=["diver"])
        published = set(desk.dispatcher.retained())
    async with opened(where) as (_, snapshot):
        assert [task.note for task in snapshot.open_tasks] == [ODD_TEXT, ""]
        assert [task.id for task in snapshot.history] == ["odd", "team", "refused"]
    async with driven(where) as desk:
        assert set(desk.dispatcher.retained()) == published
        assert (await desk.submit("refused", requires=["diver"]))["reason"] == "no_capable_phone"


async def test_what_belongs_to_no_task_is_kept_too(where):
    roads = RoadsRecord("town", [Closure(id="fair", lat=1.0, lon=2.0, radius_m=50.0)])
    closed = Event("", NOW, "closed", "supervisor:chief", {"id": "fair"})
    phone = PhoneRecord("ana", left_at=-math.inf)
    async with opened(where) as (ledger, _):
        await ledger.commit(Changes(phones={"ana": phone}, events=[closed], roads=roads), NOW, NOW)
        await ledger.commit(Changes(plan_revision=7), NOW, NOW + 5)
    async with opened(where) as (ledger, snapshot):
        assert (snapshot.roads, snapshot.phones, snapshot.plan_revision) == (roads, [phone], 7)
        assert ledger.meta.time == NOW + 5
    assert everything(where)[1] == [closed]


@pytest.mark.parametrize("phones", [3, 2500])
async def test_a_commit_of_any_size_is_all_or_nothing(where, phones):
    count = "SELECT count(*) FROM phones"
    records = {f"p{n}": PhoneRecord(f"p{n}") for n in range(phones)}
    async with opened(where) as (ledger, _):
        unwritable = Event("t", NOW, None, "coordinator", {})
        with pytest.raises(ValueError, match="has no form in the ledger"):
            await ledger.commit(Changes(phones=records, events=[unwritable]), NOW, NOW)
        assert execute(where, count) == [(0,)]
        await ledger.commit(Changes(phones=records), NOW, NOW)
        assert execute(where, count) == [(phones,)]
        await ledger.commit(Changes(phones={"p1": None}), NOW, NOW)
        assert execute(where, count) == [(phones - 1,)]


@pytest.mark.parametrize("fields", [{"data": {"x": object()}}, {"actor": "\ud800"}])
async def test_a_record_that_has_no_form_is_no_fault_of_the_ledgers(where, fields):
    event = replace(Event("", NOW, "closed", "coordinator", {}), **fields)
    async with opened(where) as (ledger, _):
        with pytest.raises(ValueError):
            await ledger.commit(Changes(phones={"p": PhoneRecord("p")}, events=[event]), NOW, NOW)
        await ledger.commit(Changes(), NOW, NOW)
    assert everything(where)[1:3] == ([], [])


async def test_replies_are_owed_and_statuses_kept_until_the_broker_has_confirmed(where):
    async with driven(where) as desk:
        ledger, commits = desk.ledger, []
        for name in "abcde":
            await desk.submit(name)
            commits.append(ledger.meta.commits)
        assert len(await ledger.owed()) == 5
        await ledger.commit(Changes(), NOW, NOW, sent_through=commits[2], cleared=["a", "c"])
        assert [b'"id":"d"' in reply.payload for reply in await ledger.owed()] == [True, False]
        assert [r.id for r in await ledger.finished_before(desk.now, 9)] == ["b", "d"]
        pages = [[r.id for r in page] async for page in ledger.finished_pages(2)]
        assert pages == [["e", "d"], ["b"]]
        assert {r.id for r in await ledger.find({"a", "e", "z"})} == {"a", "e"}


async def test_events_keep_their_order_within_a_commit_and_between_tasks(where):
    async with driven(where) as desk:
        await desk.submit("old")
        (old,) = await desk.ledger.find({"old"})
        events = [Event(("new", "old")[n % 2], NOW, "late", "phone:p", {"n": n}) for n in range(50)]
        changes = Changes(tasks={"new": replace(old, id="new")}, events=events)
        await desk.ledger.commit(changes, NOW, NOW)
        assert (await desk.ledger.history("new"))[1] == events[::2]
        assert await desk.ledger.history("other") is None
    assert everything(where)[1][1:] == events


async def test_a_reader_sees_one_moment_and_holds_up_no_commit(where):
    async with driven(where) as desk:
        await desk.submit("before")
        with read_ledger(where) as reader:
            await desk.submit("after")
            assert [task.id for task in reader.tasks()] == ["before"]


async def test_a_second_coordinator_is_refused(where):
    async with opened(where) as (ledger, _):
        with pytest.raises(LedgerBusy, match="another coordinator is using the ledger"):
            async with opened(where):
                pass
        await ledger.commit(Changes(), NOW, NOW)


async def test_the_epoch_stays_unless_the_region_has_heard_of_later_commits(where):
    async def epoch(**options):
        async with opened(where, **options) as (_, snapshot):
            return snapshot.epoch

    first = await epoch()
    assert await epoch() == await epoch(announced=(first, 2)) == first
    assert await epoch(announced=("another", 99)) == first
    assert await epoch(announced=(first, 99)) != first


@pytest.mark.parametrize(
    ("statement", "wanted", "words"),
    [
        ("UPDATE tasks SET record = (SELECT data FROM events)", {}, "is damaged"),
        ("UPDATE tasks SET record = substr(record, 1, 40)", {}, "is damaged"),
        ("UPDATE meta SET record = '{}'", {}, "is damaged"),
        ("DELETE FROM phones", {}, "is damaged"),
        ("SELECT 1", {"scale": 2}, "time scale 1, not 2"),
    ],
)
async def test_a_ledger_that_cannot_be_trusted_is_refused(where, statement, wanted, words):
    async with driven(where) as desk:
        await desk.enrol("ana")
        await desk.submit("open")
    execute(where, statement)
    with pytest.raises(LedgerError, match=words):
        async with opened(where, **wanted):
            pass
