import asyncio

from tests.promise.campaign import Campaign


async def test_kills_under_load_lose_and_double_nothing(needs_mosquitto, tmp_path):
    harsh, calm = await asyncio.gather(
        Campaign(tmp_path / "harsh", 0).run(coordinator_kills=6, broker_kills=2, calls=80),
        Campaign(tmp_path / "calm", 0).run(calls=80),
    )
    assert harsh["kills"] == {"coordinator": 6, "broker": 2}
    for result in (harsh, calm):
        faults = ("unanswered", "two_answers", "double_bookings", "not_done")
        assert [result[fault] for fault in faults] == [0, 0, 0, 0], result
        assert result["accepted"] > 40
