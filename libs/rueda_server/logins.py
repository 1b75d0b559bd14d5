"""Signing in to a venue's doors and console: hashed passwords, a limit on failed logins, and signed tokens."""

import asyncio
import hashlib
import hmac
import re
import secrets
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Hashable, Iterable, Mapping
from math import ceil
from pathlib import Path
from weakref import WeakValueDictionary

from msgspec import DecodeError, Struct

from rueda_base.decoding import decode_json
from rueda_base.errors import InputError
from rueda_base.formats import Format

FORMAT = Format(error=InputError)
TOKEN_SECONDS = 24 * 3600
MAX_PASSWORD_CHARACTERS = 256
# Failures allowed from one address within the window: for one user, and for all users together.
FAILURES_PER_USER = 5
FAILURES_PER_ADDRESS = 100
WINDOW_SECONDS = 60

# scrypt's cost, as a power of two. A generated password has 128 random bits, so stretching it would add nothing.
_CHOSEN_COST = 15
_GENERATED_COST = 4
_MOST_REMEMBERED = 20_000
_TOKEN = re.compile(r"(([A-Za-z0-9@-]{1,129})\.([0-9]{1,12})\.[0-9a-f]{16})\.([0-9a-f]{64})")


class LoginRefused(Exception):
    """The message is fit to show, and does not tell whether the user exists."""


class TooManyFailures(LoginRefused):
    def __init__(self, seconds: int) -> None:
        super().__init__(f"too many failed logins; try again in {seconds} s")
        self.seconds = seconds


class LoginFile(Struct, kw_only=True):
    """`logins.json`: all that a door needs to know of its users. `key` signs the tokens."""

    format: int
    key: str
    hashes: dict[str, str]
    # Members that the venue file does not name.
    admitted: list[str]


def hash_password(password: str, *, generated: bool = False) -> str:
    return _scrypt(password, _GENERATED_COST if generated else _CHOSEN_COST, secrets.token_hex(16))


def password_matches(password: str, hashed: str) -> bool:
    _, cost, salt, _ = hashed.split("$")
    return hmac.compare_digest(_scrypt(password, int(cost), salt), hashed)


def read_logins(path: Path) -> LoginFile:
    try:
        found = decode_json(path.read_bytes(), LoginFile)
    except (OSError, DecodeError) as error:
        raise InputError(f"cannot read {path} ({error}); `rueda provision` writes it where there is none") from None
    FORMAT.require(path, found.format)
    return found


def updated_logins(path: Path, generated: Mapping[str, str], admitted: Iterable[str]) -> LoginFile:
    """What the file should hold. Its key and hashes stay, and so do the tokens that rest on them."""
    new = LoginFile(format=FORMAT.number, key=secrets.token_hex(32), hashes={}, admitted=[])
    known = read_logins(path) if path.exists() else new
    for user, password in generated.items():
        hashed = known.hashes.get(user)
        # A password that its user chose takes the place of the generated one.
        if hashed is None or (
            hashed.startswith(f"scrypt${_GENERATED_COST}$") and not password_matches(password, hashed)
        ):
            known.hashes[user] = hash_password(password, generated=True)
    known.admitted = sorted(admitted)
    return known


class Logins:
    """One program's sign-in. It says who someone is; what that user may do is the program's to decide.

    A token is signed rather than stored, so it outlasts a restart. It is good only for the same `purpose`, and only
    until its user's password changes. The file is read again whenever it has changed.
    """

    def __init__(self, path: Path, purpose: str, now: Callable[[], float] = time.time) -> None:
        self._path = path
        self._purpose = purpose
        self._now = now
        self._version = self._file_version()
        self._file = read_logins(path)
        self._nobody = hash_password(secrets.token_hex(16), generated=True)
        self._failures: OrderedDict[Hashable, deque[float]] = OrderedDict()
        # One at a time, or many guesses sent together would all be tried before the first had counted.
        self._checking = asyncio.Lock()
        # A user has one place in that line, so that its many logins do not keep the others waiting.
        self._places: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    @property
    def admitted(self) -> list[str]:
        return self._current().admitted

    def version_of(self, user: str) -> str:
        """It changes with the user's password."""
        return self._current().hashes.get(user, "")

    async def check(self, user: str, password: str, address: str) -> None:
        """Raises `LoginRefused` unless the password is the user's. `address` is the caller's IP address."""
        limits: dict[Hashable, int] = {(address, user[:130]): FAILURES_PER_USER, address: FAILURES_PER_ADDRESS}
        place = self._places.setdefault(user, asyncio.Lock())
        async with place, self._checking:
            if seconds := max(self._seconds_barred(who, most) for who, most in limits.items()):
                raise TooManyFailures(seconds)
            hashed = self._current().hashes.get(user, self._nobody)
            if len(password) <= MAX_PASSWORD_CHARACTERS and await asyncio.to_thread(password_matches, password, hashed):
                self._failures.pop((address, user), None)
                return
            for who, most in limits.items():
                self._failures.setdefault(who, deque(maxlen=most)).append(self._now())
                self._failures.move_to_end(who)
            while len(self._failures) > _MOST_REMEMBERED:
                self._failures.popitem(last=False)
        raise LoginRefused("wrong user or password")

    def issue_token(self, user: str, seconds: int = TOKEN_SECONDS) -> str:
        claim = f"{user}.{int(self._now()) + seconds}.{secrets.token_hex(8)}"
        return f"{claim}.{self._signature(claim, user)}"

    def user_of(self, token: str) -> str | None:
        """None if the token is false or has expired."""
        parts = _TOKEN.fullmatch(token)
        if parts is None:
            return None
        claim, user, expiry, signature = parts.groups()
        is_genuine = hmac.compare_digest(signature, self._signature(claim, user))
        return user if is_genuine and self._now() < int(expiry) else None

    def _signature(self, claim: str, user: str) -> str:
        file = self._current()
        signed = f"{self._purpose} {claim} {file.hashes.get(user, self._nobody)}"
        return hmac.new(file.key.encode(), signed.encode(), "sha256").hexdigest()

    def _seconds_barred(self, who: Hashable, most: int) -> int:
        failures = self._failures.get(who, deque())
        return max(0, ceil(failures[0] + WINDOW_SECONDS - self._now())) if len(failures) >= most else 0

    def _current(self) -> LoginFile:
        if (version := self._file_version()) not in (None, self._version):
            self._file, self._version = read_logins(self._path), version
        return self._file

    def _file_version(self) -> tuple[int, int, int] | None:
        try:
            facts = self._path.stat()
        except OSError:
            return None
        return facts.st_ino, facts.st_mtime_ns, facts.st_size


def _scrypt(password: str, cost: int, salt: str) -> str:
    secret = password.encode(errors="surrogatepass")
    digest = hashlib.scrypt(secret, salt=salt.encode(), n=2**cost, r=8, p=1, maxmem=2**27, dklen=32)
    return f"scrypt${cost}${salt}${digest.hex()}"
