"""The commands that talk to a running region."""

import json

from tests.support.processes import meek
from tests.support.waiting import wait_for

PLACE = ["--lat", 47.61, "--lon", -122.33, "--duration", "10m", "--start-within", "1h"]


def test_a_desk_and_a_supervisor_work_a_task_while_watch_prints_it(
    embedded, serve, connect, spawn, tmp_path
):
    serve(embedded, "--supervisor", "chief")
    peer, env = connect(embedded), {"MEEK_BROKER": embedded.url}
    peer.enrol("near")
    peer.enrol("other", lat=47.62)
    peer.enrol("unskilled", capabilities=[])
    watch = spawn("watch", env=env)
    note = "\x1b[2Jside door"

    assert meek("quote", *PLACE, env=env).stdout.startswith("would be accepted: ")
    task = [*PLACE, "--requires", "medic", "--note", note]
    first = json.loads(meek("submit", "--id", "t1", *task, "--json", env=env).stdout)["phone"]
    second = "other" if first == "near" else "near"
    refused = meek("move", "t1", env=env)
    assert refused.returncode == 3 and "only a supervisor" in refused.stdout
    assert f"t1 moved: {second}" in meek("move", "t1", "--client", "chief", env=env).stdout
    assert meek("complete", "t1", "--client", "chief", env=env).stdout == "t1 completed\n"
    late = meek("cancel", "t1", env=env)
    assert late.returncode == 3 and "t1 is already done" in late.stdout

    story = meek("explain", "t1", "--db", tmp_path / "meek.db").stdout
    for words in (f"why {first}:", "lacks a capability", "moved by chief", "by supervisor chief"):
        assert words in story
    assert "side door" in story and "\x1b" not in story

    wait_for(lambda: '"done"' in watch.stdout)
    assert watch.stop() == 0
    last = [line for line in map(json.loads, watch.stdout.splitlines()) if line["kind"] == "status"]
    assert (last[-1]["id"], last[-1]["state"], last[-1]["task"]["note"]) == ("t1", "done", note)


def test_follow_waits_for_an_emulated_phone_to_do_the_work(embedded, serve, spawn):
    patient = [f"--{name}=5h" for name in ("confirm-timeout", "start-grace", "late-tolerance")]
    serve(embedded, "--time-scale", 600, *patient, "--position-max-age=9h", "--overrun-grace=5h")
    spawn("fleet", "--broker", embedded.url, "--count", 3).wait_for_log("fleet", enrolled=3)
    done = meek("submit", *PLACE, "--follow", "--json", "--broker", embedded.url)
    assert done.returncode == 0, done.stdout
    assert json.loads(done.stdout.splitlines()[-1])["state"] == "done"


def test_phones_are_listed_and_filtered(broker, serve, connect):
    serve(broker)
    peer, env = connect(broker), {"MEEK_BROKER": broker.url}
    peer.enrol("medic", name="\x1b[2J")
    peer.enrol("diver", capabilities=["diver"])
    peer.send("phones/diver/presence", {"online": False}, retain=True)
    peer.submit("t1", requires=["medic"])
    table = meek("phones", "--requires", "Medic", "--timezone", "Asia/Tokyo", env=env).stdout
    assert (
        "t1 at " in table
        and " JST\n" in table
        and table.endswith("1 phone.\n")
        and "\x1b" not in table
    )
    (phone,) = json.loads(meek("phones", "--state", "offline", "--json", env=env).stdout)["phones"]
    assert (phone["phone"], phone["capabilities"]) == ("diver", ["diver"])


def test_a_team_is_sent_amended_listed_and_kept_whole_when_a_member_goes_off_duty(
    embedded, serve, connect
):
    serve(embedded, "--supervisor", "chief")
    peer, env = connect(embedded), {"MEEK_BROKER": embedded.url, "MEEK_TIMEZONE": "Asia/Tokyo"}
    for phone, able in (("m1", "medic"), ("d1", "driver"), ("d2", "driver")):
        peer.enrol(phone, capabilities=[able])
    for n in range(3):
        peer.submit(f"other{n}", requires=["diver"])
    team = ["--team", "medic,driver@5m", "--together", "--priority", "emergency"]
    head, medic, driver = meek("submit", "--id", "t1", *PLACE, *team, env=env).stdout.splitlines()
    assert head == "t1 accepted: a team of 2"
    assert medic.startswith("  member 0 (medic): m1, ") and " JST" in medic
    booked, spare = ("d1", "d2") if ": d1" in driver else ("d2", "d1")

    assert meek("amend", "t1", "--note", "side door", env=env).stdout.startswith("t1 amended")
    refused = meek("duty", booked, "off", env=env)
    assert refused.returncode == 3 and "--client" in refused.stderr
    off = meek("duty", booked, "off", "--until", "8h", "--client", "chief", env=env)
    assert off.stdout.startswith(f"{booked} is off duty until ")
    _, row, total = meek("tasks", env=env).stdout.splitlines()
    assert "emergency" in row and f"m1 {spare}" in row and total.startswith("1 task.")

    chief = ["--client", "chief", "--state", "rejected", "--since", "1h", "--limit", 2, "--json"]
    page = json.loads(meek("tasks", *chief, env=env).stdout)
    assert [task["id"] for task in page["tasks"]] == ["other0", "other1"] and page["next"]
    assert "pass --client" in meek("get", "other0", env=env).stderr


def test_follow_tells_of_an_alert_as_it_is_raised(embedded, serve, connect, spawn):
    serve(embedded)
    peer = connect(embedded)
    peer.enrol("p1")
    peer.submit("t1", client="cli")
    follower = spawn("get", "t1", "--follow", "--broker", embedded.url)
    peer.send("phones/p1/progress", {"task": "t1", "event": "started"})
    peer.send("phones/p1/presence", {"online": False})
    wait_for(lambda: "ALERT silent" in follower.stdout, lambda: follower.stdout)
    peer.send("phones/p1/progress", {"task": "t1", "event": "done"})
    assert follower.wait() == 0 and follower.stdout.splitlines()[-1].startswith("t1 done")
