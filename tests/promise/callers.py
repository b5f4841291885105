"""The simulated desk and supervisor: tasks of every kind, and second thoughts about them."""

import json
from functools import partial

from meek.protocol.clock import moment
from meek.protocol.topics import Publication


class Callers:
    FLEXIBLE, TEAM, TOGETHER = 0.35, 0.25, 0.3
    """Shares of the calls, and of the teams."""

    def __init__(self, world, topics):
        self.world, self.topics, self.rng = world, topics, world.rng
        self.answered = set()

    def call(self, task):
        world, rng = self.world, self.rng
        opens = round(world.now + rng.choice([0, 0, 0, 1500, 4500]), 3)
        request = {
            "id": task,
            **self.place(),
            **self.work(),
            "not_before": moment(opens).isoformat(),
            "start_within_s": rng.choice([600, 1800, 4000]),
            "sent_at": moment(min(opens, world.now)).isoformat(),
            "priority": rng.choice(["routine", "routine", "urgent", "emergency"]),
            "flexible": rng.random() < self.FLEXIBLE,
            "hard_deadline": rng.random() < 0.1,
        }
        if rng.random() < self.TEAM:
            request["team"] = [self.work() for _ in range(rng.choice([2, 2, 3]))]
            request["together"] = rng.random() < self.TOGETHER
        world.judge.asked[task] = request
        self.submit(request)
        self.second_thoughts(request)

    def second_thoughts(self, request):
        world, rng = self.world, self.rng
        if world.kind != "calm" and rng.random() < 0.45:
            order = rng.choice([self.amend, self.amend, self.overrule, self.duty])
            world.at(world.now + rng.uniform(0, 2000), partial(order, request))

    def place(self):
        place = self.world.place()
        return {"lat": place.lat, "lon": place.lon}

    def work(self):
        requires = self.rng.sample("ab", self.rng.randint(0, 1))
        return {"requires": requires, "duration_s": self.rng.choice([0, 300, 1200, 1200])}

    def submit(self, request):
        if request["id"] not in self.answered:
            self.send("submit", "desk", request)
            self.world.at(self.world.now + 45, partial(self.submit, request))

    def amend(self, request):
        rng = self.rng
        changes = [
            self.place(),
            {"note": "side door"},
            {"priority": rng.choice(["routine", "urgent", "emergency"])},
            {"start_within_s": rng.choice([600, 3000])},
        ]
        if "team" not in request:
            changes += [{"duration_s": rng.choice([200, 2000])}, {"requires": rng.sample("ab", 1)}]
        self.world.judge.amended.add(request["id"])
        self.order("amend", "desk", id=request["id"], **rng.choice(changes))

    def overrule(self, request):
        op = self.rng.choice(["cancel", "move", "complete"])
        self.world.judge.overruled.add((op, request["id"]))
        self.order(op, "chief", id=request["id"])

    def duty(self, _):
        world, rng = self.world, self.rng
        phone, on_duty = rng.choice(sorted(world.handsets)), rng.random() < 0.25
        until = world.now + rng.choice([900, 3000])
        token = self.order(
            "duty", "chief", phone=phone, on_duty=on_duty, until=moment(until).isoformat()
        )
        world.judge.phones[phone].orders[token] = (on_duty, until)

    def order(self, op, client, **fields):
        now = self.world.now
        token = f"{op} {now}"
        self.send(op, client, {**fields, "request": token, "sent_at": moment(now).isoformat()})
        return token

    def send(self, op, client, request):
        self.world.send(Publication(self.topics.request(op, client), json.dumps(request).encode()))

    def hear(self, reply):
        if reply["op"] == "submit":
            self.answered.add(reply["id"])
