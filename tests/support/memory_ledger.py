from meek.coordinator.dispatch.records import Snapshot
from meek.coordinator.ledger.schema import PHONE, ROADS, TASK


class MemoryLedger:
    """Keeps records as the real ledger's JSON, so that a restart sees only what was committed."""

    def __init__(self):
        self.tasks, self.phones, self.events, self.plan_revision = {}, {}, [], 0
        self.roads = "{}"

    def commit(self, changes):
        self.tasks |= {name: TASK.dump_json(record) for name, record in changes.tasks.items()}
        for name, record in changes.phones.items():
            if record:
                self.phones[name] = PHONE.dump_json(record)
            else:
                self.phones.pop(name, None)
        self.roads = ROADS.dump_json(changes.roads) if changes.roads else self.roads
        self.events += changes.events
        if changes.needs_commit:
            self.plan_revision = changes.plan_revision

    def find(self, ids):
        return [TASK.validate_json(self.tasks[name]) for name in ids if name in self.tasks]

    def snapshot(self):
        tasks = self.find(self.tasks)
        return Snapshot(
            "epoch",
            self.plan_revision,
            [PHONE.validate_json(record) for record in self.phones.values()],
            [record for record in tasks if not record.finished],
            [record.task() for record in tasks],
            ROADS.validate_json(self.roads),
        )
