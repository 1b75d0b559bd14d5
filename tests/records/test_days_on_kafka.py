"""A plain producer sends two random days to real Kafka, and the records prove them afterwards."""

import asyncio
import csv
import json
from collections import Counter, defaultdict
from decimal import Decimal
from itertools import groupby
from types import SimpleNamespace

import msgspec
import pytest
from confluent_kafka import TopicPartition

from rueda.services import SERVICES
from tests.support.live import json_lines, live_venue, rueda, wait_for
from tests.support.outside import consumer, producer, read_all, read_events, send_all
from tests.support.random_days import MEMBERS, random_days, random_venue

pytestmark = pytest.mark.kafka

DAY = "2026-04-15"
REPORTS = [f"reports.{name}" for name in (*MEMBERS, "S1", "G1")]
GARBAGE = [None, b"", b"\xff\xfe", b"not json", b"[]", b"[" * 4000, b"x" * 500_000, b'{"type": "new", "id": "half"}']


@pytest.fixture(scope="module")
def played(bootstrap, tmp_path_factory):
    folder = tmp_path_factory.mktemp("day")
    script = list(random_days(seed=1))

    async def play(live):
        """Ten minutes of the script at a time. The order within them is whatever Kafka and the gateway make it."""
        async with live.client("S1") as supervisor:
            for number, (_, group) in enumerate(groupby(script, key=lambda line: f"{line[0]:%d %H%M}"[:-1])):
                lines = list(group)
                await supervisor.send({"type": "advance_clock", "id": f"t{number}", "to": f"{lines[0][0]}-03:00"})
                await asyncio.sleep(0.2)
                send_all(bootstrap, [line[1:] for line in lines])
                await supervisor.send({"type": "send_message", "id": f"m{number}", "text": "after those"})

    with live_venue(random_venue(folder, "byma"), bootstrap, clock=script[0][0].replace(hour=9)) as live:
        writer = producer(bootstrap, **{"compression.type": "zstd"})
        for value in GARBAGE:
            writer.produce("orders.M1", value)
        writer.flush(60)
        asyncio.run(play(live))
        live.advance("2026-04-17T09:00:00")
        wait_for(lambda: json_lines(live.rueda("replay", "--date", "2026-04-16", "--json").stdout)[0]["finished"])
    return SimpleNamespace(bootstrap=bootstrap, folder=folder, script=script)


@pytest.fixture(scope="module")
def archive(played):
    rueda("export", "--bootstrap", played.bootstrap, "--date", DAY, "--out", played.folder)
    return played.folder / f"{DAY}.rueda"


def trades_of_day(played):
    events = read_events(played.bootstrap, "trades")
    return [each for each in events if each["trade_id"].startswith("20260415") and each["type"] == "trade"]


def test_the_same_log_in_process_gives_the_same_events(played):
    published = read_all(played.bootstrap, "orders", *SERVICES["matcher"].outputs, "prices", "supervision", *REPORTS)
    decode = msgspec.json.Decoder(SERVICES["matcher"].message_type).decode
    computed = defaultdict(list)
    for partition in range(2):
        matcher, closing = (SERVICES[name].create(partition, None) for name in ("matcher", "closing"))
        for value in published["orders", partition]:
            matcher.apply(decode(value))
        events = matcher.outbox.take()
        for stream, event in events:
            if stream.topic in SERVICES["closing"].inputs:
                closing.apply(event)
        for stream, event in events + closing.outbox.take():
            computed[stream.topic, stream.partition].append(msgspec.json.encode(event))
    assert min(len(computed["trades", 0]), len(computed["trades", 1]), len(computed["prices", 0])) > 5
    assert computed == {key: published[key] for key in computed}


def test_every_record_is_answered_once_and_garbage_stops_nothing(played):
    reports = read_events(played.bootstrap, *REPORTS)
    unread = [each for each in reports if "offset" in each]
    assert [(each["offset"], each["reason"]) for each in unread] == [(n, "malformed") for n in range(len(GARBAGE))]
    assert unread[-1]["id"] == "half"
    answers = Counter(each["id"] for each in reports)
    assert {answers[command["id"]] for _, _, command in played.script} == {1}


def test_a_late_joiner_finds_the_latest_depth(played):
    latest = [
        e
        for e in read_events(played.bootstrap, "market-data")
        if e["type"] == "depth" and (e["symbol"], e["term"]) == ("A", 1)
    ][-1]
    assert json_lines(rueda("book", "A", "--bootstrap", played.bootstrap, "--json").stdout) == [latest]


def test_replay_proves_the_day_from_the_log_or_its_archive_and_writes_nothing(played, archive):
    def ends():
        reader = consumer(played.bootstrap, [])
        described = reader.list_topics(timeout=60).topics
        partitions = [
            TopicPartition(name, n) for name, topic in described.items() if name[0] != "_" for n in topic.partitions
        ]
        return {(each.topic, each.partition): reader.get_watermark_offsets(each, 60) for each in partitions}

    before = ends()
    [proof] = json_lines(rueda("replay", "--bootstrap", played.bootstrap, "--date", DAY, "--json").stdout)
    assert (proof["finished"], proof["trades"]) == (True, len(trades_of_day(played)))
    assert ends() == before
    assert f"digest {proof['digest']}" in rueda("replay", archive).stdout
    missing = rueda("replay", "--bootstrap", played.bootstrap, "--date", "2026-01-05", code=2)
    assert "it runs from 2026-04-15 to 2026-04-17" in missing.stderr


def test_a_days_archive_holds_that_day_alone(played):
    from rueda.records.replay.archive import Archive

    rueda("export", "--bootstrap", played.bootstrap, "--date", "2026-04-16", "--out", played.folder)
    with Archive(played.folder / "2026-04-16.rueda") as stored:
        dates = {str(event.at.date()) for _, event in stored.events(stored.streams_of("orders", "trades"))}
    assert dates == {"2026-04-16"}


def test_a_book_at_an_instant_and_an_orders_life(played, archive):
    trade = [each for each in trades_of_day(played) if each["kind"] == "continuous" and each["term"] == 1][-1]
    books = json_lines(rueda("replay", archive, "--at", trade["at"], "--symbol", trade["symbol"], "--json").stdout)
    assert (books[0]["statistics"]["last"], books[0]["reference_price"]) == (trade["price"], trade["price"])
    story = rueda("replay", archive, "--order", trade["buyer"]["order"]).stdout
    assert f"{trade['buyer']['member']} sent new" in story
    assert trade["trade_id"] in story


def test_the_reports_net_to_zero_without_annulled_trades(played):
    rueda("report", "--bootstrap", played.bootstrap, "--date", DAY, "--out", played.folder)

    def rows(name):
        with (played.folder / f"{DAY}-{name}.csv").open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file, delimiter=";"))

    # An annulment on the next day is reversed in that day's files.
    events = [each for each in read_events(played.bootstrap, "trades") if each["at"].startswith(DAY)]
    void = {each["trade_id"] for each in events if each["type"] == "annulment"}
    standing = [trade for trade in trades_of_day(played) if trade["trade_id"] not in void]
    assert sorted(row["trade_id"] for row in rows("trades")) == sorted(trade["trade_id"] for trade in standing)
    assert len(rows("boletos")) == 2 * len(standing)
    totals = {
        key: sum(Decimal(row[key].replace(",", ".")) for row in rows("obligations")) for key in ("net_cash", "paid")
    }
    assert totals == {"net_cash": 0, "paid": sum(Decimal(trade["settlement_amount"]) for trade in standing)}


def test_replay_names_an_event_that_no_service_produced(played):
    forged = json.loads(read_all(played.bootstrap, "prices")["prices", 0][-1]) | {"price": "1"}
    writer = producer(played.bootstrap)
    writer.produce("prices", json.dumps(forged).encode(), partition=0)
    writer.flush(60)
    refusal = rueda("replay", "--bootstrap", played.bootstrap, "--date", "2026-04-17", code=1).stderr
    assert "prices partition 0 differs at the day's event 1" in refusal
