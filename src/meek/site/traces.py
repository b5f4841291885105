"""What a running program leaves in the site's folder: its log, and proof that it is alive.

Each holds a lock on a file that names its process. The kernel frees the lock when the process
ends, however it ends, so a number that has since gone to another process is never signalled.
"""

import contextlib
import fcntl
import json
import os
import shutil
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from meek.protocol.text import printable

SUPERVISOR = "site"
_LOG_BYTES = 10_000_000
_TAIL_BYTES = 4096


@dataclass(frozen=True)
class Traces:
    folder: Path
    name: str

    @property
    def log(self) -> Path:
        return self.folder / "logs" / f"{self.name}.log"

    @property
    def _pid_file(self) -> Path:
        return self.folder / "run" / f"{self.name}.pid"

    @property
    def _death_file(self) -> Path:
        return self._pid_file.with_suffix(".died")

    @classmethod
    def living(cls, folder: Path) -> list["Traces"]:
        found = (cls(folder, path.stem) for path in sorted(folder.glob("run/*.pid")))
        return [traces for traces in found if traces.alive]

    def claim(self) -> TextIO | None:
        """The locked file, which its process must keep open. None if another process holds it."""
        self._pid_file.parent.mkdir(mode=0o700, exist_ok=True)
        file = self._pid_file.open("a")
        for _ in range(20):  # whoever only looks holds the lock for an instant
            with contextlib.suppress(BlockingIOError):
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return file
            time.sleep(0.02)
        file.close()
        return None

    @staticmethod
    def sign(claim: TextIO, pid: int) -> None:
        claim.truncate(0)
        claim.write(f"{pid}\n{_namespace()}")
        claim.flush()

    @property
    def alive(self) -> bool:
        try:
            with self._pid_file.open() as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        except FileNotFoundError:
            pass
        return False

    @property
    def pid(self) -> int | None:
        """None if it has ended, or runs in a container whose numbers mean nothing here."""
        if not self.alive:
            return None
        pid, _, namespace = self._pid_file.read_text().partition("\n")
        return int(pid) if pid.isdecimal() and namespace == _namespace() else None

    def signal(self, number: int) -> None:
        if pid := self.pid:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)

    def record_death(self, cause: str) -> None:
        with contextlib.suppress(OSError):  # a full disk must not stop the restart
            self._death_file.write_text(cause, encoding="utf-8")

    def forget_death(self) -> None:
        self._death_file.unlink(missing_ok=True)

    def last_death(self) -> tuple[float, str] | None:
        """When it was, and why."""
        try:
            return self._death_file.stat().st_mtime, self._death_file.read_text(encoding="utf-8")
        except FileNotFoundError:
            return None

    def last_words(self) -> str:
        with contextlib.suppress(OSError, IndexError), self.log.open("rb") as file:
            file.seek(max(0, self.log.stat().st_size - _TAIL_BYTES))
            line = file.read().decode(errors="replace").strip().splitlines()[-1]
            with contextlib.suppress(ValueError, KeyError, TypeError):
                line = str(json.loads(line)["event"])
            return printable(line.removeprefix("meek: "))
        return ""

    def trim_log(self) -> None:
        """By copying, since the program keeps its file open."""
        with contextlib.suppress(OSError):
            if self.log.stat().st_size > _LOG_BYTES:
                shutil.copyfile(self.log, self.log.with_suffix(".log.1"))
                os.truncate(self.log, 0)


def _namespace() -> str:
    try:
        return str(Path("/proc/self/ns/pid").readlink())
    except OSError:
        return ""
