"""One person's phone alone, with made-up time."""

import json
from zoneinfo import ZoneInfo

import pytest

from meek.phone_agent.roster import Person
from meek.protocol.clock import moment
from meek.protocol.messages import Assignment, Assignments
from meek.protocol.topics import Topics
from meek.responders.handset import Handset
from meek.responders.memory import Fix, Memory
from meek.responders.settings import Settings
from meek.travel.geo import Place

T0 = 1_799_139_600  # Tuesday 5 January 2027, 10:00 in Berlin
HOME, SITE, SHOP = 52.5, 52.55, 52.48
SETTINGS = Settings("https://example.org/", ZoneInfo("Europe/Berlin"))


def booking(task="t1", leave=1, **fields):
    times = {"leave_by": leave, "start": leave + 10, "end": leave + 40}
    times = {name: moment(T0 + 60 * minute) for name, minute in times.items()}
    return Assignment(**{"task": task, "booking": 1, "lat": SITE, "lon": 13.4, **times, **fields})


class Phone:
    """Times are minutes after T0. With `restarts`, it is rebuilt from its memory at every call."""

    def __init__(self, restarts=False, **fields):
        self.person = Person(**{"id": "r1", "home": Place(HOME, 13.4), **fields})
        self.handset = Handset(self.person, Memory(), Topics(), SETTINGS)
        self.now, self.restarts, self.revision = T0 - 1, restarts, 0
        self.out, self.alerts = [], []
        self.until(0)

    def until(self, minute):
        while self.now < T0 + 60 * minute:
            self.now += 1 if self.now % 60 < 10 else 10 - self.now % 10
            self._turn()
        if self.restarts:
            self.restart()
        return self

    def restart(self):
        saved = Memory.model_validate_json(self.handset.memory.model_dump_json())
        self.handset = Handset(self.person, saved, Topics(), SETTINGS)

    def _turn(self):
        minute, outbox = (self.now - T0) / 60, self.handset.advance(self.now)
        self.out += [(minute, p.topic.split("/")[-1], json.loads(p.payload)) for p in outbox]
        self.alerts += [(round(minute, 1), alert) for alert in self.handset.memory.outbox]
        self.handset.memory.outbox = []

    def plan(self, minute, *entries, **fields):
        self.revision += 1
        plan = Assignments(revision=self.revision, epoch="e", assignments=list(entries), **fields)
        self.until(minute).handset.hear_plan(plan, self.now)
        self._turn()

    def press(self, minute, kind, ago=0):
        handset = self.until(minute).handset
        job = handset.memory.job("t1", 1)
        outcome = handset.answer(f"{kind} {minute}", kind, job, self.now - 60 * ago, self.now)
        self._turn()
        return outcome

    def see(self, minute, lat, source="page"):
        self.until(minute).handset.see(Fix(lat=lat, lon=13.4, at=self.now, source=source), self.now)
        self._turn()

    def on(self, kind, since=-1):
        return [data for minute, topic, data in self.out if topic == kind and minute > since]

    def places(self, since):
        """What was passed off as fresh after then."""
        after = moment(T0 + 60 * since).isoformat()[:19]
        return [s["lat"] for s in self.on("state") if s["at"][:19] > after]

    @property
    def events(self):
        return list(dict.fromkeys(news["event"] for news in self.on("progress")))

    @property
    def titles(self):
        return [(minute, alert.title) for minute, alert in self.alerts]


@pytest.fixture(params=[False, True], ids=["steady", "restarting"])
def phone(request):
    return Phone(request.param)


def set_out(phone):
    phone.plan(0, booking())
    phone.press(0.25, "accept")
    phone.plan(0.3, booking(state="confirmed"))


def arrive(phone):
    set_out(phone)
    phone.press(11, "arrive")
    phone.plan(11.5, booking(state="started"))


def test_someone_at_home_stays_bookable_with_their_page_closed(phone):
    assert phone.until(120).places(since=118) == [HOME, HOME]
    assert all(presence["online"] for presence in phone.on("presence"))


def test_nobody_is_enrolled_until_their_place_is_known():
    phone = Phone(home=None).until(5)
    assert phone.out == []
    phone.see(5, SHOP)
    assert set(phone.until(600).places(since=590)) == {SHOP}
    assert phone.until(800).places(since=726) == []


def test_home_is_not_repeated_for_someone_on_the_way_or_at_work(phone):
    set_out(phone)
    assert phone.until(11).places(since=0.25) == []
    phone.press(11, "arrive")
    phone.plan(11.5, booking(state="started"))
    assert set(phone.until(100).places(since=0.25)) == {SITE}
    assert phone.places(since=98)
    assert phone.until(200).places(since=102) == []


def test_a_real_fix_on_the_way_is_passed_on_once(phone):
    set_out(phone)
    phone.see(5, 52.52)
    assert set(phone.until(10).places(since=0.25)) == {52.52}
    assert phone.places(since=5) == []


def test_the_last_fix_on_the_road_is_not_repeated_at_the_scene(phone):
    set_out(phone)
    phone.see(10, 52.54)
    phone.press(11, "arrive")
    assert set(phone.until(20).places(since=10)) == {SITE}


def test_going_off_duty_on_the_way_is_no_fresh_fix(phone):
    set_out(phone)
    phone.press(8, "off_duty")
    assert phone.until(9).on("state")[-1]["available_until"] == "2027-01-05T09:08:00Z"
    assert phone.places(since=0.25) == []


@pytest.mark.parametrize(("source", "place"), [("page", HOME), ("traccar", SHOP)])
def test_only_someone_with_no_tracker_is_taken_to_have_gone_home(phone, source, place):
    phone.see(1, SHOP, source)
    assert phone.until(60).on("state")[-1]["lat"] == SHOP
    assert phone.until(65).on("state")[-1]["lat"] == place


def test_nobody_is_sent_home_where_that_would_make_them_late(phone):
    phone.see(1, SITE)
    phone.plan(2, booking(leave=70, state="confirmed"))
    assert HOME not in phone.until(80).places(since=1)


def test_an_unanswered_alert_is_repeated_and_then_quietly_called_off(phone):
    phone.plan(0, booking(priority="urgent"))
    phone.plan(2)
    again = "Please answer. Urgent task: leave now"
    assert phone.titles == [
        (0, "Urgent task: leave now"),
        *((minute, again) for minute in (0.5, 1, 1.5)),
        (2, "Called off: do not go"),
    ]
    assert [alert.loudness for _, alert in phone.alerts] == [*["urgent"] * 4, "quiet"]


def test_tomorrows_booking_does_not_nag_until_it_is_about_to_move(phone):
    phone.plan(0, booking(leave=900))
    phone.until(870)
    assert phone.titles[0] == (0, "New task: leave by Wed 6 Jan 01:00")
    assert [minute for minute, _ in phone.titles] == [0, 15, 868, 868.5, 869]


def test_someone_who_forgets_the_page_is_prompted_at_each_step(phone):
    phone.plan(0, booking(leave=60))
    phone.press(0.25, "accept")
    phone.press(75, "arrive")
    phone.press(110, "extend")
    assert phone.until(200).titles[1:] == [
        (55, "Time to leave soon"),
        (72, "Have you arrived?"),
        (107, "Still at work?"),
        (127, "Still at work?"),
    ]
    assert phone.on("progress")[-1]["event"] != "done"
    assert {p["remaining_s"] for p in phone.on("progress") if p["event"] == "extend"} == {900}


@pytest.mark.parametrize(
    ("change", "titles"),
    [
        ({"lat": 52.56}, ["Changed: new place"]),
        ({"note": "Back door", "priority": "urgent"}, ["Changed: now urgent and new note"]),
        ({"leave": 20}, ["Changed: new time"]),
        ({"leave": 3}, []),
        ({"leave_by": moment(T0 + 400)}, []),
        ({"booking": 2, "state": "assigned"}, ["New task: leave now"]),
    ],
)
def test_only_a_change_that_matters_is_alerted(phone, change, titles):
    set_out(phone)
    phone.plan(1, booking(**{"state": "confirmed", **change}))
    assert [title for _, title in phone.titles[1:]] == titles


@pytest.mark.parametrize("kind", ["decline", "done"])
def test_their_own_word_is_no_call_off(phone, kind):
    set_out(phone)
    phone.press(1, kind)
    phone.plan(2)
    assert len(phone.titles) == 1


def test_nobody_off_duty_is_alerted_or_tracked(phone):
    phone.press(0, "off_duty")
    phone.see(1, SHOP)
    phone.plan(2, booking())
    phone.plan(10)
    assert (phone.titles, set(phone.places(since=0))) == ([], {HOME})
    phone.press(11, "on_duty")
    assert "available_until" not in phone.on("state")[-1]


def test_a_supervisors_word_outranks_their_own_until_it_lapses(phone):
    phone.press(0, "off_duty")
    phone.plan(1, booking(), on_duty=True, duty_until=moment(T0 + 100))
    assert [minute for minute, _ in phone.until(10).titles] == [1, 1.5]


def test_someone_taken_off_duty_on_the_road_is_told_to_turn_back(phone):
    set_out(phone)
    phone.plan(5, on_duty=False)
    assert phone.titles[-1] == (5, "Called off: do not go")


def test_coming_on_duty_outlasts_a_shift_that_the_roster_has_ended():
    phone = Phone(available_until=T0 + 60)
    phone.press(0.5, "on_duty")
    assert not phone.handset.on_duty(T0 + 60)
    phone.press(2, "on_duty")
    assert "available_until" not in phone.on("state")[-1]


@pytest.mark.parametrize("kind", ["decline", "arrive", "done", "off_duty"])
def test_a_slip_that_is_undone_never_reaches_the_coordinator(phone, kind):
    set_out(phone)
    phone.press(5, kind)
    assert phone.until(5.08).handset.undo(f"{kind} 5") == "taken"
    assert phone.until(6).events == ["confirmed"]
    assert not any("available_until" in state for state in phone.on("state"))
    phone.press(6, kind)
    assert phone.until(6.15).handset.undo(f"{kind} 6") == "too_late"


def test_accept_takes_back_a_decline_that_is_still_held(phone):
    phone.plan(0, booking())
    phone.press(0, "decline")
    phone.press(0.05, "accept")
    assert phone.until(1).events == ["confirmed"]


def test_an_answer_that_comes_twice_counts_once(phone):
    arrive(phone)
    assert (phone.press(20, "extend"), phone.press(20, "extend")) == ("taken", None)
    assert phone.handset.memory.jobs[0].own_end == T0 + 60 * 56


def test_progress_is_repeated_until_the_plan_shows_it():
    phone = Phone()
    phone.plan(0, booking())
    phone.press(0, "accept")
    phone.plan(1, booking(state="confirmed"))
    assert 3 < len(phone.until(10).on("progress")) < 8
    assert phone.on("progress", since=1) == []


def test_work_on_a_task_that_moved_meanwhile_is_still_reported(phone):
    set_out(phone)
    phone.plan(16)
    assert [phone.press(60, *press) for press in [("arrive", 45), ("done", 10)]] == ["gone"] * 2
    late = [(news["event"], news["at"][11:16]) for news in phone.until(70).on("progress", 16)]
    assert late == [("started", "09:15"), ("done", "09:50")]


@pytest.mark.parametrize(("called_off", "delivered"), [(False, ["a"]), (True, [])])
def test_an_alert_in_doubt_goes_again_only_where_no_reminder_will(called_off, delivered):
    phone = Phone()
    for revision, entries in enumerate([[booking()], []][: 1 + called_off]):
        phone.handset.hear_plan(Assignments(revision=revision, epoch="e", assignments=entries), T0)
        phone.handset.advance(T0)
    phone.handset.memory.outbox[0].sending.append("a")
    phone.restart()
    assert [alert.delivered for alert in phone.handset.memory.outbox] == [delivered]


def test_an_owntracks_app_gets_its_waypoints_and_keeps_them_over_a_restart():
    phone = Phone(restarts=True, user="u1", device="d1")
    phone.plan(0, booking())
    phone.plan(1)
    (waypoint,) = phone.on("cmd")[-1]["waypoints"]["waypoints"]
    assert waypoint["desc"] == "Called off, do not go · t1"
