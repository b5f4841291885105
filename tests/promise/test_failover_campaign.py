from tests.promise.failover_campaign import FAULTS, Failover
from tests.support.postgres import need_postgres


async def test_takeovers_under_load_lose_and_double_nothing(needs_mosquitto, tmp_path):
    need_postgres()
    strikes = {"kill": 2, "freeze": 1, "partition": 1, "crash": 1, "promotion": 1}
    result = await Failover(tmp_path, 0, lease_s=3).run(**strikes)
    assert result["kills"] == strikes
    assert not any(result[fault] for fault in FAULTS), result
    assert result["accepted"] > 20
