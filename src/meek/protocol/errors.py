"""The errors that are meant for a person."""

import re
import shlex
import sys
from importlib.util import find_spec


class MeekError(Exception):
    """A fault whose message names its cause in one line. Commands print it with no traceback."""


def require_extra(extra: str, *modules: str, purpose: str) -> None:
    """Stop unless `modules` can be imported. `purpose` is what needs them, such as "--crs"."""
    if hint := missing_extra(extra, *modules, purpose=purpose):
        raise MeekError(hint)


def missing_extra(extra: str, *modules: str, purpose: str) -> str | None:
    """What `require_extra` would say, for a command that can go on without."""
    missing = [module for module in modules if not _installed(module)]
    if not missing:
        return None
    return (
        f"{purpose} needs {' and '.join(missing)}, from Meek's '{extra}' extra: {_install(extra)}"
    )


def _installed(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except ImportError:  # the package above it is missing
        return False


def _install(extra: str) -> str:
    """Meek is in no index, so this names the extra's libraries, which are."""
    from importlib import metadata

    try:
        requirements = metadata.requires("meek-dispatch") or []
    except metadata.PackageNotFoundError:
        requirements = []
    marker = re.compile(rf"extra\s*==\s*['\"]{re.escape(extra)}['\"]")
    wanted = [line.partition(";")[0].strip() for line in requirements if marker.search(line)]
    pip = [sys.executable, "-m", "pip", "install"]
    if not _installed("pip"):  # uv makes environments without it
        pip = ["uv", "pip", "install", "--python", sys.executable]
    if wanted:
        return f"run {shlex.join([*pip, *wanted])}"
    return f"in Meek's source folder, run {shlex.join([*pip, f'.[{extra}]'])}"
