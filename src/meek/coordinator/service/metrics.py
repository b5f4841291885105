"""Prometheus metrics and a health check, over HTTP."""

import contextlib
import json
import socket
import threading
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

import prometheus_client as prometheus

from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.service.coordinator import Coordinator
from meek.coordinator.service.journal import Watcher
from meek.protocol.errors import MeekError

_BUCKETS_S = (0.0002, 0.0005, 0.001, 0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0)
_REJECTIONS = ("no_phones", "no_capable_phone", "too_far", "all_busy", "window_passed")
_BREACHES = ("declined", "unconfirmed", "offline", "unreachable", "overrun", "unavailable")


class Metrics(Watcher):
    def __init__(self, coordinator: Coordinator) -> None:
        self.registry = registry = prometheus.CollectorRegistry()
        prometheus.ProcessCollector(registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> prometheus.Counter:
            return prometheus.Counter(f"meek_{name}", meaning, labels, registry=registry)

        self._decisions = counter("decisions", "Tasks answered.", "outcome", "reason")
        self._breaches = {
            "moved": counter("tasks_moved", "Tasks given a new booking.", "reason"),
            "failed": counter("tasks_failed", "Accepted tasks with no slot left.", "reason"),
        }
        self._seconds = prometheus.Histogram(
            "meek_decision_seconds", "Time to decide a task.", buckets=_BUCKETS_S, registry=registry
        )
        # A series that first appears at 1 shows no increase, and its alert would miss it.
        self._decisions.labels("accepted", "")
        for reason in (*_REJECTIONS, "overloaded", "ledger_error"):
            self._decisions.labels("rejected", reason)
        for reason in _BREACHES:
            for breaches in self._breaches.values():
                breaches.labels(reason)

        def phones_online() -> float:
            phones = list(coordinator.dispatcher.board.phones.values())
            return sum(phone.enrolled and phone.offline_since is None for phone in phones)

        for name, meaning, value in (
            ("backlog", "Requests received, unanswered.", lambda: len(coordinator.wire.requests)),
            ("phones_online", "Enrolled phones that are online.", phones_online),
            (
                "tasks_open",
                "Accepted, unfinished.",
                lambda: len(coordinator.dispatcher.board.tasks),
            ),
            ("healthy", "1 while the health check passes.", lambda: not coordinator.faults()),
        ):
            prometheus.Gauge(f"meek_{name}", meaning, registry=registry).set_function(value)

    def decided(self, seconds: float) -> None:
        self._seconds.observe(seconds)

    def published(self, changes: Changes) -> None:
        for event in changes.events:
            if event.kind in ("accepted", "rejected"):
                self._decisions.labels(event.kind, event.data["reason"] or "").inc()
            elif event.kind in self._breaches:
                self._breaches[event.kind].labels(event.data["reason"]).inc()
        for reason in changes.invalid:
            self._decisions.labels("invalid", reason).inc()


@contextlib.contextmanager
def serve_metrics(coordinator: Coordinator, host: str, port: int) -> Iterator[None]:
    """From a thread, so that the health check can report a coordinator that is stuck."""
    metrics = coordinator.watcher = Metrics(coordinator)

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path, status, kind = self.path.partition("?")[0], 200, "application/json"
            if path == "/metrics":
                body, kind = (
                    prometheus.generate_latest(metrics.registry),
                    "text/plain; version=0.0.4",
                )
            elif path in ("/health", "/healthz"):
                faults = coordinator.faults()
                status = 503 if faults else 200
                body = json.dumps({"healthy": not faults, "faults": faults}).encode()
            else:
                status, body = 404, b'{"paths": ["/metrics", "/health"]}'
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: Any, **__: Any) -> None:
            """A scrape is not worth a line."""

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

    try:
        server = Server((host, port), Handler)
    except OSError as error:
        cause = (error.strerror or str(error)).lower()
        raise MeekError(f"cannot serve metrics on {host} port {port}: {cause}") from error
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
