"""CI against 24 hs (arbitraje de plazos), with pyRofex. It knows nothing of Rueda."""

from threading import Thread, current_thread
from typing import Any

import pyRofex
from websocket import WebSocketException


class TermArbitrage:
    """Buys for today and sells for tomorrow whenever the gap is more than a day's interest.

    It sells only what the first order got, and it asks for that by REST, since a WebSocket can drop at any moment.
    """

    def __init__(self, symbol: str, size: int, percent: float) -> None:
        self.today, self.tomorrow = (f"MERV - XMEV - {symbol} - {term}" for term in ("CI", "24hs"))
        self.size, self.percent = size, percent
        self.quotes: dict[str, dict[str, Any]] = {}
        self.connections = self.rounds = 0
        self.rejections: list[str] = []
        self._dropped: Thread | None = None

    def keep_connected(self) -> None:
        """For the program's main loop. pyRofex cannot connect again until its last thread has ended."""
        if self._dropped is not None:
            self._dropped.join()
        elif self.connections:
            return
        self.quotes, self._dropped = {}, None
        pyRofex.init_websocket_connection(market_data_handler=self.on_market_data, exception_handler=self.on_trouble)
        entries = [pyRofex.MarketDataEntry.BIDS, pyRofex.MarketDataEntry.OFFERS]
        pyRofex.market_data_subscription([self.today, self.tomorrow], entries)
        self.connections += 1

    def on_trouble(self, error: Exception) -> None:
        if isinstance(error, WebSocketException | OSError):
            self._dropped = current_thread()

    @property
    def is_connected(self) -> bool:
        return self._dropped is None

    def on_market_data(self, message: dict[str, Any]) -> None:
        self.quotes[message["instrumentId"]["symbol"]] = message["marketData"]
        offers, bids = self.quotes.get(self.today, {}).get("OF"), self.quotes.get(self.tomorrow, {}).get("BI")
        if offers and bids and bids[0]["price"] > offers[0]["price"] * (1 + self.percent / 100):
            size = min(self.size, offers[0]["size"], bids[0]["size"])
            if bought := self._trade(self.today, pyRofex.Side.BUY, size, offers[0]["price"]):
                self._trade(self.tomorrow, pyRofex.Side.SELL, bought, bids[0]["price"])
                self.rounds += 1

    def _trade(self, ticker: str, side: Any, size: int, price: float) -> int:
        at_once = pyRofex.TimeInForce.ImmediateOrCancel
        sent = pyRofex.send_order(ticker, size, pyRofex.OrderType.LIMIT, side, price=price, time_in_force=at_once)
        order = pyRofex.get_order_status(sent["order"]["clientId"])["order"]
        if order["status"] == "REJECTED":
            self.rejections.append(order["text"])
        return int(order["cumQty"])
