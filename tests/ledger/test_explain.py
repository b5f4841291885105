import json
import time

import pytest

from meek.coordinator.dispatch.records import Event
from meek.coordinator.ledger.explain import history_events
from meek.protocol.clock import rfc3339
from tests.lab.running import run_meek
from tests.ledger.driving import NOW, driven

WORDS = {
    "errand": [
        "  flexible",
        "retimed    still ana, now",
        "to make room for fall",
        "by client desk",
    ],
    "fall": [
        "needs a team of 2",
        "member 1: needs nothing; lasts 5 min; failed, with cem",
        "joined     member 1: to ben, 2027-01-05 01:03:51 to 01:13:51 PST",
        "a move of 0.56 km by bike",
        "an urgent task may wait 5 min longer",
        'by supervisor chief: lat from 47.61 to 47.612; note from "Roof" to "Yard\\x1b[2J"',
        "member 1's duration from 10 min to 5 min",
        "moved      member 1: from ben to cem",
        "extended   member 0: phone ana expects to work until 2027-01-05 01:23:50 PST",
        "alert      member 0: silent: ana ",
        "lost       member 1: the others go on without cem (declined",
        "alert      member 0: over: all is well with ana",
        "done       member 0: by phone ana, which dates it 2027-01-05 01:12:12 PST",
        "phone ben reported done for a booking that it no longer held",
    ],
    "tomorrow": ["it was not believed", "ana retired", "ben      9.47 km  lacks a capability"],
    "basement": ["ben      0.02 km  chosen", "reclaimed  back from cem: ben was there after all"],
}


@pytest.fixture
def in_seattle():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "PST8")
        time.tzset()
        yield
    time.tzset()


async def eventful(desk):
    await desk.enrol("ana", capabilities=["medic", "rope"])
    await desk.enrol("ben", lat=47.615, mode="bike")
    await desk.enrol("cem", lat=47.63)
    await desk.submit("errand", flexible=True, requires=["rope"], duration_s=3000, lat=47.611)
    await desk.submit(
        "fall",
        team=[{"requires": ["rope"]}, {}],
        priority="urgent",
        note="Roof",
        start_within_s=900,
    )
    await desk.send("cancel", "desk", {"id": "errand"})
    await desk.send(
        "amend", "chief", {"id": "fall", "lat": 47.612, "lon": -122.33, "note": "Yard\x1b[2J"}
    )
    await desk.send("amend", "desk", {"id": "fall", "member": 1, "duration_s": 300})
    await desk.report("ben", "fall", "declined")
    await desk.report("ana", "fall", "started", after_s=120)
    await desk.report("ana", "fall", "extend", remaining_s=1200)
    await desk.send("presence", "ana", {"online": False})
    await desk.report("cem", "fall", "declined", after_s=200)
    await desk.send("presence", "ana", {"online": True})
    await desk.report("ana", "fall", "done", after_s=600, at=rfc3339(desk.now + 300))
    await desk.report("ben", "fall", "done")

    await desk.submit(
        "tomorrow", not_before=rfc3339(desk.now + 86_400), lat=47.7, requires=["rope"]
    )
    await desk.report("ana", "tomorrow", "started")
    await desk.send("state", "ana", None)

    await desk.submit("basement", lat=47.615, start_within_s=900)
    await desk.send("presence", "ben", {"online": False})
    await desk.enrol("cem", lat=47.63, after_s=200)
    await desk.report("ben", "basement", "started", booking=1)


async def test_every_kind_of_event_is_told_in_words_and_local_time(where, in_seattle, capsys):
    async with driven(where) as desk:
        await eventful(desk)
    for task, phrases in WORDS.items():
        told = run_meek(capsys, "explain", task, "--db", where).out
        assert [phrase for phrase in phrases if phrase not in told] == [], told
    assert "has no task other" in run_meek(capsys, "explain", "other", "--db", where).err


async def test_the_wire_gets_the_same_in_utc_and_a_kind_from_a_later_release_is_still_shown(file):
    async with driven(file) as desk:
        await eventful(desk)
        record, events = await desk.ledger.history("basement")
    first, *_, last = history_events(record, [*events, Event("", NOW, "new", "phone:ben", {})])
    assert first.text == "to ben, 2027-01-05 09:18:19 to 09:28:19 UTC, a move of 0.02 km by bike"
    assert first.evidence[0] == "why ben: the shortest move"
    assert json.loads(first.encode())["data"] == events[0].data
    assert last.text == "by phone ben"


def test_it_asks_the_coordinator_when_given_a_broker(mosquitto, serve, connect, capsys):
    serve(mosquitto, "--supervisor", "desk")
    (peer := connect(mosquitto)).enrol("ana")
    peer.submit("t1")
    ran = run_meek(capsys, "explain", "t1", "--broker", mosquitto.url, "--client", "desk")
    assert ran.out.startswith("Task t1: assigned") and "0.00 km  chosen" in ran.out
