"""The tokens of sessions that were closed. A token is signed rather than stored, so only this list can end one."""

import logging
from hashlib import sha256
from pathlib import Path
from time import time

from msgspec import Struct, json

from rueda_base.formats import Format
from rueda_base.private_files import write_private

log = logging.getLogger(__name__)

FORMAT = Format()
# No token lasts longer.
MAX_SESSION_HOURS = 168


class _File(Struct):
    format: int
    # Under each token's hash is the time by which it will have expired in any case.
    until: dict[str, int]


class SignedOut:
    """The set of tokens that have been given back. It is kept in the file at `path`, or in memory if that is None."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._until = FORMAT.read(str(path), path.read_bytes(), _File).until if path and path.exists() else {}

    def __contains__(self, token: str) -> bool:
        return _hash(token) in self._until

    def add(self, token: str) -> None:
        """End a token, and forget those that have expired since they were ended."""
        now = int(time())
        self._until = {hashed: until for hashed, until in self._until.items() if until > now}
        self._until[_hash(token)] = now + MAX_SESSION_HOURS * 3600
        try:
            if self._path:
                write_private(self._path, json.encode(_File(FORMAT.number, self._until)))
        except OSError as error:
            log.warning("this sign-out lasts only until the next restart", extra={"error": str(error)})


def _hash(token: str) -> str:
    return sha256(token.encode(errors="surrogatepass")).hexdigest()
