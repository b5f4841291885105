"""Following the coordinator's clock, while real time stands still."""

import time

import pytest

from meek.protocol import clock as clocks
from meek.protocol.clock import moment
from meek.protocol.messages import ClockReading
from meek.protocol.region_clock import RegionClock

WALL = 1_799_139_600.0


def reading(shows, age_s=0, scale=1):
    return ClockReading(wall=moment(WALL - age_s), time=moment(shows), scale=scale)


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(time, "time", lambda: WALL)
    monkeypatch.setattr(clocks, "steady_s", lambda: 0.0)
    return RegionClock()


@pytest.mark.parametrize(
    ("heard", "now", "jumped"),
    [
        (reading(WALL - 600, age_s=600), WALL, False),
        (reading(WALL - 0.01), WALL, False),
        (reading(WALL + 3), WALL + 3, False),
        (reading(WALL - 6), WALL - 6, True),
        (reading(WALL, scale=30), WALL, True),
        (reading(1000, age_s=10, scale=30), 1300, True),
    ],
)
def test_it_takes_a_reading_of_any_age_and_tells_of_a_jump(clock, heard, now, jumped):
    assert (clock.follow(heard), clock.now(), clock.scale) == (jumped, now, heard.scale)


def test_a_reading_that_comes_again_after_a_step_of_the_wall_clock_changes_nothing(
    clock, monkeypatch
):
    clock.follow(reading(1000))
    monkeypatch.setattr(time, "time", lambda: WALL + 3600)
    assert (clock.follow(reading(1000)), clock.now()) == (False, 1000)


def test_it_puts_real_times_on_the_regions_clock(clock):
    assert clock.at_wall(WALL - 2) == WALL - 2
    clock.follow(reading(1000, scale=30))
    assert clock.at_wall(WALL - 2) == 940
