"""The ledger's format. A ledger written by a release must open in every later one."""

import secrets
import time
from dataclasses import dataclass, field

from pydantic import ConfigDict, TypeAdapter

from meek.coordinator.dispatch.records import PhoneRecord, RoadsRecord, TaskRecord
from meek.coordinator.ledger.errors import LedgerError

VERSION = 2

# Each database fills in its own names for three types.
TABLES = """
    CREATE TABLE meta (
        record TEXT NOT NULL,
        roads TEXT NOT NULL
    );
    CREATE TABLE tasks (
        seq {counter},
        arrival DOUBLE PRECISION NOT NULL,
        finished_at DOUBLE PRECISION,
        lat DOUBLE PRECISION NOT NULL,
        lon DOUBLE PRECISION NOT NULL,
        retained BOOLEAN NOT NULL,
        purged BOOLEAN NOT NULL,
        id {name} NOT NULL UNIQUE,
        client {name} NOT NULL,
        state {name} NOT NULL,
        priority TEXT NOT NULL,
        phones TEXT NOT NULL,
        requires TEXT NOT NULL,
        note TEXT,
        record {bytes} NOT NULL
    );
    CREATE INDEX tasks_by_arrival ON tasks (arrival{then_seq});
    CREATE INDEX tasks_by_client ON tasks (client, arrival{then_seq});
    CREATE INDEX tasks_open ON tasks (arrival{then_seq}) WHERE finished_at IS NULL;
    CREATE INDEX tasks_not_done ON tasks (state, arrival{then_seq})
        WHERE finished_at IS NOT NULL AND state <> 'done';
    CREATE INDEX tasks_on_broker ON tasks (finished_at{then_seq})
        WHERE finished_at IS NOT NULL AND retained;
    CREATE INDEX tasks_to_purge ON tasks (finished_at) WHERE finished_at IS NOT NULL AND NOT purged;
    CREATE TABLE phones (
        id {name} PRIMARY KEY,
        record TEXT NOT NULL
    );
    CREATE TABLE events (
        seq {counter},
        task BIGINT,
        at DOUBLE PRECISION NOT NULL,
        kind TEXT NOT NULL,
        actor TEXT NOT NULL,
        data {bytes} NOT NULL
    );
    CREATE INDEX events_of_task ON events (task);
    CREATE TABLE outbox (
        commit_number {counter},
        replies TEXT NOT NULL
    )
"""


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

    def now(self) -> float:
        """What its clock would show, had it run on since."""
        return self.time + max(0.0, time.time() - self.wall) * self.scale

    def check_serves(self, wanted: "Meta", where: object) -> None:
        if self.region != wanted.region:
            regions = f"{self.region}, not {wanted.region}"
            raise LedgerError(f"the ledger {where} belongs to region {regions}")
        if self.scale != wanted.scale:
            scales = f"{self.scale:g}, not {wanted.scale:g}"
            raise LedgerError(f"the ledger {where} runs at time scale {scales}")

    def is_behind(self, announced: tuple[str, int]) -> bool:
        """Whether the region has heard of later commits, so that revisions would repeat."""
        return announced[0] == self.epoch and announced[1] > self.commits


def check_version(version: int, where: object) -> None:
    if version > VERSION:
        raise LedgerError(
            f"the ledger {where} has format {version}, from a newer release; this one reads up to "
            f"{VERSION}. Upgrade Meek"
        )


# An infinity written as null could not be read back. Only a wrapped dataclass takes a config.
_EXACT = ConfigDict(ser_json_inf_nan="constants")
META = TypeAdapter(Meta)
ROADS = TypeAdapter(RoadsRecord)
TASK: TypeAdapter[TaskRecord] = TypeAdapter(TaskRecord | None, config=_EXACT)  # type: ignore[arg-type]
PHONE: TypeAdapter[PhoneRecord] = TypeAdapter(PhoneRecord | None, config=_EXACT)  # type: ignore[arg-type]
