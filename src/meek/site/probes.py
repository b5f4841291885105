"""Asking a site's running programs how they are, as their users would reach them."""

import asyncio
import contextlib
import http.client
import ssl
from pathlib import Path
from urllib.parse import urlsplit

from meek.live.view import RegionView
from meek.protocol.broker import Broker
from meek.protocol.connection import Received, Session
from meek.protocol.link import Link, unique_id
from meek.protocol.messages import ListRequest
from meek.protocol.topics import Publication, Topics
from meek.site.record import Site, url

PATIENCE_S = 10.0
_RESEND_S = 1.0
_BODY_BYTES = 65_536


async def ask_region(folder: Path, site: Site, region: str) -> tuple[RegionView, bool]:
    """What the broker holds, and whether the coordinator answered a question.

    It signs in with the coordinator's certificate, since an account's second connection would
    evict its first.
    """
    home, topics, name = folder / "regions" / region, Topics(region), unique_id("status")
    broker = Broker(
        url("mqtts", site.coordinator_host, site.coordinator_port),
        ca_file=home / "ca.crt",
        cert_file=home / "coordinator.crt",
        key_file=home / "coordinator.key",
    )
    view, answered = RegionView(topics), asyncio.Event()

    def receive(message: Received) -> None:
        if message.topic == topics.reply(name):
            answered.set()
        else:
            view.apply(message)

    filters = [topics.coordinator, topics.state("+"), topics.presence("+"), topics.reply(name)]
    link = Link(broker, Session(name, filters), receive, quiet=True)
    await link.start()
    try:
        for _ in range(round(PATIENCE_S / _RESEND_S)):
            link.publish(Publication(topics.request("list", name), ListRequest(limit=1).encode()))
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(answered.wait(), _RESEND_S)
            if answered.is_set() or not (view.coordinator and view.coordinator.online):
                break
    finally:
        await link.close()
    return view, answered.is_set()


def fetch(address: str, *, verify: bool) -> tuple[int, bytes]:
    """The status and body of a GET, through no proxy and following no redirect. Raises OSError."""
    parts = urlsplit(address)
    if parts.scheme == "https":
        context = ssl.create_default_context()
        if not verify:
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        connection: http.client.HTTPConnection = http.client.HTTPSConnection(
            parts.netloc, timeout=PATIENCE_S, context=context
        )
    else:
        connection = http.client.HTTPConnection(parts.netloc, timeout=PATIENCE_S)
    with contextlib.closing(connection):
        try:
            connection.request("GET", parts.path or "/")
            response = connection.getresponse()
            return response.status, response.read(_BODY_BYTES)
        except http.client.HTTPException as error:
            raise OSError("its answer is not a web page") from error
