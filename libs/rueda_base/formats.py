"""Versions of whatever is stored. An older one is migrated as it is read, and a newer one is refused."""

from collections.abc import Callable
from typing import Any, TypeVar

from msgspec import Struct, json

from rueda_base.decoding import UNREADABLE, why_unreadable
from rueda_base.errors import StateError

Stored = TypeVar("Stored")
# A migration changes a decoded document in place.
Migration = Callable[[Any], None]


class _Versioned(Struct):
    format: int


class Format:
    """The versions of one kind of stored thing. `error` is what it raises for one that cannot be used.

    To raise a format, add a migration: the first takes format 1 to 2, the second 2 to 3, and so on.
    """

    def __init__(self, *migrations: Migration, error: type[Exception] = StateError) -> None:
        self.migrations = list(migrations)
        self._error = error

    @property
    def number(self) -> int:
        """Return the current format, which is the one to write."""
        return len(self.migrations) + 1

    def require(self, what: object, found: object) -> int:
        """Return the format that was `found` if this release can read it. `what` names the thing in the error."""
        if type(found) is not int or found < 1:
            raise self._error(f"{what} has the format {found!r}; a format is a whole number from 1, with no quotes")
        if found > self.number:
            raise self._error(f"{what} has format {found}, and this Rueda reads up to {self.number}; upgrade Rueda")
        return found

    def migrate(self, what: object, found: object, stored: Any) -> None:
        """Bring `stored` from the format that was `found` up to the current one, in place."""
        for migration in self.migrations[self.require(what, found) - 1 :]:
            migration(stored)

    def read(self, what: object, data: bytes, shape: type[Stored]) -> Stored:
        """Decode JSON that has a `format` field, migrating it first if it is older."""
        try:
            found = json.decode(data, type=_Versioned).format
            if found != self.number:
                document = json.decode(data)
                self.migrate(what, found, document)
                data = json.encode(document | {"format": self.number})
            return json.decode(data, type=shape)
        except (*UNREADABLE, KeyError) as error:
            raise self._error(f"{what} is damaged: {why_unreadable(error)}") from error
