"""The published contract, generated from the messages: `python -m meek.protocol.contract DIR`."""

import json
import sys
from pathlib import Path
from typing import Any, NamedTuple

from meek.protocol import messages
from meek.protocol.operations import OPERATIONS
from meek.protocol.topics import NAME_PATTERN, Topics

Json = dict[str, Any]

# Draft 7 is what AsyncAPI's own schemas extend, and what most validators read by default.
_DIALECT = "http://json-schema.org/draft-07/schema#"
_PARAMETERS = {
    "region": "The region, which has one coordinator.",
    "client": "The sender's name.",
    "task": "The task's id.",
    "phone": "The phone's id.",
    "service": "The name of a service that alerts responders.",
}
_ABOUT = f"""\
Meek's coordinator books emergency responders' phones for tasks. Operations are named from its \
side: a client or a phone publishes what it receives, and subscribes to what it sends.

MQTT 3.1.1 or 5, with one UTF-8 JSON object in each message. Ids and names are `{NAME_PATTERN}`.

A request with an unknown field is refused. Everywhere else, ignore unknown fields and tolerate \
new outcomes, reasons and states. Only a reply proves delivery: send a request again until it is \
answered.

Times are on the region's clock, which the `coordinator` channel gives. In a real deployment it is \
simply the time.

To be a phone, set a retained will on `presence`, publish `presence` and `state`, subscribe to \
`assignments`, and publish `progress` for each entry: `confirmed` or `declined` if its state says \
`confirms`, then `started`, then `done`."""


class _Channel(NamedTuple):
    name: str
    topic: str
    message: str
    action: str
    summary: str
    retain: bool = False
    qos: int = 1


def _channels() -> list[_Channel]:
    topics, client, phone = Topics(), "{client}", "{phone}"
    requests = []
    for name, op in OPERATIONS.items():
        summary = f"For supervisors: {op.summary}" if op.supervisors else op.summary
        topic = topics.request(name, client)
        requests.append(_Channel(name, topic, op.message, "receive", summary))
    return [
        *requests,
        _Channel("reply", topics.reply(client), "reply", "send", "The answer to each request."),
        _Channel(
            "status",
            topics.status(client, "{task}"),
            "status",
            "send",
            "Each change in a task. An empty message clears a long-finished one.",
            retain=True,
        ),
        _Channel(
            "state",
            topics.state(phone),
            "state",
            "receive",
            "Send it as the phone moves, and at least every half hour. An empty one retires it.",
            retain=True,
        ),
        _Channel(
            "presence",
            topics.presence(phone),
            "presence",
            "receive",
            "Send it on connecting, and as the will. With none, or an empty one, it is online.",
            retain=True,
        ),
        _Channel(
            "progress",
            topics.progress(phone),
            "progress",
            "receive",
            "Send it again while the plan's entry shows an earlier `state`.",
        ),
        _Channel(
            "assignments",
            topics.assignments(phone),
            "assignments",
            "send",
            "The whole plan. Stop if an entry disappears. An empty message clears a retired phone.",
            retain=True,
        ),
        _Channel(
            "closures",
            topics.closures,
            "closures",
            "send",
            "The closures in force, where the coordinator has a map. Everyone may read it.",
            retain=True,
        ),
        _Channel(
            "alerts",
            topics.alerts("{service}"),
            "alerts",
            "send",
            "From `meek responders`, and its will: the alerts that are not getting through.",
            retain=True,
        ),
        _Channel(
            "coordinator",
            topics.coordinator,
            "coordinator",
            "send",
            "Its presence and clock. Everyone may read it.",
            retain=True,
        ),
        _Channel(
            "heartbeat", topics.heartbeat, "coordinator", "send", "Every ten real seconds.", qos=0
        ),
    ]


def schema(model: type[messages.Message]) -> Json:
    """With nothing left to look up, so that each file stands alone."""
    whole = model.model_json_schema()
    return _plain(whole, whole.pop("$defs", {}))


def _plain(node: Json, definitions: Json) -> Json:
    node = dict(node)
    if reference := node.pop("$ref", None):
        node = {**definitions[reference.rpartition("/")[2]], **node}
    # The wire's unions are of different types, whose keywords cannot clash.
    if options := [_plain(option, definitions) for option in node.pop("anyOf", ())]:
        merged = {key: value for option in options for key, value in option.items()}
        node = {**merged, **node, "type": [option["type"] for option in options]}
        if "enum" in node and "null" in node["type"]:
            node["enum"] = [*node["enum"], None]
    if "items" in node:
        node["items"] = _plain(node["items"], definitions)
    if "properties" in node:
        node["properties"] = {k: _plain(v, definitions) for k, v in node["properties"].items()}
    else:
        node.pop("title", None)
    return {key: value for key, value in sorted(node.items()) if value is not None}


def asyncapi() -> Json:
    channels = _channels()
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "Meek",
            "version": "1",
            "description": _ABOUT,
            "license": {"name": "MIT"},
        },
        "defaultContentType": "application/json",
        "servers": {
            "local": {"host": "127.0.0.1:1883", "protocol": "mqtt", "summary": "`meek broker`"}
        },
        "channels": {channel.name: _channel(channel) for channel in channels},
        "operations": {channel.name: _operation(channel) for channel in channels},
        "components": {
            "messages": {
                name: {"name": name, "payload": _ref(f"components/schemas/{name}")}
                for name in messages.MODELS
            },
            "parameters": {
                name: {"description": text, **({"default": "default"} if name == "region" else {})}
                for name, text in _PARAMETERS.items()
            },
            "schemas": {name: schema(model) for name, model in messages.MODELS.items()},
        },
    }


def _channel(channel: _Channel) -> Json:
    address = "meek/v1/{region}/" + channel.topic.removeprefix(Topics().prefix)
    names = [name for name in _PARAMETERS if f"{{{name}}}" in address]
    return {
        "address": address,
        "summary": channel.summary,
        "parameters": {name: _ref(f"components/parameters/{name}") for name in names},
        "messages": {channel.message: _ref(f"components/messages/{channel.message}")},
    }


def _operation(channel: _Channel) -> Json:
    asks = issubclass(messages.MODELS[channel.message], messages.Question)
    return {
        "action": channel.action,
        "channel": _ref(f"channels/{channel.name}"),
        **({"reply": {"channel": _ref("channels/reply")}} if asks else {}),
        "bindings": {
            "mqtt": {"qos": channel.qos, "retain": channel.retain, "bindingVersion": "0.2.0"}
        },
    }


def _ref(path: str) -> Json:
    return {"$ref": f"#/{path}"}


def files() -> dict[str, str]:
    """The text of each file, by its path in the contract's folder."""
    documents = {"asyncapi.json": asyncapi()}
    for name, model in messages.MODELS.items():
        documents[f"schemas/{name}.json"] = {"$schema": _DIALECT, **schema(model)}
    return {path: json.dumps(document, indent=2) + "\n" for path, document in documents.items()}


def write(folder: Path) -> None:
    for name, text in files().items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, newline="\n")


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
        sys.exit("usage: python -m meek.protocol.contract DIR")
    write(Path(sys.argv[1]))
