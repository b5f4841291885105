import json
import re
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def root():
    return ROOT


@pytest.fixture
def node():
    if not shutil.which("node") or not (ROOT / "examples/node_modules").is_dir():
        pytest.skip("needs Node.js, and `npm ci --prefix examples`")
    return shutil.which("node")


@pytest.fixture
def validator():
    jsonschema = pytest.importorskip("jsonschema")
    pytest.importorskip("rfc3339_validator")  # without it, any string passes as a time

    def of(name):
        schema = json.loads((ROOT / f"contract/schemas/{name}.json").read_text())
        jsonschema.Draft7Validator.check_schema(schema)
        return jsonschema.Draft7Validator(schema, format_checker=jsonschema.FormatChecker())

    return of


@pytest.fixture
def check_traffic(validator):
    """Hold all that a peer heard against the published files. Return the channels it was on."""
    channels = json.loads((ROOT / "contract/asyncapi.json").read_text())["channels"]
    patterns = {name: re.sub(r"\{\w+\}", "[^/]+", c["address"]) for name, c in channels.items()}

    def check(peer):
        used = set()
        for topic, data, _ in list(peer.seen):
            if topic != "coordinator/ping":
                (name,) = (n for n, p in patterns.items() if re.fullmatch(p, peer.prefix + topic))
                (message,) = channels[name]["messages"]
                schema = validator(message)
                schema.validate(data)
                assert data.keys() <= schema.schema["properties"].keys()
                used.add(name)
        return used

    return check
