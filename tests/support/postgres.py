"""A real PostgreSQL on loopback."""

import contextlib
import itertools
import os
import shutil
import signal
import subprocess
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pytest

from meek.live.embedded import free_port
from tests.support.waiting import PATIENCE_S, wait_for

_DEBIAN = sorted(Path("/usr/lib/postgresql").glob("*/bin"), key=lambda p: float(p.parent.name))
_INITDB = shutil.which(
    "initdb", path=os.pathsep.join(map(str, [*_DEBIAN[-1:], os.environ["PATH"]]))
)
PROGRAMS = _INITDB and Path(_INITDB).resolve().parent
# It refuses to run as root.
_ACCOUNT = {"user": "nobody"} if os.geteuid() == 0 else {}


def need_postgres():
    if not PROGRAMS:
        pytest.skip("PostgreSQL is not installed")
    if not find_spec("asyncpg"):
        pytest.skip("the postgres extra is not installed")


class Postgres:
    """Use it in a `with`. The account `meek` needs no password; any other does."""

    def __init__(self, settings="", *, replica_of=None):
        # Not in pytest's folder, which only its owner may enter.
        self.folder = Path(tempfile.mkdtemp(prefix="meek-postgres-"))
        self.port, self._data, self._popen = free_port(), self.folder / "data", None
        self.url = self.url_of("postgres")
        self._settings, self._primary, self._numbers = settings, replica_of, itertools.count()

    def url_of(self, database):
        return f"postgresql://meek@127.0.0.1:{self.port}/{database}"

    def __enter__(self):
        try:
            self._create()
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        self.crash()
        shutil.rmtree(self.folder, ignore_errors=True)

    def _create(self):
        if _ACCOUNT:
            shutil.chown(self.folder, **_ACCOUNT)
        if self._primary:
            source = f"--dbname={self._primary.url}"
            self._run("pg_basebackup", source, "-D", self._data, "-R", "-N", "--checkpoint=fast")
        else:
            self._run("initdb", "-D", self._data, "-U", "meek", "-E", "UTF8", "--no-locale", "-N")
        (self._data / "pg_hba.conf").write_text(
            "host all,replication meek 127.0.0.1/32 trust\n"
            "host all all 127.0.0.1/32 scram-sha-256\n"
        )
        with (self._data / "postgresql.conf").open("a") as file:
            file.write(
                f"port = {self.port}\nlisten_addresses = '127.0.0.1'\n"
                f"unix_socket_directories = ''\nshared_buffers = 32MB\n{self._settings}\n"
            )

    def start(self):
        with (self.folder / "log").open("a") as log:
            command = [PROGRAMS / "postgres", "-D", self._data]
            self._popen = subprocess.Popen(command, stderr=log, cwd=self.folder, **_ACCOUNT)

        def ready():
            assert self._popen.poll() is None, self.log
            with contextlib.suppress(AssertionError):
                return self.sql("SELECT 1")
            return None

        wait_for(ready, lambda: f"PostgreSQL, which logged:\n{self.log}")
        return self

    def crash(self):
        """An immediate stop, with no checkpoint: the next start must recover."""
        if self._popen and self._popen.poll() is None:
            self._popen.send_signal(signal.SIGQUIT)
            self._popen.wait(PATIENCE_S)

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def sql(self, *statements, url=None):
        """What psql prints."""
        commands = [f"--command={statement}" for statement in statements]
        return self._run("psql", url or self.url, "-XAtq", "-v", "ON_ERROR_STOP=1", *commands)

    def new_database(self):
        """Its URL."""
        name = f"test_{next(self._numbers)}"
        self.sql(f"CREATE DATABASE {name}")
        return self.url_of(name)

    @contextlib.contextmanager
    def replica(self):
        """A second server, without which this one acknowledges no commit."""
        with Postgres(replica_of=self) as replica:
            self.sql("ALTER SYSTEM SET synchronous_standby_names = '*'", "SELECT pg_reload_conf()")
            state = "SELECT sync_state FROM pg_stat_replication"
            wait_for(lambda: self.sql(state) == "sync", "the replica to be synchronous")
            yield replica

    def promote(self):
        assert self.sql("SELECT pg_promote()") == "t"

    def _run(self, program, *arguments):
        command = [PROGRAMS / program, *arguments]
        env = {"PATH": os.environ["PATH"], "HOME": str(self.folder)}
        ran = subprocess.run(
            command, capture_output=True, text=True, cwd=self.folder, env=env, **_ACCOUNT
        )
        assert ran.returncode == 0, ran.stderr
        return ran.stdout.strip()
