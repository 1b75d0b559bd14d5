"""A successor recovers from every cut of a small direct write, which leaves each partition a prefix of its records.

`tests/bus/test_recovery.py` has a few of these cuts on a real broker.
"""

from collections import defaultdict
from datetime import timedelta
from itertools import chain, product
from random import Random
from types import SimpleNamespace

import pytest
from aiokafka import TopicPartition
from msgspec import json

from rueda import load_venue
from rueda.services import SERVICES
from rueda_base.errors import StateError
from rueda_bus.comparison import Comparison, require_all_given
from rueda_bus.worker import Outputs
from rueda_gateway.direct import CutWrite, are_direct
from rueda_gateway.machine import Gateway
from tests.support.live import MORNING
from tests.support.scenario import instrument, write_venue

SYMBOLS = "".join(instrument(symbol, "leader", 1000, f"partition = {n}") for n, symbol in enumerate("XYZ"))
SECOND = timedelta(seconds=1)


def order(name, symbol, side="buy", quantity=10):
    fields = {"symbol": symbol, "account": name, "side": side, "quantity": quantity, "price": 1000}
    return json.encode({"type": "new", "id": name} | fields)


def by_partition(messages):
    outputs = Outputs(messages).by_stream
    return {TopicPartition(stream.topic, stream.partition): values for stream, values in outputs.items()}


def cuts(write):
    for lengths in product(*(range(len(values) + 1) for values in write.values())):
        yield {where: values[:length] for (where, values), length in zip(write.items(), lengths, strict=True)}


def joined(*writes):
    log = defaultdict(list)
    for write in writes:
        for where, values in write.items():
            log[where] += values
    return log


def open_gateway(folder, settings=""):
    venue = load_venue(write_venue(folder, "byma", SYMBOLS, f"partitions = 3\n{settings}"))
    gateway = Gateway(venue, lambda: "seed")
    gateway.set_time(venue.local(MORNING))
    return gateway


class Crash:
    """Members' orders, which arrive a millisecond apart and are named by their turn, and gateways that take them."""

    def __init__(self, gateway, arrivals):
        self.venue, self.state = gateway.context.venue, gateway.dump()
        self.first_position = gateway.memo(), {}
        self.arrivals, self.inboxes = [], defaultdict(list)
        for turn, (member, symbol) in enumerate(arrivals):
            inbox = self.inboxes[member]
            inbox.append(SimpleNamespace(timestamp=turn + 1, offset=len(inbox), value=order(str(turn), symbol)))
            self.arrivals.append((member, inbox[-1]))

    def recover(self, position, log, now_ms=0):
        memo, inputs = position
        gateway = Gateway(self.venue, lambda: "seed", self.state, memo)
        write = CutWrite(gateway, inputs, chain(*log.values()))
        for lane in write.lanes if write.may_have_holes else ():
            for record in self.inboxes[lane.sender][lane.next_offset :]:
                if not write.is_filled(lane):
                    lane.receive([record])
        return gateway, write.finish(now_ms)

    def step(self, gateway, inputs, up_to=None):
        """An ordinary step, with a tick. Gives its write and its position."""
        stored_at, inputs = gateway.context.now, dict(inputs)
        gateway.set_time(stored_at + SECOND)
        gateway.tick(routed=False)
        for member, record in self.arrivals[:up_to]:
            if record.offset >= inputs.get(f"orders.{member}:0", 0):
                gateway.receive(member, False, record.offset, record.value)
                inputs[f"orders.{member}:0"] = record.offset + 1
        messages = gateway.outbox.take()
        assert are_direct(messages, stored_at - SECOND)
        return by_partition(messages), (gateway.memo(), inputs)

    def require_whole(self, log):
        for number, symbol in enumerate("XYZ"):
            entries = [json.decode(value) for value in log[TopicPartition("orders", number)]]
            sent = [json.decode(record.value) for _, record in self.arrivals]
            forwarded = [entry["command"]["id"] for entry in entries if "command" in entry]
            assert forwarded == [command["id"] for command in sent if command["symbol"] == symbol]
            assert [entry["at"] for entry in entries] == sorted(entry["at"] for entry in entries)


def drawn(seed):
    random = Random(seed)
    return [(random.choice(("M1", "M2", "M3")), random.choice("XY")) for _ in range(6)]


# After a first order, which has a write of its own. In the second, M2 and M3 can have nothing at all on the log.
WRITES = [
    [("M3", "X"), ("M1", "Y"), ("M2", "Y"), ("M1", "Y"), ("M2", "Y"), ("M1", "X"), ("M2", "X")],
    [("M1", "X"), ("M2", "Y"), ("M1", "Y"), ("M3", "Z"), ("M1", "Z"), ("M1", "X")],
    *map(drawn, range(2)),
]


@pytest.mark.parametrize("arrivals", WRITES)
def test_each_order_is_forwarded_once_and_in_order_of_arrival_after_any_cut_and_any_second_one(tmp_path, arrivals):
    crash = Crash(open_gateway(tmp_path), arrivals)
    gateway, inputs = crash.recover(crash.first_position, {})
    whole, position_between = crash.step(gateway, inputs, up_to=1)
    write, last_position = crash.step(gateway, position_between[1])
    crashes = [*product((crash.first_position, position_between), cuts(write)), (last_position, write)]
    mended = 0
    for position, cut in crashes:
        log = joined(whole, cut)
        successor, inputs = crash.recover(position, log)
        mending = by_partition(successor.outbox.take())
        mended += bool(mending)
        crash.require_whole(joined(log, mending, crash.step(successor, inputs)[0]))
        for second_cut in cuts(mending) if mending else ():
            second_log = joined(log, second_cut)
            crash.require_whole(joined(second_log, crash.step(*crash.recover(position, second_log))[0]))
    assert mended


def forwarded_after_a_cut(crash, now_ms=0):
    """The write reaches X alone."""
    write, _ = crash.step(*crash.recover(crash.first_position, {}))
    successor, inputs = crash.recover(crash.first_position, {"X": write[TopicPartition("orders", 0)]}, now_ms)
    return [(entry.command.id, entry.refusal and entry.refusal.reason) for _, entry in successor.outbox.take()], inputs


def test_an_order_that_a_cut_left_out_can_be_too_late(tmp_path):
    crash = Crash(open_gateway(tmp_path), [("M2", "Y"), ("M1", "Y"), ("M1", "Y"), ("M1", "X")])
    forwarded, _ = forwarded_after_a_cut(crash, now_ms=60_003)
    assert forwarded == [("0", "too_late"), ("1", "too_late"), ("2", None)]


def test_a_backlog_does_not_get_past_its_throttle_in_a_recovery(tmp_path):
    gateway = open_gateway(tmp_path, "limits = { commands_per_second = 2 }")
    forwarded, inputs = forwarded_after_a_cut(Crash(gateway, [*[("M2", "Y")] * 5, ("M1", "Y"), ("M1", "X")]))
    assert [name for name, _ in forwarded] == ["0", "1", "5"]
    assert inputs == {"orders.M1:0": 2, "orders.M2:0": 2}


def matcher_writes(folder, second_quantity=10):
    """What a matcher writes for the opening, for two offers, and for a bid that takes both."""
    gateway, matcher = open_gateway(folder), SERVICES["matcher"].create(0, None)
    gateway.tick()
    commands = [
        [],
        [("M1", order("a", "X", "sell")), ("M2", order("b", "X", "sell", second_quantity))],
        [("M3", order("c", "X", "buy", 20))],
    ]
    for step in commands:
        for member, value in step:
            gateway.receive(member, False, 0, value)
        for stream, entry in gateway.outbox.take():
            if (stream.topic, stream.partition) == ("orders", 0):
                matcher.apply(entry)
        yield by_partition(matcher.outbox.take())


def take_over(log, before_position, after_position):
    """Gives what a successor adds to the log, if its machine gives those writes."""
    comparisons = {where: Comparison(where, 0, log[where]) for where in joined(log, *before_position, *after_position)}
    for where, events in joined(*before_position).items():
        comparisons[where].add_given(events)
    for comparison in comparisons.values():
        comparison.require_no_gap()
    written = {where: comparison.remainder() for where, comparison in comparisons.items()}
    for where, events in joined(*after_position).items():
        comparisons[where].add_given(events)
    require_all_given(comparisons.values())
    return [{where: written[where].pass_over(events) for where, events in write.items()} for write in after_position]


def test_each_event_is_written_once_after_any_cut(tmp_path):
    writes = opening, offers, bid = list(matcher_writes(tmp_path))
    assert {where.topic for where in bid} >= {"trades", "reports.M1", "reports.M2", "reports.M3"}
    for stored, cut in [*product((0, 1, 2), cuts(bid)), (3, bid)]:
        log = joined(opening, offers, cut)
        assert joined(log, *take_over(log, writes[:stored], writes[stored:])) == joined(*writes)


def test_a_successor_that_differs_stops_after_any_cut_that_shows_it(tmp_path):
    opening, offers, bid = matcher_writes(tmp_path)
    *_, other_bid = matcher_writes(tmp_path, second_quantity=9)
    outcomes = set()
    for cut in cuts(bid):
        is_true_of_both = all(other_bid[where][: len(values)] == values for where, values in cut.items())
        outcomes.add(is_true_of_both)
        log = joined(opening, offers, cut)
        if is_true_of_both:
            assert joined(cut, *take_over(log, [opening, offers], [other_bid])) == other_bid
        else:
            with pytest.raises(StateError, match="differs at seq"):
                take_over(log, [opening, offers], [other_bid])
    assert outcomes == {False, True}


LOGGED = {"type": "report", "seq": 1, "text": "old words", "fill": {"quantity": 5}, "levels": [{"size": 1}]}


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"text": "new words"}, None),
        ({"added": 1, "fill": {"quantity": 5, "added": 1}, "levels": [{"size": 1, "added": 1}]}, None),
        ({"fill": {"quantity": 6}}, 'the log has fill {"quantity":5} and this process gives {"quantity":6}'),
        ({"fill": {}}, "the log has fill"),
        ({"levels": [{"size": 1}, {"size": 2}]}, "the log has levels"),
        ({"type": "trade"}, "the log has type"),
    ],
)
def test_only_wording_and_added_fields_may_differ(change, complaint):
    comparison = Comparison(TopicPartition("reports.M1", 3), 0, [json.encode(LOGGED)])
    if complaint is None:
        assert comparison.pass_over([json.encode(LOGGED | change)]) == []
    else:
        with pytest.raises(StateError, match=f"reports.M1 partition 3 differs at seq 1, where {complaint}"):
            comparison.pass_over([json.encode(LOGGED | change)])


def test_repeats_and_junk_on_the_log_are_passed_over_and_a_hole_is_not():
    where, events = TopicPartition("trades", 0), [json.encode({"seq": seq}) for seq in (1, 2, 3, 4)]
    one, two, three, four = events
    assert Comparison(where, 0, [one, two, b"\xff", one, b"", three, two]).pass_over(events) == [four]
    with pytest.raises(StateError, match="trades partition 0 lacks the event with seq 2"):
        Comparison(where, 0, [one, three]).pass_over(events)
