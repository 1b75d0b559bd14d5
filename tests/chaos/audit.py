"""After a chaos run: the topics against the senders' own records. The trades are read with another Kafka client."""

import json
from collections import Counter, defaultdict
from decimal import Decimal

from rueda_schemas import decode_event
from tests.chaos.traders import BUYER, SELLER, SYMBOL
from tests.support import fund
from tests.support.live import json_lines, rueda, wait_for
from tests.support.outside import read_all
from tests.support.random_days import SYMBOLS
from tests.support.tendering import AWARDS

EVENT_TOPICS = (
    "trades",
    "session-state",
    "market-data",
    "prices",
    "supervision",
    "reference-data",
    "trades.tenders",
    "tender-events",
    "guarantee-events",
)


def audit(bootstrap, senders, traders, days):
    """Gives the counts of what it checked, or raises AssertionError."""
    assert not senders.refused_by_kafka, f"Kafka refused {senders.refused_by_kafka[:5]}"
    raw = read_all(bootstrap, *EVENT_TOPICS, *(f"reports.{name}" for name in senders.acknowledged))
    streams = {where: [json.loads(value) for value in values] for where, values in raw.items()}
    ids = Counter(e["trade_id"] for (topic, _), es in streams.items() if topic == "trades" for e in es if "buyer" in e)
    assert max(ids.values(), default=1) == 1, f"the trade {ids.most_common(1)[0][0]} is doubled"
    for where, events in streams.items():
        assert [event["seq"] for event in events] == list(range(1, len(events) + 1)), f"{where} has a gap or a repeat"

    trades = [e for (topic, _), events in streams.items() if topic == "trades" for e in events if e["type"] == "trade"]
    assert trades, "nothing traded"
    books = Counter()
    for trade in trades:
        book, _, number = trade["trade_id"].rpartition("-")
        books[book] += 1
        assert int(number) == books[book], f"{trade['trade_id']} is out of order"

    told_of = Counter()
    for sender, by_turn in senders.acknowledged.items():
        sent = [by_turn[turn] for turn in sorted(by_turn)]
        _check_answers(sender, sent, senders.told[sender])
        told_of.update(_fills(sender, {command["id"]: command for command in sent}, senders.told[sender]))
    on_topic = Counter(
        (t["trade_id"], t[party]["member"], t[party]["order"], side, t["quantity"], t["price"])
        for t in trades
        for party, side in (("buyer", "buy"), ("seller", "sell"))
        if t["symbol"] != SYMBOL
    )
    assert told_of == on_topic, f"fills and trades differ: {list((told_of - on_topic) + (on_topic - told_of))[:3]}"

    door_trades = [trade for trade in trades if trade["symbol"] == SYMBOL]
    _check_doors(traders, door_trades)

    awards = [(t["buyer"]["member"], t["quantity"], t["price"]) for t in streams["trades.tenders", 0]]
    assert sorted(awards) == sorted(AWARDS), f"the sale and the tender awarded {awards}"
    assert fund.audit([decode_event("guarantee-events", value) for value in raw["guarantee-events", 0]])

    proofs = [json_lines(rueda("replay", "--bootstrap", bootstrap, "--date", day, "--json").stdout)[0] for day in days]
    assert sum(proof["trades"] for proof in proofs) == len(trades) + len(awards), "replay counts other trades"
    commands = sum(map(len, senders.acknowledged.values()))
    counts = {"commands": commands, "trades": len(trades), "trades between FIX and REST": len(door_trades)}
    return counts | {"events replayed": sum(proof["events"] for proof in proofs)}


def _check_doors(traders, trades):
    """Each client was told of each of its fills once, and no order of theirs entered twice."""
    assert trades and {(t["buyer"]["member"], t["seller"]["member"]) for t in trades} == {(BUYER, SELLER)}
    wait_for(lambda: len(traders.fix_fills()) >= len(trades))
    assert [quantity for _, quantity in traders.fix_fills()] == [t["quantity"] for t in trades], "FIX fills differ"
    bought, sold = Counter(), Counter()
    for (order, quantity), trade in zip(traders.fix_fills(), trades, strict=True):
        bought[order] += quantity
        sold[trade["seller"]["order"]] += quantity
    assert max(bought.values()) <= 2, "a FIX order entered twice"
    assert [filled for filled in traders.rest_filled() if filled] == list(sold.values()), "REST fills differ"


def _check_answers(sender, sent, told):
    """One answer each, and for each symbol in the order of sending."""
    answers = [event for event in told if event.get("id")]
    assert Counter(each["id"] for each in answers) == Counter(each["id"] for each in sent), f"{sender}'s answers"
    asked, answered = defaultdict(list), defaultdict(list)
    for by_symbol, messages in ((asked, sent), (answered, answers)):
        for message in messages:
            if message.get("symbol") in SYMBOLS:
                by_symbol[message["symbol"]].append(message["id"])
    assert asked == answered, f"{sender}'s commands were reordered"


def _fills(sender, sent, told):
    """Each fill that a sender saw while the faults went on, checked against the terms that it had sent."""
    terms, filled = {}, Counter()
    for report in told:
        order, status = report.get("symbol") in SYMBOLS and report.get("order"), report.get("status")
        if order and status in ("accepted", "amended"):
            terms[order] = terms.get(order, {}) | sent[report["id"]]
        elif order and status == "fill":
            fill, side, asked = report["fill"], report["side"], terms[order]
            filled[order, side] += fill["quantity"]
            better = (Decimal(asked.get("price", fill["price"])) - Decimal(fill["price"])) * (
                1 if side == "buy" else -1
            )
            assert better >= 0 and asked.get("side", side) == side, f"{order} traded beyond its terms"
            assert filled[order, side] <= asked["quantity"], f"{order} traded more than its quantity"
            yield fill["trade_id"], sender, order, side, fill["quantity"], fill["price"]
