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

# A venue's class for each kind of instrument, by the first two letters of its CFI code.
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
    """Return the text of a venue file that lists the saved instruments, and the notes to show its user."""
    prices = _prices(prices_file, options) if prices_file else {}
    issues: dict[str, Issue] = {}
    # The names that were left out, in order and each once, by the reason.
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
    notes = [_left_out_note(why, list(names)) for why, names in left_out.items()]
    if not issues:
        raise InputError("\n".join([f"{path} has no instrument that a BYMA venue can list", *notes]))
    kinds = Counter(issue["class"] for issue in issues.values())
    notes.insert(0, f"Listed {len(issues):,}: {', '.join(f'{count:,} {kind}' for kind, count in kinds.items())}.")
    unpriced = len([issue for issue in issues.values() if "previous_close" not in issue])
    if unpriced:
        notes.append(
            f"The list has no prices, so {unpriced:,} start at {STAND_IN_PRICE}, and bands and volatility auctions are "
            "off. Give a table of prices, or a recording, with --prices."
        )
    head = venue_template("byma").partition("[[instruments]]")[0].replace(" The prices are samples.", "")
    for issue in issues.values():
        issue.setdefault("previous_close", STAND_IN_PRICE)
    return head + "\n".join(map(_table, issues.values())) + (_NO_CONTROLS if unpriced else ""), notes


def _left_out_note(why: str, names: list[str]) -> str:
    examples = ", ".join(ascii(name[:60]) for name in names[:3])
    return f"Left out {len(names):,} {why}: {examples}{', ...' if len(names) > 3 else ''}"


def _issue(entry: dict[str, Any], name: str) -> Issue:
    """Return the `[[instruments]]` table for an entry.

    If the entry cannot be listed, raise a ValueError whose words complete "Left out 3".
    """
    segment = fields_of(entry.get("segment")).get("marketsegmentid")
    code = str(entry.get("cficode") or "").upper()
    if segment not in (None, "MERV") or (segment is None and not name.upper().startswith("MERV")):
        raise ValueError("of other markets, such as futures")
    book = book_called(name)
    if book is None or code[:2] not in _CLASSES:
        raise ValueError("of kinds that Rueda does not trade")
    symbol, _ = book
    currency = str(entry.get("currency") or "ARS").upper()
    if not _SYMBOL.fullmatch(symbol) or not re.fullmatch(r"[A-Z]{2,4}", currency):
        raise ValueError("whose symbol or currency is not valid")
    for key in _FIGURES:
        if isinstance(text := entry.get(key), str) and text.strip() and number_in(text) is None:
            raise ValueError("with a figure that is not written like 1234.5")
    issue: Issue = {"symbol": symbol, "class": _CLASSES[code[:2]]}
    if currency != "ARS":
        # Primary says USD for both dollars. A symbol that ends in C settles abroad (cable).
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
    # The list has no prices, but the previous close lies midway between the day's limits.
    with suppress(ValueError):
        if number_in(entry.get("highlimitprice")) != _NO_LIMIT:
            limits = units_of(entry.get("lowlimitprice")), units_of(entry.get("highlimitprice"))
            issue["previous_close"] = from_units(sum(limits) // 2)
    return issue


def _option(entry: dict[str, Any], underlying: str, right: str) -> Issue:
    """Return an option's terms. They come from their own fields, since a ticker cannot be parsed safely."""
    try:
        strike = from_units(units_of(entry.get("strike")))
        expires = date.fromisoformat(str(entry.get("maturitydate")))
        size = units_of(entry.get("roundlot") or 100) // UNIT
    except ValueError:
        raise ValueError("options with no strike or maturityDate") from None
    size = min(max(size, 1), 10**6)
    return {"underlying": underlying, "right": right, "strike": strike, "expires": expires, "contract_size": size}


def _prices(path: Path, options: TableOptions) -> dict[str, Decimal]:
    """Read each symbol's price from a table, or take its first price in a recording."""
    prices: dict[str, Decimal] = {}
    with UserFile(path, 2**40).open_bytes() as stream:
        is_recording = b"marketdata" in stream.read(2**18).replace(b"\0", b"").lower()
    if is_recording:
        for snapshot in read_snapshots(path, Played()):
            levels = [snapshot.last] if snapshot.last else snapshot.bids or snapshot.offers
            if snapshot.book and levels:
                (symbol, _), (units, _) = snapshot.book, levels[0]
                prices.setdefault(symbol.upper(), from_units(units))
        return prices
    for row in list(read_table(path, _PRICE_COLUMNS, options)):
        name, price = row.values["symbol"], row.values.get("price")
        if price and (fault := price_fault(price)):
            raise InputError(f"{row.where}: price {price} {fault}")
        if price:
            symbol, _ = book_called(name) or (name, None)
            prices.setdefault(symbol.upper(), price)
    return prices


def _table(issue: Issue) -> str:
    """Write an issue as TOML."""

    def spelt(value: object) -> str:
        if isinstance(value, Decimal):
            # Three decimals could be taken for thousands, so they get a fourth.
            return f"{value:f}0" if value.as_tuple().exponent == -3 else f"{value:f}"
        return json.encode(value).decode()

    return "[[instruments]]\n" + "".join(f"{key} = {spelt(value)}\n" for key, value in issue.items())
