"""What only a shared database has: regions, passwords, and the election of one writer."""

import asyncio
import contextlib
import socket
import subprocess

import pytest

from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.records import PhoneRecord
from meek.coordinator.ledger.errors import LedgerError, LedgerLost, LedgerUnreachable
from meek.coordinator.ledger.location import locate
from meek.coordinator.ledger.reader import read_ledger
from meek.live.embedded import free_port
from tests.lab.running import run_meek
from tests.ledger.driving import NOW, driven, everything, execute, opened
from tests.support.postgres import PROGRAMS, Postgres, need_postgres
from tests.support.waiting import PATIENCE_S, wait_for

WAITING = "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND NOT granted"


def enrolling(name):
    return Changes(phones={name: PhoneRecord(name)})


def phones(where):
    return [phone.id for phone in everything(where)[2]]


@contextlib.asynccontextmanager
async def standing_by(where, **options):
    """A future of the ledger, which is held until the block ends."""
    won = asyncio.get_running_loop().create_future()

    async def stand_by():
        async with opened(where, wait=True, **options) as (ledger, snapshot):
            won.set_result((ledger, snapshot))
            await asyncio.Event().wait()

    task = asyncio.create_task(stand_by())
    task.add_done_callback(
        lambda _: won.done() or task.cancelled() or won.set_exception(task.exception())
    )
    try:
        yield won
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)


async def until_one_waits(server):
    await asyncio.to_thread(wait_for, lambda: server.sql(WAITING) == "1", "a standby to wait")


async def test_a_standby_takes_over_with_the_same_epoch_and_every_commit(server, database):
    async with contextlib.AsyncExitStack() as first:
        leader, _ = await first.enter_async_context(opened(database, lease_s=PATIENCE_S))
        async with standing_by(database) as won:
            await until_one_waits(server)
            await leader.commit(enrolling("ana"), NOW, NOW)
            assert not won.done()
            await first.aclose()
            successor, snapshot = await asyncio.wait_for(won, PATIENCE_S)
    assert (snapshot.epoch, successor.term) == (leader.meta.epoch, leader.term + 1)
    assert [phone.id for phone in snapshot.phones] == ["ana"]


@pytest.mark.parametrize("halfway", [False, True])
async def test_a_leader_that_falls_silent_loses_its_place_and_can_commit_nothing(database, halfway):
    async with opened(database, lease_s=1) as (frozen, _), standing_by(database) as won:
        if halfway:
            # Between preparing a statement and running it, the server's own limit is off.
            await frozen._db.prepare("SELECT 1")
        await asyncio.wait_for(won, PATIENCE_S)
        with pytest.raises(LedgerLost):
            await frozen.commit(enrolling("stale"), NOW, NOW)
    assert phones(database) == []


async def test_renewals_keep_a_standby_out_for_longer_than_the_lease(database):
    async with opened(database, lease_s=2) as (leader, _), standing_by(database) as won:
        for _ in range(16):
            await asyncio.sleep(0.2)
            await leader.renew()
        assert not won.done()


@pytest.mark.parametrize("writes", [lambda ledger: ledger.renew(), None])
async def test_a_leader_that_kept_its_connection_is_stopped_by_the_term(database, writes):
    async with driven(database) as desk:
        await desk.submit("kept")
        before = everything(database)
        execute(database, "UPDATE meta SET term = term + 1")
        (task,) = await desk.ledger.find({"kept"})
        changes = Changes({"kept": task}, {"stale": PhoneRecord("stale")}, before[1])
        changes.owed, task.revision = await desk.ledger.owed(), 9
        with pytest.raises(LedgerLost, match="another coordinator has taken it over"):
            await (
                writes(desk.ledger)
                if writes
                else desk.ledger.commit(changes, NOW, NOW, sent_through=99)
            )
    assert everything(database) == before


async def test_a_standby_that_could_never_serve_says_so_at_once(database):
    async with opened(database), standing_by(database, scale=2) as won:
        with pytest.raises(LedgerError, match="time scale 1, not 2"):
            await asyncio.wait_for(won, PATIENCE_S)


async def test_a_commit_counts_only_once_the_replica_has_it_and_survives_a_promotion():
    need_postgres()
    with Postgres() as primary, primary.replica() as replica:
        hosts = f"127.0.0.1:{primary.port},127.0.0.1:{replica.port}"
        both = locate(f"postgresql://meek@{hosts}/postgres")
        async with opened(both, lease_s=PATIENCE_S) as (leader, first):
            await leader.commit(enrolling("safe"), NOW, NOW)
            await asyncio.to_thread(replica.promote)
            commit = asyncio.create_task(leader.commit(enrolling("doubtful"), NOW, NOW))
            cancel = (
                "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'"
            )
            await asyncio.to_thread(wait_for, lambda: primary.sql(cancel), "the commit to wait")
            with pytest.raises(LedgerLost, match="synchronous replication"):
                await commit
        async with opened(both) as (_, second):
            assert (second.epoch, [phone.id for phone in second.phones]) == (first.epoch, ["safe"])

        async with opened(both, lease_s=PATIENCE_S) as (leader, _), standing_by(both) as won:
            await until_one_waits(replica)
            replica.crash()
            with pytest.raises(LedgerLost):
                await leader.commit(enrolling("lost"), NOW, NOW)
            with pytest.raises(LedgerUnreachable):
                await asyncio.wait_for(won, PATIENCE_S)


async def test_a_server_that_is_not_there_may_be_tried_again_and_a_wrong_name_may_not(server):
    for url, passing, words in [
        (f"postgresql://meek@127.0.0.1:{free_port()}/meek", True, "cannot open the ledger"),
        (server.url_of("absent"), False, 'database "absent" does not exist'),
        (f"{server.url}?sslmode=perhaps", False, "sslmode"),
    ]:
        with pytest.raises(LedgerError, match=words) as raised:
            async with opened(url):
                pass
        assert isinstance(raised.value, LedgerUnreachable) == passing


async def test_a_host_that_never_answers_does_not_hide_the_next(server, database):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        hosts = f"127.0.0.1:{mute.getsockname()[1]},127.0.0.1:{server.port}"
        async with opened(f"postgresql://meek@{hosts}/postgres") as (ledger, _):
            await ledger.commit(enrolling("ana"), NOW, NOW)
    assert phones(database) == ["ana"]


async def test_regions_share_a_database_and_nothing_else(server, capsys):
    where, long = locate(server.new_database()), "N.:-" * 15 + "one"
    assert "there is no ledger at" in run_meek(capsys, "explain", "t1", "--db", where).err
    async with contextlib.AsyncExitStack() as stack:
        for region in ("north", "North", long, long[:-1]):
            desk = await stack.enter_async_context(driven(where, region=region))
            await desk.submit("t1", note=region)
            with read_ledger(where, region) as ledger:
                assert [task.note for task in ledger.tasks()] == [region]
    unsaid = run_meek(capsys, "explain", "t1", "--db", where).err
    assert "holds several regions; give --region" in unsaid and "North, north" in unsaid
    assert (
        "note: North" in run_meek(capsys, "explain", "t1", "--db", where, "--region", "North").out
    )


async def test_a_ledger_restored_from_a_dump_gets_a_new_epoch(server, database):
    async with driven(database) as desk:
        await desk.submit("kept")
    dump = subprocess.check_output([PROGRAMS / "pg_dump", server.url, "-n", "meek_default"])
    server.sql("DROP SCHEMA meek_default CASCADE")
    subprocess.run([PROGRAMS / "psql", "-Xq", server.url], input=dump, check=True)
    async with driven(database) as restored:
        assert restored.ledger.meta.epoch != desk.ledger.meta.epoch
        await restored.submit("later")
    assert [task.id for task, _ in everything(database)[0]] == ["kept", "later"]


async def test_a_password_is_taken_from_anywhere_but_the_command_line_and_never_shown(
    server, capsys, monkeypatch, tmp_path
):
    server.sql("CREATE USER ops PASSWORD 'hunter2'", "CREATE DATABASE calls OWNER ops")
    url = f"postgresql://ops@127.0.0.1:{server.port}/calls"
    async with driven(locate(url, "hunter2")) as desk:
        await desk.submit("t1")

    def explain(*flags, **variables):
        with monkeypatch.context() as patch:
            for name, value in variables.items():
                patch.setenv(name, value)
            ran = run_meek(capsys, "explain", "t1", *flags)
        assert "hunter" not in ran.out + ran.err
        return ran.out + ran.err

    (secret := tmp_path / "password").write_bytes(b"\xef\xbb\xbfhunter2\r\n")
    holding = url.replace("@", ":hunter2@")
    assert "Task t1" in explain("--db", url, "--db-password-file", secret)
    assert "Task t1" in explain("--db", url, MEEK_DB_PASSWORD="hunter2")
    assert "Task t1" in explain("--db", url, PGPASSWORD="hunter2")
    assert "Task t1" in explain(MEEK_DB=holding)
    assert "other users can see a command line" in explain("--db", holding)
    assert "authentication failed" in explain(MEEK_DB=holding.replace("hunter2", "hunter3"))
    assert "MEEK_DB_PASSWORD" in explain("--db", url)
