"""The server's refusals, asked for over loopback with the headers that a browser would send."""

import contextlib
import ssl

import pytest

from meek.console.settings import ConsoleSettings
from meek.protocol.broker import Broker
from meek.protocol.errors import MeekError
from meek.protocol.topics import Topics

aiohttp = pytest.importorskip("aiohttp", reason="the console extra is not installed")

TOKEN = "correct-horse-battery"
PATHS = ("/", "/live", "/static/main.js", "/leaflet/leaflet.js")
TASK = {"lat": 47.61, "lon": -122.33, "duration_s": 60, "start_within_s": 600}


@pytest.fixture
def served(needs_console, mosquitto):
    from meek.console.client import ConsoleClient
    from meek.console.server import serving

    @contextlib.asynccontextmanager
    async def start(read_only=False, **settings):
        client = ConsoleClient(Broker(mosquitto.url), Topics("default"), read_only=read_only)
        jar = aiohttp.CookieJar(unsafe=True)  # which keeps the cookies of a bare address
        async with (
            serving(client, ConsoleSettings(port=0, **settings)) as address,
            aiohttp.ClientSession(address, cookie_jar=jar) as session,
        ):
            yield session

    return start


async def statuses(session, **headers):
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    return {(await session.head(path, headers=headers)).status for path in PATHS}


async def answer(socket):
    async for message in socket:
        if "ask" in (data := message.json()):
            return data
    return None


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "localhost.example"])
def test_any_address_but_loopback_needs_a_token(host):
    with pytest.raises(MeekError, match="needs a token"):
        ConsoleSettings(host=host)
    assert TOKEN not in repr(ConsoleSettings(host=host, token=TOKEN))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"token": ""}, "at least 16"),
        ({"token": "short"}, "at least 16"),
        ({"token": f"{TOKEN}\n{TOKEN}"}, "one line"),
        ({"tiles": "https://tiles.example/{z}/{x}.png"}, "--tiles"),
        ({"tiles": "https://tiles.example; script-src */{z}/{x}/{y}"}, "--tiles"),
        ({"tiles": "file:///{z}/{x}/{y}.png"}, "--tiles"),
    ],
)
def test_a_weak_token_or_a_bad_tile_address_is_refused(settings, words):
    with pytest.raises(MeekError, match=words):
        ConsoleSettings(**settings)


async def test_other_origins_and_other_names_are_refused(served):
    async with served() as session:
        page = await session.head("/")
        assert (page.status, page.url.host) == (200, "127.0.0.1")
        assert "default-src 'none'" in page.headers["Content-Security-Policy"]
        assert (await session.head("/", headers={"Host": "localhost:1"})).status == 200

        for origin in ("https://other.example", "null", "http://127.0.0.1:1"):
            assert await statuses(session, Origin=origin) == {403}
            with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
                await session.ws_connect("/live", origin=origin)
        assert await statuses(session, Sec_Fetch_Site="cross-site") == {403}
        for host in ("other.example", "127.0.0.1.other.example"):
            assert await statuses(session, Host=host, Origin=f"http://{host}") == {403}


async def test_with_a_token_nothing_is_served_before_signing_in(served):
    async with served(token=TOKEN) as session:
        assert await statuses(session) == {401}
        assert await statuses(session, Cookie=f"meek-console-0={TOKEN}") == {401}
        for wrong in ({"token": TOKEN[:-1]}, {"token": "é"}, {}):
            assert (await session.post("/", data=wrong)).status == 401
        with pytest.raises(aiohttp.WSServerHandshakeError, match="401"):
            await session.ws_connect("/live")

        assert (await session.post("/", data={"token": TOKEN})).status == 200
        async with session.ws_connect("/live") as socket:
            assert (await socket.receive_json())["reset"]
        assert (await session.head("/", headers={"Host": "dispatch.example"})).status == 200
        assert await statuses(session, Origin="https://other.example") == {403}


async def test_a_read_only_console_refuses_to_send_whatever_its_page_asks(served):
    async with served(read_only=True) as session, session.ws_connect("/live") as socket:
        await socket.send_json({"ask": 1, "op": "submit", "id": "t1", "task": TASK})
        assert "--read-only" in (await answer(socket))["error"]


async def test_a_bad_or_excess_request_is_answered_and_nonsense_closes_the_socket(served):
    async with served() as session, session.ws_connect("/live") as socket:
        await socket.send_json({"ask": 0, "op": "submit", "id": "t1", "task": TASK | {"lat": 91}})
        assert "lat" in (await answer(socket))["error"]
        for number in range(20):  # with no coordinator, none is ever answered
            await socket.send_json({"ask": number, "op": "quote", "id": "t1", "task": TASK})
        assert "too many" in (await answer(socket))["error"]
        await socket.send_str("{")
        while await answer(socket):
            pass
        assert socket.close_code == aiohttp.WSCloseCode.UNSUPPORTED_DATA


async def test_it_serves_https_and_names_a_key_that_does_not_fit(served, tmp_path):
    certificates = pytest.importorskip("meek.site.certificates", exc_type=ImportError)
    authority = certificates.authority(tmp_path / "ca")
    certificates.issue(tmp_path / "web", authority, "web", ["127.0.0.1"], False)
    trust = ssl.create_default_context(cafile=tmp_path / "ca.crt")
    files = {"tls_cert": tmp_path / "web.crt", "tls_key": tmp_path / "web.key"}
    async with served(**files) as session:
        page = await session.head("/", ssl=trust)
        assert (page.status, page.url.scheme) == (200, "https")
    with pytest.raises(MeekError, match="its own key"):
        async with served(**files | {"tls_key": tmp_path / "ca.key"}):
            pass


async def test_an_export_that_cannot_be_whole_is_an_error_and_no_file(served):
    async with served() as session:
        response = await session.get("/tasks.csv", params={"since": "yesterday"})
        assert response.status == 400 and "'since'" in await response.text()
