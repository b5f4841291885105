from importlib.util import find_spec

import pytest

from tests.responders.teams import FAR, NEAR, NTFY, Ntfy, Team, Webhook


@pytest.fixture
def ntfy(tmp_path):
    if not NTFY:
        pytest.skip("the ntfy server is not on PATH")
    with Ntfy(tmp_path / "ntfy") as running:
        yield running


@pytest.fixture
def webhook():
    with Webhook() as server:
        yield server
        server.answering.set()
        server.shutdown()


@pytest.fixture
def muster(mosquitto, serve, spawn, connect, tmp_path):
    """Start a coordinator, and a team of two: r1 lives near the tasks, and r2 further off."""
    if not (find_spec("aiohttp") and find_spec("apprise")):
        pytest.skip("the responders extra is not installed")

    def start(first="", second="", flags=(), serving=()):
        # So patient that a busy machine moves nothing.
        limits = ("--confirm-timeout", "1h", "--turnout", "10m", "--supervisor", "desk")
        coordinator = serve(mosquitto, "--policy", "greedy", *limits, *serving)
        roster = (
            "id,name,mobile,capabilities,mode,lat,lon,notify,user,device\n"
            f"r1,Responder Één,+1 555 0100,medic,bike,{NEAR},{first},u1,d1\n"
            f"r2,対応者 2,,medic,,{FAR},{second},,\n"
        )
        team = Team(spawn, tmp_path, mosquitto, roster, flags)
        team.coordinator, team.desk = coordinator, connect(mosquitto)
        for name in team.links:
            team.desk.expect(f"phones/{name}/assignments")
        return team

    return start
