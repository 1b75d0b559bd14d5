"""The AsyncAPI document, made from the structs: `python -m rueda_schemas.asyncapi > schemas/asyncapi.json`."""

import json
import re
from typing import Any

import msgspec.json

from rueda_schemas.channels import CHANNELS, tag_of

VERSION = "1"
_INTRODUCTION = (
    "One UTF-8 JSON message per Kafka record, tagged by `type`. Decimals are strings; commands may also give them "
    "as numbers. Read with isolation.level=read_committed, and ignore fields and types that you do not know."
)


def document() -> dict[str, Any]:
    """Build the AsyncAPI document. Each message's description is the docstring of its struct."""
    kinds = {tag_of(kind): kind for channel in CHANNELS for kind in channel.message_types}
    payloads, schemas = msgspec.json.schema_components(kinds.values(), ref_template="#/components/schemas/{name}")
    channels, operations = {}, {}
    for channel in CHANNELS:
        name = re.sub(r"\W+", "_", channel.address).strip("_")
        parameters = re.findall(r"{(\w+)}", channel.address)
        channels[name] = {
            "address": channel.address,
            "description": f"{channel.description} Written by {channel.writer}; read by {channel.readers}.",
            "parameters": {key: {"description": "A name from the venue file."} for key in parameters},
            "messages": {tag: {"$ref": f"#/components/messages/{tag}"} for tag in map(tag_of, channel.message_types)},
        }
        action = "receive" if channel.readers == "gateway" else "send"
        operations[f"{action}_{name}"] = {"action": action, "channel": {"$ref": f"#/channels/{name}"}}
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "Rueda", "version": VERSION, "description": _INTRODUCTION},
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
        "components": {
            "messages": {tag: {"name": tag, "payload": payload} for tag, payload in zip(kinds, payloads, strict=True)},
            "schemas": schemas,
        },
    }


def render() -> str:
    """Return the document as the text of `asyncapi.json`."""
    return json.dumps(document(), indent=1, ensure_ascii=False) + "\n"


if __name__ == "__main__":
    print(render(), end="")
