"""Random days keep the venue's invariants, and partitions, resends and restarts do not change their events."""

from collections import Counter, defaultdict, deque
from datetime import timedelta
from random import Random

import pytest
from msgspec import json, to_builtins

from rueda import Simulator, load_venue
from rueda.services import SERVICES
from rueda_schemas import Depth, Report, Trade
from rueda_schemas.day_end import PartitionCount
from rueda_schemas.log import Entry
from tests.support.random_days import MEMBERS, random_days, random_venue

SEEDS = range(8)
PLACES = ("partition", "partitions", "notices_due")


def play(venue_file, script, ticks=None):
    """Gives each stream's messages, input logs included."""
    simulator = Simulator(load_venue(venue_file), keep_log=True)
    for at, sender, command in script:
        if ticks and ticks.random() < 0.3:
            simulator.advance(at - timedelta(microseconds=1))
            simulator.gateway.tick()
        simulator.advance(at)
        simulator.send(sender, command)
    simulator.advance(script[-1][0] + timedelta(days=5))
    streams = defaultdict(list)
    for stream, message in simulator.take_by_stream():
        streams[stream.topic, stream.partition].append(message)
    return streams


@pytest.fixture(scope="module", params=[(rulebook, seed) for rulebook in ("byma", "bvm") for seed in SEEDS], ids=str)
def days(request, tmp_path_factory):
    class Days:
        rulebook, seed = request.param
        folder = tmp_path_factory.mktemp("days")
        venue_file = random_venue(folder, rulebook)
        script = list(random_days(seed))
        streams = play(venue_file, script)

    return Days


def of_kind(streams, kind):
    return [(topic, each) for (topic, _), messages in streams.items() for each in messages if isinstance(each, kind)]


def without_numbers(streams, resent=False):
    """Each topic's events by symbol, less the fields that count events of other symbols."""
    shown = defaultdict(list)
    for topic, event in of_kind(streams, object):
        is_internal = isinstance(event, Entry | PartitionCount)
        if not is_internal and not (resent and getattr(event, "reason", None) == "duplicate_id"):
            fields = {k: v for k, v in to_builtins(event).items() if "seq" not in k and k not in PLACES}
            about = fields.get("symbol") or fields.get("command", {})
            shown[topic, about.get("symbol") if isinstance(about, dict) else about].append(fields)
    return {key: sorted(events, key=lambda event: event["at"]) for key, events in shown.items()}


def test_every_command_is_answered_once_and_seq_has_no_gap(days):
    answered = [(topic, report.id) for topic, report in of_kind(days.streams, Report) if report.id]
    assert sorted(answered) == sorted((f"reports.{sender}", command["id"]) for _, sender, command in days.script)
    for messages in days.streams.values():
        if not isinstance(messages[0], Entry):
            assert [event.seq for event in messages] == list(range(1, len(messages) + 1))
            assert [event.at for event in messages] == sorted(event.at for event in messages)


def test_no_stream_is_missing(days):
    by_partition = [
        (topic, n) for topic in ("orders", "trades", "session-state", "market-data", "prices") for n in (0, 1)
    ]
    answers = [
        (topic, n) for topic in ("supervision", "reports.S1", *(f"reports.{m}" for m in MEMBERS)) for n in (3, 4)
    ]
    own = [(topic, 0) for topic in ("reference-data", "messages", "supervision", "tenders", "margins")]
    assert [key for key in by_partition + answers + own if not days.streams.get(key)] == []


def test_quantity_is_conserved(days):
    traded, reported, last = Counter(), Counter(), {}
    for _, trade in of_kind(days.streams, Trade):
        traded.update({(trade.buyer.order, "buy"): trade.quantity, (trade.seller.order, "sell"): trade.quantity})
    for _, report in of_kind(days.streams, Report):
        if report.order and report.status not in ("rejected", "annulled"):
            key = (report.order, report.side)
            reported[key] += report.fill.quantity if report.fill else 0
            assert report.filled == reported[key]
            assert 0 <= report.leaves <= report.quantity - report.filled
            last[key] = report
    assert len(traded) > 50
    assert +reported == traded
    assert not any(report.leaves for report in last.values())


def test_no_book_stays_crossed_in_continuous_trading(days):
    quoted = [d for _, d in of_kind(days.streams, Depth) if d.phase == "continuous" and d.bids and d.offers]
    assert quoted
    assert all(depth.bids[0].price < depth.offers[0].price for depth in quoted)


def test_partitions_and_clock_ticks_change_nothing(days):
    random = Random(days.seed)
    other = play(random_venue(days.folder, days.rulebook, random.choice((1, 3))), days.script, ticks=random)
    assert without_numbers(other) == without_numbers(days.streams)


def test_resent_commands_change_nothing(days):
    random, script = Random(days.seed), []
    for at, sender, command in days.script:
        script.append((at, sender, command))
        if random.random() < 0.2 and (again := random.choice(script[-40:]))[0].date() == at.date():
            script.append((at, *again[1:]))
    assert without_numbers(play(days.venue_file, script), resent=True) == without_numbers(days.streams)


@pytest.mark.parametrize("name", ["matcher", "closing"])
def test_batches_and_restores_change_nothing(days, name):
    """As on Kafka, the inputs come as bytes and in any interleaving, and a crash goes back to an older snapshot."""
    service, random = SERVICES[name], Random(days.seed)
    decode = json.Decoder(service.message_type).decode
    for partition in range(2):
        inputs = [deque(map(json.encode, days.streams[topic, partition])) for topic in service.inputs]
        machine, produced = service.create(partition, None), defaultdict(list)
        snapshot, since = machine.dump(), []
        while any(inputs):
            source = random.choice(inputs)
            for _ in range(min(len(source), random.choice((1, 2, 30)))):
                if service.is_next is None or service.is_next(machine, decode(source[0])):
                    since.append(source.popleft())
                    machine.apply(decode(since[-1]))
            for stream, event in machine.outbox.take():
                produced[stream.topic, stream.partition].append(json.encode(event))
            if random.random() < 0.4:
                snapshot, since = machine.dump(), []
            if random.random() < 0.4:
                machine = service.create(partition, snapshot)
                for value in since:
                    machine.apply(decode(value))
                machine.outbox.take()
        # Every stream that it owns, so that one that it never wrote is missed too.
        own = [(topic, partition) for topic in service.outputs]
        if service.answers_from is not None:
            own += [key for key in days.streams if key[1] == service.answers_from + partition]
        assert produced
        assert produced == {key: list(map(json.encode, days.streams[key])) for key in own if days.streams.get(key)}
