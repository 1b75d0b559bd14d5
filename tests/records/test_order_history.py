"""`rueda replay --order` gives the true reason for each thing that happened."""

from datetime import datetime
from pathlib import Path

from benchmarks.flows import write_venue
from benchmarks.programs import write_archive
from tests.support.live import json_lines, rueda

NEW = {"type": "new", "symbol": "X", "quantity": 10, "price": "2000"}
AMEND = {"type": "amend", "symbol": "X", "order": "a"}


def test_the_reasons_hold_when_everything_has_one_stamp(tmp_path):
    commands = [
        NEW | {"id": "a", "side": "buy", "account": "A"},
        AMEND | {"id": "off-tick", "price": "2000.3"},
        AMEND | {"id": "lower", "quantity": 5},
        NEW | {"id": "hits", "side": "sell", "account": "B", "quantity": 1},
        NEW | {"id": "rests", "side": "sell", "account": "B", "price": "2001"},
        AMEND | {"id": "dearer", "price": "2001"},
    ]
    day = [(datetime(2026, 4, 15, 11), command) for command in commands]
    archive = write_archive(tmp_path / "day.rueda", write_venue(tmp_path / "venue.toml", ["X"]), day)
    story = [line["text"] for line in json_lines(rueda("replay", archive, "--order", "a", "--json").stdout)]
    lowered, hit, repriced, met = (text for text in story if text.startswith(("amended", "traded")))
    assert "it kept its place" in lowered
    assert "it was first in its queue for M1's order hits" in hit
    assert "at the back of its queue" in repriced
    assert "it met M1's order rests" in met


def test_an_order_from_an_earlier_day_says_so():
    fixture = Path(__file__).with_name("format-1.rueda")
    assert "carried over" in rueda("replay", fixture, "--order", "c66").stdout
    assert "carried over" not in rueda("replay", fixture, "--order", "c219").stdout
