"""Candles of the real matcher's trades agree with a count that is made from nothing."""

import random
from collections import defaultdict
from datetime import date
from decimal import Decimal

import pytest
from msgspec import json

from rueda_schemas import Annulment, Trade
from rueda_statistics.batches import Batch
from tests.support.scenario import Scenario, instrument, write_venue


@pytest.fixture
def floor(tmp_path):
    listed = instrument("GGAL", "leader", 100) + instrument("GGAL-1", "leader", 100)
    return Scenario(write_venue(tmp_path, "byma", listed, "partitions = 1")).at("11:00")


class Service:
    """The service without Kafka: `shown` is the latest candle of each minute, and `figures` of each book's day."""

    def __init__(self, floor):
        self.log = [event for _, event in floor.log if isinstance(event, Trade | Annulment)]
        self.table, self.shown, self.figures = {}, {}, {}

    async def reread(self, containing, day, last):
        for event in self.log[: last + 1]:
            if event.at.date() >= day and containing in json.encode(event):
                yield event

    async def take(self, start=0, end=None, stored=True):
        batch = Batch(self.table, self.reread)
        for offset, event in list(enumerate(self.log))[start:end]:
            await batch.apply(event, offset)
        for candle in batch.candles():
            self.shown[candle.symbol, candle.start] = prices_of(candle)
            self.figures[candle.symbol, candle.start.date()] = candle.day
        if stored:
            self.table |= batch.tallies()
        return batch.candles()


def prices_of(candle):
    return candle.open, candle.high, candle.low, candle.close, candle.volume


def expected(log):
    void = {event.trade_id for event in log if isinstance(event, Annulment)}
    minutes = defaultdict(list)
    for trade in log:
        if isinstance(trade, Trade):
            minutes[trade.symbol, trade.at.replace(second=0, microsecond=0)] += [trade] * (trade.trade_id not in void)
    candles = {}
    for minute, trades in minutes.items():
        prices = [trade.price for trade in trades] or [None]
        candles[minute] = (prices[0], max(prices), min(prices), prices[-1], sum(trade.quantity for trade in trades))
    return candles


def annul(floor, trade, id):
    asked = {"symbol": trade.symbol, "id": id}
    floor.send("S1", "annul", **asked, trade_id=trade.trade_id, ground="breach", reason="a test")
    assert floor.send("G1", "consent", symbol=trade.symbol, requester="S1", request=id).status == "accepted"


async def test_a_minute_and_the_day(floor):
    for clock, quantity, price in (
        ("11:00:01", 10, 100),
        ("11:00:20", 30, 102),
        ("11:00:59", 10, 99),
        ("11:01", 50, 101),
    ):
        floor.at(clock).trade(quantity, price)
    first, second = await Service(floor).take()
    assert (f"{first.start:%H:%M:%S}", *prices_of(first), first.trades) == ("11:00:00", 100, 102, 99, 99, 50, 3)
    day = second.day
    assert (day.open, day.high, day.low, day.last, day.volume, day.trades) == (100, 102, 99, 101, 100, 4)
    assert (day.amount, day.average) == (Decimal(10100), Decimal(101))


async def test_an_annulment_takes_back_a_high_and_can_empty_a_minute(floor):
    floor.trade(10, 100)
    floor.trade(10, 102)
    floor.at("11:05").trade(7, 101)
    annul(floor, floor.events(Trade)[1], "a")
    annul(floor, floor.events(Trade)[2], "b")
    service = Service(floor)
    await service.take()
    assert list(service.shown.values()) == [(100, 100, 100, 100, 10), (None, None, None, None, 0)]
    [day] = service.figures.values()
    assert (day.high, day.last, day.volume) == (100, 100, 10)


async def test_annulling_yesterdays_trade_leaves_today_alone(floor):
    floor.trade(10, 100)
    floor.trade(20, 101)
    floor.at("11:00", date(2026, 4, 16)).trade(5, 102)
    annul(floor, floor.events(Trade)[1], "a")
    floor.trade(1, 102)
    service = Service(floor)
    await service.take()
    assert service.shown == expected(service.log)
    assert [day.volume for day in service.figures.values()] == [10, 6]


@pytest.mark.parametrize("seed", range(12))
async def test_batches_repeats_and_lost_tallies_change_nothing(floor, seed):
    chance = random.Random(seed)
    valid = []
    for second in sorted(chance.sample(range(600), 60)):
        floor.at(f"11:{second // 60:02}:{second % 60:02}")
        floor.trade(chance.randint(1, 99), chance.choice([99, 100, 101]), symbol=chance.choice(["GGAL", "GGAL-1"]))
        valid.append(floor.events(Trade)[-1])
        if chance.random() < 0.15:
            annul(floor, valid.pop(chance.randrange(len(valid))), str(second))
    service, reached = Service(floor), 0
    while reached < len(service.log):
        start, reached = chance.choice([reached, chance.randint(0, reached)]), reached + chance.randint(1, 12)
        await service.take(start, reached, stored=chance.random() < 0.7)
    assert service.shown == expected(service.log)
    for (symbol, _), day in service.figures.items():
        official = floor.at("11:11").depth(symbol).statistics
        for figure in ("open", "high", "low", "last", "volume", "amount", "trades"):
            assert getattr(day, figure) == getattr(official, figure)
