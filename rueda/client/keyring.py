"""What stays on a member's own machine: its signing key, its keys as an issuer, and its bids' receipts."""

import os
from decimal import Decimal
from pathlib import Path

from filelock import FileLock
from msgspec import Struct, json

from rueda_base.errors import InputError, StateError
from rueda_base.formats import Format
from rueda_base.private_files import write_private
from rueda_market.tenders import sealing
from rueda_schemas.base import Instant
from rueda_schemas.tenders import Key, TenderCalled

FORMAT = Format()


class _KeyFile(Struct):
    format: int
    secret: Key


class Receipt(Struct, kw_only=True, omit_defaults=True):
    """A member's own record of a bid that it sent, or of its withdrawal if there is no `digest`.

    With no `at`, the venue's answer never came.
    `signature` is the venue's, on the tender, the member, the bid, `digest` (of the sealed bytes) and `at`.
    """

    format: int
    tender: str
    member: str
    bid: str
    quantity: int | None = None
    limit: Decimal | None = None
    digest: bytes | None = None
    at: Instant | None = None
    signature: bytes | None = None


def _read_secret(path: Path) -> bytes:
    try:
        return FORMAT.read(str(path), path.read_bytes(), _KeyFile).secret
    except StateError as error:
        raise InputError(f"{error}; restore it from a backup") from None


def _write_secret(path: Path, secret: bytes) -> None:
    write_private(path, json.encode(_KeyFile(FORMAT.number, secret)) + b"\n")


def secret_in(path: Path) -> bytes:
    """Return the key in a file that only its owner can read. The file is made if need be, and never replaced."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        with FileLock(path.with_name(".keys.lock")):
            if not path.exists():
                _write_secret(path, sealing.new_secret())
    return _read_secret(path)


class KeyRing:
    """One member's folder of keys and receipts."""

    def __init__(self, folder: str | Path, member: str) -> None:
        self.folder = Path(folder, member)
        self.signing_file = self.folder / "signing.key"

    def signing_secret(self) -> bytes:
        """Return the key that signs the member's bids, which is made when it is first needed."""
        return secret_in(self.signing_file)

    def new_issuer_key(self) -> bytes:
        """Make the key of a new tender and return its public half. The secret is on disk before a call can name it."""
        secret = sealing.new_secret()
        public = sealing.public_key(secret)
        self.folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        _write_secret(self.issuer_file(public), secret)
        return public

    def issuer_file(self, public: bytes) -> Path:
        """Name the file that holds the secret half of a tender's key."""
        return self.folder / f"issuer-{public.hex()[:16]}.key"

    def issuer_secret(self, call: TenderCalled) -> bytes:
        """Return the key with which the issuer opens that tender."""
        path = self.issuer_file(call.issuer_key)
        if not path.exists():
            raise InputError(f"the key of {call.tender} is not at {path}; give the folder that holds it with --keys")
        return _read_secret(path)

    def receipts_file(self, call: TenderCalled) -> Path:
        """Name the file of a tender's receipts. The venue's key tells apart two venues' tenders of one name."""
        return self.folder / f"receipts-{call.tender}-{call.venue_key.hex()[:8]}.jsonl"

    def keep(self, call: TenderCalled, receipt: Receipt) -> None:
        """Append a receipt to the tender's file, and return once it is on disk."""
        self.folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        with os.fdopen(os.open(self.receipts_file(call), os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600), "ab") as file:
            file.write(json.encode(receipt) + b"\n")
            file.flush()
            os.fsync(file.fileno())

    def receipts(self, call: TenderCalled) -> list[Receipt]:
        """Read the member's receipts for a tender, the oldest first."""
        path = self.receipts_file(call)
        lines = path.read_bytes().splitlines() if path.exists() else []
        return [FORMAT.read(f"{path}, line {n}", line, Receipt) for n, line in enumerate(lines, 1) if line.strip()]
