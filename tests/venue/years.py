"""A seeded stretch of a venue's life, with everything that can happen to it: `python -m tests.venue.years`."""

import argparse
import tempfile
from collections import Counter, defaultdict
from datetime import datetime, time, timedelta
from pathlib import Path
from random import Random

from msgspec import json

from rueda import Simulator, load_venue
from rueda.records.clearing.legs import legs_of
from rueda.services import SERVICES
from rueda_schemas import Annulment, Trade, log
from rueda_schemas.day_end import DayEnd
from tests.support.random_days import CLASSES, MEMBERS, SYMBOLS, Flow
from tests.support.scenario import WEDNESDAY, restart_gateway


class Years:
    def __init__(self, folder, rulebook, seed):
        self.random, self.flow, self.rulebook = Random(seed), Flow(seed), rulebook
        self.path = folder / "venue.toml"
        self.file = {"members": [*MEMBERS], "limit": 10**6, "term": None, "close": "11:40"}
        self.file["issues"] = {symbol: {"class": kind} for symbol, kind in zip(SYMBOLS, CLASSES[rulebook], strict=True)}
        self.simulator = Simulator(self._write(), keep_log=True)
        self.log, self.outages, self.counts = [], [], Counter()

    def play(self, days):
        for day in (WEDNESDAY + timedelta(n) for n in range(days)):
            start = datetime.combine(day, time(10, 55))
            for at in sorted(start + timedelta(seconds=self.random.uniform(0, 3400)) for _ in range(120)):
                if self.log and at <= self.simulator.now.replace(tzinfo=None):
                    continue
                self.simulator.advance(at)
                self._step(at)
                self.log += self.simulator.take_by_stream()
        self.simulator.advance(at + timedelta(days=5))
        self.log += self.simulator.take_by_stream()
        return self

    def _step(self, at):
        chance, simulator = self.random.random(), self.simulator
        if chance < 0.003:
            until = at + timedelta(seconds=self.random.choice((90, 900, 4000, 200_000)))
            self.outages.append((simulator.now, simulator.venue.local(until)))
            simulator.outage(until)
        elif chance < 0.008:
            self._edit()
            self._restore()
        elif chance < 0.06:
            for sender, command in self._officer(at):
                self.counts["officers' commands"] += 1
                simulator.send(sender, {"id": f"o{self.counts.total()}"} | command)
        else:
            sender, command = self.flow.next(at)
            simulator.send(sender, command)

    def _restore(self):
        self.counts["edits and restores"] += 1
        machines = self.simulator.machines
        for name, partition in machines:
            machines[name, partition] = SERVICES[name].create(partition, machines[name, partition].dump())
        restart_gateway(self.simulator, self._write())

    def _edit(self):
        random, file, symbol = self.random, self.file, self.random.choice(SYMBOLS)
        match random.randrange(7):
            case 0:
                file["members"] = random.sample(MEMBERS, random.choice((2, 3, 3)))
            case 1:
                file["limit"] = random.choice((10**4, 10**6))
            case 2:
                file["term"] = random.choice((None, 0, 1, 2))
            case 3:
                file["close"] = random.choice(("11:30", "11:40"))
            case 4 if symbol in file["issues"]:
                del file["issues"][symbol]
            case _:
                file["issues"][symbol] = {"class": random.choice(CLASSES[self.rulebook]), "name": f"n{random.random()}"}
        if random.random() < 0.5:
            file["issues"] = {symbol: {"class": CLASSES[self.rulebook][0]} for symbol in SYMBOLS} | file["issues"]

    def _write(self):
        file = self.file
        text = f'rulebook = "{self.rulebook}"\nmembers = {file["members"]}\n'
        text += 'officers = { supervisor = ["S1"], general_manager = ["G1"], board = ["B1"] }\n'
        text += (
            f'hours = {{ open = "11:00", close = "{file["close"]}" }}\nlimits.max_order_quantity = {file["limit"]}\n'
        )
        text += "" if file["term"] is None else f"rules.standard_term = {file['term']}\n"
        for symbol, keys in file["issues"].items():
            text += f'[[instruments]]\nsymbol = "{symbol}"\nprevious_close = 100\ntick = "0.10"\n'
            text += "".join(f'{key} = "{value}"\n' for key, value in keys.items())
        self.path.write_text(text)
        return load_venue(self.path)

    def _officer(self, at):
        random = self.random
        symbol, member = random.choice(SYMBOLS), random.choice(MEMBERS)
        soon, why = str(at.date() + timedelta(random.randrange(3))), {"reason": "at random"}
        issue = {"symbol": symbol, "class": CLASSES[self.rulebook][1], "previous_close": "100", "tick": "0.10"}
        action = random.choice(({"ratio": "1.02"}, {"ratio": "0.97"}, {"dividend": "1"}, {"withdraw": True}))
        hours = {"open": "11:00:00", "close": f"11:{random.randrange(25, 55)}:00", "lasting": random.random() < 0.1}
        on_symbol = [
            ("corporate_action", {"ex_date": soon} | action),
            ("set_price", {"price": str(random.randrange(94, 107)), "source": "a screen"}),
            ("delist_issue", {"effective": soon}),
            ("remove_issue", {}),
            ("set_status", {"status": "inactive"}),
            ("change_issue", {"changes": {"min_quantity": random.choice((1, 5))}}),
            ("set_collar", {"up_percent": random.choice("123"), "down_percent": "2", "notice": "sent"}),
            *[("list_issue", {}), ("set_status", {"status": "active"}), ("resume", {})] * 3,
        ]
        choices = [("S1", {"type": kind, "symbol": symbol} | more) for kind, more in on_symbol]
        choices += [("S1", {"type": "add_issue", "issue": issue}), ("S1", {"type": "remove_member", "name": member})]
        choices += [("S1", {"type": "set_member", "admit": {"name": member}})] * 4
        choices += [("S1", {"type": "set_hours"} | hours), ("S1", {"type": "send_message", "text": "hola"})]
        choices += [("S1", {"type": kind}) for kind in ("resume_market", "lift_suspension")]
        choices += [("S1", {"type": "notice_sent", "notice_id": f"N{random.randrange(1, 20)}"})]
        choices += [
            ("B1", {"type": "extend_suspension", "until": soon} | why),
            ("G1", {"type": "delegate", "officer": "B1"}),
        ]
        choices += [("G1", {"type": kind} | why) for kind in ("stop_system", "interrupt", *["restore_system"] * 6)]
        if random.random() < 0.25:
            # Or the market would be stopped most of the time.
            lifts = [
                ("G1", {"type": "restore_system"}),
                *(("S1", {"type": k}) for k in ("resume_market", "lift_suspension")),
            ]
            again = [("list_issue", {}), ("set_status", {"status": "active"}), ("resume", {}), ("end_auction", {})]
            lifts += [("S1", {"type": kind, "symbol": each} | more) for each in SYMBOLS for kind, more in again]
            return lifts + [("S1", {"type": "set_member", "admit": {"name": name}}) for name in MEMBERS]
        return [random.choice(choices)]

    def audit(self):
        """Gives counts of what it checked."""
        trades = [event for _, event in self.log if isinstance(event, Trade)]
        for trade in trades:
            assert not any(start < trade.at < end for start, end in self.outages), f"{trade} is inside an outage"
        self._audit_prices_and_parties()
        net = Counter()
        for leg in legs_of(event for _, event in self.log if isinstance(event, Trade | Annulment)):
            sign = 1 if leg.side == "buy" else -1
            net[leg.symbol, leg.fill.settlement_date] += sign * leg.sign * leg.fill.quantity
            net[leg.fill.currency, leg.fill.settlement_date] += sign * leg.sign * leg.fill.settlement_amount
        assert net and not any(net.values())
        by_day = Counter(trade.at.date() for trade in trades)
        ends = {event.date: event.trades for _, event in self.log if isinstance(event, DayEnd)}
        assert +Counter(ends) == by_day
        return self.counts + Counter(trades=len(trades), outages=len(self.outages), days=self._replay())

    def _audit_prices_and_parties(self):
        """A second matcher is asked for each book's limits just before each command."""
        matchers, barred = {}, {}
        for stream, entry in self.log:
            if stream.topic != "orders":
                continue
            matcher = matchers.setdefault(stream.partition, SERVICES["matcher"].create(stream.partition, None))
            matcher.apply(log.Clock(entry.at))
            timed = [event for _, event in matcher.outbox.take() if isinstance(event, Trade)]
            security = matcher.state.securities.get(getattr(getattr(entry, "command", None), "symbol", None))
            limits = {term: book.limits for term, book in security.books.items()} if security else {}
            is_free = security and security.free_opening
            if isinstance(entry, log.Admission):
                barred[entry.member.name, stream.partition] = False
            matcher.apply(entry)
            made = [event for _, event in matcher.outbox.take() if isinstance(event, Trade)]
            for trade in timed + made:
                assert not any(barred.get((p.member, stream.partition)) for p in (trade.buyer, trade.seller)), trade
            if isinstance(entry, log.Admission):
                barred[entry.member.name, stream.partition] = entry.barred
            for trade in (each for each in made if each.kind in ("continuous", "cross") and not is_free):
                price, book = int(trade.price * 10**6), security.books[trade.term]
                around = limits[security.standard.term if book.special else trade.term]
                assert around.collar_low <= price <= around.collar_high, f"{trade} is outside its collar"
                # Bands are one-sided: a bid far below them, or an offer far above, may rest and be hit.
                is_buy = getattr(entry.command, "side", None) == "buy" or trade.buyer.order == getattr(
                    entry.command, "order", None
                )
                assert around.band_low <= price if is_buy else price <= around.band_high, f"{trade} is beyond its band"

    def _replay(self):
        """Each day of each matcher and closing service, from that day's own checkpoint."""
        published, days = defaultdict(list), set()
        for stream, event in self.log:
            published[stream.topic, stream.partition].append(json.encode(event))
        for name, partition in self.simulator.machines:
            service, replayed = SERVICES[name], defaultdict(list)
            machine, decode = service.create(partition, None), json.Decoder(service.message_type).decode
            for stream, entry in self.log:
                if stream.topic in service.inputs and stream.partition == partition:
                    if day := machine.starts_day(message := decode(json.encode(entry))):
                        machine = service.create(partition, machine.dump())
                        days.add(day)
                    machine.apply(message)
                    for written, event in machine.outbox.take():
                        replayed[written.topic, written.partition].append(json.encode(event))
            assert replayed == {key: published[key] for key in replayed}, f"{name} {partition} does not replay"
        return len(days)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.venue.years", description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for rulebook in CLASSES:
        with tempfile.TemporaryDirectory() as folder:
            counts = Years(Path(folder), rulebook, options.seed).play(options.days).audit()
        print(f"{rulebook}: " + ", ".join(f"{number:,} {what}" for what, number in counts.items()))
