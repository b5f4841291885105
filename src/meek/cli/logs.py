"""Logs on stderr: readable on a terminal, JSON otherwise."""

import contextlib
import sys

import structlog
from structlog.typing import EventDict, Processor

from meek.protocol.text import printable


def configure_logs(level: str) -> None:
    steps: list[Processor] = [structlog.processors.add_log_level]
    if sys.stderr.isatty():
        renderer = structlog.dev.ConsoleRenderer(
            sort_keys=False, exception_formatter=structlog.dev.plain_traceback
        )
        steps += [structlog.processors.TimeStamper("%H:%M:%S", utc=False), _as_text, renderer]
    else:
        steps += [
            structlog.processors.TimeStamper("iso"),
            structlog.processors.format_exc_info,
            structlog.processors.JSONRenderer(),
        ]
    structlog.configure(
        steps,
        wrapper_class=structlog.make_filtering_bound_logger(_LEVELS[level]),
        logger_factory=lambda *_: _Stderr(),
        cache_logger_on_first_use=True,
    )


class _Stderr:
    """A log that cannot be written, as on a full disk or a closed pipe, stops no work."""

    def msg(self, line: str) -> None:
        with contextlib.suppress(OSError, ValueError):
            sys.stderr.write(f"{line}\n")
            sys.stderr.flush()

    debug = info = warning = error = critical = exception = msg


_LEVELS = {"debug": 10, "info": 20, "warning": 30, "error": 40}


def _as_text(_logger: object, _method: str, event: EventDict) -> EventDict:
    return {key: printable(v) if isinstance(v, str) else v for key, v in event.items()}
