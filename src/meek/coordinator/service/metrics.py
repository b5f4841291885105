"""Prometheus metrics and a health check, over HTTP."""

import contextlib
import json
import socket
import threading
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import prometheus_client as prometheus
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from meek.coordinator.dispatch.changes import Changes
from meek.coordinator.dispatch.dispatcher import Census
from meek.coordinator.service.coordinator import Observer
from meek.coordinator.service.logs import alert_of
from meek.coordinator.service.roles import Service
from meek.protocol.errors import MeekError
from meek.protocol.messages import ALERTS

_BUCKETS_S = (0.0002, 0.0005, 0.001, 0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0)
_REJECTIONS = ("no_phones", "no_capable_phone", "too_far", "no_route", "all_busy", "window_passed")
_BREACHES = ("declined", "unconfirmed", "offline", "unreachable", "overrun", "unavailable")
# By the kind of event: its counter, what that counts, and the reasons that it starts with.
_BY_REASON = {
    "moved": (
        "tasks_moved",
        "Bookings given to another phone.",
        (*_BREACHES, "supervisor", "replanned", "amended"),
    ),
    "failed": ("tasks_failed", "Accepted tasks that were given up.", (*_BREACHES, "expired")),
    "lost": ("members_lost", "Members of a team with no replacement.", (*_BREACHES, "expired")),
    "retimed": (
        "bookings_retimed",
        "Bookings given a new time on the same phone.",
        ("replanned", "brought_forward", "amended"),
    ),
}


class Metrics(Observer, Collector):
    def __init__(self, service: Service) -> None:
        self._service = service
        self.registry = registry = prometheus.CollectorRegistry()
        prometheus.ProcessCollector(registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> prometheus.Counter:
            return prometheus.Counter(f"meek_{name}", meaning, labels, registry=registry)

        self._decisions = counter("decisions", "Tasks answered.", "outcome", "reason")
        self._alerts = counter("alerts", "Alerts raised.", "alert")
        self._faults = counter("faults", "Turns that a fault of the coordinator's own spoilt.")
        self._seconds = prometheus.Histogram(
            "meek_decision_seconds", "Time to decide a task.", buckets=_BUCKETS_S, registry=registry
        )
        # A series that first appears at 1 shows no increase, and an alarm on it would miss that.
        self._decisions.labels("accepted", "")
        for reason in (*_REJECTIONS, "overloaded", "ledger_error"):
            self._decisions.labels("rejected", reason)
        for alert in ALERTS:
            self._alerts.labels(alert)
        self._by_reason = {}
        for kind, (name, meaning, reasons) in _BY_REASON.items():
            self._by_reason[kind] = counter(name, meaning, "reason")
            for reason in reasons:
                self._by_reason[kind].labels(reason)
        registry.register(self)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        """A standby shows no phones and no tasks, so that a sum over a region is right."""
        leader = self._service.coordinator
        census = leader.dispatcher.census() if leader else Census(0, 0, 0, {})
        backlog = len(leader.links.requests) if leader else 0
        for name, meaning, value in (
            ("backlog", "Requests received, unanswered.", backlog),
            ("phones_online", "Enrolled phones that are online.", census.phones_online),
            ("tasks_open", "Accepted, unfinished.", census.open_tasks),
            ("healthy", "1 while the health check passes.", not self._service.faults()),
            ("leader", "1 in the leader, and 0 in a standby.", leader is not None),
        ):
            yield GaugeMetricFamily(f"meek_{name}", meaning, value)
        alerted = GaugeMetricFamily("meek_tasks_alerted", "Open, with an alert.", labels=["alert"])
        for alert in ALERTS:
            alerted.add_metric([alert], census.alerts.get(alert, 0))
        yield alerted

    def decided(self, seconds: float) -> None:
        self._seconds.observe(seconds)

    def faulted(self) -> None:
        self._faults.inc()

    def published(self, changes: Changes) -> None:
        for event in changes.events:
            reason = event.data.get("reason") or ""
            if event.kind in ("accepted", "rejected"):
                self._decisions.labels(event.kind, reason).inc()
            elif event.kind in self._by_reason:
                self._by_reason[event.kind].labels(reason).inc()
            if alert := alert_of(event):
                self._alerts.labels(alert).inc()
        for reason in changes.invalid:
            self._decisions.labels("invalid", reason).inc()


def _health(service: Service) -> dict[str, object]:
    faults = service.faults()
    health: dict[str, object] = {"healthy": not faults, "faults": faults}
    if not isinstance(service.setup.db, Path):
        health["role"] = "leader" if service.coordinator else "standby"
    return health


@contextlib.contextmanager
def serve_metrics(service: Service, host: str, port: int) -> Iterator[None]:
    """From a thread, so that the health check can report a coordinator that is stuck."""
    metrics = service.observer = Metrics(service)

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
                health = _health(service)
                status, body = 200 if health["healthy"] else 503, json.dumps(health).encode()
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
