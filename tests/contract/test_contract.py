import json
import subprocess
import time

import pytest

from meek.coordinator.dispatch.inputs import MODELS
from meek.protocol import contract
from meek.protocol.clock import moment
from meek.protocol.decode import BadMessage, decode
from meek.protocol.operations import OPERATIONS
from meek.protocol.topics import Topics
from tests.support.peer import HOME

TASK = {"id": "t1", **HOME, "duration_s": 600, "start_within_s": 900}
SOON = moment(time.time() + 3600).isoformat()
STATE = {**HOME, "capabilities": ["medic"], "max_speed_kmh": 30}
LATER = "2099-01-05T09:00:00+01:00"


def test_the_published_files_are_not_stale(root):
    folder = root / "contract"
    published = {p.relative_to(folder).as_posix(): p.read_text() for p in folder.rglob("*.json")}
    assert published == contract.files(), "run `python -m meek.protocol.contract contract`"


def test_every_field_is_described():
    def bare(schema):
        for name, field in schema.get("properties", {}).items():
            yield from [name] * ("description" not in field)
            yield from bare(field.get("items", field))

    schemas = contract.asyncapi()["components"]["schemas"]
    assert [(name, field) for name in schemas for field in bare(schemas[name])] == []


def test_asyncapis_own_parser_accepts_the_document_and_refuses_a_broken_one(node, root, tmp_path):
    broken = contract.asyncapi()
    broken["operations"]["submit"]["action"] = "publish"
    (tmp_path / "broken.json").write_text(json.dumps(broken))
    command = [node, root / "examples/check-contract.js"]

    good = subprocess.run(command, capture_output=True, text=True)
    bad = subprocess.run([*command, tmp_path / "broken.json"], capture_output=True, text=True)

    assert (good.returncode, good.stdout, good.stderr) == (0, "valid: 23 channels\n", "")
    assert bad.returncode == 1
    assert "operations.submit" in bad.stderr


@pytest.mark.parametrize(
    ("channel", "data", "valid"),
    [
        ("submit", TASK, True),
        ("submit", {**TASK, "request": 7, "note": None, "finish_by": None}, True),
        ("submit", {**TASK, "start_within_s": None, "finish_by": LATER}, True),
        ("submit", {**TASK, "finish_by": LATER}, False),
        ("submit", {**TASK, "start_within_s": None}, False),
        ("submit", {**TASK, "require": ["medic"]}, False),
        ("submit", {**TASK, "requires": [" "]}, False),
        ("submit", {**TASK, "requires": ["x" * 65]}, False),
        ("submit", {**TASK, "requires": None}, False),
        ("submit", {**TASK, "lat": "47"}, False),
        ("submit", {**TASK, "lat": 91}, False),
        ("submit", {**TASK, "id": "a/b"}, False),
        ("submit", {**TASK, "not_before": "2099-01-05T09:00:00"}, False),
        ("submit", {**TASK, "priority": "emergency", "team": [{"requires": ["medic"]}, {}]}, True),
        ("submit", {**TASK, "priority": "high"}, False),
        ("submit", {**TASK, "team": [{"lat": 1}]}, False),
        ("submit", {**TASK, "team": [{}] * 33}, False),
        ("amend", {"id": "t1", "priority": None, "note": ""}, True),
        ("list", {"state": "open", "limit": 501}, False),
        ("duty", {"phone": "p1"}, False),
        ("progress", {"task": "t1", "event": "extend", "remaining_s": 60}, True),
        ("cancel", {"id": "t1", "phone": "p1"}, False),
        ("move", {"id": "t1", "phone": "p1"}, True),
        ("state", {**STATE, "battery": 80}, True),
        ("state", {**STATE, "max_speed_kmh": 0}, False),
        ("presence", {"online": 1}, False),
        ("progress", {"task": "t1", "event": "done"}, True),
        ("progress", {"task": "t1", "event": "finished"}, False),
    ],
)
def test_the_schemas_agree_with_the_coordinator(validator, channel, data, valid):
    try:
        accepted = bool(decode(MODELS[channel], json.dumps(data).encode()))
    except BadMessage:
        accepted = False
    (message,) = contract.asyncapi()["channels"][channel]["messages"]
    assert (validator(message).is_valid(data), accepted) == (valid, valid)


def test_a_live_coordinators_traffic_fits_every_channel(mosquitto, serve, connect, check_traffic):
    peer = connect(mosquitto)
    serve(mosquitto, "--supervisor", "desk")
    peer.enrol("p1")
    peer.enrol("p2")
    peer.send("phones/p1/presence", {"online": True, "connection": "c1"}, retain=True)

    replies = [
        peer.ask("quote", TASK),
        peer.submit("t1", note="side door"),
        peer.ask("amend", {"id": "t1", "priority": "urgent"}),
        peer.ask("options", {"id": "t1"}),
        peer.ask("explain", {"id": "t1"}),
        peer.submit("team", team=[{}, {"duration_s": 60}], together=True, flexible=True),
        peer.ask("list", {"state": "open"}),
        peer.ask("cancel", {"id": "team"}),
        ask_beside_tasks(peer, "duty", {"phone": "p1", "on_duty": True, "until": SOON}),
        ask_beside_tasks(peer, "close", {"id": "bridge", **HOME, "radius_m": 50}),
        ask_beside_tasks(peer, "open", {"id": "bridge"}),
        peer.ask("move", {"id": "t1"}),
        peer.ask("get", {"id": "t1"}),
        peer.ask("complete", {"id": "t1"}),
        peer.submit("t2", lat=48.5, start_within_s=120),
        peer.submit("t3"),
        peer.ask("cancel", {"id": "t3"}),
        peer.ask("cancel", {"id": "unknown"}),
    ]
    phone = peer.submit("t4")["phone"]
    peer.send(f"phones/{phone}/progress", {"task": "t4", "event": "declined"})
    peer.status("t4", reason="declined")
    peer.send("coordinator/ping", {})
    peer.expect("coordinator/heartbeat")

    assert len({reply["outcome"] for reply in replies}) == 10
    # With no map there are no closures, and alerts come from the responders' service.
    channels = contract.asyncapi()["channels"].keys() - {"closures", "alerts"}
    assert check_traffic(peer) == channels >= set(OPERATIONS)

    retained = {seen.topic for seen in connect_and_drain(connect, mosquitto) if seen.retained}
    kinds = {t.split("/")[1] if t.startswith("tasks") else t.split("/")[-1] for t in retained}
    operations = contract.asyncapi()["operations"].items()
    assert kinds == {name for name, o in operations if o["bindings"]["mqtt"]["retain"]} & channels


def ask_beside_tasks(peer, op, data):
    topics = Topics()
    peer.send(topics.request(op, "desk").removeprefix(topics.prefix), {**data, "request": op})
    return peer.expect("tasks/reply/desk", request=op)


def connect_and_drain(connect, broker):
    peer = connect(broker)
    peer.ask("get", {"id": "t1"})
    return peer.seen
