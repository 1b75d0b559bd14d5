"""Everything that a user can ask, in a form that leaves out times and the ids that each venue makes for itself."""

import re
from collections import Counter
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from msgspec import to_builtins

from rueda.client.tender_checks import verify_tender
from rueda.records.clearing.files import member_tables, write_reports, write_tables
from rueda.records.fund.history import latest_positions
from rueda.records.fund.statement import lines
from rueda_schemas.guarantees import OperatorEvent
from tests.support.doors import name as ticker
from tests.twin.script import ACCOUNTS, PRODUCTS, WAYS_IN, active_orders, ask_by_fix

_OF_AN_ORDER = ("clOrdId", "status", "instrumentId", "accountId", "side", "price", "orderQty", "cumQty", "leavesQty")
_OF_AN_ORDER += ("timeInForce", "displayQty", "avgPx", "orderId", "origClOrdId")
_TIME = re.compile(r"\d\d:\d\d:\d\d")


@dataclass
class Losses:
    """What the manual says that the operations so far may have cost. Trade numbers are allowed for by each venue."""

    # The days before this one are pruned, or were left out of a restore.
    log_starts: date = date.min
    # The doors have never read the days before this one.
    doors_start: date = date.min
    # The requests that a door refused by itself before a restore, and that so were never on the log.
    forgotten: set[str] = field(default_factory=set)


def questions(script, losses):
    """Gives each question's name, and a function of a venue that answers it."""
    today = script.today
    for member in WAYS_IN:
        yield f"{member}'s live orders", partial(_live_orders, script, losses, member)
        yield f"{member}'s requests of the day", partial(_requests, script, losses, member)
        if losses.doors_start == date.min:
            yield f"{member}'s positions", partial(_positions, member)
    for member in ("M1", "M3"):
        yield f"what {member}'s FIX session was told", partial(_told, losses, member)
    for order in [each for each in script.live_orders() if each.way == "fix"][-3:]:
        yield f"the status of {order.name} by FIX", partial(fix_status, script, losses, order)
    yield "the funded account", _funded_account
    yield "the books", _books
    yield "the tenders", partial(_tenders, losses)
    yield "the fund", _fund
    for day in (today - timedelta(1), today):
        if day >= max(losses.log_starts, min(script.made.values())):
            yield f"the files of {day}", partial(_files, day)
    for day in (today, today + timedelta(1), today + timedelta(5)):
        for member in (None, "M1"):
            yield f"what {member or 'everyone'} settles on {day}", partial(_settling, member, day)


def _has_history(script, losses, order):
    """An order from before revision 3 is carried over without its average price."""
    return order.entered > script.last_old_day or order.entered >= losses.doors_start


def fix_status(script, losses, order, venue):
    return without_lost_history(script, losses, order, ask_by_fix(order, venue))


def without_lost_history(script, losses, order, answer):
    lost = () if _has_history(script, losses, order) else (6,)
    # On a day of revision 2 an order's expiry and its trader are not in its report.
    lost += (432, 448) if order.entered <= script.last_old_day else ()
    return {tag: value for tag, value in answer.items() if tag not in lost}


def _request_name(venue, report):
    return venue.in_common_words(report["clOrdId"]).rpartition("-")[2]


def _shown(report, lost):
    return {key: report.get(key) for key in _OF_AN_ORDER if key not in lost}


def _lost_of(script, losses, order):
    """An order of a day that was left out is shown as it was last amended, even if it has traded since."""
    lost = ("origClOrdId",) if order.entered < losses.doors_start else ()
    return lost if _has_history(script, losses, order) else (*lost, "avgPx")


def _live_orders(script, losses, member, venue):
    by_request = {order.request: order for order in script.orders.values()}
    orders = {_request_name(venue, each): each for each in active_orders(venue, member)}
    return [_shown(orders[name], _lost_of(script, losses, by_request[name])) for name in sorted(orders)]


def _requests(script, losses, member, venue):
    answers = (venue.rest(member).get("order/all", accountId=account) for account in ACCOUNTS)
    reports = {_request_name(venue, each): each for answer in answers for each in answer["orders"]}
    kept = [name for name in sorted(reports) if script.made[name] >= losses.doors_start]
    lost = () if losses.doors_start == date.min else ("avgPx",)
    return [_shown(reports[name], lost) for name in kept if name not in losses.forgotten]


def _positions(member, venue):
    return [venue.rest(member).get(f"risk/position/getPositions/{account}") for account in ACCOUNTS]


def _told(losses, member, venue):
    desk = venue.desks[member]
    desk.ask(venue.live)
    told = (" ".join(f"{tag}={report[tag]}" for tag in _comparable(losses, report)) for report in desk.heard.values())
    return sorted(map(venue.in_common_words, told))


def _comparable(losses, report):
    """The annulment of a trade of a day that was left out tells of the trade, and may know nothing of its order."""
    if report[150] == "H" and date.fromisoformat(report[880][:8]) < losses.doors_start:
        return (150, 1, 55, 32, 31, 880)
    return report.keys()


def _funded_account(venue):
    session, holdings = venue.rest("M1"), Counter()
    report = session.get("risk/accountReport/7")["accountData"]
    del report["lastCalculation"]
    for each in session.get("risk/position/getPositions/7")["positions"]:
        holdings[each["instrument"]["symbolReference"]] += each["buySize"] - each["sellSize"]
    return [report, sorted((symbol, size) for symbol, size in holdings.items() if size)]


def _books(venue):
    books = [ticker(symbol) for symbol in PRODUCTS if symbol != "PESOS"]
    return [venue.rest("M2").get("marketdata/get", symbol=each, entries="BI,OF,NV", depth=5) for each in books]


def _tenders(losses, venue):
    found = []
    for name, record in sorted(venue.tenders().items()):
        if record.result is None or record.result.at.date() >= losses.log_starts:
            bids = [(each.member, each.bid) for each in record.sealed]
            checks = [finding.ok for finding in verify_tender(record)]
            found.append([name, record.stage, bids, record.listed, record.allotments, checks])
    return found


def _fund(venue):
    found = []
    for member in (None, "M1"):
        events = [each for each in venue.fund(member) if isinstance(each, OperatorEvent)]
        for operator, position in latest_positions(events).items():
            statement = lines([each for each in events if each.operator == operator])
            found.append({key: value for key, value in to_builtins(position).items() if key not in ("seq", "at")})
            assert all(each.trust == position.trust for each in statement[-1:]), statement
            assert all(each.contribution == position.contribution for each in statement[-1:]), statement
    return found


def _files(day, venue):
    with TemporaryDirectory() as folder:
        paths = [*write_reports(venue.trades_of(day), day, Path(folder), "en")]
        paths += write_tables(member_tables(venue.legs_of("M1", day), "en"), "M1", Path(folder), "en")
        sales = venue.sales(day)
        totals = sales and sales.summary and to_builtins(sales.summary) | {"seq": None, "at": None}
        return [totals, *(_rows(venue, path) for path in paths)]


def _settling(member, day, venue):
    with TemporaryDirectory() as folder:
        paths = write_tables(member_tables(venue.settling(member, day), "en", day), "due", Path(folder), "en")
        return [_rows(venue, path) for path in paths]


def _rows(venue, path):
    return sorted(_TIME.sub("", venue.in_common_words(path.read_text(encoding="utf-8-sig"))).splitlines())
