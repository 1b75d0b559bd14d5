import json
from pathlib import Path

import msgspec
import pytest
from jsonschema import Draft202012Validator

from rueda import Simulator, load_venue
from rueda_schemas import asyncapi, decode_event
from tests.support.random_days import random_days, random_venue

DOCUMENT = Path(__file__).parents[1] / "schemas" / "asyncapi.json"


def test_the_asyncapi_document_has_not_drifted():
    assert DOCUMENT.read_text(encoding="utf-8") == asyncapi.render(), "run `make schemas`"


@pytest.mark.parametrize("rulebook", ["byma", "bvm"])
def test_real_events_fit_the_document_and_read_back(tmp_path, rulebook):
    components = json.loads(DOCUMENT.read_text(encoding="utf-8"))["components"]
    simulator = Simulator(load_venue(random_venue(tmp_path, rulebook)))
    for at, sender, command in random_days(seed=0, days=1, per_day=200):
        simulator.advance(at)
        simulator.send(sender, command)
    events = simulator.take()
    assert len({type(event) for _, event in events}) > 8
    for topic, event in events:
        value = msgspec.json.encode(event)
        fields = json.loads(value)
        assert "topic" not in fields, "`rueda simulate --json` adds that key"
        Draft202012Validator(components["messages"][fields["type"]]["payload"] | {"components": components}).validate(
            fields
        )
        assert msgspec.json.encode(decode_event(topic, value)) == value


def test_readers_pass_over_what_a_later_release_adds():
    message = {"type": "message", "seq": 1, "at": "2026-04-15T11:00:00-03:00", "text": "hello", "by": "S1", "new": 1}
    assert decode_event("messages", json.dumps(message).encode()).text == "hello"
    assert decode_event("messages", b'{"type": "invented_later"}') is None
