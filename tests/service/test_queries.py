"""`list`, `explain` and `--retain`, as a client that knows only the wire sees them."""

import json

from meek.protocol import limits
from tests.support.peer import HOME
from tests.support.waiting import wait_for


def ids(reply):
    return [task["id"] for task in reply["tasks"]]


def test_owners_see_their_own_tasks_and_supervisors_all(mosquitto, serve, connect):
    serve(mosquitto, "--supervisor", "chief")
    peer = connect(mosquitto)
    peer.enrol("p1")
    peer.submit("mine")
    peer.submit("theirs", "other", note="private")
    peer.submit("refused", requires=["diver"])
    peer.send("phones/p1/progress", {"task": "mine", "event": "confirmed"})
    peer.status("mine", state="confirmed")

    own, every = peer.ask("list", {}), peer.ask("list", {}, "chief")
    assert (ids(own), own["supervisor"], "next" in own) == (["mine", "refused"], False, False)
    assert [task["client"] for task in every["tasks"]] == ["desk", "other", "desk"]
    assert ids(peer.ask("list", {"state": "open"})) == ["mine"]
    assert ids(peer.ask("list", {"text": "private"})) == []

    events = peer.ask("explain", {"id": "mine"})["events"]
    assert [event["kind"] for event in events] == ["accepted", "confirmed"]
    assert "p1" in events[0]["text"]
    assert not {"origin", "nearest"} & events[0]["data"].keys()
    assert "origin" in peer.ask("explain", {"id": "theirs"}, "chief")["events"][0]["data"]
    hidden, absent = (peer.ask("explain", {"id": name}) for name in ("theirs", "nobodys"))
    assert hidden["reason"] == absent["reason"] == "unknown_task" and "events" not in hidden
    for bad in ({"after": "nonsense"}, {"limit": 0}, {"stat": "open"}):
        assert peer.ask("list", bad)["reason"] == "bad_message"


def test_pages_are_bounded_in_bytes_and_miss_nothing(mosquitto, serve, connect):
    serve(mosquitto)
    peer, names = connect(mosquitto), [f"t{n}" for n in range(80)]
    for name in names:
        task = {"id": name, **HOME, "duration_s": 60, "start_within_s": 60, "note": "🚑" * 2000}
        peer.send("tasks/submit/desk", task)
    pages = [peer.ask("list", {"limit": 500})]
    while "next" in pages[-1]:
        pages.append(peer.ask("list", {"limit": 500, "after": pages[-1]["next"]}))
    assert len(pages) == 3 and [name for page in pages for name in ids(page)] == names
    compact = {"ensure_ascii": False, "separators": (",", ":")}
    assert all(len(json.dumps(p["tasks"], **compact).encode()) <= limits.PAGE_BYTES for p in pages)


def test_a_long_history_loses_its_middle_and_says_so(mosquitto, serve, connect):
    serve(mosquitto)
    peer = connect(mosquitto)
    peer.enrol("p1")
    peer.submit("t1")
    for n in range(40):
        peer.send("tasks/amend/desk", {"id": "t1", "note": f"{n} " + "🚑" * 1900})
    peer.ask("cancel", {"id": "t1"})
    reply = peer.ask("explain", {"id": "t1"})
    kinds = [event["kind"] for event in reply["events"]]
    assert (kinds[0], kinds[-1]) == ("accepted", "cancelled")
    assert reply["detail"] == f"{42 - len(kinds)} events in the middle are left out"


def test_retain_forgets_what_old_tasks_said_and_keeps_their_ids(
    mosquitto, serve, connect, tmp_path
):
    process, peer = serve(mosquitto), connect(mosquitto)
    peer.enrol("p1")
    peer.submit("open", note="still needed")
    peer.submit("ended", note="Mrs Xylophone")
    peer.ask("cancel", {"id": "ended"})
    assert process.stop() == 0
    process = serve(mosquitto, "--retain", "0.001s")
    process.wait_for_log("purged", tasks=1)
    wait_for(lambda: peer.on("tasks/status/desk/ended")[-1] is None, "the status to be cleared")

    ended, still = (peer.ask("get", {"id": name})["task"] for name in ("ended", "open"))
    assert (ended["purged"], ended["lat"], ended["note"]) == (True, 0, None)
    assert still["note"] == "still needed"
    assert peer.submit("ended", note="another")["reason"] == "id_conflict"
    assert process.stop() == 0
    assert not any(b"Xylophone" in path.read_bytes() for path in tmp_path.glob("meek.db*"))
