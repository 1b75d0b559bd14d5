"""`Client.sales` and `Client.tenders`. Each command gives the venue's answer, and a rejection is such an answer."""

import asyncio
from datetime import date, datetime, time
from decimal import Decimal
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from rueda.client import sealed_bids, tender_events
from rueda.client.commands import Price, Sender, exact, new_id
from rueda.client.keyring import FORMAT, KeyRing, Receipt
from rueda.client.tender_checks import Finding, verify_tender
from rueda_base.errors import InputError
from rueda_bus.connection import BusError, Connection
from rueda_bus.feeds import Feed, reference_data
from rueda_market.tenders import sealing
from rueda_market.tenders.public_record import SalesRecord, TenderRecord
from rueda_schemas import Command, Report, sales, tenders, topics


def _number(price: Price) -> Decimal:
    """Return a price that a command cannot do without."""
    number = exact(price)
    if number is None:
        raise InputError("a price or a rate is needed")
    return number


class SalesClient:
    """Best-offer sales (ventas a mejor oferta), for a seller, a buyer or a supervisor."""

    def __init__(self, client: Sender, connection: Connection) -> None:
        self._send = client.send
        self._connection = connection

    async def offer(
        self,
        symbol: str,
        quantity: int,
        min_price: Price,
        *,
        account: str,
        min_quantity: int | None = None,
        term: int | None = None,
        id: str | None = None,
        notice: str | None = None,
    ) -> Report:
        """Register an offer, divisible if it has `min_quantity`. The answer's `order` names it."""
        command = sales.OfferSale(
            id=id or new_id(),
            symbol=symbol,
            account=account,
            quantity=quantity,
            min_price=_number(min_price),
            min_quantity=min_quantity,
            term=term,
            notice=notice,
        )
        return await self._send(command)

    async def change(
        self,
        offer: str,
        *,
        account: str | None = None,
        quantity: int | None = None,
        min_price: Price | None = None,
        min_quantity: int | None = None,
        indivisible: bool = False,
        term: int | None = None,
        symbol: str | None = None,
    ) -> Report:
        """Change an offer before it is published. `symbol` chooses among offers that have the same id."""
        command = sales.ChangeSale(
            id=new_id(),
            offer=offer,
            symbol=symbol,
            account=account,
            quantity=quantity,
            min_price=exact(min_price),
            min_quantity=min_quantity,
            indivisible=indivisible,
            term=term,
        )
        return await self._send(command)

    async def remove(self, offer: str, *, symbol: str | None = None) -> Report:
        """Remove an offer before it is published."""
        return await self._send(sales.RemoveSale(id=new_id(), offer=offer, symbol=symbol))

    async def bid(
        self, sale: str, price: Price, quantity: int | None = None, *, account: str, id: str | None = None
    ) -> Report:
        """Bid in the sale under negotiation, by default for all that is left. The answer's `order` names the bid."""
        command = sales.SaleBid(id=id or new_id(), sale=sale, account=account, price=_number(price), quantity=quantity)
        return await self._send(command)

    async def improve(self, sale: str, bid: str, *, price: Price | None = None, quantity: int | None = None) -> Report:
        """Raise a bid's price or quantity."""
        command = sales.ImproveSaleBid(id=new_id(), sale=sale, bid=bid, price=exact(price), quantity=quantity)
        return await self._send(command)

    async def cancel(self, sale: str, reason: str) -> Report:
        """End a published sale, as a supervisor. What it has awarded stands."""
        return await self._send(sales.CancelSale(id=new_id(), sale=sale, reason=reason))

    async def read(self, day: date | None = None) -> SalesRecord | None:
        """Read a day's offers and results, by default today's. Return None if none has been published."""
        return await tender_events.read_sales(self._connection, day)


class TendersClient:
    """Sealed tenders (licitaciones), for an issuer, a bidder or a supervisor. Bids are sealed on this machine."""

    def __init__(self, client: Sender, connection: Connection, keys: str | Path) -> None:
        self.keys = KeyRing(keys, client.name)
        self._client = client
        self._send = client.send
        self._connection = connection
        self._calls: dict[str, tenders.TenderCalled] = {}
        self._has_key = False

    async def register_key(self) -> Report:
        """Register this machine's signing key, which is made if there is none. A first bid does this by itself."""
        command = tenders.RegisterSigningKey(id=new_id(), key=sealing.signer_of(self.keys.signing_secret()))
        answer = await self._send(command)
        self._has_key = answer.status == "accepted"
        return answer

    async def call(self, name: str, terms: tenders.TenderTerms, *, account: str, notice: str | None = None) -> Report:
        """Register a call with a new key, which stays in `keys`. The answer's `order` names the tender."""
        key = self.keys.new_issuer_key()
        call = tenders.CallTender(id=new_id(), name=name, account=account, terms=terms, issuer_key=key, notice=notice)
        answer = await self._send(call)
        if answer.status == "rejected":
            self.keys.issuer_file(key).unlink()
        return answer

    async def change(self, tender: str, terms: tenders.TenderTerms, *, account: str | None = None) -> Report:
        """Replace all the terms of a call before it is published."""
        return await self._send(tenders.ChangeTender(id=new_id(), tender=tender, terms=terms, account=account))

    async def remove(self, tender: str) -> Report:
        """Remove a call before it is published."""
        return await self._send(tenders.RemoveTender(id=new_id(), tender=tender))

    async def bid(
        self, tender: str, quantity: int, limit: Price | None, *, account: str, bid: str | None = None
    ) -> Report:
        """Seal a bid here and send it, in place of any called `bid`. With no limit it is non-competitive."""
        call = await self._call(tender)
        number = exact(limit)
        sealed_bids.check_bid(call, quantity, number)
        if not self._has_key:
            registered = await self.register_key()
            if registered.status == "rejected":
                return registered
        bid = bid or new_id()
        secret = self.keys.signing_secret()
        command = sealed_bids.sealed_bid(
            call, self._client.name, secret, id=new_id(), bid=bid, account=account, quantity=quantity, limit=number
        )
        digest = sealing.digest_of(command.sealed)
        return await self._send_and_keep(call, command, bid=bid, quantity=quantity, limit=number, digest=digest)

    async def withdraw(self, tender: str, bid: str) -> Report:
        """Remove a bid before the deadline."""
        call = await self._call(tender)
        command = sealed_bids.withdrawal(call, self._client.name, self.keys.signing_secret(), id=new_id(), bid=bid)
        return await self._send_and_keep(call, command, bid=bid)

    async def open(self, tender: str) -> Report:
        """Give the issuer's key and wait for the opening. The key never leaves while the venue still takes bids."""
        record = await self.read(tender)
        if record.stage in ("publication", "bidding"):
            deadline = f"{record.call.terms.deadline:%Y-%m-%d %H:%M:%S}"
            raise InputError(f"{tender} takes bids until {deadline}, so its key was not sent; open it after that")
        if record.result:
            raise InputError(f"{tender} has ended {record.stage}, so its key was not sent")
        command = tenders.OpenTender(id=new_id(), tender=tender, secret_key=self.keys.issuer_secret(record.call))
        async with Feed(self._connection, [topics.TENDER_EVENTS]) as feed:
            answer = await self._send(command)
            if answer.status == "accepted":
                await self._await_opening(feed, tender)
        return answer

    async def award(self, tender: str, cutoff: Price | None = None, quantity: int | None = None) -> Report:
        """Award an opened tender down to `cutoff`, or until `quantity` is placed, by default the amount offered."""
        command = tenders.AwardTender(id=new_id(), tender=tender, cutoff=exact(cutoff), quantity=quantity)
        return await self._send(command)

    async def desert(self, tender: str, reason: str | None = None) -> Report:
        """Declare an opened tender deserted (desierta), so that nothing is awarded."""
        return await self._send(tenders.DesertTender(id=new_id(), tender=tender, reason=reason))

    async def cancel(self, tender: str, reason: str) -> Report:
        """End a published tender with no award, as a supervisor."""
        return await self._send(tenders.CancelTender(id=new_id(), tender=tender, reason=reason))

    async def revoke_key(self, member: str, reason: str | None = None) -> Report:
        """Let a member register a new signing key, as a supervisor."""
        return await self._send(tenders.RevokeSigningKey(id=new_id(), of_member=member, reason=reason))

    async def read(self, tender: str) -> TenderRecord:
        """Read all that has been published of a tender."""
        return await tender_events.read_tender(self._connection, tender)

    async def published(self) -> list[TenderRecord]:
        """Read every published tender, without its lists."""
        return await tender_events.read_tenders(self._connection)

    async def verify(self, tender: str) -> list[Finding]:
        """Recompute what was published, and check this member's receipts against it."""
        record = await self.read(tender)
        return await asyncio.to_thread(verify_tender, record, self.keys.receipts(record.call))

    async def venue_time(self, moment: datetime | time) -> datetime:
        """Turn a time of the venue's present day, or a moment with no offset, into an instant in venue time."""
        today, _ = await reference_data(self._connection)
        whole = datetime.combine(today.day.date, moment) if isinstance(moment, time) else moment
        return whole if whole.tzinfo else whole.replace(tzinfo=today.at.tzinfo)

    async def _call(self, tender: str) -> tenders.TenderCalled:
        """Return a tender's call. It is read only once, since it cannot change after it is published."""
        if tender not in self._calls:
            self._calls[tender] = (await self.read(tender)).call
        return self._calls[tender]

    async def _send_and_keep(self, call: tenders.TenderCalled, command: Command, **terms: Any) -> Report:
        """Send a bid or its withdrawal, and keep a receipt with those `terms` unless it is rejected."""
        sent = Receipt(format=FORMAT.number, tender=call.tender, member=self._client.name, **terms)
        try:
            answer = await self._send(command)
        except BaseException:
            # It may still be carried out.
            self.keys.keep(call, sent)
            raise
        if answer.status != "rejected":
            self.keys.keep(call, replace(sent, at=answer.at, signature=answer.receipt))
        return answer

    async def _await_opening(self, feed: Feed, tender: str) -> None:
        """Wait until the tender opens or ends, which needs the venue's own key too."""
        try:
            async with asyncio.timeout(2 * self._client.timeout):
                while True:
                    for _, event in await feed.poll(1):
                        if isinstance(event, tenders.TenderOpened | tenders.TenderResult) and event.tender == tender:
                            return
        except TimeoutError:
            advice = "tell the supervisor, and try again"
            raise BusError(f"the key was taken, but {tender} has not opened; {advice}") from None
