"""The memories, on disk. Only one service may have a state folder open."""

import sqlite3
from collections.abc import Iterable, Mapping
from pathlib import Path

import filelock
from pydantic import ValidationError

from meek.protocol.errors import MeekError
from meek.responders.memory import Memory


class Store:
    def __init__(self, folder: Path) -> None:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._lock = filelock.FileLock(folder / "service.lock", mode=0o600)
        try:
            self._lock.acquire(timeout=0)
        except filelock.Timeout:
            raise MeekError(f"another `meek responders` is using {folder}") from None
        self._path = folder / "people.db"
        self._path.touch(mode=0o600)
        try:
            self._db = sqlite3.connect(self._path)
            self._db.executescript(
                "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; PRAGMA secure_delete=ON;"
                "CREATE TABLE IF NOT EXISTS people (id TEXT PRIMARY KEY, memory TEXT NOT NULL)"
            )
            self._saved: dict[str, str] = dict(self._db.execute("SELECT id, memory FROM people"))
        except sqlite3.Error as error:
            raise self._damaged(str(error)) from None

    @property
    def ids(self) -> set[str]:
        return set(self._saved)

    def load(self, name: str) -> Memory:
        try:
            return Memory.model_validate_json(self._saved.get(name, "{}"))
        except ValidationError:
            raise self._damaged(f"the row of {name} is damaged") from None

    def save(self, memories: Mapping[str, Memory]) -> None:
        """Write those that have changed, in one commit."""
        texts = ((name, memory.model_dump_json()) for name, memory in memories.items())
        if changed := {name: text for name, text in texts if text != self._saved.get(name)}:
            self._commit("INSERT OR REPLACE INTO people VALUES (?, ?)", changed.items())
            self._saved |= changed

    def forget(self, name: str) -> None:
        self._commit("DELETE FROM people WHERE id = ?", [(name,)])
        self._saved.pop(name, None)

    def close(self) -> None:
        self._db.close()
        self._lock.release()

    def _commit(self, statement: str, rows: Iterable[tuple[str, ...]]) -> None:
        try:
            with self._db:
                self._db.executemany(statement, rows)
        except sqlite3.Error as error:
            raise MeekError(f"cannot write {self._path}: {error}") from None

    def _damaged(self, cause: str) -> MeekError:
        return MeekError(
            f"cannot read {self._path} ({cause}); deleting it keeps the links and the bookings, "
            "and puts everyone back on duty"
        )
