"""`format-2.sql` is a ledger of that format, and `format-2.json` what it must be read as."""

import json
import math
import random
from dataclasses import asdict
from pathlib import Path

import pytest
from pydantic_core import to_json

from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.records import Event
from meek.coordinator.ledger import rows
from meek.coordinator.ledger.reader import read_ledger
from tests.ledger.driving import NOW, driven, restore
from tests.ledger.test_format_1 import within


def contents(path):
    with read_ledger(path) as ledger:
        records = [*ledger.tasks(), *ledger.phones(), *ledger.all_events()]
    return json.loads(to_json([asdict(record) for record in records]))


async def test_it_is_read_as_it_was_written_defaults_included(file):
    written = json.loads(Path(__file__).with_name("format-2.json").read_text())
    for old, new in zip(written, contents(restore("format-2.sql", file)), strict=True):
        assert within(old, new), (old, new)
    async with driven(file) as desk:
        await desk.report("ben", "basement", "done")
        assert (await desk.ledger.history("basement"))[0].state == "done"


@pytest.mark.parametrize(
    "nearest",
    [
        [],
        [["a", "busy", 0.07], ["b.:-", "no_route", 0.07], ["c", "had_slot", 19_999.99]],
        [["a", "busy", 2.5], ["b", "busy", 1.1]],
        [["a", "a later release's", 1.0]],
        [["a", "busy", 1.234]],
        [["a", "no_route", math.inf]],
    ],
)
def test_packing_loses_nothing_of_the_nearest_phones(nearest):
    event = Event("t", NOW, "accepted", "client:desk", {"nearest": nearest, "why": ""})
    assert rows.event_of(*rows.event_row(event)) == event


async def test_a_finished_task_takes_under_a_kilobyte_with_its_32_nearest_phones(file):
    rng, count = random.Random(1), 200

    def place():
        return {
            "lat": round(rng.uniform(47.5, 47.7), 5),
            "lon": round(rng.uniform(-122.4, -122.2), 5),
        }

    async with driven(file) as desk:
        for n in range(32):
            await desk.enrol(f"phone-{n:04}", **place(), capabilities=[rng.choice(["aid", "fire"])])
    before = file.stat().st_size
    async with driven(file) as desk:
        for n in range(count):
            reply = await desk.submit(f"call-{n}", **place(), requires=["aid"])
            for event in ("started", "done"):
                await desk.report(reply["phone"], reply["id"], event, after_s=rng.random())
            await desk.ledger.commit(Changes(), NOW, desk.now, sent_through=10**6)
        assert len((await desk.ledger.history("call-0"))[1][0].data["nearest"]) == 32
    assert (file.stat().st_size - before) / count <= 1024
