"""A FIX client can rebuild a book from incremental market data."""

import itertools

from rueda_access.fix.market_data import BID, Entry, changes


def test_increments_rebuild_a_book_by_price_and_by_position():
    ladders = [each for size in range(4) for each in itertools.combinations(range(5, 0, -1), size)]
    for old, new in itertools.product(ladders, repeat=2):
        before = [Entry(BID, price, 1, 1, place) for place, price in enumerate(old, 1)]
        after = [Entry(BID, price, 1 + price % 2, 1, place) for place, price in enumerate(new, 1)]
        by_position, by_price = [(e.price, e.size) for e in before], {e.price: e.size for e in before}
        for action, entry in changes(before, after):
            by_position[entry.level - 1 : entry.level - (action == 0)] = [(entry.price, entry.size)] * (action != 2)
            by_price[entry.price] = entry.size
        assert by_position == [(e.price, e.size) for e in after] == sorted(p for p in by_price.items() if p[1])[::-1]
