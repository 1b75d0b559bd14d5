"""Accounts under random orders through a door, and balances from the venue file."""

from collections import Counter
from datetime import date, timedelta
from decimal import Decimal
from itertools import accumulate
from random import Random

import pytest

from rueda import InputError, load_venue
from rueda.testing import open_sandbox
from rueda_market.accounts.ledger import Ledger
from rueda_matcher.machine import Matcher
from rueda_schemas import Report
from rueda_schemas.balances import Balance
from tests.support.doors import Primary, as_live, name
from tests.support.scenario import Scenario, instrument, restart_gateway, write_venue

SHARES = instrument("X", "leader", 1000) + instrument("Y", "leader", 1000)
FEES = '[[fees]]\nname = "derechos"\npercent = "0.1"\n'
ACCOUNTS, CASH, HELD = "ABC", 20_000, 10


def ledger_of(events):
    ledger = Ledger()
    for partition, event in events:
        ledger.apply(partition, event)
    return ledger


@pytest.mark.parametrize("seed", range(4))
def test_no_checked_account_goes_below_zero_and_nothing_is_made_or_lost(tmp_path, seed):
    chance = Random(seed)
    with open_sandbox(write_venue(tmp_path, "byma", SHARES, FEES), kafka=False, seed=seed) as market:
        client, orders = Primary(as_live(market), "M1"), []
        for account in ACCOUNTS:
            market.fund(account, cash={"ARS": CASH}, holdings={"X": HELD, "Y": HELD})
        with client.socket() as socket:
            for _ in range(40):
                # Several at once, so that some are checked before others are answered.
                for _ in range(5):
                    product = {"marketId": "ROFX", "symbol": name(chance.choice("XY"), chance.choice(("CI", "24hs")))}
                    terms = {"side": chance.choice(("BUY", "SELL")), "quantity": chance.randint(1, 14)}
                    terms |= chance.choice([{"price": chance.randrange(990, 1020, 10)}] * 5 + [{"ordType": "MARKET"}])
                    socket.say({"type": "no", "product": product, "account": chance.choice(ACCOUNTS)} | terms)
                socket.say({"type": "wait"})
                assert "no message type" in socket.hear()["description"]
                orders = client.get("order/actives", accountId=chance.choice(ACCOUNTS))["orders"]
                for order in orders[:2]:
                    change = {"orderQty": order["orderQty"] + chance.randint(0, 9), "price": 1010}
                    route, terms = chance.choice([("cancelById", {}), ("replaceById", change)])
                    client.get(f"order/{route}", clOrdId=order["clOrdId"], **terms)
                if chance.random() < 0.08:
                    market.advance(timedelta(days=1))
        market.advance(timedelta(days=7))
        trades, moves = market.trades(), {}
        for trade in trades:
            for party, way in ((trade.buyer, 1), (trade.seller, -1)):
                paid = way * trade.settlement_amount + sum(party.fees.values())
                for asset, amount in (("ARS", -paid), (trade.symbol, way * trade.quantity)):
                    moves.setdefault((party.account, asset), Counter())[trade.settlement_date] += amount
        assert len(trades) > 15
        for (_, asset), by_date in moves.items():
            start = CASH if asset == "ARS" else HELD
            assert min(accumulate((by_date[day] for day in sorted(by_date)), initial=start)) >= 0

        reports = [client.get(f"risk/accountReport/{each}")["accountData"] for each in ACCOUNTS]
        fees = sum(sum(party.fees.values()) for each in trades for party in (each.buyer, each.seller))
        assert sum(Decimal(str(each["currentCash"])) for each in reports) == 3 * CASH - fees
        held = Counter()
        for account in ACCOUNTS:
            for each in client.get(f"risk/position/getPositions/{account}")["positions"]:
                held[each["instrument"]["symbolReference"]] += each["buySize"] - each["sellSize"]
        assert held == {"X": 3 * HELD, "Y": 3 * HELD}


def test_one_days_reports_give_the_balance_in_any_order_of_partitions(tmp_path):
    balances = '[[balances]]\naccount = "A"\ncash = { pesos = "5.000,50" }\n'
    day = Scenario(write_venue(tmp_path, "byma", SHARES + balances)).at("11:00")
    simulator, events = day.simulator, []

    def trade(symbol):
        for member, side in (("M2", "sell"), ("M1", "buy")):
            order = {"symbol": symbol, "account": "A", "side": side, "quantity": 1, "price": 1000}
            simulator.send(member, {"type": "new", "id": str(len(events)), **order})
        own = [(s.partition, e) for s, e in simulator.take_by_stream() if s.topic == "reports.M1"]
        events.extend(each for each in own if isinstance(each[1], Report | Balance))

    trade("X")
    simulator.send("M1", again := {"type": "set_balance", "id": "more", "account": "A", "cash": {"ARS": 9000}})
    trade("X")
    trade("Y")
    simulator.send("M1", again)
    for key, machine in simulator.machines.items():
        if isinstance(machine, Matcher):
            assert Matcher(key[1], machine.dump()).state.balances == machine.state.balances != {}
    simulator.advance(simulator.now + timedelta(days=1))
    trade("Y")
    today = [each for each in events if each[1].at.day == 16]
    for read in (events, today, sorted(events, key=lambda each: -each[0])):
        positions = ledger_of(read)["A"].positions(date(2026, 4, 16))
        assert [(each.settles, each.cash, each.holdings) for each in positions] == [
            (None, {"ARS": 7000}, {"X": 1, "Y": 1}),
            (date(2026, 4, 17), {"ARS": -1000}, {"Y": 1}),
        ]


def test_the_venue_file_sets_a_balance_again_only_when_its_entry_changes(tmp_path):
    def venue(amount):
        (tmp_path / "saldos.csv").write_text(f"cuenta,activo,saldo,liquidación\n7,ARS,{amount},\n7,x,5,2026-04-17\n")
        return write_venue(tmp_path, "byma", SHARES, 'balances = "saldos.csv"')

    day = Scenario(venue(100)).at("11:00")
    for amount in (100, 200):
        restart_gateway(day.simulator, load_venue(venue(amount)))
    given = {each.number: each.given for each in day.at("12:00").events(Balance, "reports.M1")}
    assert [(now.cash, later.holdings) for now, later in given.values()] == [({"ARS": n}, {"X": 5}) for n in (100, 200)]


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ('account = "A"\ncash = { ARS = -1 }', "cannot be negative"),
        ('account = "A"\nholdings = { Z = 1 }', "Z is not listed"),
        ('account = "A"\nmember = "M9"', "not a member"),
        ('account = "A"\ncash = { ARS = "1.000" }', "thousands or decimals"),
        ("cash = { ARS = 1 }", "needs an account"),
    ],
)
def test_a_wrong_balance_is_explained(tmp_path, entry, words):
    with pytest.raises(InputError, match=words):
        load_venue(write_venue(tmp_path, "byma", f"{SHARES}[[balances]]\n{entry}"))


@pytest.mark.parametrize("amount", ["NaN", "1e999999", "0.001", "-1", "sNaN"])
def test_a_wrong_amount_is_rejected_and_no_officer_hears_of_it(tmp_path, amount):
    day = Scenario(write_venue(tmp_path, "byma", SHARES))
    before = len(day.events(object, "supervision"))
    assert day.desk("M1", "set_balance", account="A", cash={"ARS": amount}).reason == "malformed"
    assert len(day.events(object, "supervision")) == before


def test_pesos_in_a_table_are_cash_where_a_caucion_is_called_pesos(tmp_path):
    (tmp_path / "saldos.csv").write_text("cuenta;activo;saldo\n7;Pesos;1.000,50\n7;X;5\n")
    listed = SHARES + instrument("PESOS", "caucion", 30)
    [position] = load_venue(write_venue(tmp_path, "byma", listed, 'balances = "saldos.csv"')).balances["M1", "7"]
    assert (position.cash, position.holdings) == ({"ARS": Decimal("1000.50")}, {"X": 5})
