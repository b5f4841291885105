"""The responder alone, with made-up time."""

import json
from zoneinfo import ZoneInfo

import pytest

from meek.phone_agent.owntracks.app import read_report
from meek.phone_agent.owntracks.responder import Responder
from meek.phone_agent.owntracks.waypoints import KEYS, Style
from meek.phone_agent.roster import Person
from meek.protocol.clock import moment
from meek.protocol.decode import BadMessage
from meek.protocol.messages import Assignment, Assignments
from meek.protocol.topics import Topics
from tests.support.shared import shared

T0 = 1_799_139_600  # Tuesday 5 January 2027, 09:00 UTC
HOME, SITE = {"lat": 52.5, "lon": 13.4}, {"lat": 52.52, "lon": 13.4}
ANDROID_WILL, IOS_WILL = {"_type": "lwt"}, {"_type": "lwt", "tst": "1440363922"}


def booking(task="t1", start=30, minutes=40, **fields):
    times = {"leave_by": start - 10, "start": start, "end": start + minutes}
    times = {name: moment(T0 + 60 * minute) for name, minute in times.items()}
    return Assignment(**{"task": task, "booking": 1, **SITE, **times, **fields})


class Phone:
    """Times are minutes after T0. Its timers fire as a bridge's would."""

    def __init__(self, slow_s=0):
        self.slow_s = slow_s
        person = Person("p1", frozenset({"medic"}), 30, user="u1", device="d1")
        self.responder = Responder(person, Topics(), Style(zone=ZoneInfo("Europe/Berlin")), 300)
        self.out, self.revision = [], 0

    def until(self, minute):
        while (wake := self.responder.next_wake) <= T0 + 60 * minute:
            self.out += self.responder.advance(wake)
        return T0 + 60 * minute

    def plan(self, minute, *entries):
        now, self.revision = self.until(minute), self.revision + 1
        plan = Assignments(revision=self.revision, epoch="e", assignments=list(entries))
        self.out += self.responder.hear_plan(plan, now)

    def say(self, minute, data, retained=False):
        now = self.until(minute)
        self.out += self.responder.hear_app(read_report(json.dumps(data).encode()), now, retained)

    def locate(self, minute, place=HOME, taken=None, retained=False, **fields):
        tst = T0 + 60 * (minute if taken is None else taken) - self.slow_s
        self.say(minute, {"_type": "location", **place, "tst": tst, "acc": 10, **fields}, retained)

    def cross(self, minute, event, taken=None, waypoint=None, **fields):
        waypoint = waypoint or self.waypoints[-1]
        tst = T0 + 60 * (minute if taken is None else taken) - self.slow_s
        known = {"wtst": waypoint["tst"], "desc": waypoint["desc"], **SITE, "acc": 10}
        self.say(minute, {"_type": "transition", "event": event, "tst": tst, **known, **fields})

    def on(self, kind):
        return [json.loads(p.payload) for p in self.out if p.topic.endswith(f"/{kind}")]

    @property
    def commands(self):
        return [c for c in self.on("cmd") if c["action"] == "setWaypoints"]

    @property
    def waypoints(self):
        return self.commands[-1]["waypoints"]["waypoints"]

    @property
    def progress(self):
        return list(dict.fromkeys((p["event"], p["at"][11:16]) for p in self.on("progress")))

    @property
    def online(self):
        return self.on("presence")[-1]["online"]

    @property
    def position(self):
        state = self.on("state")[-1]
        return state["lat"], state["at"][11:16]


@pytest.fixture
def phone():
    phone = Phone()
    phone.locate(0)
    return phone


@pytest.fixture
def booked(phone):
    phone.plan(1, booking())
    return phone


def test_a_location_enrols_a_phone_that_does_not_confirm(phone):
    (state,) = phone.on("state")
    assert (state["capabilities"], state["max_speed_kmh"]) == (["medic"], 30)
    assert (state["confirms"], phone.online, phone.position) == (False, True, (52.5, "09:00"))


@pytest.mark.parametrize(
    ("fields", "position"),
    [
        ({"vel": -1, "cog": -1}, (52.52, "09:20")),
        ({"taken": 5}, (52.52, "09:05")),
        ({"taken": -5}, (52.5, "09:00")),
        ({"taken": 600}, (52.52, "09:20")),
        ({"taken": 600, "retained": True}, (52.5, "09:00")),
        ({"acc": 3000}, (52.5, "09:00")),
        ({"acc": -1}, (52.5, "09:00")),
        ({"taken": 0, "place": HOME}, (52.5, "09:20")),
        ({"taken": 0, "place": HOME, "created_at": T0 + 900}, (52.5, "09:15")),
        ({"taken": 0, "place": HOME, "created_at": T0 + 900, "vel": 50}, (52.5, "09:00")),
        ({"taken": 0, "place": HOME, "retained": True}, (52.5, "09:00")),
    ],
)
def test_a_position_is_only_as_fresh_as_the_app_shows(phone, fields, position):
    phone.locate(20, **{"place": SITE, **fields})
    assert phone.position == position


def test_one_fix_from_the_future_does_not_block_the_next(phone):
    phone.locate(1, taken=6000)
    phone.locate(2, SITE)
    assert phone.position == (52.52, "09:02")


def test_a_waypoint_says_when_to_leave_when_to_start_and_what_to_do(phone):
    phone.plan(1, booking("inc:7", note="Gate code: 12\n\x1b[2Jside door"))
    (waypoint,) = phone.waypoints
    assert waypoint["desc"] == (
        "Leave Tue 5 Jan 10h20, start 10h30 CET, 40 min · "
        "Gate code\ua789 12 [2Jside door · inc\ua7897"
    )
    assert (waypoint["lat"], waypoint["lon"], waypoint["rad"]) == (52.52, 13.4, 150)
    phone.cross(30, "enter")
    assert phone.on("progress")[0]["task"] == "inc:7"


@pytest.mark.parametrize("note", [None, "side door", "a|b", "a|1|2", "x | y · z"])
def test_no_name_has_the_bars_that_would_set_an_iphones_mode(phone, note):
    phone.plan(1, booking(note=note, requires=["a|b"]))
    phone.cross(30, "enter")
    phone.plan(31)
    assert "|" not in json.dumps(phone.commands)
    assert phone.progress == [("started", "09:30")]


def test_a_name_with_bars_that_an_earlier_version_left_is_replaced(booked):
    old, after = json.dumps(booked.commands[-1], ensure_ascii=False), Phone()
    after.responder.recall(old.replace(" · ", " | side door | ").encode())
    after.plan(35, booking(state="started"))
    assert after.waypoints == booked.waypoints


def test_a_changed_booking_keeps_its_waypoint_and_an_unchanged_one_sends_nothing(booked):
    (first,) = booked.waypoints
    booked.plan(2, booking(leave_by=moment(T0 + 1210)))
    assert len(booked.commands) == 1
    booked.plan(3, booking(leave_by=moment(T0 + 900)))
    (second,) = booked.waypoints
    assert (second["tst"], second["rid"]) == (first["tst"], first["rid"])
    assert "10h15" in second["desc"]


def test_a_booking_that_is_taken_away_says_so_and_stops_watching(booked):
    booked.plan(2)
    assert [(w["desc"], w["rad"]) for w in booked.waypoints] == [("Called off, do not go · t1", 0)]


def test_waypoints_never_pile_up_and_the_users_own_are_never_cleared(phone):
    for n in range(30):
        phone.plan(1, *(booking(f"t{n + i}", start=30 + 60 * i) for i in range(n % 11)))
        live = [w["desc"].split()[-1] for w in phone.waypoints if w["rad"]] if n else []
        assert live == [f"t{n + i}" for i in range(min(KEYS, n % 11))]
    sent = [w for c in phone.commands for w in c["waypoints"]["waypoints"]]
    assert len({w["tst"] for w in sent}) == len({w["rid"] for w in sent}) == KEYS
    assert len({w["tst"] for w in phone.waypoints}) == len(phone.waypoints)
    assert {c["action"] for c in phone.on("cmd")} == {"setWaypoints"}


@pytest.mark.parametrize(
    ("moves", "progress"),
    [
        pytest.param("enter 31, leave 72", [("started", "09:31"), ("done", "10:12")], id="on time"),
        pytest.param("enter 5, leave 6", [], id="drives through early"),
        pytest.param("enter 28, leave 29", [], id="drives through just before"),
        pytest.param("enter 31, leave 32", [("started", "09:31")], id="drives through late"),
        pytest.param("leave 72", [], id="never entered"),
        pytest.param("enter 5, leave 72", [("started", "09:30"), ("done", "10:12")], id="waits"),
        pytest.param(
            "enter 22, in 25, leave 55", [("started", "09:24"), ("done", "09:55")], id="early"
        ),
        pytest.param("enter 2, in 21, leave 22", [("started", "09:20")], id="waiting is not work"),
        pytest.param("enter 30, leave 50", [("started", "09:30"), ("done", "09:50")], id="quick"),
        pytest.param("enter 30, leave 65, enter 65.33", [("started", "09:30")], id="a stray fix"),
        pytest.param("in 30, in 70, out 71, in 71.33", [("started", "09:30")], id="and overruns"),
        pytest.param(
            "enter 30, leave 45, enter 50, leave 70",
            [("started", "09:30"), ("done", "10:10")],
            id="fetches something",
        ),
        pytest.param(
            "in 30, in 69, out 70", [("started", "09:30"), ("done", "10:10")], id="no events"
        ),
        pytest.param("enter 30, out 70", [("started", "09:30")], id="unseen is not work"),
        pytest.param(
            "enter 30, out 70, leave 71",
            [("started", "09:30"), ("done", "10:10")],
            id="the event trails",
        ),
    ],
)
def test_progress_follows_its_movements(booked, moves, progress):
    for move, minute in map(str.split, moves.split(", ")):
        if move in ("in", "out"):
            booked.locate(float(minute), SITE if move == "in" else HOME)
        else:
            booked.cross(float(minute), move)
    booked.until(120)
    assert booked.progress == progress


def test_late_events_count_at_their_own_time(booked):
    booked.cross(10, "leave", taken=6)
    booked.cross(11, "enter", taken=5)
    booked.until(35)
    assert booked.progress == []
    booked.cross(80, "leave", taken=72)
    booked.cross(80, "enter", taken=31)
    booked.until(81)
    assert booked.progress == [("started", "09:31"), ("done", "10:12")]


def test_a_return_that_was_held_up_with_the_leave_undoes_it(booked):
    booked.cross(30, "enter")
    booked.cross(80, "leave", taken=65)
    booked.cross(80.01, "enter", taken=65.33)
    booked.until(120)
    assert booked.progress == [("started", "09:30")]


@pytest.mark.parametrize("taken_away", [False, True])
@pytest.mark.parametrize("order", [list, reversed])
def test_a_whole_visit_whose_fixes_come_late_is_reported(booked, taken_away, order):
    if taken_away:
        booked.plan(36)
    for minute in order(range(25, 60)):
        booked.locate(90, SITE if 31 <= minute <= 55 else HOME, taken=minute)
    booked.until(91)
    assert [event for event, _ in booked.progress] == ["started", "done"]
    assert booked.progress[-1] == ("done", "09:56")


def test_someone_who_was_there_before_the_task_moved_says_so_at_once(booked):
    booked.plan(36)
    for minute in range(31, 41):
        booked.locate(40, SITE, taken=minute)
    assert [news["event"] for news in booked.on("progress")] == ["started"]
    booked.plan(41, booking(state="started"))
    booked.locate(41.5)
    booked.until(60)
    assert booked.progress == [("started", "09:31"), ("done", "09:41")]


def test_passing_a_place_that_was_called_off_reports_nothing(booked):
    booked.plan(5)
    for minute, place in [(31, SITE), (32, HOME), (400, SITE), (430, SITE), (431, HOME)]:
        booked.locate(minute, place)
    booked.until(500)
    assert booked.progress == []


def test_a_booking_that_slides_keeps_what_was_seen(booked):
    booked.cross(12, "enter")
    booked.plan(13, booking(start=15))
    booked.until(16)
    assert booked.progress == [("started", "09:15")]


def test_an_arrival_hours_ago_with_no_word_since_starts_nothing(phone):
    phone.plan(1, booking(start=300))
    phone.cross(5, "enter")
    phone.until(400)
    assert phone.progress == []


def test_a_position_from_before_the_booking_starts_nothing(phone):
    phone.locate(1, SITE)
    phone.plan(20, booking())
    phone.locate(21, SITE, taken=2)
    phone.until(40)
    assert phone.progress == []


def test_vague_fixes_neither_start_nor_finish(booked):
    booked.cross(31, "enter", acc=3000, **HOME)
    booked.locate(32, SITE, acc=3000)
    assert booked.progress == []
    booked.cross(33, "enter")
    booked.cross(75, "leave", acc=3000, **HOME)
    booked.locate(76, HOME, acc=3000)
    assert booked.progress == [("started", "09:33")]


def test_a_leave_noticed_far_away_does_not_vouch_for_the_time_between(booked):
    booked.cross(30, "enter")
    booked.cross(72, "leave", lat=52.9)
    assert booked.progress == [("started", "09:30")]


def test_ios_is_matched_by_rid_and_other_regions_are_ignored(booked):
    (waypoint,) = booked.waypoints
    booked.cross(31, "enter", wtst=1558351273, desc="myregion")
    booked.cross(32, "enter", desc="Leave Mon 4 Jan 08h00 · t0")
    assert booked.progress == []
    booked.cross(33, "enter", wtst=None, rid=waypoint["rid"])
    assert booked.progress == [("started", "09:33")]


def test_two_bookings_at_one_place_follow_each_other(phone):
    phone.plan(1, booking(), booking("t2", start=70, minutes=10))
    for minute in range(30, 82):
        phone.locate(minute, SITE)
    phone.locate(82)
    phone.until(90)
    said = dict.fromkeys((p["task"], p["event"], p["at"][11:16]) for p in phone.on("progress"))
    assert list(said) == [
        ("t1", "started", "09:30"),
        ("t1", "done", "10:10"),
        ("t2", "started", "10:10"),
        ("t2", "done", "10:22"),
    ]


def test_a_long_stay_with_frequent_fixes_is_still_judged_whole(booked):
    for second in range(30 * 60, 70 * 60, 2):
        booked.locate(second / 60, SITE)
    booked.locate(70)
    booked.until(72)
    assert booked.progress == [("started", "09:30"), ("done", "10:10")]


def test_progress_is_repeated_until_the_plan_shows_it(booked):
    booked.cross(30, "enter")
    booked.plan(30.2, booking(state="started"))
    booked.until(60)
    assert [(p["event"], p["booking"]) for p in booked.on("progress")] == [("started", 1)] * 3


@pytest.mark.parametrize("will", [ANDROID_WILL, IOS_WILL])
def test_a_will_counts_only_once_silence_follows(phone, will):
    phone.say(1, will)
    phone.locate(5, acc=5000)
    phone.say(20, will)
    phone.until(24.9)
    assert phone.online
    phone.until(25)
    assert not phone.online
    phone.locate(26, taken=0, retained=True)
    assert not phone.online
    phone.locate(27)
    assert phone.online


def test_a_sleeping_app_keeps_a_later_booking_until_it_fails_to_answer(booked):
    booked.say(2, IOS_WILL)
    booked.until(14.9)
    assert {"_type": "cmd", "action": "reportLocation"} not in booked.on("cmd")
    booked.until(19.9)
    assert (booked.on("cmd")[-1]["action"], booked.online) == ("reportLocation", True)
    booked.until(20)
    assert not booked.online


def test_an_app_that_answers_stays_online_and_confirms_nothing(booked):
    booked.locate(16, t="r")
    booked.until(60)
    assert (booked.online, booked.progress) == (True, [])


def test_an_app_may_sleep_through_the_work(booked):
    booked.locate(16)
    booked.cross(30, "enter")
    booked.say(31, ANDROID_WILL)
    booked.until(70)
    assert booked.online


def test_silence_does_not_count_while_the_broker_was_away(booked):
    booked.until(16)
    booked.responder.resume(T0 + 25 * 60)
    booked.out += booked.responder.greet(T0 + 25 * 60)
    booked.until(29.9)
    assert booked.online
    booked.until(30)
    assert not booked.online


@pytest.mark.parametrize(("left", "progress"), [(True, [("done", "10:12")]), (False, [])])
def test_after_a_restart_only_a_seen_departure_finishes_the_work(booked, left, progress):
    after = Phone()
    after.responder.recall(json.dumps(booked.commands[-1]).encode())
    after.plan(72, booking(state="started"))
    if left:
        after.cross(72, "leave", waypoint=booked.waypoints[0])
    after.locate(73)
    after.until(90)
    assert (after.progress, after.commands) == (progress, [])


@pytest.mark.parametrize(
    "payload",
    [
        b"\xff",
        b"[]",
        b"{}",
        b"[" * 5000,
        b'{"_type":"location","lat":91,"lon":0,"tst":1}',
        b'{"_type":"location","lat":NaN,"lon":0,"tst":1}',
        b'{"_type":"location","lat":1,"lon":0,"tst":1e18}',
        b'{"_type":"location","lat":1,"lon":0}',
        b'{"_type":"encrypted","data":"AAAA"}',
    ],
)
def test_an_unreadable_message_names_its_fault_and_spoils_no_memory(booked, payload):
    with pytest.raises(BadMessage):
        read_report(payload)
    fresh = Phone()
    fresh.responder.recall(payload)
    fresh.plan(1, booking())
    assert fresh.waypoints == booked.waypoints


def test_the_apps_recorded_messages_are_read():
    folder, phone = shared("owntracks"), Phone()
    for line in (folder / "demo-iphone.jsonl").read_text().splitlines():
        phone.say(0, json.loads(line))
    assert len(phone.on("state")) == 8  # the other 15 locations are kilometres vague
    assert phone.on("state")[-1]["at"] == "2015-08-24T08:40:01Z"
    for name in ("android_location_with_created_at.json", "android_transition_message.json"):
        phone.say(0, json.loads((folder / name).read_text()))
    assert phone.on("state")[-1]["at"] == "2024-02-27T12:30:52Z"
    assert (phone.online, phone.progress) == (True, [])


def test_what_came_of_reports_that_waited_for_the_bridge_is_said_before_the_position(booked):
    booked.plan(36)
    booked.responder.resume(booked.until(40))
    for minute in range(31, 41):
        booked.locate(40, SITE, taken=minute)
    said = [publication.topic.split("/")[-1] for publication in booked.responder.greet(T0 + 2400)]
    assert said[:3] == ["presence", "progress", "state"]


YEARS_S = 1024 * 7 * 86_400
wrong_clocks = pytest.mark.parametrize(
    "slow_s", [sign * error_s for error_s in (180, 600, 3600, YEARS_S) for sign in (1, -1)]
)
WHOLE_VISIT = [("started", "09:31"), ("done", "09:56")]


def place_at(minute):
    return SITE if 31 <= minute <= 55 else HOME


def known_to_be_wrong(slow_s):
    phone = Phone(slow_s)
    for minute in range(3):
        phone.locate(minute)
    phone.plan(3, booking())
    return phone


@wrong_clocks
def test_a_clock_that_is_first_heard_at_the_place_starts_and_finishes_the_work(slow_s):
    phone = Phone(slow_s)
    phone.plan(25, booking())
    for minute in range(31, 38):
        phone.locate(minute, SITE)
    ((event, at),) = phone.progress
    assert (event, phone.position) == ("started", (52.52, "09:37"))
    assert at in ("09:30", "09:31")
    phone.locate(38)
    phone.until(50)
    assert phone.progress[1:] == [("done", "09:38")]


@wrong_clocks
@pytest.mark.parametrize("crossings", [False, True])
def test_a_wrong_clock_changes_nothing_once_it_is_known(slow_s, crossings):
    phone = known_to_be_wrong(slow_s)
    assert phone.position == (52.5, "09:02")
    for minute in (31, 56) if crossings else range(25, 60):
        if crossings:
            phone.cross(minute, "enter" if minute == 31 else "leave")
        else:
            phone.locate(minute, place_at(minute))
    phone.until(70)
    assert phone.progress == WHOLE_VISIT


@pytest.mark.parametrize("slow_s", [600, 3600, YEARS_S, -600, -YEARS_S])
def test_two_transitions_are_enough_to_show_a_clock_that_is_far_out(slow_s):
    phone = Phone(slow_s)
    phone.plan(1, booking())
    phone.cross(30, "enter")
    phone.cross(56, "leave")
    phone.until(70)
    assert phone.progress == [("started", "09:30"), ("done", "09:56")]


@wrong_clocks
@pytest.mark.parametrize("back_at", [60, 90])
def test_reports_that_a_wrong_clock_made_with_no_signal_keep_their_own_times(slow_s, back_at):
    phone = known_to_be_wrong(slow_s)
    for n, minute in enumerate(range(25, back_at)):
        phone.locate(back_at + n / 600, place_at(minute), taken=minute)
    phone.until(100)
    assert phone.progress == WHOLE_VISIT


@pytest.mark.parametrize("slow_s", [3600, YEARS_S, -3600, -YEARS_S])
def test_a_bunch_from_a_clock_not_yet_known_to_be_wrong_is_dated_again(slow_s):
    phone = Phone(slow_s)
    phone.plan(1, booking())
    for minute in range(25, 61):
        phone.locate(60, place_at(minute), taken=minute)
    phone.locate(61)
    phone.until(70)
    assert [event for event, _ in phone.progress] == ["started", "done"]
    assert phone.progress[-1] == ("done", "09:56")


@pytest.mark.parametrize("apart_s", [0, 0.1, 10])
def test_bunches_that_are_each_as_late_as_the_last_are_no_wrong_clock(booked, apart_s):
    for back_at in range(20, 80, 10):
        for n, minute in enumerate(range(back_at - 10, back_at)):
            booked.locate(back_at + n * apart_s / 60, place_at(minute), taken=minute)
            assert booked.position[1] == f"{moment(T0 + 60 * minute):%H:%M}"
    booked.until(80)
    assert booked.progress == WHOLE_VISIT


@wrong_clocks
@pytest.mark.parametrize("set_right", [False, True])
def test_a_clock_that_is_changed_during_the_work_is_followed(slow_s, set_right):
    phone = known_to_be_wrong(slow_s if set_right else 0)
    for minute in range(25, 60):
        if minute == 40:
            phone.slow_s = 0 if set_right else slow_s
        phone.locate(minute, place_at(minute))
    phone.until(70)
    assert (phone.progress, phone.position) == (WHOLE_VISIT, (52.5, "09:59"))


@wrong_clocks
def test_a_wrong_clock_is_found_from_an_app_that_stands_still(slow_s):
    phone = Phone(slow_s)
    for minute in (15, 30, 45):
        phone.locate(minute, taken=0, created_at=T0 + 60 * minute - slow_s)
    assert phone.position == (52.5, "09:45")


@wrong_clocks
def test_someone_with_a_wrong_clock_who_drives_through_early_starts_nothing(slow_s):
    phone = known_to_be_wrong(slow_s)
    phone.cross(28, "enter")
    phone.cross(29, "leave")
    phone.until(70)
    assert phone.progress == []
