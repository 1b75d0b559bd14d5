"""Sealed bids stay secret until the deadline, cannot be altered, and give a result that anyone can check."""

import base64
import re
from contextlib import suppress
from datetime import timedelta
from decimal import Decimal
from hashlib import blake2b, sha256
from itertools import product

import pytest
from msgspec import json, to_builtins
from msgspec.structs import replace
from nacl.bindings import crypto_box_seal, sodium_pad
from nacl.signing import SigningKey, VerifyKey

from rueda.client.keyring import Receipt
from rueda.client.sealed_bids import signed_bid
from rueda.client.tender_checks import verify_tender
from rueda.sandbox.simulation.tender_clients import secret_for
from rueda_market.tenders import sealing
from rueda_schemas.supervision import Alert
from rueda_schemas.tender_log import KeyDue, KeyedCall, KeyLabel, VenueKey
from rueda_schemas.tenders import TenderOpened
from tests.support.tendering import TENDER

QUANTITY, LIMIT = 731_953, "1017.4219"
ISSUER_SECRET = secret_for(TENDER)


def keys_in(log):
    """Every 32 bytes that any record holds, in base64 or in hex."""
    text = b"\n".join(json.encode(record) for _, record in log).decode()
    found = {base64.b64decode(each) for each in re.findall(r'"([A-Za-z0-9+/]{43}=)"', text)}
    return found | {bytes.fromhex(each) for each in re.findall(r"[0-9a-f]{64}", text)}


def readings(bid, keys):
    """What a sealed bid gives to whoever tries every pair of some keys."""
    found = set()
    for pair in product(keys, repeat=2):
        with suppress(sealing.Unopened):
            found.add(sealing.Opener(*pair, TENDER).open(bid.member, bid.bid, bid.sealed))
    return found


def flipped(text):
    raw = base64.b64decode(text)
    return raw[:-1] + bytes([raw[-1] ^ 1])


def test_it_takes_the_venues_secret_and_the_issuers_key_together_to_read_a_bid(venue):
    venue.simulator._keep_log = True
    venue.bidding(quantity=10**6).bid("M2", QUANTITY, LIMIT)
    venue.bid("M3", 1, 1)
    bid, small = venue.at("13:00").tender().sealed
    [keyed] = venue.events(KeyedCall)
    master = venue.simulator.gateway.context.secret
    venues = {sealing.venue_secret(master, keyed.label), sealing.receipt_secret(master)}
    on_log = keys_in(venue.log)

    everything = json.encode([record for _, record in venue.log]) + venue.simulator.gateway.dump()
    everything += b"".join(machine.dump() for machine in venue.simulator.machines.values())
    assert str(QUANTITY).encode() not in everything and LIMIT.encode() not in everything
    assert len(bid.sealed) == len(small.sealed)
    assert keyed.venue_key in on_log
    assert readings(bid, on_log | venues) == readings(bid, on_log | {ISSUER_SECRET}) == set()
    assert readings(bid, venues | {ISSUER_SECRET}) == {(QUANTITY, 1_017_421_900)}
    venue.open()
    assert readings(bid, keys_in(venue.log)) == {(QUANTITY, 1_017_421_900)}


def test_a_wrong_or_early_key_opens_nothing_and_loses_nothing(venue):
    venue.simulator._keep_log = True
    venue.bidding().bid("M2", 400, 1000)
    assert venue.do("M1", "open_tender", tender=TENDER).reason == "not_allowed_in_phase"
    assert "sent the key of M1.NEW early" in venue.events(Alert)[-1].text
    venue.bid("M3", 400, 1001)
    venue.at("13:00")
    assert venue.do("M1", "open_tender", tender=TENDER, secret_key=sealing.new_secret()).reason == "not_authorised"
    assert venue.do("M2", "open_tender", tender=TENDER).reason == "not_authorised"
    assert venue.events(KeyDue | VenueKey | TenderOpened) == []
    assert readings(venue.tender().sealed[0], keys_in(venue.log)) == set()
    assert [bid.limit for bid in venue.open().listed] == [1001, 1000]


def test_the_gateway_gives_no_key_before_its_deadline_whoever_asks(venue):
    venue.simulator._keep_log = True
    venue.bidding()
    [keyed], gateway = venue.events(KeyedCall), venue.simulator.gateway
    gateway.relay(KeyDue(1, venue.simulator.now, TENDER, keyed.label))
    assert gateway.outbox.take() == []
    gateway.relay(KeyDue(1, venue.simulator.now, TENDER, KeyLabel(keyed.label.origin, venue.simulator.now)))
    [(_, other)] = gateway.outbox.take()
    assert sealing.public_key(other.secret_key) != keyed.venue_key


def test_a_lost_venue_secret_raises_an_alert_and_the_tender_opens_once_it_is_restored(venue):
    venue.bidding().bid("M2", 400, 1000)
    context = venue.simulator.gateway.context
    saved, context.secret = context.secret, sealing.new_secret()
    assert venue.open().stage == "opening"
    assert "restore the gateway's tenders.key" in venue.events(Alert)[-1].text
    context.secret = saved
    assert venue.open().stage == "award"


def test_each_tender_has_new_keys(venue):
    venue.call()
    used = sealing.public_key(ISSUER_SECRET)
    assert venue.call(name="B", issuer_key=used).reason == "duplicate_id"
    assert venue.call(name="B", issuer_key=used[:31] + bytes([used[31] | 128])).reason == "malformed"
    venue.call(name="B")
    assert len({each.call.venue_key for each in venue.at("12:00").record().tenders.values()}) == 2


@pytest.mark.parametrize("field", ["sealed", "signature", "salt", "account", "bid", "tender"])
def test_an_altered_bid_is_refused(venue, field):
    venue.call(name="OTHER")
    command = venue.bidding().prepared("M2", "tender_bid", tender=TENDER, account="B", quantity=5, limit="1000")
    other = {"account": "X", "bid": "x", "tender": "M1.OTHER"}.get(field) or flipped(command[field])
    refused = venue.raw("M2", command, id="altered", **{field: other})
    assert (refused.reason, refused.receipt) == ("not_authorised", None)
    assert venue.raw("M2", command).status == "accepted"


def test_a_copied_bid_is_refused_or_void(venue):
    venue.call(name="OTHER")
    venue.bidding().bid("M3", 1, 1)
    sent, unsent = (
        venue.prepared("M2", "tender_bid", tender=TENDER, account="B", quantity=5, limit="1000") for _ in "12"
    )
    venue.raw("M2", sent)

    def signed_by_m3(command):
        sealed = base64.b64decode(command["sealed"])
        return signed_bid(
            venue.tender().call,
            "M3",
            secret_for("M3"),
            id=f"again {command['id']}",
            bid=command["bid"],
            account="C",
            sealed=sealed,
        )

    assert venue.raw("M3", sent).reason == "not_authorised"
    assert venue.raw("M3", signed_by_m3(sent)).reason == "duplicate_id"
    assert venue.raw("M3", signed_by_m3(unsent)).status == "accepted"
    noise = {"id": "noise", "bid": "noise", "sealed": base64.b64encode(bytes(288))}
    assert venue.raw("M3", signed_by_m3(noise)).status == "accepted"
    assert [(bid.member, bid.quantity, bid.void) for bid in venue.open().listed] == [
        ("M2", 5, None),
        ("M3", 1, None),
        ("M3", None, "it was sealed for another bidder, bid or tender"),
        ("M3", None, "it does not open with this tender's keys"),
    ]


def test_an_old_bid_or_withdrawal_cannot_be_sent_again_even_on_a_later_day(venue):
    venue.bidding(deadline="2026-04-16T13:00:00")
    old = venue.prepared("M2", "tender_bid", tender=TENDER, bid="b", account="B", quantity=5, limit="1000")
    withdrawal = venue.prepared("M2", "withdraw_tender_bid", tender=TENDER, bid="b")
    assert [venue.raw("M2", command).status for command in (old, withdrawal)] == ["accepted", "cancelled"]
    venue.bid("M2", 7, 1000, bid="b")
    venue.at("10:00", venue.day + timedelta(days=1))
    assert venue.raw("M2", old).reason == venue.raw("M2", withdrawal).reason == "duplicate_id"
    assert venue.raw("M2", withdrawal, id="forged").reason == "not_authorised"
    assert [bid.quantity for bid in venue.open().listed] == [7]


def test_a_signing_key_stands_until_the_supervisor_revokes_it(venue):
    venue.bidding().bid("M2", 5, 1000)
    key = to_builtins(sealing.signer_of(sealing.new_secret()))
    assert venue.desk("M2", "register_signing_key", key=key).reason == "not_authorised"
    venue.desk("S1", "revoke_signing_key", of_member="M2")
    assert venue.desk("M2", "register_signing_key", key=key).status == "accepted"
    assert venue.bid("M2", 5, 1000).reason == "not_authorised"
    assert [each.ok for each in verify_tender(venue.open())] == [True] * 3


def test_a_sealed_bid_may_take_16_kib_and_no_other_command(venue):
    venue.bidding()
    bid = venue.prepared("M2", "tender_bid", tender=TENDER, account="B", quantity=5, limit="1000")
    for command, size, reason in (
        (bid, 16_385, "malformed"),
        (bid, 16_384, None),
        ({"type": "remove_sale", "id": "r", "offer": "x"}, 4097, "malformed"),
    ):
        venue.simulator.send("M2", json.encode(command).ljust(size))
        assert [event.reason for _, event in venue.simulator.take()] == [reason]


@pytest.fixture
def awarded(venue):
    """A finished tender, and M2's receipt."""
    command = venue.bidding().prepared(
        "M2", "tender_bid", tender=TENDER, bid="b", account="B", quantity=600, limit="1001"
    )
    answer = venue.raw("M2", command)
    venue.bid("M3", 600, 1000)
    venue.open()
    venue.award()
    digest = sealing.digest_of(base64.b64decode(command["sealed"]))
    figures = {"quantity": 600, "limit": Decimal(1001), "digest": digest, "at": answer.at, "signature": answer.receipt}
    return venue.tender(), Receipt(format=1, tender=TENDER, member="M2", bid="b", **figures)


def failures(record, *receipts):
    return " | ".join(each.text for each in verify_tender(record, receipts) if not each.ok)


@pytest.mark.parametrize(
    ("part", "change", "words"),
    [
        ("sealed", {"member": "M4"}, "signature of M4's bid"),
        ("listed", {"quantity": 601}, "line 1 of the LISTADO DE OFERTAS"),
        ("allotments", {"allotted": 599}, "line 1 of the LISTADO DE ADJUDICACION"),
        ("allotments", {"price": Decimal(1)}, "line 1 of the LISTADO DE ADJUDICACION"),
        ("opened", {"venue_secret": b"short"}, "not the one that the call announced"),
        ("opened", {"demand": 1}, "published totals"),
        ("result", {"cutoff": Decimal(1001)}, "line 2 of the LISTADO DE ADJUDICACION"),
        ("result", {"allotted": 1}, "published result"),
    ],
)
def test_verification_finds_any_change_to_what_was_published(awarded, part, change, words):
    record, _ = awarded
    assert failures(record) == ""
    old = getattr(record, part)
    setattr(record, part, [replace(old[0], **change), *old[1:]] if isinstance(old, list) else replace(old, **change))
    assert words in failures(record)


def test_a_bidder_can_tell_whether_its_bid_was_counted(awarded):
    record, receipt = awarded
    assert verify_tender(record, [receipt])[-1] == (True, "your bid b was counted: 600 at 1001; it won 600 at 1001")
    assert "signature on the receipt" in failures(record, replace(receipt, at=receipt.at + timedelta(seconds=1)))
    assert "is not the one that you sent" in failures(record, replace(receipt, digest=bytes(32)))
    unanswered = replace(receipt, at=None, signature=None)
    assert failures(record, receipt, replace(unanswered, digest=bytes(32))) == ""
    assert failures(record, replace(receipt, digest=bytes(32)), unanswered) == ""
    del record.sealed[0]
    assert "your bid b is missing from the firm bids" in failures(record, receipt)


def test_a_client_written_from_the_documented_bytes_can_bid(venue):
    def s(purpose, *fields):
        parts = [each.encode() if isinstance(each, str) else each for each in (f"rueda 1 {purpose}", *fields)]
        return b"".join(len(part).to_bytes(2, "big") + part for part in parts)

    call, signer, salt = venue.bidding().tender().call, SigningKey(bytes(32)), bytes(range(32))
    content = b"\x01" + sha256(s("binding", TENDER, "M2", "ñ")).digest() + (300).to_bytes(8, "big")
    content += (998_500_000).to_bytes(8, "big")
    sealed = crypto_box_seal(crypto_box_seal(sodium_pad(content, 192), call.issuer_key), call.venue_key)
    tag = blake2b(s("account", "B"), key=salt, digest_size=32).digest()
    signature = signer.sign(s("bid", call.venue_key, TENDER, "M2", "ñ", tag, sealed)).signature
    venue.desk("M2", "register_signing_key", key=bytes(signer.verify_key))
    answer = venue.desk(
        "M2", "tender_bid", tender=TENDER, bid="ñ", account="B", salt=salt, sealed=sealed, signature=signature
    )
    at = (int(answer.at.timestamp()) * 10**6).to_bytes(8, "big")
    VerifyKey(call.receipt_key).verify(s("receipt", TENDER, "M2", "ñ", sha256(sealed).digest(), at), answer.receipt)
    assert [(bid.quantity, str(bid.limit)) for bid in venue.open().listed] == [(300, "998.5")]


@pytest.mark.parametrize("changed", [False, True])
def test_a_key_of_the_venues_is_refused_as_an_issuers(venue, changed):
    venue.call()
    if changed:
        venue.call(kind="change_tender", quantity=700)
    used = venue.at("11:10").tender().call.venue_key
    assert venue.call(name="B", issuer_key=used).reason == "duplicate_id"


def test_a_key_sent_in_registration_is_reported_when_the_call_is_published(venue):
    venue.call()
    assert "remove the call" in venue.do("M1", "open_tender", tender=TENDER).text
    venue.call(kind="change_tender", quantity=700)
    assert venue.at("11:09:59").events(Alert) == []
    [alert] = venue.at("11:10").events(Alert)
    assert "M1 sent the key of M1.NEW early" in alert.text
