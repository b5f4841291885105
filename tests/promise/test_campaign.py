from tests.promise.campaign import Campaign


async def test_kills_under_load_lose_and_double_nothing(needs_mosquitto, tmp_path):
    result = await Campaign(tmp_path, 0).run(coordinator_kills=5, broker_kills=2, calls=80)
    assert result["kills"] == {"coordinator": 5, "broker": 2}
    faults = ("unanswered", "two_answers", "double_bookings", "not_done")
    assert [result[fault] for fault in faults] == [0, 0, 0, 0], result
    assert result["accepted"] > 40
