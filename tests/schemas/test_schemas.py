"""The AsyncAPI document matches the messages, and readers pass over what a later release adds."""

import ast
import json
from pathlib import Path

import msgspec
import pytest
from jsonschema import Draft202012Validator

from rueda import Simulator, load_venue
from rueda_schemas import asyncapi, decode_event
from tests.support.random_days import random_days, random_venue

DOCUMENT = Path(__file__).parents[2] / "schemas" / "asyncapi.json"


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


def test_no_field_hides_its_own_type_from_python_3_14():
    """It evaluates `date: date` late, and then finds the field. The future import keeps the module's name first."""
    root = DOCUMENT.parents[1]
    for path in (each for folder in ("rueda", "libs", "schemas", "services") for each in (root / folder).rglob("*.py")):
        text = path.read_text(encoding="utf-8")
        for kind in (node for node in ast.parse(text).body if isinstance(node, ast.ClassDef) and node.bases):
            fields = [node for node in kind.body if isinstance(node, ast.AnnAssign)]
            types = {node.id for each in fields for node in ast.walk(each.annotation) if isinstance(node, ast.Name)}
            hidden = types & {each.target.id for each in fields}
            assert not hidden or "from __future__ import annotations" in text, (path, kind.name)
