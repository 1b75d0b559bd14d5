"""Which symbols are one security in several currencies, as AL30, AL30D (dólar MEP) and AL30C (cable) are."""

from collections import defaultdict
from collections.abc import Iterable

from rueda_schemas.reference import Instrument


def same_securities(instruments: Iterable[Instrument]) -> dict[str, tuple[str, ...]]:
    """Return for each symbol all the symbols of its security, with the shortest first.

    Symbols are one security if they share an ISIN, or if one adds a D or a C to another and is in another currency.
    """
    by_symbol = {instrument.symbol: instrument for instrument in instruments}
    groups = defaultdict(list)
    for symbol, instrument in by_symbol.items():
        plain = by_symbol.get(symbol[:-1].rstrip(".")) if symbol[-1] in "DC" else None
        first = plain if plain and plain.currency != instrument.currency else instrument
        groups[first.isin or first.symbol].append(symbol)
    return {symbol: tuple(sorted(group, key=len)) for group in groups.values() for symbol in group}
