"""A venue file from a saved answer of `instruments/details`."""

import re
from collections import Counter, defaultdict
from contextlib import suppress
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

from msgspec import json

from rueda.sandbox.recordings.market_data import Played, read_snapshots
from rueda.sandbox.recordings.saved_list import read_entries
from rueda.sandbox.recordings.saved_text import book_called, fields_of, name_in, number_in, units_of
from rueda.templates import venue_template
from rueda_base.errors import InputError
from rueda_market.money import UNIT, from_units, price_fault
from rueda_market.venue_tables import SYMBOL_HEADERS
from rueda_tables import Column, TableOptions, read_table
from rueda_tables.text import UserFile

STAND_IN_PRICE = Decimal(100)

_CLASSES = {
    "ES": "general",
    "EM": "cedear",
    "DB": "bond",
    "DY": "bill",
    "OC": "option",
    "OP": "option",
    "RP": "caucion",
}
_SYMBOL = re.compile(r"[A-Za-z0-9][A-Za-z0-9._/-]{0,31}")
_FIGURES = ("minpriceincrement", "priceconvertionfactor", "ticksize", "mintradevol", "lowlimitprice", "highlimitprice")
# Primary's limit where it knows none.
_NO_LIMIT = 1_000_000
_PRICE_COLUMNS = (
    Column("symbol", "text", SYMBOL_HEADERS),
    Column("price", "decimal", ("precio", "ultimo", "last", "cierre", "close", "cierre anterior"), required=False),
)
_NO_CONTROLS = """
[rules]                            # some prices below are stand-ins, so nothing is measured from them
band_percent = false
volatility_percent = false
"""

Issue = dict[str, Any]


def venue_from(path: Path, prices_file: Path | None, options: TableOptions) -> tuple[str, list[str]]:
    """The venue file's text, and what to tell its user."""
    prices = _prices(prices_file, options) if prices_file else {}
    issues: dict[str, Issue] = {}
    left_out: defaultdict[str, dict[str, None]] = defaultdict(dict)
    for number, entry in enumerate(read_entries(path), 1):
        name = name_in(entry) or f"entry {number}"
        try:
            issue = _issue(entry, name)
        except ValueError as why:
            left_out[str(why)][name] = None
            continue
        if price := prices.get(issue["symbol"].upper()):
            issue["previous_close"] = price
        if prices_file and "previous_close" not in issue:
            left_out[f"with no price in {prices_file}"][issue["symbol"]] = None
        else:
            issues.setdefault(issue["symbol"].upper(), issue)
    notes = [
        f"Left out {len(names):,} {why}: {', '.join(ascii(each[:60]) for each in list(names)[:3])}"
        + ", ..." * (len(names) > 3)
        for why, names in left_out.items()
    ]
    if not issues:
        raise InputError("\n".join([f"{path} has no instrument that a BYMA venue can list", *notes]))
    kinds = Counter(each["class"] for each in issues.values())
    notes.insert(0, f"Listed {len(issues):,}: {', '.join(f'{count:,} {kind}' for kind, count in kinds.items())}.")
    if unpriced := sum("previous_close" not in each for each in issues.values()):
        notes.append(
            f"The list has no prices, so {unpriced:,} start at {STAND_IN_PRICE}, and bands and volatility auctions are "
            "off. Give a table of prices, or a recording, with --prices."
        )
    head = venue_template("byma").partition("[[instruments]]")[0].replace(" The prices are samples.", "")
    tables = [_table(each | {"previous_close": each.get("previous_close", STAND_IN_PRICE)}) for each in issues.values()]
    return head + "\n".join(tables) + _NO_CONTROLS * bool(unpriced), notes


def _issue(entry: dict[str, Any], name: str) -> Issue:
    """Raises ValueError, whose words go on "Left out 3"."""
    segment, code = fields_of(entry.get("segment")).get("marketsegmentid"), str(entry.get("cficode") or "").upper()
    if segment not in (None, "MERV") or (segment is None and not name.upper().startswith("MERV")):
        raise ValueError("of other markets, such as futures")
    book = book_called(name)
    if book is None or code[:2] not in _CLASSES:
        raise ValueError("of kinds that Rueda does not trade")
    symbol, currency = book[0], str(entry.get("currency") or "ARS").upper()
    if not _SYMBOL.fullmatch(symbol) or not re.fullmatch(r"[A-Z]{2,4}", currency):
        raise ValueError("whose symbol or currency is not valid")
    for key in _FIGURES:
        if isinstance(text := entry.get(key), str) and text.strip() and number_in(text) is None:
            raise ValueError("with a figure that is not written like 1234.5")
    issue: Issue = {"symbol": symbol, "class": _CLASSES[code[:2]]}
    if currency != "ARS":
        issue["currency"] = "EXT" if currency == "USD" and symbol.endswith("C") else currency
    if isinstance(issuer := entry.get("underlying"), str) and issuer.strip():
        issue["name"] = "".join(filter(str.isprintable, issuer)).strip()[:200]
    if issue["class"] == "option":
        issue |= _option(entry, issue.pop("name", symbol[:3]), "call" if code[1] == "C" else "put")
    with suppress(ValueError):
        issue["tick"] = from_units(units_of(entry.get("minpriceincrement")))
    with suppress(ValueError):
        if issue["class"] in ("bond", "bill"):
            issue["quoted_per"] = max(1, round(1 / from_units(units_of(entry.get("priceconvertionfactor")))))
    for key, saved in (("lot", "ticksize"), ("min_quantity", "mintradevol")):
        if (figure := number_in(entry.get(saved))) and 2 <= figure <= 10**12:
            issue[key] = int(figure)
    with suppress(ValueError):
        if number_in(entry.get("highlimitprice")) != _NO_LIMIT:
            limits = units_of(entry.get("lowlimitprice")), units_of(entry.get("highlimitprice"))
            issue["previous_close"] = from_units(sum(limits) // 2)
    return issue


def _option(entry: dict[str, Any], underlying: str, right: str) -> Issue:
    """A ticker cannot be parsed safely, so the terms come from their own fields."""
    try:
        strike, expires = from_units(units_of(entry.get("strike"))), date.fromisoformat(str(entry.get("maturitydate")))
        size = units_of(entry.get("roundlot") or 100) // UNIT
    except ValueError:
        raise ValueError("options with no strike or maturityDate") from None
    terms = {"underlying": underlying, "right": right, "strike": strike, "expires": expires}
    return terms | {"contract_size": min(max(size, 1), 10**6)}


def _prices(path: Path, options: TableOptions) -> dict[str, Decimal]:
    """From a table, or else each symbol's first in a recording."""
    prices: dict[str, Decimal] = {}
    with UserFile(path, 2**40).open_bytes() as stream:
        is_recording = b"marketdata" in stream.read(2**18).replace(b"\0", b"").lower()
    if is_recording:
        for each in read_snapshots(path, Played()):
            if each.book and (level := each.last or next(iter(each.bids or each.offers or ()), None)):
                prices.setdefault(each.book[0].upper(), from_units(level[0]))
        return prices
    for row in list(read_table(path, _PRICE_COLUMNS, options)):
        name, price = row.values["symbol"], row.values.get("price")
        if price and (fault := price_fault(price)):
            raise InputError(f"{row.where}: price {price} {fault}")
        if price:
            prices.setdefault((book_called(name) or (name,))[0].upper(), price)
    return prices


def _table(issue: Issue) -> str:
    def spelt(value: object) -> str:
        # With a fourth, three decimals cannot be taken for thousands.
        if isinstance(value, Decimal):
            return f"{value:f}" + "0" * (value.as_tuple().exponent == -3)
        return json.encode(value).decode()

    return "[[instruments]]\n" + "".join(f"{key} = {spelt(value)}\n" for key, value in issue.items())
