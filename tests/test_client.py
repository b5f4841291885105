"""The public client, against a real coordinator."""

import asyncio
import time
from datetime import datetime, timedelta
from pathlib import Path
from unittest import mock

import pytest

import meek
from meek import Client, MeekError, NoReply
from tests.support.peer import HOME
from tests.support.waiting import until

TASK = {**HOME, "duration_s": 600, "start_within_s": 3600}


def test_the_public_surface_is_what_the_docs_name():
    text = (Path(__file__).parents[1] / "docs/python.md").read_text()
    for name in meek.__all__:
        assert getattr(meek, name).__name__ == name
        assert f"`{name}" in text


async def test_a_task_is_quoted_booked_found_and_cancelled(embedded, serve, connect):
    serve(embedded)
    connect(embedded).enrol("p1")
    async with Client(embedded.url, name="desk") as client:
        assert (await client.quote(**TASK, requires="Medic")).outcome == "quoted"
        booked = await client.submit("t1", **TASK, note="side door")
        assert (booked.phone, booked.end - booked.start) == ("p1", timedelta(minutes=10))
        assert (await client.get("t1")).task.note == "side door"
        assert (await client.move("t1")).reason == "not_allowed"
        states = []
        async for status in client.follow("t1"):
            states.append(status.state)
            await client.cancel("t1")
        assert states == ["assigned", "cancelled"]
        assert (await client.submit(**TASK, requires=["diver"])).reason == "no_capable_phone"
        with pytest.raises(MeekError, match="desk has no task t2"):
            await anext(client.follow("t2"))


async def test_it_resends_until_a_coordinator_comes_and_keeps_its_deadline(
    embedded, serve, connect
):
    peer = connect(embedded)
    peer.send("phones/p1/state", {**HOME, "capabilities": [], "max_speed_kmh": 30}, retain=True)
    async with Client(embedded.url, name="desk", timeout_s=None) as client:
        answer = asyncio.create_task(client.submit("t1", **TASK))
        await until(lambda: len(peer.on("tasks/submit/desk")) > 1)
        await asyncio.to_thread(serve, embedded)
        assert (await answer).outcome == "accepted"
        task = (await client.get("t1")).task
    first, *resent = peer.on("tasks/submit/desk")
    assert all(copy == first for copy in resent)
    assert task.finish_by == datetime.fromisoformat(first["sent_at"]) + timedelta(seconds=4200)


async def test_it_repeats_a_request_that_was_passed_over_but_none_that_waits_its_turn(
    embedded, connect
):
    peer = connect(embedded)

    def copies(task_id):
        return [sent for sent in peer.on("tasks/submit/desk") if sent["id"] == task_id]

    async def answer(task_id):
        reply = {"op": "submit", "id": task_id, "outcome": "rejected", "reason": "no_phones"}
        reply["request"] = copies(task_id)[0]["request"]
        await asyncio.to_thread(peer.send, "tasks/reply/desk", reply)

    # Each wait ends when the test says so, however slow the machine.
    waits, real_wait = asyncio.Queue(), asyncio.wait

    async def wait(answers, timeout):
        waits.put_nowait(over := asyncio.get_running_loop().create_future())
        await real_wait([*answers, over], return_when=asyncio.FIRST_COMPLETED)

    async with Client(embedded.url, name="desk", timeout_s=None) as client:
        with mock.patch.object(asyncio, "wait", wait):
            calls = [asyncio.create_task(client.submit(name, **TASK)) for name in "abc"]
            _, of_b, _ = [await waits.get() for _ in calls]
            await until(lambda: copies("c"))
            await client._link.flush()

            await answer("a")
            await calls[0]
            of_b.set_result(None)
            of_b = await waits.get()
            assert client._link.published == 3

            await answer("c")
            await calls[2]
            of_b.set_result(None)
            await until(lambda: len(copies("b")) == 2)
            await answer("b")
            assert (await calls[1]).id == "b"


@pytest.mark.parametrize("wrong_s", [-600, 600, -1024 * 7 * 86_400])
async def test_it_allows_for_its_own_clock_though_the_stored_reading_is_old(
    embedded, serve, connect, monkeypatch, wrong_s
):
    serve(embedded)
    peer = connect(embedded)
    peer.enrol("p1")
    info = peer.expect("coordinator", online=True)
    then = (datetime.fromisoformat(info["clock"]["wall"]) - timedelta(hours=5)).isoformat()
    stale = {**info, "clock": {"wall": then, "time": then, "scale": 1}}
    peer.send("coordinator", stale, retain=True)
    true_time = time.time
    monkeypatch.setattr(time, "time", lambda: true_time() + wrong_s)
    monkeypatch.setattr("meek.client.requester._PROBE_PATIENCE_S", 60)
    monkeypatch.setattr("meek.client.requester._CLOCK_PATIENCE_S", 60)
    async with Client(embedded.url, name="desk") as client:
        reply = await client.submit("t1", **HOME, duration_s=600, start_within_s=480)
        assert reply.outcome == "accepted"
        assert client.now().timestamp() == pytest.approx(true_time(), abs=60)


async def test_a_team_is_booked_and_one_member_amended(embedded, serve, connect):
    serve(embedded, "--supervisor", "desk")
    peer = connect(embedded)
    for phone in ("p1", "p2", "p3"):
        peer.enrol(phone)
    async with Client(embedded.url, name="desk") as client:
        team = ({"requires": "medic"}, {"duration_s": 60})
        booked = await client.submit("t1", **TASK, team=team, together=True, priority="urgent")
        first, second = booked.team
        assert first.start == second.start and second.end - second.start == timedelta(minutes=1)
        changed = (await client.amend("t1", duration_s=120, member=1)).team[1]
        assert changed.end - changed.start == timedelta(minutes=2)
        (spare,) = {"p1", "p2", "p3"} - {first.phone, second.phone}
        assert (await client.options("t1", member=1)).options[0].phone == spare
        assert (await client.duty(second.phone, False)).outcome == "noted"
        assert (await client.get("t1")).team[1].phone == spare


async def test_silence_and_bad_arguments_name_their_cause(embedded):
    async with Client(embedded.url, timeout_s=0.2) as client:
        with pytest.raises(NoReply, match=r"no coordinator is online.*send it again as t1") as lost:
            await client.submit("t1", **TASK)
        assert lost.value.id == "t1"
        with pytest.raises(MeekError, match="are lat and lon swapped"):
            await client.submit(**{**TASK, "lat": -122.33, "lon": 47.61})
        with pytest.raises(MeekError, match="not_before"):
            await client.submit(**TASK, not_before=datetime(2027, 1, 5))


async def test_more_calls_at_once_than_a_stock_broker_can_queue_are_all_answered(mosquitto, serve):
    serve(mosquitto)
    async with Client(mosquitto.url, timeout_s=120) as client:
        replies = await asyncio.gather(*(client.submit(f"t{n}", **TASK) for n in range(1200)))
    assert [(r.id, r.reason) for r in replies] == [(f"t{n}", "no_phones") for n in range(1200)]
