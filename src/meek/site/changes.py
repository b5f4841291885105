"""Changing a site: its record is altered under a lock, and then all its files are written."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

import filelock

from meek.files import private
from meek.protocol.errors import MeekError
from meek.site.layout import delete_account, owner, write_site
from meek.site.record import RECORD, Site

RENEW_WITHIN = timedelta(days=60)


@dataclass
class Change:
    site: Site
    copies: dict[Path, bytes] = field(default_factory=dict)
    """The user's own files that were found sound, by where the site keeps its copy."""
    lines: list[str] = field(default_factory=list)
    """Once it is written, what became of each account."""
    expiry: datetime = field(init=False)
    """Once it is written, when the first of the site's own certificates expires."""

    @property
    def needs_renewal(self) -> bool:
        return self.expiry < datetime.now(UTC) + RENEW_WITHIN


def lock(folder: Path) -> filelock.BaseFileLock:
    """Whoever holds it sees the files of one change, whole."""
    return filelock.FileLock(folder / ".lock", mode=0o600)


def require_owner(folder: Path) -> None:
    if folder.stat().st_uid != os.geteuid():
        raise MeekError(f"run this as {owner(folder)}, who owns {folder} and must read its files")


@contextlib.contextmanager
def changing(folder: Path, *, create: bool = False, renew: bool = False) -> Iterator[Change]:
    """Nothing is written unless the whole change is sound."""
    if create:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    else:
        Site.require(folder)
    require_owner(folder)
    with lock(folder):
        site = Site.load(folder) if (folder / RECORD).exists() else Site()
        before = site.model_copy(deep=True).accounts
        change = Change(site)
        yield change
        change.expiry = write_site(folder, site, renew)
        for path, content in change.copies.items():
            private.write(path, content)
        for name in sorted(before.keys() - site.accounts.keys()):
            delete_account(folder, name)
            change.lines.append(f"removed {before[name].role} {name}")
    for name, account in site.accounts.items():
        if account != before.get(name):
            change.lines.append(f"{'changed' if name in before else 'added'} {account.role} {name}")
