"""Reading TOML that people wrote, with errors that name the key and the fix.

`read_toml` parses a file, within limits on its size and depth. `convert` then checks a table against a struct. Before
msgspec sees the data, `_tidy` walks it beside the struct's types and forgives what people commonly write: keys in
capitals, a time such as "9.30", and a number in quotes with a decimal comma or thousands marks.
"""

import difflib
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from rueda_base.errors import InputError
from rueda_tables import read_text
from rueda_tables.model import warn

Shape = TypeVar("Shape")

MAX_TOML_CHARACTERS = 8 * 2**20
_MAX_DEPTH = 32
_MAX_DIGITS = 100
_COMMA_DECIMAL = re.compile(r"-?(\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d+)?")
# tomllib's time and memory grow with the square of a key's parts.
_DEEP_KEY = re.compile(r"""(?:\.[ \t\xa0]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t\xa0]*+){64}""")
_CLOCK = re.compile(r"(\d\d?)[:.](\d\d)(:\d\d)?")
_LOOKS_LIKE_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}")
# What each pattern in the schemas asks for, by its start.
_PATTERNS = {
    "^[A-Z]{2,4}": "it must be a currency's code in capitals, such as ARS or USD",
    "^[A-Za-z0-9-]+": "a name can have only letters without accents, digits and `-`",
    "^[A-Za-z0-9][": "a symbol can have only letters without accents, digits and `._/-`",
}
# A number whose one mark could be for thousands or for decimals.
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}(,\d{3}|\.000)")


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file, with its fractions as exact decimals. Whatever is wrong with it raises `InputError`."""
    text = read_text(path)
    if len(text) > MAX_TOML_CHARACTERS:
        raise InputError(f"{path} is over the limit of 8 MiB; put the instruments in a CSV file")
    if _DEEP_KEY.search(text):
        raise InputError(f"{path} has a key with over the limit of 64 parts; is it a venue file?")
    try:
        document = tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "), parse_float=Decimal)
    except ArithmeticError:
        raise InputError(f"{path} has a number whose exponent is too large; write it like 1234.50") from None
    except RecursionError:
        raise _too_deep(path) from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        raise InputError(f"{path} is not valid TOML: {error}: {line[:80]!r}{_syntax_hint(line)}") from None
    except ValueError:
        raise _too_many_digits(path) from None
    _check_size(document, path, depth=0)
    return document


def _check_size(value: Any, path: Path, depth: int) -> None:
    """Refuse a document that is so deep, or has a number so long, that Python could not print it in a message."""
    if depth > _MAX_DEPTH:
        raise _too_deep(path)
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_size(item, path, depth + 1)
    elif isinstance(value, int) and abs(value) >= 10**_MAX_DIGITS:
        raise _too_many_digits(path)


def _too_deep(path: Path) -> InputError:
    return InputError(f"{path} has lists or tables nested over the limit of {_MAX_DEPTH} deep; is it a venue file?")


def _too_many_digits(path: Path) -> InputError:
    return InputError(f"{path} has a number over the limit of {_MAX_DIGITS} digits; write it like 1234.50")


def convert(raw: Any, shape: type[Shape], where: str, decimal_mark: str | None = None) -> Shape:
    """Check data against a struct and return the struct, or raise an `InputError` that begins with `where`.

    `decimal_mark` is "point" or "comma" if the file says which it uses, for the numbers that are in quotes.
    """
    try:
        return msgspec.convert(_tidy(raw, _describe(shape), where, decimal_mark), shape, strict=False)
    except msgspec.ValidationError as error:
        problem, _, place = str(error).partition(" - at `$")
        problem = problem.replace("Object missing required field", "it needs the key")
        problem = next((words for start, words in _PATTERNS.items() if f"regex '{start}" in problem), problem)
        where = f"{where} {place.strip('.`')}" if place else where
        raise InputError(f"{where}: {problem}") from None


@contextmanager
def errors_at(where: str | Path) -> Iterator[None]:
    """Put the name of a file, or of a place in one, before the message of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the words that offer a fix for an unknown name: the nearest known one, or else the whole list."""
    known = list(known)
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(known)}"


# Describing a struct is slow, and a table converts one for each row.
_describe: Callable[[Any], inspect.Type] = cache(inspect.type_info)


def _tidy(raw: Any, info: inspect.Type, where: str, mark: str | None) -> Any:
    """Return data in the form that msgspec expects for the type `info`. What it cannot mend is left for msgspec."""
    match info:
        case inspect.UnionType(types=types):
            for option in types:
                raw = _tidy(raw, option, where, mark)
        case inspect.StructType(fields=fields) if isinstance(raw, Mapping):
            types_by_key = {field.encode_name: field.type for field in fields}
            tidied = {}
            for written, value in raw.items():
                key = written.lower()
                if key not in types_by_key:
                    raise InputError(f"{where}: unknown key {written!r}; {suggestion(key, types_by_key)}")
                if key in tidied:
                    raise InputError(f"{where}: the key {key!r} is given twice; keep one")
                tidied[key] = _tidy(value, types_by_key[key], f"{where} {key}", mark)
            return tidied
        case inspect.VarTupleType(item_type=item) | inspect.ListType(item_type=item) if isinstance(raw, list):
            return [_tidy(value, item, where, mark) for value in raw]
        case inspect.DictType(value_type=item) if isinstance(raw, Mapping):
            return {key: _tidy(value, item, f"{where} {key}", mark) for key, value in raw.items()}
        case inspect.TimeType() if isinstance(raw, str) and (clock := _CLOCK.fullmatch(raw.strip())):
            return f"{clock[1]:0>2}:{clock[2]}{clock[3] or ':00'}"
        case inspect.DecimalType() if isinstance(raw, str | Decimal):
            number = _number(raw, where, mark)
            if mark != "point" and _LOOKS_LIKE_THOUSANDS.fullmatch(str(raw)) and number < 1000:
                warn(f"{where}: {raw} was read as {number.normalize():f}; if its point marks thousands, take it out")
            return number
        case inspect.IntType() if isinstance(raw, Decimal) or (isinstance(raw, str) and raw[:1].isdigit()):
            number = _number(raw, where, mark)
            # `lot = 1.000` is far more often a thousand than a one.
            if number != number.to_integral_value() or number.as_tuple().exponent == -3:
                raise InputError(f"{where}: write {raw} as a whole number, in digits alone")
            return int(number)
    return raw


def _number(raw: str | Decimal, where: str, mark: str | None) -> Decimal:
    """Read a number that may be in quotes, with a decimal comma or thousands marks.

    Without `mark`, one that could be read in two ways, such as "1,500", is refused.
    """
    text = str(raw).strip()
    if isinstance(raw, str):
        if mark is None and _EITHER_WAY.fullmatch(text):
            fix = 'write it without the mark, or set decimal = "point" or "comma" under [tables]'
            raise InputError(f"{where}: {raw!r} could be thousands or decimals; {fix}")
        # With no mark given, a comma or a second point shows that the points are for thousands.
        is_comma_style = (mark != "point") if mark else ("," in text or text.count(".") > 1)
        if is_comma_style and _COMMA_DECIMAL.fullmatch(text):
            text = text.replace(".", "").replace(",", ".")
        elif re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?", text):
            text = text.replace(",", "")
    if not re.fullmatch(r"-?(\d{1,30}(\.\d{0,30})?|\.\d{1,30})([eE][-+]?\d\d?)?", text):
        raise InputError(f"{where}: {raw!r} is not a number; write it like 1234.50")
    return Decimal(text)


def _syntax_hint(line: str) -> str:
    """Return a sentence on the likely mistake in a line that is not valid TOML, or nothing if none is likely."""
    if re.search("[“”‘’]", line):
        return '. Use straight quotes ("), not curly ones'
    if re.search(r"=\s*-?[\d.]+,\d", line):
        return ". Write the number with a point, or put it in quotes"
    if "\\" in line:
        return ". Write a Windows path in single quotes, or with forward slashes"
    if re.search(r"=\s*(True|False|TRUE|FALSE)", line):
        return ". Write true and false in lower case"
    return ". Text and times go in quotes" if re.search(r"=\s*[^\s\"'\[{]", line) else ""
