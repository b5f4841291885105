"""Seeded messages for every topic that the coordinator hears: most are legal, and many are odd."""

import json
import random
from datetime import UTC, datetime

from meek.protocol.operations import OPERATIONS
from meek.protocol.topics import Topics
from tests.support.peer import HOME

PHONES, SKILLS = [f"p{n}" for n in range(8)], ["medic", "FIRE", "sanitäter", "ｍedic"]  # noqa: RUF001
CLIENTS = ["desk", "desk", "chief", "chief", "chief", "other"]
TEXTS = ["", " ", "\x00", "\ud800", "\x1b[2J", "'; DROP--", "%_\\", "🚑" * 2000, "x" * 65, "#/+"]
ODD = [
    *(None, True, 0, -1, 0.001, 1e-320, 1e6, 7_776_000, 2**63, 1e308, float("nan"), 90, -180),
    *([], {}, [{}], [[]], {"start": 1}, [{}] * 32, [f"c{n}" for n in range(64)], *TEXTS),
    *("0001-01-01T00:00:00Z", "9999-12-31T23:59:59Z", "1970-01-01T00:00:00+23:59"),
]
RAW = [b"", b"null", b"\xff\xfe", b"[" * 5000, b'{"id": "t1", "id": "t2"}', b"1" * 70_000]


class Fuzz:
    def __init__(self, seed, now):
        """`now` reads the region's clock."""
        self.rng, self._now, self._tasks = random.Random(seed), now, 0
        self.bookings = []
        """Pairs of a phone and a task that it was given, for reports that will be believed."""

    def message(self):
        """A topic without the region's prefix, a payload, and whether an answer is due."""
        rng = self.rng
        kind = rng.choice([*OPERATIONS, *["submit", "state", "progress"] * 6, "presence", "ping"])
        if kind == "ping":
            return rng.choice(["coordinator/ping", "coordinator"]), rng.choice(RAW), False
        phone, data = rng.choice(PHONES), getattr(self, f"_{kind}")()
        if kind == "progress" and self.bookings and rng.random() < 0.8:
            phone, data["task"] = rng.choice(self.bookings[-12:])
        if kind in OPERATIONS:
            data |= self._some(sent_at=self._time(), request=rng.randrange(5))
            topic = Topics().request(kind, rng.choice(CLIENTS)).removeprefix(Topics().prefix)
        else:
            topic = f"phones/{phone}/{kind}"
        if data and rng.random() < 0.25:
            data[rng.choice([*data, *data, "unknown"])] = rng.choice(ODD)
        payload = rng.choice(RAW) if rng.random() < 0.03 else json.dumps(data).encode()
        return topic, payload, kind in OPERATIONS

    def _some(self, share=0.3, **fields):
        return {name: value for name, value in fields.items() if self.rng.random() < share}

    def _one(self, *values):
        return self.rng.choice(values)

    def _time(self, *offsets_s):
        offset_s = self._one(*offsets_s or (0, 0, -30, 30, -2100, 3600, -6.2e8, 3.1e7))
        return datetime.fromtimestamp(self._now() + offset_s, UTC).isoformat()

    def _place(self):
        near = {name: value + self.rng.uniform(-0.01, 0.01) for name, value in HOME.items()}
        far = [{"lat": 0, "lon": 0}, {"lat": 90, "lon": 180}, {"lat": -47.61, "lon": 57.67}]
        return self._one(*[near] * 12, *[HOME] * 12, *far)

    def _skills(self, most=2):
        return self.rng.sample(SKILLS, self.rng.randint(0, most))

    def _duration(self):
        return self._one(0, 1e-9, 60, 60, 300, 600, 600, 86_400)

    def _get(self):
        return {"id": f"t{self._tasks - self.rng.randrange(12)}"}

    _cancel = _complete = _explain = _get

    def _changes(self):
        return self._some(
            note=self._one("side door", *TEXTS),
            requires=self._skills(),
            priority=self._one("routine", "urgent", "emergency"),
            not_before=self._time(-600, 0, 600, 86_400, 3.1e7),
        )

    def _submit(self):
        self._tasks += self.rng.random() < 0.9
        members = [
            self._some(requires=self._skills(), duration_s=self._duration())
            | self._some(0.1, finish_by=self._time(7200))
            for _ in range(self._one(1, 2, 2, 3))
        ]
        window = self._one(
            {"start_within_s": self._one(0, 300, 900, 3600, 7e6)},
            {"start_within_s": 1800},
            {"finish_by": self._time(-1, 1200, 7200, 200_000)},
        )
        return {
            **{"id": f"t{self._tasks}", **self._place(), "duration_s": self._duration(), **window},
            **self._changes(),
            **self._some(team=members, together=True, flexible=True, hard_deadline=True),
            **self._some(0.05, phone=self._one(*PHONES)),
        }

    _quote = _submit

    def _amend(self):
        deadline = {"finish_by": self._time(60, 7200), "start_within_s": self._one(0, 900)}
        rest = self._some(0.2, duration_s=self._duration(), member=self._one(0, 1, 31), **deadline)
        return self._get() | self._changes() | rest | self._one({}, self._place())

    def _move(self):
        return self._get() | self._some(phone=self._one(*PHONES, "nobody"), member=self._one(0, 2))

    _options = _move

    def _list(self):
        return self._some(
            0.2,
            state=self._one("open", "done", "failed"),
            since=self._time(),
            until=self._time(),
            text=self._one("t1", *TEXTS),
            priority="urgent",
            phone=self._one(*PHONES),
            newest_first=True,
            after=self._one("1", "-1", "9" * 100, "²", *TEXTS),
            limit=self._one(1, 500),
        )

    def _duty(self):
        duty = {"phone": self._one(*PHONES, "nobody"), "on_duty": self.rng.random() < 0.7}
        return duty | self._some(0.7, until=self._time(-1, 600, 3600))

    def _open(self):
        return {"id": f"road{self.rng.randrange(3)}"}

    def _close(self):
        corners = [self._place() for _ in range(self._one(3, 4))]
        area = self._one(
            {**self._place(), "radius_m": self._one(1, 500, 1e5)}, {"polygon": corners}
        )
        return self._open() | area | self._some(until=self._time(), note=self._one(*TEXTS))

    def _state(self):
        breaks = [{"start": self._time(-60, 0, 600), "end": self._time(600, 3600)}] * self._one(
            1, 32
        )
        return {
            **self._place(),
            "capabilities": self._skills(4),
            "max_speed_kmh": self._one(*[40] * 8, 5, 0.001, 1e6),
            **self._some(at=self._time(), confirms=True, takes_posts=True),
            **self._some(0.1, available_from=self._time(), available_until=self._time()),
            **self._some(0.15, breaks=breaks, mode=self._one("car", "bike", "foot")),
            **self._some(0.1, name=self._one(*TEXTS), seen_at=self._time(), position_from="page"),
        }

    def _presence(self):
        extra = self._some(connection=self._one("a", "b"), at=self._time(), shared=True)
        return {"online": self.rng.random() < 0.6, **extra}

    def _progress(self):
        event = self._one("confirmed", "declined", "started", "started", "extend", "done", "done")
        extra = self._some(booking=self._one(1, 1, 2, 3), at=self._time())
        return {"task": self._get()["id"], "event": event, "remaining_s": self._duration(), **extra}
