"""The monitor finds events and trades that are repeated or missing."""

import json

import pytest

from rueda_monitor.numbering import Numbering


@pytest.mark.parametrize(
    ("events", "found"),
    [
        ([(1, "20260415-X-1-1"), (2, "20260415-Y-1-1"), (3, "20260416-X-1-1")], []),
        ([(1, "20260415-X-1-1"), (1, "20260415-X-1-1")], ["seq 1 came again", "trade 20260415-X-1-1 came again"]),
        ([(1, "20260415-X-1-1"), (2, "20260415-X-1-3")], ["trade 20260415-X-1-2 never came"]),
        ([(4, "20260415-X-1-1")], ["seq 1 and the 2 after it never came"]),
    ],
)
def test_breaks_in_the_numbering(events, found):
    numbering = Numbering(has_trades=True, from_start=True)
    values = [json.dumps({"type": "trade", "seq": seq, "trade_id": name}).encode() for seq, name in events]
    in_order = [seq for seq, _ in events] == list(range(1, len(events) + 1))
    assert Numbering(has_trades=False, from_start=True).pass_if_in_order(values) == in_order
    assert [each.text for value in values for each in numbering.check(value)] == found
