"""Every member's own machine at once, for simulations: it makes the keys of tenders, and seals and signs the bids.

Its keys follow from the members' names, so they keep nothing secret.
"""

from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from functools import partial
from hashlib import sha256
from typing import Any

from msgspec import ValidationError, convert, json

from rueda.client import sealed_bids
from rueda.sandbox.simulation.simulator import Simulator
from rueda_base.decoding import UNREADABLE
from rueda_base.errors import InputError
from rueda_market.tenders import sealing
from rueda_market.venue import Venue
from rueda_schemas.base import MAX_QUANTITY, Command, Id
from rueda_schemas.tenders import SEALED_BYTES, RegisterSigningKey, TenderCalled, TenderName, TenderTerms
from rueda_tenders.machine import Tenders
from rueda_tenders.sealed.terms import limit_fault

Fields = dict[str, Any]


class Unsealable(InputError):
    """A bid or a withdrawal in the clear that no machine could seal or sign."""


class _Withdrawal(Command, kw_only=True, tag="withdraw_tender_bid"):
    """The withdrawal of a bid as a script gives it, with no signature."""

    tender: TenderName
    bid: Id


class _Bid(Command, kw_only=True, tag="tender_bid"):
    """A bid as a script gives it, in the clear."""

    tender: TenderName
    bid: Id | None = None
    account: Id
    quantity: int
    limit: Decimal | None = None


def secret_for(name: str) -> bytes:
    """Return the stand-in secret for a name: a member's signing key, or a tender's issuer key."""
    return sha256(f"stand-in {name}".encode()).digest()


class TenderClients:
    """The members' machines, which complete the commands that are given in the clear.

    Its user keeps `calls` up to date with each published call, by tender. `unpublished` may hold the other calls.
    """

    def __init__(self, venue: Venue) -> None:
        self.calls: dict[str, TenderCalled] = {}
        self.unpublished: dict[str, TenderCalled] = {}
        self._venue = venue
        # The issuers' secret keys, by tender and public key. A name can be called again, and each call needs a new key.
        self._secrets: dict[str, dict[bytes, bytes]] = {}
        self._registered: set[str] = set()

    def complete(self, sender: str, fields: Fields) -> list[Command | Fields]:
        """Return what a member's machine would send for a command in the clear. Any other is left as it is."""
        kind = fields.get("type")
        if kind in ("call_tender", "change_tender"):
            return [self._call(sender, fields)]
        if kind == "open_tender":
            return [{"secret_key": self._issuer_secret(str(fields.get("tender")))} | fields]
        if kind not in ("tender_bid", "withdraw_tender_bid") or "signature" in fields:
            return [fields]
        commands = [self._signed(sender, fields)]
        if sender not in self._registered:
            self._registered.add(sender)
            key = sealing.signer_of(secret_for(sender))
            commands.insert(0, RegisterSigningKey(id="stand-in-key", key=key))
        return commands

    def _call(self, sender: str, fields: Fields) -> Fields:
        """Complete a call or a change of a tender, and give a call its issuer key.

        The terms may stand beside the other fields, as they do in a table, and their times need no offset.
        """
        terms = {key: value for key, value in fields.items() if key in TenderTerms.__struct_fields__}
        fields = {key: value for key, value in fields.items() if key not in terms}
        if isinstance(fields.get("terms", {}), dict):
            fields["terms"] = terms = terms | fields.get("terms", {})
            for key in terms.keys() & {"publish_at", "bids_from", "deadline"}:
                with suppress(TypeError, ValueError, OverflowError):
                    terms[key] = self._venue.local(datetime.fromisoformat(terms[key]))
        if fields["type"] == "call_tender" and "issuer_key" not in fields:
            fields["issuer_key"] = self._new_issuer_key(f"{sender}.{fields.get('name')}")
        return fields

    def _new_issuer_key(self, tender: str) -> bytes:
        """Make a pair of keys for one more call of a tender, keep the secret one, and return the public one."""
        made = self._secrets.setdefault(tender, {})
        secret = secret_for(f"{tender} {len(made)}" if made else tender)
        key = sealing.public_key(secret)
        made[key] = secret
        return key

    def _issuer_secret(self, tender: str) -> bytes:
        """Return the secret key that opens a tender's present call."""
        call = self.calls.get(tender) or self.unpublished.get(tender)
        return self._secrets.get(tender, {}).get(call.issuer_key if call else b"") or secret_for(tender)

    def _signed(self, sender: str, fields: Fields) -> Command | Fields:
        """Seal and sign a bid, or sign a withdrawal."""
        try:
            clear: _Bid | _Withdrawal = convert(fields, _Bid | _Withdrawal)
        except ValidationError as error:
            raise Unsealable(str(error).replace("Object ", "the command ").replace("`$.", "`")[:300]) from None
        call = self.calls.get(clear.tender)
        bid = clear.bid or clear.id
        if call is None:
            # There is no key to seal to. The venue will say why it takes no such bid.
            blank: Fields = {"type": fields["type"], "id": clear.id, "tender": clear.tender, "bid": bid}
            if isinstance(clear, _Bid):
                blank |= {"account": clear.account, "salt": bytes(32), "sealed": bytes(SEALED_BYTES)}
            return blank | {"signature": bytes(64)}
        if isinstance(clear, _Withdrawal):
            return sealed_bids.withdrawal(call, sender, secret_for(sender), id=clear.id, bid=bid)
        if clear.limit is None and not call.terms.non_competitive_percent:
            raise Unsealable("the command needs a `limit`, since this tender takes no non-competitive bids")
        if clear.limit is not None and (fault := limit_fault(clear.limit, call.terms.by)):
            raise Unsealable(f"limit {str(clear.limit)[:40]} {fault}")
        if not 0 <= clear.quantity <= MAX_QUANTITY:
            raise Unsealable(f"quantity {str(clear.quantity)[:40]} must be from 1 to {MAX_QUANTITY}")
        seal = partial(sealed_bids.sealed_bid, call, sender, secret_for(sender))
        return seal(id=clear.id, bid=bid, account=clear.account, quantity=clear.quantity, limit=clear.limit)


class ScriptSender:
    """A stand-in for `Simulator.send` that first completes a tender's commands, as the members' machines would."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self._tender_clients = TenderClients(simulator.venue)
        self._decode = json.Decoder(Fields, float_hook=Decimal).decode

    def __call__(self, sender: str, value: bytes, officer: bool | None = None) -> None:
        simulator = self._simulator
        try:
            fields = self._decode(value) if b"_tender" in value or b"tender_bid" in value else None
        except UNREADABLE:
            fields = None
        service = simulator.machines.get(("tenders", 0))
        if fields is None or officer or not isinstance(service, Tenders):
            simulator.send(sender, value, officer)
            return
        under_way = service.context.state.tenders.items()
        clients = self._tender_clients
        clients.calls = {name: tender.call for name, tender in under_way if tender.period != "registration"}
        clients.unpublished = {name: tender.call for name, tender in under_way if tender.period == "registration"}
        try:
            commands = clients.complete(sender, fields)
        except Unsealable as error:
            # The gateway would only miss the seal, so it is given the true fault to answer with.
            simulator.refuse(sender, value, str(error))
            return
        for command in commands:
            simulator.send(sender, command, officer)
