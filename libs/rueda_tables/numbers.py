"""Numbers as people write them, and the weaker signs of a file's decimal mark."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

from rueda_tables.model import CellError, fold

CURRENCY = r"US\$|U\$[SD]|AR\$|UY\$|\$U|\$|€|£|USD|ARS|UYU|EUR|UI"

_DECORATED = re.compile(
    rf"(?P<before>[-+]?) ?(?:{CURRENCY})? ?(?P<inside>[-+(]?) ?(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)"
    rf"(?P<exponent>E[-+]?[0-9]{{1,2}})? ?(?P<after>[-)]?) ?(?:{CURRENCY}|%)?",
    re.IGNORECASE,
)
_SHAPES = {
    name: re.compile(rf"([0-9]*|[1-9][0-9]{{0,2}}([{group}' ])[0-9]{{3}}(?:\2[0-9]{{3}})*)(?:[{mark}]([0-9]*))?")
    for name, mark, group in (("point", ".", ","), ("comma", ",", "."))
}
_LOOK_ALIKES = str.maketrans("−–’", "--'")
_SIGNS = {"": "", "+": "", "-": "-", "()": "-"}
_MAX_LENGTH = 64
_FAMILIES = {
    word: words
    for words in ("us usd ud ext dolar dolares", "ars ar uyu uy u pesos", "eur € euros")
    for word in words.split()
}
# A spreadsheet that writes decimal commas separates with semicolons, and the other way round.
_USUAL_MARK = {",": "point", ";": "comma"}


def number_readings(text: str) -> dict[str, Decimal]:
    """What the text means with a decimal "point" and with a decimal "comma", for each that makes sense of it."""
    text = text.translate(_LOOK_ALIKES)
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    parts = _DECORATED.fullmatch(text) if len(text) <= _MAX_LENGTH else None
    if not parts or (sign := _SIGNS.get(parts["before"] + parts["inside"] + parts["after"])) is None:
        return {}
    readings = {}
    for name, shape in _SHAPES.items():
        if (digits := shape.fullmatch(parts["digits"])) and not (digits[2] and parts["exponent"]):
            whole = digits[1].replace(digits[2], "") if digits[2] else digits[1]
            value = Decimal(f"{sign}{whole}.{digits[3] or ''}{parts['exponent'] or ''}")
            if parts["exponent"]:
                value = _without_exponent(value)
            readings[name] = value
    return readings


def contradicts(amount: str, currency: str) -> bool:
    """Whether an amount bears the sign of another currency. A plain $ can be any."""
    if amount[:1].isdigit() and amount[-1:].isdigit():
        return False
    sign = re.search(CURRENCY, amount.upper())
    own, rows = (_FAMILIES.get(fold(each)) for each in (sign[0] if sign else "", currency))
    return bool(own and rows and own != rows)


def _without_exponent(value: Decimal) -> Decimal:
    # From 12 digits on, a spreadsheet saves the rounded figure that it shows, such as 1.23457E+11.
    if value.adjusted() >= 11 and 1 < len(value.as_tuple().digits) <= value.adjusted():
        raise CellError("may have lost digits when a spreadsheet shortened it; write the number in full")
    return Decimal(f"{value:f}")


@dataclass(slots=True)
class ColumnHabits:
    """How a column writes its numbers, gathered when no cell in the file proves the decimal mark."""

    whole: bool  # the column takes integers
    marks: frozenset[str] = frozenset()  # of its doubtful cells, such as 98.125
    fewest_zeros: int = 3  # that end a doubtful cell
    most_zeros: int = 0
    short_integer: bool = False  # 850
    ungrouped: bool = False  # 12000

    def note(self, text: str, readings: Mapping[str, Decimal]) -> None:
        if readings["point"] == readings["comma"]:
            large = abs(readings["point"]) >= 1000
            self.ungrouped |= large
            self.short_integer |= not large
            return
        self.marks |= {"point" if "." in text else "comma"}
        digits = str(max(readings.values(), key=abs))[-3:]
        zeros = len(digits) - len(digits.rstrip("0"))
        self.fewest_zeros, self.most_zeros = min(self.fewest_zeros, zeros), max(self.most_zeros, zeros)

    def likely_mark(self, separator: str, file_has_ungrouped: bool) -> str | None:
        if len(self.marks) != 1:
            return None
        (mark,) = self.marks
        if self.whole:  # 1.500 is no integer unless its point marks thousands; 1.000 is one either way
            return None if self.fewest_zeros == 3 else "comma" if mark == "point" else "point"
        if mark != _USUAL_MARK.get(separator):
            return None
        if self.ungrouped or (file_has_ungrouped and self.fewest_zeros < 3):
            return mark
        # 1.500 and 25.000 look like thousands. So does 1.250 beside 850: padded decimals would give 850.000.
        looks_like_thousands = self.fewest_zeros >= 2 or (self.most_zeros > 0 and self.short_integer)
        return None if looks_like_thousands else mark


def likely_decimal_mark(columns: list[ColumnHabits], separator: str) -> str | None:
    """The mark that every column with a doubtful cell points to, if there is one."""
    ungrouped = any(column.ungrouped for column in columns)
    verdicts = {column.likely_mark(separator, ungrouped) for column in columns if column.marks}
    return verdicts.pop() if len(verdicts) == 1 else None
