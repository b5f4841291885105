"""Every account tries every topic, on Mosquitto started from a site's own settings."""

import re
import signal

import pytest

from meek.protocol.operations import OPERATIONS
from meek.protocol.topics import Topics
from tests.deploy.sites import ROSTER
from tests.deploy.teams import site_command
from tests.support.waiting import PATIENCE_S, wait_for

OPS = ("submit", "quote", "get", "cancel", "move", "complete", "amend", "options")
OPS += ("list", "explain")
ORDERS = ("fleet/duty", "roads/close", "roads/open")
PUBLIC = ("coordinator", "roads/closures")
SERVICE = "site-responders"
NAMES = (
    "p1",
    "p2",
    "n1",
    "v1",
    "v2",
    "v9",
    "desk",
    "chief",
    "screen",
    "eyes",
    "owntracks",
    SERVICE,
)
APP_TOPICS = ("", "/event", "/info", "/status", "/waypoint", "/waypoints", "/dump", "/step")
APP_TOPICS += ("/beacon", "/request")


def under(region, *topics):
    return {f"meek/v1/{region}/{topic}" for topic in topics}


def requests(name, region="default"):
    return under(region, *(f"tasks/{op}/{name}" for op in OPS), *(f"{o}/{name}" for o in ORDERS))


def answers(name, region="default"):
    return under(region, *PUBLIC, f"tasks/reply/{name}", f"tasks/status/{name}/t1")


def reports(name, region="default"):
    return under(region, *(f"phones/{name}/{kind}" for kind in ("state", "presence", "progress")))


def orders(name, region="default"):
    return under(region, *PUBLIC, f"phones/{name}/assignments", f"phones/{name}/presence")


def alerts(name, region="default"):
    return under(region, f"alerts/{name}")


def everything(region):
    topics = under(region, "coordinator/ping", "coordinator/heartbeat")
    # Every role's name in every position: a phone is no client of the same name, nor the reverse.
    for name in NAMES:
        topics |= alerts(name, region)
        for topics_of in (requests, answers, reports, orders):
            topics |= topics_of(name, region)
    return topics


def app(device):
    return {f"owntracks/{device}{topic}" for topic in APP_TOPICS}


def cmd(*devices):
    return {f"owntracks/{device}/cmd" for device in devices}


HOME, NORTH = everything("default"), everything("north")
OWNTRACKS = app("u1/d1") | app("u1/d2") | app("u9/d1") | cmd("u1/d1", "u1/d2", "u9/d1")
TOPICS = HOME | NORTH | OWNTRACKS | {"elsewhere"}
HEARTBEAT = under("default", "coordinator/heartbeat")

# What each login may write, and read.
ALLOWED = {
    "default": (HOME, HOME),
    "north": (NORTH, NORTH),
    "p1": (reports("p1"), orders("p1")),
    "n1": (reports("n1", "north"), orders("n1", "north")),
    "desk": (requests("desk"), answers("desk")),
    "desk~watch": (set(), under("default", *PUBLIC, "tasks/status/desk/t1") | HEARTBEAT),
    "chief": (requests("chief"), answers("chief")),
    "chief~watch": (set(), HOME),
    "eyes": (set(), HOME),
    "screen": (requests("screen"), HOME),
    "screen~watch": (set(), HOME),
    "owntracks": (
        reports("v1") | reports("v2") | cmd("u1/d1", "u1/d2") | alerts("owntracks"),
        orders("v1") | orders("v2") | HEARTBEAT | OWNTRACKS,
    ),
    SERVICE: (
        set().union(*map(reports, NAMES), cmd("u9/d1"), alerts(SERVICE)),
        set().union(*map(orders, NAMES), HEARTBEAT, OWNTRACKS),
    ),
    "v9": (app("u9/d1"), cmd("u9/d1")),
    "v1": (app("u1/d1"), cmd("u1/d1")),
    "v2": (app("u1/d2"), cmd("u1/d2")),
}


def test_these_tests_know_every_topic():
    topics = Topics()
    named = {getattr(topics, n) for n, v in vars(Topics).items() if isinstance(v, property)}
    assert named - {topics.prefix} <= HOME
    builders = {name for name, value in vars(Topics).items() if callable(value) and name[0] != "_"}
    assert {getattr(topics, n)("desk") for n in builders - {"request", "status", "route"}} <= HOME
    assert {topics.request(op, "desk") for op in OPERATIONS} == requests("desk")


@pytest.fixture(scope="module")
def broker(needs_team_extras, deploy):
    made = deploy()
    (made.folder / "roster.csv").write_text(ROSTER)
    made.provision("roster", made.folder / "roster.csv")
    roles = {"p1": "phone", "desk": "client", "chief": "supervisor", "eyes": "observer"}
    for name, role in {**roles, "p2": "phone", "screen": "console"}.items():
        made.provision("add", role, name)
    (made.folder / "team.csv").write_text("id,user,device\nv8,,\nv9,u9,d1\n")
    site_command(made.site, "init", "--roster", made.folder / "team.csv")
    made.provision("add", "coordinator", "north")
    made.provision("add", "phone", "n1", "--region", "north")
    with made:
        yield made


@pytest.fixture(scope="module", params=["mqtts", "wss"])
def heard(broker, request):
    """For each login, the (topic, sender) of all that it heard while all sent everywhere."""
    wss = request.param == "wss"
    links = {
        name: broker.connect(name, wss and name not in ("default", "north")) for name in ALLOWED
    }
    for link in links.values():
        link.subscribe("#", "$SYS/#")
    for name, link in links.items():
        link.send_all((topic, name) for topic in TOPICS)
    for link in links.values():
        link.catch_up().close()
    return {name: {(t, p.decode()) for t, p in link.heard} for name, link in links.items()}


@pytest.mark.parametrize("name", ALLOWED)
def test_an_account_writes_its_own_topics_and_no_others(heard, name):
    written = {topic for messages in heard.values() for topic, by in messages if by == name}
    assert written == ALLOWED[name][0]


@pytest.mark.parametrize("name", ALLOWED)
def test_an_account_reads_its_own_topics_and_no_others(heard, name):
    ever_written = set().union(*(writes for writes, _ in ALLOWED.values()))
    assert {topic for topic, _ in heard[name]} == ALLOWED[name][1] & ever_written


@pytest.mark.parametrize("wss", [False, True])
def test_signing_in_takes_an_account_and_its_own_password(broker, wss):
    assert broker.connect("p1", wss).admitted
    assert not broker.connect(None, wss).admitted
    for login in [("p1", broker.password("p2")), ("p1", None), ("default", None), ("default", "x")]:
        assert not broker.connect(None, wss, login=login).admitted


def test_no_port_works_without_tls(broker):
    for port in (broker.port, broker.coordinator_port):
        assert not broker.connect("p1", port=port, context=None).admitted


def test_the_coordinators_port_admits_no_password_and_no_other_certificate(broker):
    assert not broker.connect("desk", port=broker.coordinator_port).admitted
    context = broker.context()
    context.load_cert_chain(broker.site / "broker/broker.crt", broker.site / "broker/broker.key")
    assert not broker.connect("default", context=context).admitted
    assert broker.connect("default").admitted


@pytest.mark.parametrize("wss", [False, True])
def test_taking_anothers_client_id_evicts_nobody(broker, wss):
    ids = ["meek-coordinator@default", "meek-requests@default"]
    holders = [broker.connect("default", client_id=i) for i in ids] + [broker.connect("p2")]
    for client_id in (*ids, "p2"):
        assert broker.connect("p1", wss, client_id=client_id).admitted
    for holder in holders:
        assert not holder.catch_up().dropped.is_set()


def test_an_account_evicts_its_own_earlier_connection(broker):
    first = broker.connect("p1", client_id="one")
    assert broker.connect("p1", client_id="two").admitted
    assert first.dropped.wait(PATIENCE_S)


def test_a_will_cannot_pose_as_the_coordinator(broker):
    eyes = broker.connect("eyes").subscribe("#")
    own = "meek/v1/default/phones/p1/presence"
    for will in ("meek/v1/default/coordinator", own):
        leaver = broker.connect("p1", will=will)
        broker.connect("p1")
        assert leaver.dropped.wait(PATIENCE_S)
    assert eyes.catch_up().heard == [(own, b"will")]


def test_a_removed_or_reset_account_is_cut_off_by_a_reload_and_others_stay(deployment):
    deployment.provision("add", "phone", "p2", "p3")
    deployment.reload()
    logins = {name: (name, deployment.password(name)) for name in ("p1", "p2")}
    gone = [deployment.connect("p1"), deployment.connect("p2", wss=True)]
    kept = [deployment.connect("p3"), deployment.connect("default")]
    deployment.provision("remove", "p1")
    deployment.provision("reset", "p2")
    deployment.reload()
    assert all(link.dropped.wait(PATIENCE_S) for link in gone)
    assert not any(link.catch_up().dropped.is_set() for link in kept)
    assert not any(deployment.connect(None, login=login).admitted for login in logins.values())
    assert deployment.connect("p2").admitted


def test_a_site_from_before_the_newer_topics_gains_them_by_init_and_a_reload(deployment):
    acl = deployment.site / "broker/acl"
    newer = re.compile(r".*/(tasks/(amend|options|list|explain)|fleet|roads)/.*\n")
    acl.write_text(newer.sub("", acl.read_text()))
    deployment.process.stop()
    deployment.start()
    amend = "meek/v1/default/tasks/amend/desk"
    desk, coordinator = deployment.connect("desk"), deployment.connect("default").subscribe(amend)
    desk.send(amend, "before")
    assert coordinator.catch_up().heard == []

    deployment.provision("init")
    deployment.process.popen.send_signal(signal.SIGHUP)
    wait_for(lambda: desk.send(amend, "after") or coordinator.catch_up().heard, "the new rules")
    assert not desk.dropped.is_set()


def test_renewed_certificates_need_no_change_on_a_phone(deployment):
    trusting = deployment.context()
    before = deployment.connect("p1").client.socket().getpeercert()["serialNumber"]
    deployment.provision("renew")
    deployment.process.stop()
    deployment.start()
    phone = deployment.connect("p1", context=trusting)
    assert phone.admitted and phone.client.socket().getpeercert()["serialNumber"] != before
    assert deployment.connect("default").admitted


def test_replacing_the_coordinators_authority_shuts_out_a_leaked_key(deployment):
    leaked = deployment.context("default")
    for path in deployment.site.glob("authority/coordinators.*"):
        path.unlink()
    deployment.provision("renew")
    deployment.process.stop()
    deployment.start()
    assert not deployment.connect("default", context=leaked).admitted
    assert deployment.connect("default").admitted
