"""How people with a closed page and no tracker look to the real dispatcher, at its defaults."""

import json

import pytest

from meek.phone_agent.roster import Person
from meek.protocol.messages import Assignments
from meek.responders.handset import Handset
from meek.responders.memory import Memory
from meek.responders.settings import Settings
from meek.travel.geo import Place
from tests.dispatch.desk import START, TOPICS, Desk, elapsed


class Town:
    """r1 lives 20 minutes from the task, and r2 hardly further. Times are minutes."""

    def __init__(self):
        self.desk, self.statuses, self.titles = Desk(), [], {"r1": [], "r2": []}
        self.handsets = {
            name: Handset(Person(name, home=Place(lat, -122.33)), Memory(), TOPICS, Settings("/"))
            for name, lat in (("r1", 47.70), ("r2", 47.701))
        }
        self.until(45)

    def until(self, minute):
        desk = self.desk
        while desk.now < START + 60 * minute:
            desk.wait_until(desk.now - START + 5)
            for name, handset in self.handsets.items():
                if plan := desk.latest.get(f"phones/{name}/assignments"):
                    handset.hear_plan(Assignments.model_validate_json(json.dumps(plan)), desk.now)
                for publication in handset.advance(desk.now):
                    desk.send(publication.topic, publication.payload)
                self.titles[name] += [alert.title for alert in handset.memory.outbox]
                handset.memory.outbox = []
            self.statuses += filter(None, [desk.latest.get("tasks/status/desk/t")])

    def press(self, minute, kind, name="r1", pressed=None):
        self.until(minute)
        handset, now = self.handsets[name], self.desk.now
        job = (handset.memory.jobs or handset.memory.ended)[-1]
        handset.answer(kind, kind, job, now if pressed is None else START + 60 * pressed, now)

    def seen(self, field):
        return list(dict.fromkeys(status[field] for status in self.statuses))


@pytest.fixture
def town():
    town = Town()
    reply = town.desk.submit(duration_s=1800, start_within_s=1800, priority="urgent")
    assert (reply["phone"], round(elapsed(reply["start"]) / 60)) == ("r1", 66)
    return town


def test_the_drive_and_a_long_job_raise_no_false_doubt(town):
    town.press(46.5, "accept")
    town.press(67, "arrive")
    town.press(140, "done")
    town.until(141)
    assert town.seen("state") == ["assigned", "confirmed", "started", "done"]
    assert (town.seen("phone"), town.seen("alert")) == (["r1"], [None, "overrun"])
    assert town.titles["r2"] == []


def test_an_unanswered_alert_ends_with_the_task_moving(town):
    town.until(47.5)
    assert town.desk.standing() == ("assigned", "r2", "unconfirmed")
    assert [title[:6] for title in town.titles["r1"]] == ["Urgent", *["Please"] * 3, "Called"]


def test_a_forgotten_done_does_not_keep_the_task_open_for_ever(town):
    town.press(45.5, "accept")
    town.press(66, "arrive")
    town.until(300)
    assert town.seen("alert")[:3] == [None, "overrun", "silent"]
    assert town.desk.status()["state"] == "failed"


def test_an_arrival_with_no_signal_wins_the_task_back(town):
    town.press(45.5, "accept")
    town.press(73, "accept", "r2")
    town.press(80, "arrive", pressed=66)
    town.until(95)
    assert (town.desk.standing(), town.desk.alert()) == (("started", "r1", "reclaimed"), None)
    assert town.titles["r1"][-2:] == ["Called off: do not go", "Yours after all: carry on"]
    assert town.titles["r2"][-1] == "Called off: do not go"
