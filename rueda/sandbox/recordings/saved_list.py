"""The entries of a saved answer of `instruments/details`.

A decoded list takes up to a hundred times the room of its text. So the entries are found by their brackets, and each
is decoded alone.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rueda.sandbox.recordings.saved_text import MAX_MESSAGE_CHARACTERS, UNREADABLE_TEXT, brackets, fields_of, parse
from rueda_base.errors import InputError
from rueda_tables import read_text
from rueda_tables.text import UserFile

MAX_LIST_BYTES = 64 * 2**20
MAX_ENTRIES = 100_000
# These bound the work of reading. One of Primary's entries has about 7 lists and objects, and 45 commas.
_MAX_BRACKETS = 10 * MAX_ENTRIES
_MAX_COMMAS = 50 * MAX_ENTRIES

_START = re.compile(r"\{|\[\s*+[{\]]")
_KEY = re.compile(r"""["'](instruments?)["']\s*:\s*$""", re.IGNORECASE)
_KEY_CHARACTERS = 200


def read_entries(path: Path) -> Iterator[dict[str, Any]]:
    """Yield each entry's fields, under their names in lower case."""
    # This refuses a file that is too large, before it is read.
    UserFile(path, MAX_LIST_BYTES)
    text = read_text(path)
    too_many = f"{path} is over the limit of {MAX_ENTRIES:,} instruments; save only those that you need"
    if text.count("{") + text.count("[") > _MAX_BRACKETS or text.count(",") > _MAX_COMMAS:
        raise InputError(too_many)
    try:
        for number, entry in enumerate(_entry_texts(text), 1):
            if number > MAX_ENTRIES:
                raise InputError(too_many)
            if len(entry) > MAX_MESSAGE_CHARACTERS:
                raise ValueError(f"entry {number} is over the limit of {MAX_MESSAGE_CHARACTERS:,} characters")
            yield fields_of(parse(entry))
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path}: {error}; save the answer of `instruments/details` again") from None


def _entry_texts(text: str) -> Iterator[str]:
    """Cut out the entries of a bare list, of an object's `instruments`, or its one `instrument`."""
    start = _START.search(text)
    if start is None:
        raise ValueError(UNREADABLE_TEXT)
    is_bare_list = text[start.start()] == "["
    has_list = is_bare_list
    # How deep the entries lie, or None while the text is outside their list.
    entry_depth = 2 if is_bare_list else None
    entry_start = 0
    for place, depth in brackets(text, start.start()):
        bracket = text[place]
        if not is_bare_list and depth == 2 and bracket in "[{":
            entry_depth = _entry_depth(text, place)
            has_list = has_list or entry_depth is not None
        if depth == entry_depth and bracket == "{":
            entry_start = place
        elif depth == entry_depth and bracket == "}":
            yield text[entry_start : place + 1]
    if text[place + 1 :].strip():
        line = text.count("\n", 0, place) + 1
        raise ValueError(f"more text follows the answer, which ends on line {line}")
    if not has_list:
        raise ValueError("it has no list of `instruments`")


def _entry_depth(text: str, place: int) -> int | None:
    """Return how deep the entries lie in the value that opens at `place`, or None if its key holds none."""
    key = _KEY.search(text, max(0, place - _KEY_CHARACTERS), place)
    if key is None:
        return None
    return {("instruments", "["): 3, ("instrument", "{"): 2}.get((key[1].lower(), text[place]))
