"""A coordinator's connection to its region's schema. It is never opened again: a new term does."""

import asyncio
import functools
from collections.abc import Collection, Sequence
from typing import Any

import asyncpg

from meek.coordinator.ledger.errors import LedgerError, LedgerLost
from meek.coordinator.ledger.location import PostgresUrl
from meek.coordinator.ledger.postgres.connection import FAULTS, cause
from meek.coordinator.ledger.rows import (
    ON_KNOWN_PHONE,
    ON_KNOWN_TASK,
    TASK_COLUMNS,
    WRITTEN_TASK_COLUMNS,
    Rows,
)
from meek.coordinator.ledger.schema import Meta
from meek.coordinator.ledger.store import Ledger

# A commit is one statement, so one round trip. Each part takes its rows as arrays, one for each
# column, and does nothing unless the first part found this coordinator's term.
_HELD = "EXISTS (SELECT FROM held)"
_PARTS = {
    "tasks": (
        "text text float8 text text float8 float8 bool text bytea float8 text text bool",
        f"INSERT INTO tasks ({WRITTEN_TASK_COLUMNS}) SELECT * FROM {{rows}} WHERE {_HELD} "
        f"{ON_KNOWN_TASK} RETURNING id, seq",
    ),
    "events": (
        "text float8 text text bytea",
        "INSERT INTO events (task, at, kind, actor, data) "
        "SELECT coalesce(w.seq, (SELECT seq FROM tasks WHERE id = e.id)), at, kind, actor, data "
        "FROM {rows} WITH ORDINALITY e (id, at, kind, actor, data, n) "
        f"LEFT JOIN {{written}} w ON w.id = e.id WHERE {_HELD} ORDER BY n",
    ),
    "phones": (
        "text text",
        f"INSERT INTO phones (id, record) SELECT * FROM {{rows}} WHERE {_HELD} {ON_KNOWN_PHONE}",
    ),
    "forgotten": ("text", f"DELETE FROM phones WHERE id = ANY ({{array}}) AND {_HELD}"),
    "cleared": (
        "text",
        # A purge may have these rows locked. Their statuses are then cleared again later.
        f"UPDATE tasks SET retained = false WHERE {_HELD} AND seq IN "
        "(SELECT seq FROM tasks WHERE id = ANY ({array}) FOR UPDATE SKIP LOCKED)",
    ),
    "sent": ("int8", f"DELETE FROM outbox WHERE commit_number <= ({{array}})[1] AND {_HELD}"),
    "owed": ("int8 text", f"INSERT INTO outbox SELECT * FROM {{rows}} WHERE {_HELD}"),
}
_NO_TASKS = "(SELECT NULL::text AS id, NULL::int8 AS seq)"
_FIND = f"SELECT {TASK_COLUMNS} FROM tasks WHERE id = ANY ($1::text[])"


@functools.cache
def _commit_statement(names: tuple[str, ...]) -> str:
    parts = [
        "held AS (UPDATE meta SET record = $2, roads = coalesce($3, roads) "
        "WHERE term = $1 RETURNING term)"
    ]
    used, written = 3, "new_tasks" if "tasks" in names else _NO_TASKS
    for name in names:
        types, action = _PARTS[name]
        arrays = [f"${n}::{kind}[]" for n, kind in enumerate(types.split(), used + 1)]
        used += len(arrays)
        rows = f"unnest({', '.join(arrays)})"
        parts.append(
            f"new_{name} AS ({action.format(rows=rows, array=arrays[0], written=written)})"
        )
    return f"WITH {', '.join(parts)} SELECT term FROM held"


class PostgresLedger(Ledger):
    def __init__(
        self, where: PostgresUrl, db: asyncpg.Connection, meta: Meta, term: int, lease_s: float
    ) -> None:
        super().__init__(where, meta)
        self.term, self.lease_s = term, lease_s
        self._db, self._using = db, asyncio.Lock()
        self._warning: str | None = None
        db.add_log_listener(self._hear)

    async def renew(self) -> None:
        # A write, which a primary that has lost its synchronous replica cannot finish.
        renewal = self._holding("UPDATE meta SET term = term WHERE term = $1 RETURNING term")
        # To cancel a statement costs the connection, and a stop still has its last commit to make.
        await asyncio.shield(renewal)

    async def _fetch(self, query: str, *values: Any) -> Sequence[Sequence[Any]]:
        return await self._run("read", query, *values)

    async def _find(self, ids: Collection[str]) -> Sequence[Sequence[Any]]:
        return await self._fetch(_FIND, [*ids])

    async def _write(self, rows: Rows, number: int) -> None:
        if rows.cleared and rows.tasks:
            # One statement changes a row once. Such a status is simply cleared again later.
            written = {row[:1] for row in rows.tasks}
            rows.cleared[:] = [row for row in rows.cleared if row not in written]
        (_, (meta,)), *parts = rows.filled()
        columns = [column for _, values in parts for column in zip(*values, strict=True)]
        await self._holding(_commit_statement(tuple(name for name, _ in parts)), *meta, *columns)

    async def _holding(self, statement: str, *values: Any) -> None:
        if not await self._run("write", statement, self.term, *values):
            raise self._lost("another coordinator has taken it over")
        # A cancelled wait for the replica only warns, of a commit that a promotion would lose.
        if self._warning:
            raise self._lost(self._warning)

    async def _run(self, doing: str, statement: str, *values: Any) -> Sequence[Sequence[Any]]:
        async with self._using:
            try:
                async with asyncio.timeout(self.lease_s):
                    rows: list[Any] = await self._db.fetch(statement, *values)
                    return rows
            except FAULTS as error:
                if _is_of_the_values(error):
                    raise ValueError(f"a value has no form in the ledger: {cause(error)}") from None
                if _was_refused(error) and not self._db.is_closed():
                    raise LedgerError(f"cannot {doing} the ledger: {cause(error)}") from None
                raise self._lost(cause(error)) from None
            except asyncio.CancelledError:
                self._db.terminate()
                raise

    def _hear(self, _: asyncpg.Connection, message: Any) -> None:
        if message.server_source_filename == "syncrep.c":
            self._warning = message.message

    def _lost(self, why: str) -> LedgerLost:
        self._db.terminate()
        return LedgerLost(f"lost hold of the ledger {self}: {why}")


def _is_of_the_values(error: Exception) -> bool:
    """Whether the same rows would fail again, while others would not."""
    unencodable = isinstance(error.__cause__, TypeError | ValueError | OverflowError)
    # The classes of bad data, a broken constraint, and a limit passed.
    return unencodable or str(getattr(error, "sqlstate", ""))[:2] in ("22", "23", "54")


def _was_refused(error: Exception) -> bool:
    """Whether the server has said that it did nothing, and can be asked again."""
    read_only = isinstance(error, asyncpg.ReadOnlySQLTransactionError)
    return getattr(error, "severity_en", None) == "ERROR" and not read_only
