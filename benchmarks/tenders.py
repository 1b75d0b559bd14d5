"""A large tender beside the bare cost of opening its bids: `python -m benchmarks.tenders [BIDS]`."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from random import Random
from time import process_time

from msgspec import json
from nacl.public import PrivateKey, SealedBox

from rueda import Simulator, load_venue
from rueda.client.sealed_bids import sealed_bid
from rueda.client.tender_checks import verify_tender
from rueda_market.tenders import sealing
from rueda_market.tenders.public_record import PublicRecord
from rueda_schemas import tenders

MEMBERS = [f"M{number}" for number in range(1, 21)]
VENUE = f"""
rulebook = "byma"
members = {["ISSUER", *MEMBERS]}
instruments = [{{ symbol = "ON27", class = "bond", previous_close = "100" }}]
"""
TENDER = "ISSUER.BIG"


def measure(count: int) -> dict[str, float]:
    """Seconds of CPU for each step. The venue's steps include encoding what it publishes."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "venue.toml").write_text(VENUE, encoding="utf-8")
        simulator = Simulator(load_venue(Path(folder, "venue.toml")))
    random, record, issuer_secret = Random(1), PublicRecord(), sealing.new_secret()
    seconds: dict[str, float] = {}

    def publish() -> None:
        for _, event in simulator.take():
            json.encode(event)
            record.add(event)

    @contextmanager
    def timed(step: str) -> Iterator[None]:
        publish()
        began = process_time()
        yield
        publish()
        seconds[step] = process_time() - began

    simulator.advance(datetime(2026, 4, 15, 11))
    deadline = simulator.now.replace(hour=13)
    terms = tenders.TenderTerms(
        symbol="ON27", quantity=count * 25_000, by="price", pricing="multiple", deadline=deadline
    )
    key = sealing.public_key(issuer_secret)
    simulator.send("ISSUER", tenders.CallTender(id="call", name="BIG", account="A", terms=terms, issuer_key=key))
    signing = {member: sealing.new_secret() for member in MEMBERS}
    for member, secret in signing.items():
        simulator.send(member, tenders.RegisterSigningKey(id="key", key=sealing.signer_of(secret)))
    simulator.advance(deadline.replace(hour=12))

    bids = []
    with timed("sealing, on the bidders' machines"):
        tender = record.tenders[TENDER]
        for name in map(str, range(count)):
            member, limit = random.choice(MEMBERS), Decimal(random.randint(9700, 9900)) / 100
            quantity = random.randint(1, 100) * 1000
            bid = sealed_bid(
                tender.call, member, signing[member], id=name, bid=name, account="A", quantity=quantity, limit=limit
            )
            bids.append((member, bid))
    with timed("taking the bids, with receipts"):
        for member, bid in bids:
            simulator.send(member, bid)
        simulator.advance(deadline)
    with timed("the opening"):
        simulator.send("ISSUER", tenders.OpenTender(id="open", tender=TENDER, secret_key=issuer_secret))
    with timed("the award, with trades and notes"):
        simulator.send("ISSUER", tenders.AwardTender(id="award", tender=TENDER))
    with timed("verifying it all"):
        findings = verify_tender(tender)
    if not tender.opened or tender.opened.valid != count or [each.ok for each in findings] != [True] * 4:
        raise SystemExit(f"the tender went wrong, so its times mean nothing: {findings}")
    outer, inner = (SealedBox(PrivateKey(secret)) for secret in (tender.opened.venue_secret, issuer_secret))
    with timed("libsodium alone, opening both boxes"):
        for _, bid in bids:
            inner.decrypt(outer.decrypt(bid.sealed))
    return seconds


if __name__ == "__main__":
    bid_count = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
    print(f"A tender with {bid_count:,} bids")
    steps = measure(bid_count)
    floor = steps["libsodium alone, opening both boxes"]
    for title, spent in steps.items():
        print(f"{title:<38}{spent:6.2f} s{spent / floor:6.2f}×")
