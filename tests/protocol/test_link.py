"""The link, on real brokers. TLS and passwords are tested with the deployment."""

import asyncio
import contextlib

import pytest

from meek import Broker, MeekError
from meek.live.embedded import free_port
from meek.protocol.connection import READS_PER_TURN, Refused, Session
from meek.protocol.link import Link, unique_id
from meek.protocol.topics import Publication
from tests.support.brokers import Mosquitto, listening
from tests.support.peer import Peer
from tests.support.waiting import PATIENCE_S, until

TOPIC = "meek/v1/default/x"


@pytest.fixture
async def link():
    links = []

    async def start(url, session=None, **options):
        heard = []
        session = session or Session(unique_id("test"), [TOPIC])
        links.append(Link(Broker(url), session, heard.append, quiet=True, **options))
        await links[-1].start()
        return links[-1], heard

    yield start
    for each in links:
        each.abort()


async def test_more_messages_than_its_window_arrive_whole_and_in_order(broker, link):
    one, heard = await link(broker.url)
    sent = [b"%d " % n * (n % 50) for n in range(2500)] + [b"x" * 300_000]
    for first in range(0, len(sent), 1200):
        for payload in sent[first : first + 1200]:
            one.publish(Publication(TOPIC, payload))
        await one.flush()
    await until(lambda: len(heard) == len(sent))
    assert [message.payload for message in heard] == sent
    assert one.confirmed == one.published == len(sent)


def flood(broker, count):
    """The event loop is held up meanwhile, so all of it waits in the subscriber's socket."""
    with contextlib.closing(Peer(broker.port)) as peer:
        for _ in range(count - 1):
            peer.client.publish(TOPIC, b"")
        peer.send("x", b"")


async def test_a_flood_leaves_other_work_its_turn(mosquitto, link):
    _, heard = await link(mosquitto.url)
    flood(mosquitto, 3 * READS_PER_TURN + 1)
    async with asyncio.timeout(PATIENCE_S):
        while (before := len(heard)) <= 3 * READS_PER_TURN:
            await asyncio.sleep(0)
            assert len(heard) - before <= READS_PER_TURN


async def test_a_pause_holds_in_the_middle_of_a_flood(mosquitto, link):
    _, heard = await link(mosquitto.url)
    flood(mosquitto, 3 * READS_PER_TURN)
    async with asyncio.timeout(PATIENCE_S):
        while not heard:
            await asyncio.sleep(0)
    heard[0].connection.pause_reading(3600)
    before = len(heard)
    await asyncio.sleep(0.1)
    assert len(heard) == before


async def test_websockets_carry_small_and_large_messages(needs_mosquitto, tmp_path, link):
    port = free_port()
    settings = f"listener {port} 127.0.0.1\nprotocol websockets\nsocket_domain ipv4"
    with Mosquitto(tmp_path, settings):
        await until(lambda: listening(port))
        one, heard = await link(f"ws://127.0.0.1:{port}")
        sent = [b"%d" % n for n in range(300)] + [b"x" * 200_000]
        for payload in sent:
            one.publish(Publication(TOPIC, payload))
        await until(lambda: len(heard) == len(sent))
    assert [message.payload for message in heard] == sent


async def test_what_is_published_while_the_broker_is_away_is_sent_when_it_returns(broker, link):
    changes = []
    one, heard = await link(broker.url, on_change=changes.append)
    broker.kill()
    await until(lambda: not one.connected)
    one.publish(Publication(TOPIC, b"meanwhile"))
    assert one.confirmed == 0
    await asyncio.to_thread(broker.start)
    await until(lambda: heard)
    assert (heard[0].payload, changes) == (b"meanwhile", [True, False, True])


async def test_it_fails_over_past_a_dead_address(mosquitto, embedded, link, connect):
    dead = f"mqtt://127.0.0.1:{free_port()}"
    one, _ = await link(f"{dead},{mosquitto.url},{embedded.url}")
    second = connect(embedded)
    mosquitto.kill()
    one.publish(Publication(TOPIC, b'{"n": 1}'))
    assert await until(lambda: second.on("x")) == [{"n": 1}]


async def test_the_will_follows_a_lost_connection_and_not_a_polite_end(broker, link):
    _, heard = await link(broker.url)
    polite, _ = await link(broker.url, will=lambda: Publication(TOPIC, b"polite"))
    lost, _ = await link(broker.url, will=lambda: Publication(TOPIC, b"lost"))
    await polite.close()
    lost.abort()
    await until(lambda: heard)
    assert [message.payload for message in heard] == [b"lost"]


async def test_a_message_that_was_not_acknowledged_comes_again(mosquitto, link):
    session = Session("keeper", [TOPIC], persistent=True, manual_ack=True)
    first, heard = await link(mosquitto.url, session)
    for payload in (b"handled", b"not handled"):
        first.publish(Publication(TOPIC, payload))
    await until(lambda: len(heard) == 2)
    heard[0].ack()
    await first.close()
    _, again = await link(mosquitto.url, session)
    assert (await until(lambda: again))[0].payload == b"not handled"


async def test_a_refusal_names_its_cause(needs_mosquitto, tmp_path, link):
    with Mosquitto(tmp_path, "allow_anonymous false") as closed:
        with pytest.raises(Refused, match="it refused us: not authorized"):
            await link(closed.url)
        with pytest.raises(MeekError, match=r"cannot connect to the broker at mqtts://127\.0"):
            await link(closed.url.replace("mqtt", "mqtts"))


@pytest.mark.parametrize(
    "url", ["http://h", "mqtt://", "mqtt://u:secret@h:x", "mqtt://u:secret/@h"]
)
def test_a_bad_address_is_refused_without_repeating_it(url):
    with pytest.raises(MeekError, match="looks like mqtt://host:port") as raised:
        str(Broker(url))
    assert "secret" not in str(raised.value)


async def test_a_websocket_is_asked_for_its_path_and_query_and_the_query_is_never_shown(link):
    asked = []

    async def note(reader, writer):
        asked.append(await reader.readline())
        writer.close()

    with contextlib.closing(await asyncio.start_server(note, "127.0.0.1", 0)) as server:
        url = f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}/ä/path?token=secret%2C&b=2"
        with pytest.raises(MeekError) as raised:
            await link(url)
    assert asked == [b"GET /%C3%A4/path?token=secret%2C&b=2 HTTP/1.1\r\n"]
    assert "secret" not in f"{raised.value} {Broker(url)} {Broker(url).addresses}"


@pytest.mark.parametrize(
    "url", ["mqtts://h?token=secret", "wss://h/p?t=secret#2", "wss://h/p?t=1,secret"]
)
def test_an_address_with_a_part_that_would_be_lost_is_refused(url):
    with pytest.raises(MeekError, match="address") as raised:
        str(Broker(url))
    assert "secret" not in str(raised.value)


@pytest.mark.parametrize("topic", ["x" * 65_536, "a/+", ""], ids=["long", "wildcard", "empty"])
async def test_a_topic_that_cannot_be_published_holds_up_nothing(mosquitto, link, topic):
    one, heard = await link(mosquitto.url)
    one.publish(Publication(topic, b"lost"))
    await one.flush()
    one.publish(Publication(TOPIC, b"next"))
    assert (await until(lambda: heard))[0].payload == b"next"


async def test_a_message_that_the_broker_hangs_up_on_is_dropped_alone(
    needs_mosquitto, tmp_path, link
):
    with Mosquitto(tmp_path, "max_packet_size 1000") as strict:
        _, heard = await link(strict.url)
        changes = []
        one, _ = await link(strict.url, on_change=changes.append)
        for payload in (b"before", b"x" * 2000, b"after"):
            one.publish(Publication(TOPIC, payload))
        await one.flush()
        losses = len(changes)
        for payload in (b"y" * 2000, b"last"):
            one.publish(Publication(TOPIC, payload))
        await until(lambda: heard and heard[-1].payload == b"last")
    assert list(dict.fromkeys(m.payload for m in heard)) == [b"before", b"after", b"last"]
    assert len(changes) == losses


async def test_without_its_permit_it_neither_sends_nor_connects(mosquitto, link):
    class Permit:
        held, asked = True, 0

        async def confirm(self):
            self.asked += 1
            await until(lambda: self.held)

    permit = Permit()
    _, heard = await link(mosquitto.url)
    deposed, _ = await link(mosquitto.url, Session("leader"), permit=permit)
    permit.held = False
    deposed.publish(Publication(TOPIC, b"stale"))
    successor, _ = await link(mosquitto.url, Session("leader"))
    await until(lambda: permit.asked == 2)
    successor.publish(Publication(TOPIC, b"fresh"))
    await until(lambda: heard)
    assert [message.payload for message in heard] == [b"fresh"] and not deposed.connected
    deposed.abort()
    permit.held = True
