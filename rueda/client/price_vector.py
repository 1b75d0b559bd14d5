"""Loading a day's opening prices from a price vector (vector de precios)."""

import asyncio
from pathlib import Path
from typing import NamedTuple

from rueda.client import Client
from rueda.client.commands import new_id
from rueda_market.venue_tables import read_price_vector
from rueda_schemas import Report
from rueda_schemas.officers import SetPrice
from rueda_tables import TableOptions


class Loaded(NamedTuple):
    """What came of a vector. `unlisted` counts its rows of other securities, and `unpriced` is the symbols it lacks."""

    accepted: int
    unlisted: int
    unpriced: list[str]
    rejections: list[Report]


async def load_price_vector(client: Client, path: Path, options: TableOptions) -> Loaded:
    """Read the whole vector, and then send the price of each listed symbol that is in it."""
    listed = await client.instruments()
    prices, unlisted = read_price_vector(path, listed.values(), options)
    commands = [
        SetPrice(id=new_id(), symbol=symbol, price=price, source=source) for symbol, (price, source) in prices.items()
    ]
    answers = await asyncio.gather(*map(client.send, commands))
    rejections = [answer for answer in answers if answer.status == "rejected"]
    return Loaded(len(prices) - len(rejections), unlisted, sorted(listed.keys() - prices.keys()), rejections)
