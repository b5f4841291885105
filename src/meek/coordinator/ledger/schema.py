"""The ledger's format. A ledger written by a release must open in every later one."""

import secrets
from dataclasses import dataclass, field

from pydantic import TypeAdapter

from meek.coordinator.dispatch.records import PhoneRecord, TaskRecord
from meek.coordinator.ledger.errors import LedgerError as LedgerError

APPLICATION_ID = 0x4D45454B  # "MEEK"

# Step n brings a ledger of version n to version n + 1. Released steps never change.
MIGRATIONS = [
    """
    CREATE TABLE meta (
        only INTEGER PRIMARY KEY CHECK (only = 1),
        record TEXT NOT NULL
    );
    CREATE TABLE tasks (
        seq INTEGER PRIMARY KEY,
        id TEXT NOT NULL UNIQUE,
        finished_at REAL,
        retained INTEGER NOT NULL DEFAULT 1,
        record TEXT NOT NULL
    );
    CREATE INDEX tasks_on_broker ON tasks (finished_at) WHERE retained;
    CREATE TABLE phones (
        id TEXT PRIMARY KEY,
        record TEXT NOT NULL
    );
    CREATE TABLE events (
        seq INTEGER PRIMARY KEY,
        task TEXT NOT NULL,
        at REAL NOT NULL,
        kind TEXT NOT NULL,
        actor TEXT NOT NULL,
        data TEXT NOT NULL
    );
    CREATE INDEX events_of_task ON events (task);
    CREATE TABLE outbox (
        commit_number INTEGER PRIMARY KEY,
        replies TEXT NOT NULL
    );
    """
]
VERSION = len(MIGRATIONS)


def new_epoch() -> str:
    return secrets.token_hex(6)


@dataclass(slots=True)
class Meta:
    region: str
    scale: float
    follows_wall: bool
    """Whether its clock is meant to show the real time."""
    wall: float
    time: float
    """At the last commit the clock read `time`, at real time `wall`."""
    epoch: str = field(default_factory=new_epoch)
    commits: int = 0
    plan_revision: int = 0


META = TypeAdapter(Meta)
TASK = TypeAdapter(TaskRecord)
PHONE = TypeAdapter(PhoneRecord)
