"""A blocking connection to a region's schema."""

import asyncio
import contextlib
import threading
from collections.abc import Awaitable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from meek.coordinator.ledger.errors import LedgerError, damaged
from meek.coordinator.ledger.location import PostgresUrl
from meek.coordinator.ledger.postgres import connection
from meek.coordinator.ledger.postgres.connection import FAULTS, PREFIX, fault, lock_key, schema_of
from meek.coordinator.ledger.schema import check_version
from meek.coordinator.ledger.session import Access

T = TypeVar("T")

_PATIENCE_S = 20.0
_SCHEMAS = """
    SELECT nspname FROM pg_namespace JOIN pg_class ON relnamespace = pg_namespace.oid
    WHERE starts_with(nspname, $1) AND relname = 'meta' ORDER BY 1
"""


class PostgresSession:
    """asyncpg needs an event loop, and the caller's thread may be running one, so it has one."""

    skipping_locked = "FOR UPDATE SKIP LOCKED"

    def __init__(self, where: PostgresUrl, region: str | None, access: Access) -> None:
        self._name = str(where)
        self._db: Any = None
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        try:
            self._db = self._wait(connection.connect(where, writes=access != "read"))
            self._schema = schema_of(region) if region else ""
            if access != "create":
                self._schema = self._existing(region)
            self._name = f"{where} (region {region or self._schema.removeprefix(PREFIX)})"
            # Rows that it has locked must not hold up a coordinator, should this process freeze.
            limit_ms = 4_000 if access == "write" else 0
            self._wait(
                connection.settle_in(
                    self._db, self._schema, idle_in_transaction_session_timeout=limit_ms
                )
            )
        except BaseException:
            self.close()
            raise

    def __str__(self) -> str:
        return self._name

    @contextlib.contextmanager
    def transaction(self, write: bool = False) -> Iterator[None]:
        level = "READ COMMITTED" if write else "REPEATABLE READ READ ONLY"
        self._wait(self._db.execute(f"BEGIN ISOLATION LEVEL {level}"))
        try:
            yield
        except BaseException as error:
            with contextlib.suppress(LedgerError):
                self._wait(self._db.execute("ROLLBACK"))
            if isinstance(error, ValueError):
                raise damaged(self, error) from error
            raise
        self._wait(self._db.execute("COMMIT"))

    def rows(self, statement: str, *values: Any) -> Sequence[Sequence[Any]]:
        rows: list[Any] = self._wait(self._db.fetch(statement, *values))
        return rows

    def each(self, statement: str, rows: Iterable[Sequence[Any]]) -> None:
        self._wait(self._db.executemany(statement, rows))

    def version(self) -> int:
        check_version(version := self._wait(connection.version_of(self._db)), self)
        return version

    def create_tables(self) -> None:
        self._wait(self._db.execute(connection.creation(self._schema)))

    def claim(self) -> bool:
        return bool(self.rows("SELECT pg_try_advisory_lock($1)", lock_key(self._schema))[0][0])

    def scrub(self, at_most_bytes: float) -> bool:
        # Otherwise the server's own vacuuming frees the old rows, in its own time.
        if rewritten := at_most_bytes == float("inf"):
            self._wait(self._db.execute("VACUUM FULL tasks, events, phones, outbox"), None)
        return rewritten

    def close(self) -> None:
        if self._db:
            with contextlib.suppress(LedgerError):
                self._wait(self._db.close(), 1.0)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _existing(self, region: str | None) -> str:
        schemas: list[str] = [name for (name,) in self.rows(_SCHEMAS, PREFIX)]
        if region is None and len(schemas) == 1:
            return schemas[0]
        if region is not None and schema_of(region) in schemas:
            return schema_of(region)
        if not schemas:
            raise LedgerError(f"there is no ledger at {self}")
        regions = ", ".join(name.removeprefix(PREFIX) for name in schemas)
        lacks = f"has no region {region}" if region else "holds several regions"
        raise LedgerError(f"{self} {lacks}; give --region with one of: {regions}")

    def _wait(self, work: Awaitable[T], limit_s: float | None = _PATIENCE_S) -> T:
        async def run() -> T:
            try:
                async with asyncio.timeout(limit_s):
                    return await work
            except FAULTS as error:
                if isinstance(error, OSError) and self._db:
                    self._db.terminate()
                raise fault(self, error, "use") from None

        return asyncio.run_coroutine_threadsafe(run(), self._loop).result()
