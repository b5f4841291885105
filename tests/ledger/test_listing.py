import itertools
import random

import pytest

from meek.coordinator.ledger import listing
from meek.coordinator.ledger.reader import read_ledger
from meek.protocol.clock import moment
from meek.protocol.decode import BadMessage
from meek.protocol.messages import ListRequest
from tests.ledger.driving import NOW, driven, everything, opened

NOTES = [None, "Straße 100%", "nul \0 GATE", "Tu\u0308r_2"]
FILTERS = {
    "state": ["open", "started", "done", "rejected", "cancelled"],
    "since": [moment(NOW + 30)],
    "until": [moment(NOW + 50)],
    "text": ["STRASSE", "\0 gate", "TÜR", "%", "_", "t1", "Rope", "absent"],
    "priority": ["routine", "urgent"],
    "phone": ["p1", "p"],
}
SPELLINGS = {"STRASSE": "Straße", "\0 gate": "\0 GATE", "TÜR": "Tu\u0308r", "Rope": "rope"}


async def busy_day(desk):
    rng = random.Random(1)
    for n in range(12):
        await desk.enrol(f"p{n}", capabilities=["medic", "rope"])
    for n in range(60):
        task = {"id": f"t{n}", "lat": 47.61, "lon": -122.33, "duration_s": 60}
        task |= {"note": rng.choice(NOTES), "priority": rng.choice(["routine", "urgent"])}
        task["team"] = rng.choice([None, [{}, {"requires": ["rope"]}], [{"requires": ["diver"]}]])
        client = rng.choice(["desk", "clinic"])
        # Several arrive at the same instant.
        task["start_within_s"], after_s = 9000, rng.choice([0, 0, 1])
        reply = await desk.send("submit", client, task, after_s)
        fate = rng.choice(["open", "cancel", "started", "done"])
        if fate == "cancel":
            await desk.send("cancel", client, {"id": task["id"]}, 0)
        elif fate != "open" and reply["outcome"] == "accepted":
            await desk.report(reply["phone"], task["id"], fate)


def wanted(
    record, client, state=None, since=None, until=None, text=None, priority=None, phone=None
):
    words = [record.id, record.note or "", *(need for m in record.members for need in m.requires)]
    return (
        client in (None, record.client)
        and state in (None, record.state, not record.finished and "open")
        and (not since or record.arrival >= since.timestamp())
        and (not until or record.arrival < until.timestamp())
        and (not text or any(SPELLINGS.get(text, text) in word for word in words))
        and priority in (None, record.priority)
        and phone in (None, *(booking.phone for booking in record.bookings))
    )


async def test_the_pages_of_any_list_hold_each_matching_task_once_and_in_order(where, monkeypatch):
    monkeypatch.setattr(listing, "SCANNED_ROWS", 20)
    monkeypatch.setattr(listing, "_AT_ONCE", 9)
    rng, matched = random.Random(2), set()
    singles = [(name, value) for name, values in FILTERS.items() for value in values]
    cases = [{}, *({n: v} for n, v in singles), *(dict(rng.sample(singles, 2)) for _ in range(15))]
    async with driven(where) as desk:
        await busy_day(desk)
        records = [record for record, _ in everything(where)[0]]
        for filters, client in itertools.product(cases, [None, "desk"]):
            backwards, limit, found, after = rng.random() < 0.5, rng.choice([3, 7, None]), [], None
            while True:
                request = ListRequest(**filters, newest_first=backwards, limit=limit, after=after)
                entries, after = await desk.ledger.list_tasks(request, client)
                assert len(entries) <= (limit or 100)
                found += [record for _, record in entries]
                if not after:
                    break
            expected = [record for record in records if wanted(record, client, **filters)]
            assert found == (expected[::-1] if backwards else expected), (filters, client)
            matched |= set(filters.items()) if found else set()
    assert set(singles) - matched == {("text", "absent"), ("phone", "p")}


async def test_a_list_goes_on_from_any_entry_and_its_last_page_has_no_next(where):
    async with driven(where) as desk:
        for name in "abcd":
            await desk.submit(name)
        entries, _ = await desk.ledger.list_tasks(ListRequest(), None)
        page = await desk.ledger.list_tasks(ListRequest(after=entries[1][0], limit=2), None)
        assert page == (entries[2:], None)


async def test_a_cursor_that_no_page_gave_is_a_bad_message(where):
    async with opened(where) as (ledger, _):
        for cursor in ("t1", "nan/1", "1/", "1/" + "9" * 30, "1.0/1; DROP TABLE tasks"):
            with pytest.raises(BadMessage, match="'after'"):
                await ledger.list_tasks(ListRequest(after=cursor), None)


async def test_no_list_sorts_or_scans_the_table(file):
    async with opened(file):
        pass
    with read_ledger(file) as reader:
        db, queries = reader.session.db, []
        db.set_trace_callback(queries.append)
        period = {"since": moment(NOW), "until": moment(NOW + 1)}
        for state, client in [(None, None), (None, "desk"), ("started", None), ("failed", "desk")]:
            listing.list_tasks(reader, ListRequest(state=state, **period), client)
        db.set_trace_callback(None)
        plans = [[row[3] for row in db.execute(f"EXPLAIN QUERY PLAN {q}")] for q in queries]
    indexes = ["tasks_by_arrival", "tasks_by_client", "tasks_open", "tasks_not_done"]
    assert [[step.split()[4] for step in plan] for plan in plans] == [[name] for name in indexes]
