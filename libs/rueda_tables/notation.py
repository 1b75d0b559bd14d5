"""A file's decimal mark and date order: each is one choice for the whole file, settled by its own cells."""

from collections.abc import Callable, Mapping
from typing import Generic, NamedTuple, TypeVar

from rueda_tables.model import CellError, TableOptions, quote

Value = TypeVar("Value")

_WORDING = {
    "point": "with a decimal point",
    "comma": "with a decimal comma",
    "dmy": "with the day first",
    "mdy": "with the month first",
}


class Evidence(NamedTuple):
    """A choice of notation, and the words that tell the user what it rests on."""

    choice: str
    source: str  # completes "but ... with a decimal point"

    @classmethod
    def of_cell(cls, choice: str, text: str, number: int) -> "Evidence":
        """Return the evidence of one cell, in the row `number`, that allows only this choice."""
        return cls(choice, f"row {number} has {quote(text)},")


class Notation(Generic[Value]):
    """One of a file's two choices. `key` is the option that can give it: "decimal" or "date_order".

    `look_ahead` searches the file for evidence, and runs only if a doubtful cell comes before any that settles the
    choice.
    """

    def __init__(self, key: str, options: TableOptions, look_ahead: Callable[[], Evidence | None]) -> None:
        self._key = key
        self._options = options
        self._look_ahead = look_ahead
        self.given: str | None = getattr(options, key)
        self.settled = self.given or ""  # the choice, once a cell has needed it
        self._evidence = Evidence(self.given, f"{options.setting(key, self.given)} reads it") if self.given else None

    def choose(self, readings: Mapping[str, Value], text: str, number: int) -> Value:
        """Return the reading of a cell that agrees with the file's notation, settling that first if need be."""
        first, *others = readings.values()
        if others and first == others[0]:
            return first
        if self._evidence is None:
            self._evidence = self._look_ahead() if others else Evidence.of_cell(next(iter(readings)), text, number)
        if self._evidence is None:
            raise self.doubt(readings, "nothing else in the file settles it")
        choice, source = self._evidence
        self.settled = choice
        if choice not in readings:
            fix = "correct the cell or the setting" if self.given else "write them all the same way"
            raise CellError(f"is written {_WORDING[next(iter(readings))]}, but {source} {_WORDING[choice]}; {fix}")
        return readings[choice]

    def doubt(self, readings: Mapping[str, Value], cause: str) -> CellError:
        """Return the error for a cell with two readings, which names both and the option that would choose."""
        meanings = " or ".join(f"{_plain(value)} {_WORDING[choice]}" for choice, value in readings.items())
        return CellError(f"could be {meanings}, and {cause}; use {self._options.setting(self._key, *readings)}")


def _plain(value: object) -> str:
    """Write a reading for a message, without a midnight or trailing zeros."""
    text = str(value).removesuffix(" 00:00:00")
    return text.rstrip("0").rstrip(".") if "." in text and ":" not in text else text
