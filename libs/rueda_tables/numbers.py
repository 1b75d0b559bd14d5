"""Numbers as people write them, and the weaker signs of a file's decimal mark."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

from rueda_tables.model import CellError, fold

CURRENCY = r"US\$|U\$[SD]|AR\$|UY\$|\$U|\$|€|£|USD|ARS|UYU|EUR|UI"

# Digits, with whatever may stand around them: a currency, a percent sign, and a sign or brackets in several places.
_DECORATED = re.compile(
    rf"(?P<before>[-+]?) ?(?:{CURRENCY})? ?(?P<inside>[-+(]?) ?(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)"
    rf"(?P<exponent>E[-+]?[0-9]{{1,2}})? ?(?P<after>[-)]?) ?(?:{CURRENCY}|%)?",
    re.IGNORECASE,
)
# The digits under each decimal mark. The groups are the whole part, the mark between its thousands, and the decimals.
_SHAPES = {
    name: re.compile(rf"([0-9]*|[1-9][0-9]{{0,2}}([{group}' ])[0-9]{{3}}(?:\2[0-9]{{3}})*)(?:[{mark}]([0-9]*))?")
    for name, mark, group in (("point", ".", ","), ("comma", ",", "."))
}
_LOOK_ALIKES = str.maketrans("−–’", "--'")
_SIGNS = {"": "", "+": "", "-": "-", "()": "-"}
_MAX_LENGTH = 64
# The folded signs and names of each currency, or of pesos of either kind, each under its whole family.
_FAMILIES = {
    word: words
    for words in ("us usd ud ext dolar dolares", "ars ar uyu uy u pesos", "eur € euros")
    for word in words.split()
}
# A spreadsheet that writes decimal commas separates with semicolons, and the other way round.
_USUAL_MARK = {",": "point", ";": "comma"}


def number_readings(text: str) -> dict[str, Decimal]:
    """Return what a text means with a decimal "point" and with a decimal "comma", for each that makes sense."""
    text = text.translate(_LOOK_ALIKES)
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    parts = _DECORATED.fullmatch(text) if len(text) <= _MAX_LENGTH else None
    sign = _SIGNS.get(parts["before"] + parts["inside"] + parts["after"]) if parts else None
    if parts is None or sign is None:
        return {}
    exponent = parts["exponent"] or ""
    readings = {}
    for name, shape in _SHAPES.items():
        if digits := shape.fullmatch(parts["digits"]):
            whole, group_mark, decimals = digits.groups("")
            if not (group_mark and exponent):
                value = Decimal(f"{sign}{whole.replace(group_mark, '')}.{decimals}{exponent}")
                readings[name] = _without_exponent(value) if exponent else value
    return readings


def contradicts(amount: str, currency: str) -> bool:
    """Say whether an amount bears the sign of another currency than `currency`. A plain $ can be any."""
    if amount[:1].isdigit() and amount[-1:].isdigit():
        return False
    sign = re.search(CURRENCY, amount.upper())
    written = _FAMILIES.get(fold(sign[0])) if sign else None
    expected = _FAMILIES.get(fold(currency))
    return written is not None and expected is not None and written != expected


def _without_exponent(value: Decimal) -> Decimal:
    """Return a number written out in full, and refuse one that a spreadsheet may have rounded."""
    # From 12 digits on, a spreadsheet saves the rounded figure that it shows, such as 1.23457E+11.
    if value.adjusted() >= 11 and 1 < len(value.as_tuple().digits) <= value.adjusted():
        raise CellError("may have lost digits when a spreadsheet shortened it; write the number in full")
    return Decimal(f"{value:f}")


@dataclass(slots=True)
class ColumnHabits:
    """How a column writes its numbers, gathered when no cell in the file proves the decimal mark."""

    whole: bool  # the column takes integers
    marks: frozenset[str] = frozenset()  # the marks in its doubtful cells, such as the point in 98.125
    fewest_zeros: int = 3  # the fewest, and the most, zeros that end the three digits after such a mark
    most_zeros: int = 0
    short_integer: bool = False  # it has a whole number under a thousand, such as 850
    ungrouped: bool = False  # it has a larger one with no mark between its thousands, such as 12000

    def note(self, text: str, readings: Mapping[str, Decimal]) -> None:
        """Take account of a cell that can be read under both marks."""
        if readings["point"] == readings["comma"]:
            large = abs(readings["point"]) >= 1000
            self.ungrouped |= large
            self.short_integer |= not large
            return
        self.marks |= {"point" if "." in text else "comma"}
        digits = str(max(readings.values(), key=abs))[-3:]
        zeros = len(digits) - len(digits.rstrip("0"))
        self.fewest_zeros = min(self.fewest_zeros, zeros)
        self.most_zeros = max(self.most_zeros, zeros)

    def likely_mark(self, separator: str, file_has_ungrouped: bool) -> str | None:
        """Return the decimal mark that the column's habits point to, or None if they leave it in doubt."""
        if len(self.marks) != 1:
            return None
        (mark,) = self.marks
        if self.whole:  # 1.500 is no integer unless its point marks thousands; 1.000 is one either way
            other_mark = "comma" if mark == "point" else "point"
            return None if self.fewest_zeros == 3 else other_mark
        if mark != _USUAL_MARK.get(separator):
            return None
        if self.ungrouped or (file_has_ungrouped and self.fewest_zeros < 3):
            return mark
        # 1.500 and 25.000 look like thousands. So does 1.250 beside 850: padded decimals would give 850.000.
        looks_like_thousands = self.fewest_zeros >= 2 or (self.most_zeros > 0 and self.short_integer)
        return None if looks_like_thousands else mark


def likely_decimal_mark(columns: list[ColumnHabits], separator: str) -> str | None:
    """Return the mark that every column with a doubtful cell points to, if there is one."""
    ungrouped = any(column.ungrouped for column in columns)
    verdicts = {column.likely_mark(separator, ungrouped) for column in columns if column.marks}
    return verdicts.pop() if len(verdicts) == 1 else None
