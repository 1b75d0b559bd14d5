"""A small pyRofex strategy. It knows nothing of Rueda, and would run against Primary as it is."""

from typing import Any

import pyRofex


class DipBuyer:
    """Buys once, when the last price has fallen `percent` below yesterday's close.

    It sends an order that can rest, rather than an immediate one, since so large a fall starts an auction.
    """

    def __init__(self, ticker: str, size: int, percent: float) -> None:
        self.ticker = ticker
        self.size = size
        self.percent = percent
        self.is_watching = False
        self.has_ordered = False
        self.status: str | None = None
        self.bought = 0
        self.average_price = 0.0

    def start(self) -> None:
        pyRofex.init_websocket_connection(market_data_handler=self.on_market_data, order_report_handler=self.on_report)
        pyRofex.order_report_subscription()
        entries = [pyRofex.MarketDataEntry.LAST, pyRofex.MarketDataEntry.CLOSING_PRICE]
        pyRofex.market_data_subscription([self.ticker], entries)

    def on_market_data(self, message: dict[str, Any]) -> None:
        self.is_watching = True
        last, close = message["marketData"]["LA"], message["marketData"]["CL"]["price"]
        if last and last["price"] <= close * (1 - self.percent / 100) and not self.has_ordered:
            self.has_ordered = True
            pyRofex.send_order_via_websocket(
                self.ticker, self.size, pyRofex.Side.BUY, pyRofex.OrderType.LIMIT, price=last["price"]
            )

    def on_report(self, message: dict[str, Any]) -> None:
        report = message["orderReport"]
        self.bought, self.average_price, self.status = report["cumQty"], report["avgPx"], report["status"]
