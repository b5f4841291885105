"""Coordinators that share a PostgreSQL ledger. Blows under load are in the failover campaign."""

import json
import os
import signal
import time

import pytest

from meek.coordinator.ledger.store import Ledger
from meek.coordinator.service import retained
from meek.live.embedded import free_port
from tests.support.peer import HOME
from tests.support.postgres import Postgres, need_postgres
from tests.support.processes import http, meek
from tests.support.relay import Relay
from tests.support.threaded import Threaded
from tests.support.waiting import wait_for


@pytest.fixture(scope="module")
def postgres():
    need_postgres()
    with Postgres() as running:
        yield running


@pytest.fixture
def start(postgres, spawn):
    url = postgres.new_database()

    def started(broker, *flags, until="serving"):
        port = free_port()
        process = spawn(
            "serve", "--broker", broker.url, "--db", url, "--metrics-port", port, *flags
        )
        process.get = lambda path: http(port, path)[1]
        if until:
            process.wait_for_log(until)
        return process

    return started


def test_the_first_leads_and_a_standby_takes_over_when_it_stops(broker, start, connect):
    first, peer = start(broker, "--standby"), connect(broker)
    second, third = (start(broker, "--standby", until="standing by") for _ in range(2))
    assert json.loads(second.get("/health")) == {"healthy": True, "faults": [], "role": "standby"}
    assert "meek_leader 0.0" in second.get("/metrics") and "meek_leader 1.0" in first.get(
        "/metrics"
    )
    assert third.stop() == 0
    peer.enrol("p1")
    before, led = peer.submit("t1"), peer.expect("coordinator", online=True)

    assert first.stop() == 0
    assert peer.submit("t2")["start"] == before["end"]
    now = peer.on("coordinator")[-1]
    assert (now["online"], now["epoch"], now["term"]) == (True, led["epoch"], led["term"] + 1)
    assert json.loads(second.get("/health"))["role"] == "leader"


@pytest.mark.parametrize("kind", ["embedded", "nats_node"])
def test_a_frozen_leader_wakes_as_a_standby_on_other_brokers_too(request, kind, start, connect):
    broker = request.getfixturevalue(kind)
    first, peer = start(broker, "--standby", "--lease=2s"), connect(broker)
    second = start(broker, "--standby", until="standing by")
    peer.enrol("p1")
    peer.submit("t1")
    first.popen.send_signal(signal.SIGSTOP)
    second.wait_for_log("serving")
    assert peer.ask("cancel", {"id": "t1"})["outcome"] == "cancelled"
    first.popen.send_signal(signal.SIGCONT)
    first.wait_for_log("standing by")

    fresh = connect(broker)
    assert fresh.status("t1")["state"] == "cancelled" and fresh.expect("coordinator")["online"]
    assert "lost the broker" not in second.stderr


def test_a_leader_without_the_broker_gives_way_to_a_standby_that_has_it(mosquitto, start, connect):
    with Relay(mosquitto.port) as network:
        first = start(network, "--standby", "--lease=2s")
        start(mosquitto, "--standby", until="standing by")
        network.cut()
        network.hang_up()
        assert connect(mosquitto).submit("t1")["reason"] == "no_phones"
        network.heal()
        wait_for(lambda: '"healthy": true, "faults": [], "role": "standby"' in first.get("/health"))


def test_a_standby_that_is_cut_off_from_the_database_is_not_healthy(mosquitto, postgres, spawn):
    url = postgres.new_database()
    with Relay(postgres.port) as network:
        flags = ["serve", "--broker", mosquitto.url, "--standby", "--lease=2s", "--db"]
        spawn(*flags, url).wait_for_log("serving")
        relayed = url.replace(str(postgres.port), str(network.port))
        standby = spawn(*flags, relayed, "--metrics-port", port := free_port())
        standby.wait_for_log("standing by")
        network.cut()
        standby.wait_for_log("waiting for the database")
        time.sleep(1)
        assert http(port, "/health")[0] == 503
        network.heal()
        wait_for(lambda: http(port, "/health")[0] == 200)


def test_a_lone_coordinator_waits_for_its_database_and_then_answers(
    mosquitto, postgres, start, connect
):
    process, peer = start(mosquitto), connect(mosquitto)
    peer.enrol("p1")
    postgres.crash()
    try:
        peer.send("tasks/submit/desk", {"id": "t1", **HOME, "duration_s": 1, "start_within_s": 900})
        process.wait_for_log("waiting for the database")
        assert not json.loads(process.get("/health"))["healthy"]
        wait_for(lambda: not peer.on("coordinator")[-1]["online"], "the region to look offline")
    finally:
        postgres.start()
    assert peer.expect("tasks/reply/desk", id="t1")["outcome"] == "accepted"


def test_a_standby_does_not_take_the_region_of_another_ledger(mosquitto, serve, start, connect):
    serve(mosquitto)
    standby = start(mosquitto, "--standby", until=None)
    assert standby.wait() == 1 and "already has a coordinator" in standby.stderr
    assert connect(mosquitto).submit("t1")["reason"] == "no_phones"


@pytest.mark.parametrize(
    ("flag", "words"), [("--standby", "postgresql://"), ("--retain=90", "such as 90d")]
)
def test_a_flag_that_cannot_be_meant_is_refused(flag, words, tmp_path):
    ran = meek("serve", f"--broker=127.0.0.1:{free_port()}", flag, cwd=tmp_path)
    assert ran.returncode and words in ran.stderr


def test_while_the_connection_for_queries_is_frozen_only_queries_and_purges_wait(
    postgres, mosquitto, connect, monkeypatch
):
    purge, purges = Ledger.purge, []

    async def watched(*arguments):
        purges.append("begun")
        try:
            return await purge(*arguments)
        finally:
            purges.append("ended")

    monkeypatch.setattr(Ledger, "purge", watched)
    monkeypatch.setattr(retained, "_PURGE_EVERY_S", 0.01)
    peer, url = connect(mosquitto), postgres.new_database()
    with Threaded(mosquitto, url, retain_s=3600):
        peer.enrol("p1")
        peer.ask("list", {})
        others = (
            "SELECT pid FROM pg_stat_activity WHERE datname = current_database() "
            "AND backend_type = 'client backend' AND pid <> pg_backend_pid() "
            "EXCEPT SELECT pid FROM pg_locks WHERE locktype = 'advisory'"
        )
        (pid,) = map(int, postgres.sql(others, url=url).split())
        os.kill(pid, signal.SIGSTOP)
        try:
            peer.send("tasks/list/wall", {})
            assert peer.submit("t1")["outcome"] == "accepted"
            wait_for(lambda: purges[-1] == "begun")
            stuck = len(purges)
            peer.send("phones/p1/progress", {"task": "t1", "event": "done"})
            peer.status("t1", state="done")
            assert peer.ask("get", {"id": "t1"})["state"] == "done"
            assert peer.submit("t2", priority="emergency")["outcome"] == "accepted"
            assert (len(purges), peer.on("tasks/reply/wall")) == (stuck, [])
        finally:
            os.kill(pid, signal.SIGCONT)
        peer.expect("tasks/reply/wall", op="list")
        wait_for(lambda: len(purges) > stuck + 1, "the next purge")
