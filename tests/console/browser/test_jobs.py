"""The everyday jobs of a shift, each checked by what the coordinator then says."""

import csv
import io
import re
from datetime import datetime, timedelta

import pytest

from tests.console.browsing import asked, chip, entry, expect, live, press, row
from tests.console.town import HOUSE, LIBRARY
from tests.support.waiting import wait_for

PRESET = "Cardiac arrest: emergency, send medic, send aid, together, within 20m, for 40m"


def new_call(page, address):
    page.get_by_role("button", name="New task").click()
    page.get_by_role("combobox", name="Address").fill(address)
    page.locator("#matches").get_by_role("option").first.click()


def submitted(page, peer):
    """The status of the task that the form books."""
    page.locator("#send").click()
    expect(page.locator("#details .state")).to_have_text("Booked")
    return peer.status(peer.on("tasks/submit/console")[-1]["id"], "console")


def place(task):
    return pytest.approx({name: task[name] for name in ("lat", "lon")}, abs=3e-4)


def time(text):
    return datetime.fromisoformat(text)


def test_a_place_is_entered_as_an_address_a_crossing_a_name_or_coordinates(desk, shift):
    for typed, where in (
        ("harbor lib", LIBRARY),
        ("birch and mill", {"lat": 47.61, "lon": -122.335}),
        ("47°37'30\"N 122°18'36\"W", {"lat": 47.625, "lon": -122.31}),
        ("https://maps.example/@47.6100,-122.2800,15z", {"lat": 47.61, "lon": -122.28}),
        ("1303 NE 45th St", HOUSE),
    ):
        new_call(desk, typed)
        expect(desk.locator("#quote")).to_contain_text("can start at")
        assert where == place(shift.on("tasks/quote/console")[-1]), typed
    expect(desk.locator("#quote")).to_contain_text("Ben Ito can start at")
    task = submitted(desk, shift)["task"]
    assert (HOUSE, task["priority"]) == (place(task), "urgent")
    plan = wait_for(lambda: shift.on("phones/ben/assignments")[-1]["assignments"], "the plan")
    assert plan[0]["note"] == "Address: 1303 NE 45th St"

    new_call(desk, "1303 NE 45th St")
    expect(desk.locator("#nearby")).to_contain_text(f"The same call? {task['id']} is open 0 m")


def test_an_address_that_is_not_on_the_map_sends_nobody_until_it_has_a_pin(desk, shift):
    new_call(desk, "harbor library")
    desk.get_by_role("combobox", name="Address").fill("Zzyzx quarry")
    desk.locator("#send").click()
    expect(desk.locator("#located")).to_have_text("The map has no such place. Click where it is.")
    expect(desk.locator("#refusal")).to_have_text("Type an address, or click the map.")
    assert not shift.on("tasks/submit/console")
    desk.locator("#map").click()
    assert submitted(desk, shift)["task"]["note"] == "Address: Zzyzx quarry"


def test_an_emergency_at_a_typed_address_goes_out_in_four_keys(desk, shift):
    desk.keyboard.press("n")
    # With no pause for the search, as a quick typist would.
    desk.keyboard.type("1303 NE 45th St")
    for key in ("Enter", "ArrowRight", "Enter"):
        desk.keyboard.press(key)
    expect(desk.locator("#details .where")).to_contain_text("emergency1303")
    (sent,) = shift.on("tasks/submit/console")
    status = shift.status(sent["id"], "console", phone="ben")
    assert (HOUSE, status["task"]["priority"]) == (place(status["task"]), "emergency")


def test_a_guessed_address_is_shown_before_anyone_is_sent_to_it(desk, shift):
    desk.keyboard.press("e")
    # The match is then taken by the submit itself, so it cannot have been seen.
    desk.evaluate("address.value = '1305 NE 45th St'; draft.requestSubmit()")
    expect(desk.locator("#refusal")).to_contain_text("the place is a guess")
    expect(desk.locator("#located")).to_contain_text("no number 1305, so the pin is at number 1303")
    assert not shift.on("tasks/submit/console")
    desk.locator("#map").click(position={"x": 300, "y": 300})
    assert submitted(desk, shift)["task"]["note"] == "Address: 1305 NE 45th St"


def test_two_people_are_sent_and_the_desk_sees_who_has_answered(desk, shift):
    new_call(desk, "harbor library")
    desk.get_by_label("fire").check()
    press(desk, "Add a responder", "#draft")
    desk.get_by_role("group", name="Responder 2").get_by_label("medic").check()
    expect(desk.locator("#quote")).to_contain_text(re.compile("Ben Ito can.*Ana Ruiz can"))
    status = submitted(desk, shift)
    assert [member["phone"] for member in status["team"]] == ["ben", "ana"]

    shift.send("phones/ana/progress", {"task": status["id"], "event": "confirmed"})
    members = desk.get_by_role("list", name="Responders").get_by_role("listitem")
    expect(members).to_contain_text([re.compile("Ben Ito.*No answer"), re.compile("Ana.*Accepted")])
    expect(members.first.get_by_role("link")).to_have_attribute("href", "tel:+12065550107")

    press(desk, "Move")
    press(desk, "Ben Ito", ".steps")
    expect(desk.locator(".options")).to_contain_text(re.compile("Cy <i>Oh</i>.*lacks the skill"))


def test_a_preset_fills_in_a_kind_of_call(open_desk, shift):
    desk = open_desk("--preset", PRESET)
    new_call(desk, "harbor library")
    desk.get_by_label("Kind of call").select_option("Cardiac arrest")
    status = submitted(desk, shift)
    task, team = status["task"], status["team"]
    assert (task["priority"], task["duration_s"], task["together"]) == ("emergency", 2400, True)
    assert task["note"].startswith("Cardiac arrest.\nAddress: Harbor Library")
    assert [member["requires"] for member in team] == [["medic"], ["aid"]]


def test_a_call_is_marked_an_emergency_and_its_place_is_corrected(desk, shift):
    shift.submit("t1", **LIBRARY, note="Fall\nAddress: 12 Alder Street")
    entry(desk, "t1").click()
    press(desk, "Edit")
    desk.get_by_label("Emergency").check()
    press(desk, "Save changes", "#draft")
    expect(desk.locator("#details .where")).to_have_text("emergency12 Alder Street")
    assert shift.on("tasks/amend/console")[0].keys() == {"id", "priority", "request", "sent_at"}

    press(desk, "Edit")
    desk.keyboard.type("1303 NE 45th St\n\n")
    expect(desk.locator("#details .where")).to_contain_text("emergency1303")
    task = shift.status("t1")["task"]
    assert place(task) == HOUSE and task["note"].startswith("Fall\nAddress: 1303")

    press(desk, "Edit")
    pin = desk.locator(".pin").bounding_box()
    desk.mouse.move(pin["x"] + 18, pin["y"] + 18)
    desk.mouse.down()
    desk.mouse.move(pin["x"] + 18, pin["y"] + 138, steps=3)
    desk.mouse.up()
    press(desk, "Save changes", "#draft")
    # The old address would mislead whoever reads the note.
    wait_for(lambda: shift.status("t1")["task"]["note"] == "Fall", "the dragged pin")
    assert shift.status("t1")["task"]["lat"] < HOUSE["lat"] - 0.002


def test_a_task_is_explained_reassigned_extended_and_completed(desk, shift):
    assert shift.submit("t1", **LIBRARY, requires=["medic"])["phone"] == "ana"
    entry(desk, "t1").click()
    press(desk, "Why this one?")
    told = re.compile(r"Booked to Ana Ruiz, \d\d:\d\d–\d\d:\d\d, a move.*why Ana Ruiz")
    expect(desk.get_by_role("list", name="Explanation")).to_contain_text(told)

    press(desk, "Move")
    options = desk.get_by_role("list", name="Who could take it").get_by_role("button")
    expect(options).to_contain_text([re.compile(r"Ben Ito.*\d\d:\d\d, in \d+ min"), "lacks the"])
    expect(options.last).to_be_disabled()
    options.first.click()
    shift.status("t1", phone="ben", moved_from="ana")
    expect(entry(desk, "t1")).to_contain_text("Now Ben Ito")
    expect(desk.locator("#attention")).to_be_hidden()

    shift.enrol("ben", **LIBRARY, name="Ben Ito", max_speed_kmh=60)
    shift.send("phones/ben/progress", {"task": "t1", "event": "started"})
    expect(desk.locator("#details .state")).to_have_text("Started")
    press(desk, "Extend")
    press(desk, "+30 min")
    expect(desk.locator("#details")).to_contain_text("for 40 min")
    status = shift.status("t1", state="started")
    assert time(status["expected_end"]) - time(status["expected_start"]) == timedelta(minutes=40)

    press(desk, "Complete")
    press(desk, "Yes, it is done")
    shift.status("t1", state="done")


def test_someone_is_taken_off_duty_and_put_back(desk, shift):
    assert shift.submit("t1", **LIBRARY, requires=["medic"])["phone"] == "ana"
    row(desk, "ana").click(position={"x": 40, "y": 10})
    press(desk, "Take off duty")
    expect(desk.locator("#details")).to_contain_text("A booking will move")
    press(desk, "Until further notice")
    shift.status("t1", phone="ben")
    expect(chip(desk, "Off duty")).to_have_text("Off duty 1")
    for_ana = library_task("q") | {"phone": "ana"}
    assert shift.ask("quote", for_ana, "console")["outcome"] == "rejected"

    press(desk, "Put back on duty")
    expect(desk.locator("#details .state")).to_have_text("Idle")
    assert "on_duty" not in shift.on("phones/ana/assignments")[-1]
    assert shift.ask("quote", for_ana, "console")["outcome"] == "quoted"


def library_task(name):
    return {"id": name, **LIBRARY, "duration_s": 60, "start_within_s": 3600}


def test_yesterdays_call_is_found_and_exported(browser, mosquitto, serve, connect, console, visit):
    clock = ("--start-time", "2027-01-06T08:00:00Z", "--time-scale", 60)
    serve(mosquitto, "--supervisor", "console", *clock)
    peer = connect(mosquitto)

    def received(name, note):
        peer.submit(name, note=note)
        return time(peer.status(name)["task"]["received_at"])

    received("other", "Smoke")
    # The console is put in the zone whose midnight comes just after this call.
    midnight = received("fall", '=HYPERLINK("x") Müller fell') + timedelta(minutes=1)
    for name in ("other", "fall"):
        peer.send(f"tasks/status/desk/{name}", b"", retain=True)
    numbers = iter(range(10_000))
    wait_for(lambda: received(f"today{next(numbers)}", "Müller again") > midnight, "midnight")
    last = f"today{next(numbers) - 1}"
    server = console("--broker", mosquitto.url, "--timezone", f"-{midnight:%H:%M}")
    peer.submit("wake")
    page = live(visit(server.address), phones=0)
    expect(entry(page, "fall")).to_have_count(0)

    page.get_by_role("button", name="Earlier tasks").click()
    expect(page.get_by_label("From")).to_have_value("2027-01-05")
    page.get_by_label("Text").fill("müller")
    expect(page.locator("#found")).to_contain_text(last)
    page.get_by_label("To", exact=True).fill("2027-01-05")
    expect(page.locator("#found")).not_to_contain_text(last)
    expect(page.locator("#found")).not_to_contain_text("Smoke")
    page.locator("#found").get_by_role("button", name="fall").click()
    expect(page.locator("#found [aria-current=true]")).to_contain_text("5 Jan 23:59")
    expect(page.locator("#details .note")).to_contain_text("Müller fell")

    with page.expect_download() as download:
        page.get_by_role("button", name="Export CSV").click()
    text = download.value.path().read_bytes().decode()
    rows = {one["id"]: one for one in csv.DictReader(io.StringIO(text.removeprefix("\ufeff")))}
    assert text[0] == "\ufeff" and not {"other", last} & rows.keys()
    assert rows["fall"]["note"] == '\'=HYPERLINK("x") Müller fell'
    assert rows["fall"]["received_at"].startswith("2027-01-05 23:59")
    assert float(rows["fall"]["lon"]) == -122.33

    page.get_by_label("State", exact=True).select_option("done")
    expect(page.locator("#more-found")).to_have_text("No tasks.")


def test_an_area_is_closed_by_drawing_it_and_routes_go_round(desk, shift):
    ends = {"origin": {"lat": 47.61, "lon": -122.335}, "target": {"lat": 47.61, "lon": -122.31}}

    def bends():
        return len(asked(desk, "route", **ends, mode="car", max_speed_kmh=60)["places"])

    straight = bends()
    expect(desk.locator(".streets")).to_have_attribute("data-zoom", re.compile(r"\d"))
    expect(desk.locator(".leaflet-control-attribution")).to_contain_text("OpenStreetMap")
    desk.get_by_role("button", name="Close an area").click()
    # Birch Street lies a quarter of the way up the fleet's box, whose middle is the map's.
    box = desk.locator("#map").bounding_box()
    x, y = box["x"] + box["width"] / 2 - 45, box["y"] + box["height"] / 2
    for corner in ((x - 15, y + 40), (x + 15, y + 40), (x + 15, y + 130), (x - 15, y + 130)):
        desk.mouse.click(*corner)
    desk.get_by_label("Why").fill("Gas leak")
    press(desk, "Close these roads", "#closing")
    expect(desk.locator("#details h2")).to_have_text("Gas leak")
    assert len(shift.on("roads/closures")[-1]["closures"][0]["polygon"]) == 4
    assert bends() > straight

    press(desk, "Reopen")
    press(desk, "Yes, reopen them")
    shift.expect("roads/closures", closures=[])
    wait_for(lambda: bends() == straight, "the open road")


def test_a_console_that_is_no_supervisor_can_do_none_of_a_supervisors_jobs(open_desk, shift):
    desk = open_desk("--client", "front")
    shift.submit("theirs", **HOUSE)
    shift.submit("own", "front", **LIBRARY)
    steps = desk.locator("#details .steps button")
    entry(desk, "own").click()
    expect(steps).to_have_text(["Edit", "Extend", "Cancel task"])
    entry(desk, "theirs").click()
    expect(desk.locator("#details h2")).to_have_text("Task theirs")
    expect(steps).to_have_count(0)
    expect(desk.get_by_role("button", name="Why this one?")).to_have_count(0)
    row(desk, "cy").click(position={"x": 40, "y": 10})
    expect(desk.locator("#details h2")).to_have_text("Cy <i>Oh</i>")
    expect(steps).to_have_count(0)
    expect(desk.get_by_role("button", name="Close an area")).to_have_count(0)

    for op, fields in (
        ("move", {"id": "own", "phone": "cy"}),
        ("options", {"id": "own"}),
        ("complete", {"id": "own"}),
        ("duty", {"phone": "ana", "on_duty": False}),
        ("close", {"id": "c", **HOUSE, "radius_m": 50}),
        ("open", {"id": "c"}),
        ("submit", library_task("chosen") | {"phone": "cy"}),
        ("amend", {"id": "theirs", "note": "x"}),
        ("cancel", {"id": "theirs"}),
        ("explain", {"id": "theirs"}),
    ):
        reason = asked(desk, op, **fields)["reply"]["reason"]
        assert reason == ("unknown_task" if fields.get("id") == "theirs" else "not_allowed"), op
    assert [one["id"] for one in asked(desk, "list")["rows"]] == ["own"]
