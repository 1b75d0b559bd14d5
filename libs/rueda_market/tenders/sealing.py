"""Sealed bids, from libsodium's constructions: sealed boxes, Ed25519 signatures and keyed BLAKE2b.

A bidder pads its quantity and limit to a fixed size, and seals them to the issuer's key and then to the venue's, so
that neither can read them alone. The content names the tender, the member and the bid, so a copy is of no use to anyone
else. The bidder signs the sealed bytes, and the venue signs a receipt for them. Whatever is signed or hashed is a
statement that begins with its purpose, so that one kind cannot pass for another.

Loading libsodium takes time, so whatever also runs without tenders imports this module only when it needs it.
"""

import struct
from datetime import UTC, datetime, timedelta
from hashlib import blake2b, sha256

from nacl import bindings
from nacl.exceptions import CryptoError
from nacl.public import PrivateKey, PublicKey, SealedBox
from nacl.signing import SigningKey, VerifyKey
from nacl.utils import random

from rueda_schemas.tender_log import KeyLabel
from rueda_schemas.tenders import SEALED_BYTES

FORMAT = 1
# The format, the binding, the quantity, and the limit in millionths.
_CONTENT = struct.Struct(">B32sQq")
_PADDED_BYTES = SEALED_BYTES - 2 * bindings.crypto_box_SEALBYTES
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Unopened(Exception):
    """A sealed bid did not open, and so is void. The message says why."""


def new_secret() -> bytes:
    """Return a new random secret, which serves as a sealing key, a signing key or a salt."""
    return random(32)


def public_key(secret: bytes) -> bytes:
    """Return the key that bids are sealed to, for the secret that opens them."""
    return bytes(PrivateKey(secret).public_key)


def can_seal_to(key: bytes) -> bool:
    """Return whether a public key is fit to seal bids to.

    A point of small order is not. Nor is a second spelling of a key, which would pass for a new one.
    """
    try:
        bindings.crypto_scalarmult(bytes(32), key)
    except CryptoError:
        return False
    return int.from_bytes(key, "little") < 2**255 - 19


def signer_of(secret: bytes) -> bytes:
    """Return the public key that checks a secret's signatures."""
    return bytes(SigningKey(secret).verify_key)


def sign(secret: bytes, statement: bytes) -> bytes:
    return SigningKey(secret).sign(statement).signature


def is_signed(signer: bytes, statement: bytes, signature: bytes) -> bool:
    try:
        VerifyKey(signer).verify(statement, signature)
    except CryptoError:
        return False
    return True


def venue_secret(master: bytes, label: KeyLabel) -> bytes:
    """Derive the venue's secret for one tender from the one secret that it stores. It tells nothing of the others."""
    return _derive(master, _statement("venue key", label.origin, _microseconds(label.deadline)))


def receipt_secret(master: bytes) -> bytes:
    """Derive the secret with which the venue signs receipts."""
    return _derive(master, _statement("receipt key"))


def account_tag(account: str, salt: bytes) -> bytes:
    """Return what stands for a bid's account in public. Without the salt, the account cannot be guessed from it."""
    return _derive(salt, _statement("account", account))


def bid_statement(venue_key: bytes, tender: str, member: str, bid: str, tag: bytes, sealed: bytes) -> bytes:
    """Return the bytes that a member signs to enter a bid."""
    return _statement("bid", venue_key, tender, member, bid, tag, sealed)


def withdrawal_statement(venue_key: bytes, tender: str, member: str, bid: str, command_id: str) -> bytes:
    """Return the bytes that a member signs to withdraw a bid."""
    return _statement("withdrawal", venue_key, tender, member, bid, command_id)


def receipt_statement(tender: str, member: str, bid: str, digest: bytes, at: datetime) -> bytes:
    """Return the bytes that the venue signs to say that it took a sealed bid at that time."""
    return _statement("receipt", tender, member, bid, digest, _microseconds(at))


def digest_of(sealed: bytes) -> bytes:
    return sha256(sealed).digest()


def seal(issuer_key: bytes, venue_key: bytes, tender: str, member: str, bid: str, quantity: int, limit: int) -> bytes:
    """Seal a bid in one box inside another, so that it takes both keys to open. Every bid comes out the same size."""
    content = _CONTENT.pack(FORMAT, _binding(tender, member, bid), quantity, limit)
    inner = SealedBox(PublicKey(issuer_key)).encrypt(bindings.sodium_pad(content, _PADDED_BYTES))
    return SealedBox(PublicKey(venue_key)).encrypt(inner)


class Opener:
    """Opens the bids of one tender, with both of its secret keys."""

    def __init__(self, issuer_secret: bytes, venue_secret: bytes, tender: str) -> None:
        self._inner = SealedBox(PrivateKey(issuer_secret))
        self._outer = SealedBox(PrivateKey(venue_secret))
        self._tender = tender

    def open(self, member: str, bid: str, sealed: bytes) -> tuple[int, int]:
        """Return a bid's quantity and its limit in millionths, or raise `Unopened`."""
        try:
            content = bindings.sodium_unpad(self._inner.decrypt(self._outer.decrypt(sealed)), _PADDED_BYTES)
        except CryptoError:
            raise Unopened("it does not open with this tender's keys") from None
        if len(content) != _CONTENT.size or content[0] != FORMAT:
            raise Unopened("it does not hold a bid")
        _, binding, quantity, limit = _CONTENT.unpack(content)
        if binding != _binding(self._tender, member, bid):
            raise Unopened("it was sealed for another bidder, bid or tender")
        return quantity, limit


def _binding(tender: str, member: str, bid: str) -> bytes:
    """Return the digest that ties sealed content to one bid of one member in one tender."""
    return sha256(_statement("binding", tender, member, bid)).digest()


def _statement(purpose: str, *fields: str | bytes) -> bytes:
    """Join a purpose and its fields. Each follows its length, so that no two statements are the same bytes."""
    parts = [part.encode() if isinstance(part, str) else part for part in (f"rueda {FORMAT} {purpose}", *fields)]
    return b"".join([len(part).to_bytes(2, "big") + part for part in parts])


def _derive(key: bytes, statement: bytes) -> bytes:
    return blake2b(statement, key=key, digest_size=32).digest()


def _microseconds(moment: datetime) -> bytes:
    return ((moment - _EPOCH) // timedelta(microseconds=1)).to_bytes(8, "big", signed=True)
