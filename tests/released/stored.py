"""Putting a release's files back, and comparing what it said with what is said now.

Each folder here is named after a release's commit. Its files are never edited or made again: when
one of their tests fails, it is today's code that has broken a promise.
"""

import contextlib
import json
import math
import re
import sqlite3
import time
from datetime import datetime
from pathlib import Path

D1F003E = Path(__file__).with_name("d1f003e")
# Longer than a responder's press is held for.
_STOPPED_S = 10
_TIME = re.compile(r"\d{4}-\d\d-\d\dT[\d:.]+Z")


def read_lines(path):
    return [json.loads(line) for line in path.read_text("utf-8").splitlines()]


def just_stopped(meta):
    """A ledger's clock runs on while no coordinator does. With this `meta.record` it stopped a
    moment ago, so it reads the same whatever today's date is."""
    return json.dumps({**json.loads(meta), "wall": time.time() - _STOPPED_S})


def restore_database(dump, path):
    with contextlib.closing(sqlite3.connect(path)) as db:
        db.executescript(dump.read_text("utf-8"))
    return path


def restore_ledger(dump, path):
    """With its count of commits beside it, as after an upgrade in place."""
    with contextlib.closing(sqlite3.connect(restore_database(dump, path))) as db, db:
        (meta,) = db.execute("SELECT record FROM meta").fetchone()
        db.execute("UPDATE meta SET record = ?", [just_stopped(meta)])
    Path(f"{path}.commits").write_text(f"{json.loads(meta)['commits']:020}")
    return path


def differences(old, new, ignoring=(), at=""):
    """Where `new` fails to say what `old` did. It may have more fields."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [
            found
            for key in old
            if key not in ignoring
            for found in differences(old[key], new.get(key, "(absent)"), ignoring, f"{at}/{key}")
        ]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return differences(dict(enumerate(old)), dict(enumerate(new)), ignoring, at)
    return [] if _same(old, new) else [f"{at} was {old!r}, and is {new!r}"]


def _same(old, new):
    """What is worked out anew may round otherwise on another machine."""
    if all(isinstance(value, str) and _TIME.fullmatch(value) for value in (old, new)):
        apart = datetime.fromisoformat(old) - datetime.fromisoformat(new)
        return abs(apart.total_seconds()) < 0.002
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=0, abs_tol=1e-6)
    return old == new
