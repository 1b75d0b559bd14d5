"""The venue's id of a FIX order names its session, so the log alone says whose it is.

Each session has its own ClOrdIDs, and a member's sessions share one space of ids at the venue. So a command's id there
is its session's tag, a hyphen and its ClOrdID.
"""

import re
from hashlib import sha256

_OF_SESSION = re.compile(r"(F[0-9a-f]{10})-(.+)")


def tag_of(session: str) -> str:
    """Hash a session's name, which is its user, a space and its SenderCompID, to a tag of 11 characters."""
    return f"F{sha256(session.encode()).hexdigest()[:10]}"


def split(venue_id: str | None) -> tuple[str, str] | tuple[None, None]:
    """Return the session's tag and the ClOrdID in a command's id, or two Nones if it did not come by FIX."""
    found = _OF_SESSION.fullmatch(venue_id or "")
    return (found[1], found[2]) if found else (None, None)
