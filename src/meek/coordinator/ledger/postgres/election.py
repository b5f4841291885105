"""Becoming the one coordinator that may write a region's schema.

The leader is the session that holds the region's advisory lock. The server ends a session that has
been silent for its lease, and gives the lock to whoever has waited longest. Locks do not survive a
promotion, so each leader also raises the term, and every commit of its own must find that term.
"""

import asyncio
import contextlib
import math
from collections.abc import AsyncIterator, Callable
from dataclasses import replace

import asyncpg

from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.records import Snapshot
from meek.coordinator.ledger.errors import LedgerBusy, LedgerError, damaged
from meek.coordinator.ledger.location import PostgresUrl
from meek.coordinator.ledger.postgres import connection
from meek.coordinator.ledger.postgres.connection import FAULTS, fault, lock_key, schema_of
from meek.coordinator.ledger.postgres.store import PostgresLedger
from meek.coordinator.ledger.schema import META, Meta, check_version, new_epoch
from meek.coordinator.ledger.store import Ledger

OLDEST_SERVER = 14
_TURN_S = 1.0
_TRY_LOCK = "SELECT pg_try_advisory_lock($1)"
# The server's own time limit misses a leader that froze halfway through sending a statement.
_END_FROZEN_LEADER = """
    SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid), meta
    WHERE locktype = 'advisory' AND granted AND (classid::int8 << 32 | objid::int8) = $1
        AND datname = current_database() AND usename = current_user
        AND application_name = current_setting('application_name') AND wait_event = 'ClientRead'
        AND state_change < clock_timestamp() - make_interval(secs => lease_s + 1)
"""


@contextlib.asynccontextmanager
async def take_over(
    where: PostgresUrl,
    fresh: Meta,
    announced: tuple[str, int],
    on_wait: Callable[[], None] | None,
    lease_s: float,
) -> AsyncIterator[tuple[Ledger, Snapshot]]:
    """Without `on_wait`, it does not wait."""
    async with contextlib.AsyncExitStack() as stack:
        db = await connection.connect(where, writes=True)
        stack.callback(db.terminate)
        candidate = _Candidate(where, db, fresh, lease_s)
        try:
            await candidate.win(on_wait)
            term, meta = await candidate.begin_term(announced)
        except FAULTS as error:
            raise fault(where, error, "open") from None
        ledger = PostgresLedger(where, db, meta, term, lease_s)
        stack.push_async_callback(ledger.close)
        # The lock goes first: nobody should wait for a query of the last leader's to end.
        stack.callback(db.terminate)
        # Once this is on the replica, so is whatever the last leader left in doubt.
        await ledger.commit(Changes(), meta.wall, meta.time)
        yield ledger, await _load(ledger)


class _Candidate:
    def __init__(
        self, where: PostgresUrl, db: asyncpg.Connection, fresh: Meta, lease_s: float
    ) -> None:
        self._where, self._db, self._fresh, self._lease_s = where, db, fresh, lease_s
        self._schema = schema_of(fresh.region)

    async def win(self, on_wait: Callable[[], None] | None) -> None:
        db, key, lease_ms = self._db, lock_key(self._schema), math.ceil(self._lease_s * 1000)
        if (major := db.get_server_version().major) < OLDEST_SERVER:
            raise LedgerError(f"{self._where} is PostgreSQL {major}; it must be 14 or later")
        async with asyncio.timeout(self._lease_s):
            await connection.settle_in(
                db,
                self._schema,
                application_name="meek serve",
                plan_cache_mode="force_generic_plan",
                idle_session_timeout=lease_ms,
                idle_in_transaction_session_timeout=lease_ms,
                tcp_user_timeout=lease_ms,
                statement_timeout=0,
            )
        while True:
            # In turns, so that a database that has gone away is noticed.
            async with asyncio.timeout(_TURN_S + self._lease_s):
                # A standby that could never serve should say so now, and not when it is needed.
                if await self._meta():
                    await db.execute(_END_FROZEN_LEADER, key)
                if await db.fetchval(_TRY_LOCK, key):
                    return
                if on_wait:
                    on_wait()
                await db.execute(
                    f"DO $$ BEGIN SET LOCAL lock_timeout = '{_TURN_S}s'; "
                    f"PERFORM pg_advisory_lock({key}); "
                    "EXCEPTION WHEN lock_not_available THEN NULL; END $$"
                )
                if await db.fetchval(_TRY_LOCK, key):
                    return
            if not on_wait:
                raise LedgerBusy(
                    f"another coordinator is using the ledger {self._where} for region "
                    f"{self._fresh.region}; to wait for its place, give --standby"
                )

    async def begin_term(self, announced: tuple[str, int]) -> tuple[int, Meta]:
        """Whoever was leader can commit nothing after this."""
        db = self._db
        async with asyncio.timeout(self._lease_s):
            await db.execute("BEGIN ISOLATION LEVEL READ COMMITTED")
            if not await self._meta():
                await db.execute(connection.creation(self._schema))
                record = META.dump_json(self._fresh).decode()
                await db.execute("INSERT INTO meta (record, roads) VALUES ($1, '{}')", record)
            term, at_home, record = await db.fetchrow(
                "UPDATE meta SET term = term + 1, lease_s = $1 "
                "RETURNING term, home = tableoid, record",
                self._lease_s,
            )
            meta = META.validate_json(record)
            if not at_home or meta.is_behind(announced):
                meta = replace(meta, epoch=new_epoch())
            record = META.dump_json(meta).decode()
            await db.execute("UPDATE meta SET home = tableoid, record = $1", record)
            await db.execute("COMMIT")
        return term, meta

    async def _meta(self) -> Meta | None:
        if not (version := await connection.version_of(self._db)):
            return None
        check_version(version, self._where)
        try:
            meta = META.validate_json(await self._db.fetchval("SELECT record FROM meta"))
        except ValueError as error:
            raise damaged(self._where, error) from error
        meta.check_serves(self._fresh, self._where)
        return meta


async def _load(ledger: Ledger) -> Snapshot:
    """A long load must not let the lease run out."""
    loading = asyncio.ensure_future(ledger.snapshot())
    try:
        while not (await asyncio.wait([loading], timeout=ledger.lease_s / 5))[0]:
            await ledger.renew()
        return loading.result()
    finally:
        loading.cancel()
