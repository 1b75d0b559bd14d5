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
# A token is a claim (the user, the expiry and a random part) and the claim's signature, all joined by points.
_TOKEN = re.compile(r"(([A-Za-z0-9@-]{1,129})\.([0-9]{1,12})\.[0-9a-f]{16})\.([0-9a-f]{64})")


class LoginRefused(Exception):
    """A sign-in failed. The message is fit to show, and does not tell whether the user exists."""


class TooManyFailures(LoginRefused):
    """A sign-in was not tried, because too many have failed lately. It can be in `seconds`."""

    def __init__(self, seconds: int) -> None:
        super().__init__(f"too many failed logins; try again in {seconds} s")
        self.seconds = seconds


class LoginFile(Struct, kw_only=True):
    """The content of `logins.json`, which is all that a door needs to know of its users. `key` signs the tokens."""

    format: int
    key: str
    hashes: dict[str, str]
    # Members that the venue file does not name.
    admitted: list[str]


def hash_password(password: str, *, generated: bool = False) -> str:
    """Hash a password with a new salt. One that was `generated` gets a cheap hash, since it cannot be guessed."""
    return _scrypt(password, _GENERATED_COST if generated else _CHOSEN_COST, secrets.token_hex(16))


def password_matches(password: str, hashed: str) -> bool:
    """Say whether a password has this hash, in a time that does not depend on where they differ."""
    _, cost, salt, _ = hashed.split("$")
    return hmac.compare_digest(_scrypt(password, int(cost), salt), hashed)


def read_logins(path: Path) -> LoginFile:
    """Read `logins.json`, or raise `InputError`."""
    try:
        found = decode_json(path.read_bytes(), LoginFile)
    except (OSError, DecodeError) as error:
        raise InputError(f"cannot read {path} ({error}); `rueda provision` writes it where there is none") from None
    FORMAT.require(path, found.format)
    return found


def updated_logins(path: Path, generated: Mapping[str, str], admitted: Iterable[str]) -> LoginFile:
    """Return what `logins.json` should hold, given the generated passwords and the members admitted.

    The key and the hashes that are still right stay as they are, and so do the tokens that rest on them.
    """
    new = LoginFile(format=FORMAT.number, key=secrets.token_hex(32), hashes={}, admitted=[])
    known = read_logins(path) if path.exists() else new
    for user, password in generated.items():
        hashed = known.hashes.get(user)
        # A password that its user chose has taken the place of the generated one, and is left alone.
        is_chosen = hashed is not None and not hashed.startswith(f"scrypt${_GENERATED_COST}$")
        if hashed is None or not (is_chosen or password_matches(password, hashed)):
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
        # An unknown user's password is checked against this, so that it is refused in the same way as a wrong one.
        self._nobody = hash_password(secrets.token_hex(16), generated=True)
        # The times of the latest failures of each address, and of each user at each address.
        self._failures: OrderedDict[Hashable, deque[float]] = OrderedDict()
        # Passwords are checked one at a time, or guesses sent together would all be tried before the first had counted.
        self._checking = asyncio.Lock()
        # A user has one place in that line, so that its many logins do not keep the others waiting.
        self._places: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    @property
    def admitted(self) -> list[str]:
        """Return the members that the venue file does not name."""
        return self._current().admitted

    def version_of(self, user: str) -> str:
        """Return a text that changes whenever the user's password does."""
        return self._current().hashes.get(user, "")

    async def check(self, user: str, password: str, address: str) -> None:
        """Raise `LoginRefused` unless the password is the user's. `address` is the caller's IP address."""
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
        """Return a signed token that stands for the user for `seconds`."""
        claim = f"{user}.{int(self._now()) + seconds}.{secrets.token_hex(8)}"
        return f"{claim}.{self._signature(claim, user)}"

    def user_of(self, token: str) -> str | None:
        """Return the user whom a token stands for, or None if it is false or has expired."""
        parts = _TOKEN.fullmatch(token)
        if parts is None:
            return None
        claim, user, expiry, signature = parts.groups()
        is_genuine = hmac.compare_digest(signature, self._signature(claim, user))
        return user if is_genuine and self._now() < int(expiry) else None

    def _signature(self, claim: str, user: str) -> str:
        """Sign a claim together with the purpose and the user's hash, so that a change of either voids it."""
        file = self._current()
        signed = f"{self._purpose} {claim} {file.hashes.get(user, self._nobody)}"
        return hmac.new(file.key.encode(), signed.encode(), "sha256").hexdigest()

    def _seconds_barred(self, who: Hashable, most: int) -> int:
        """Return how long `who` must wait, which is 0 unless it has failed `most` times within the window."""
        failures = self._failures.get(who, deque())
        return 0 if len(failures) < most else max(0, ceil(failures[0] + WINDOW_SECONDS - self._now()))

    def _current(self) -> LoginFile:
        """Return the file's content, reading it again if it has changed. If it has gone, the last content stands."""
        version = self._file_version()
        if version is not None and version != self._version:
            self._file = read_logins(self._path)
            self._version = version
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
