"""A file of timed commands for the simulator: JSON lines, CSV or a workbook."""

import re
from collections.abc import Iterator
from datetime import date, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

from msgspec import Raw, Struct, ValidationError, json

from rueda.records.fund import columns as fund
from rueda.records.tenders import columns as tendering
from rueda_base.decoding import UNREADABLE, why_unreadable
from rueda_base.errors import InputError
from rueda_market.venue_tables import SYMBOL_HEADERS
from rueda_tables import Column, TableOptions, read_table
from rueda_tables.delimited import MAX_ROW_CHARACTERS
from rueda_tables.model import fold
from rueda_tables.text import MAX_TEXT_BYTES, UserFile
from rueda_tables.text import read_text as read_whole

# A slip in a year would otherwise play out centuries of empty days.
MAX_SPAN_DAYS = 3660
MAX_LINES = 5_000_000


class Line(Struct, gc=False):
    """One command as its sender would produce it, with its line's number and its time. A `clock` line has no sender."""

    number: int
    at: datetime
    sender: str | None
    officer: bool
    value: bytes


# Each type of command, with the other words that a table may use for it.
_TYPES = {
    "new": ("nueva", "alta", "orden", "order"),
    "amend": ("modificar", "modificacion"),
    "cancel": ("cancelar", "baja", "cancelacion"),
    "cross": ("aplicacion",),
    "clock": ("reloj",),
    **dict.fromkeys(("start_auction", "end_auction", "halt", "resume", "free_opening", "annul", "consent"), ()),
    **dict.fromkeys(("request_annulment", "cancel_all", "set_price", "set_status", "suspend", "lift_suspension"), ()),
    **dict.fromkeys(("stop_market", "resume_market", "stop_system", "interrupt", "restore_system"), ()),
    **dict.fromkeys(("list_issue", "delist_issue", "remove_issue", "set_hours", "extend_suspension"), ()),
    "corporate_action": ("evento corporativo",),
    **tendering.TYPES,
    **fund.TYPES,
}
_TIFS = {"day": ("dia", "permanece"), "gtd": (), "ioc": ("eoa",), "fok": ("ton",), "cpx": ()}
_GROUNDS = {"parties": ("partes",), "error": (), "breach": ("incumplimiento",)}


def _optional(name: str, kind: Any, *aliases: str, choices: Any = None) -> Column:
    return Column(name, kind, aliases, required=False, choices=choices)


def _term_in_days(text: str) -> str:
    """Turn a term written like CI, 24hs, T+2 or 7D into its number of days. Leave any other text as it is."""
    word = fold(text)
    if hours := re.fullmatch(r"(\d{1,4})(?:hs?|hrs|horas)", word):
        return text if int(hours[1]) % 24 else str(int(hours[1]) // 24)
    if days := re.fullmatch(r"t(\d{1,3})|(\d{1,3})(?:d|dias?)", word):
        return days[1] or days[2]
    return "0" if word in ("ci", "contadoinmediato", "inmediato") else text


_COLUMNS = (
    Column("at", "datetime", ("time", "fecha y hora", "fecha hora", "momento", "hora", "fecha", "date")),
    Column("type", "choice", ("tipo", "comando", "command"), choices=_TYPES),
    _optional("member", "text", "miembro", "agente", "socio", "corredor"),
    _optional("user", "text", "usuario", "officer"),
    _optional("id", "text"),
    _optional("symbol", "text", *SYMBOL_HEADERS),
    _optional("account", "text", "cuenta", "comitente"),
    _optional("side", "choice", "lado", "punta", "sentido", choices={"buy": ("compra", "c"), "sell": ("venta", "v")}),
    _optional("quantity", "integer", "cantidad", "nominales", "qty"),
    _optional("price", "decimal", "precio"),
    _optional("order_type", "choice", "tipo de orden", choices={"limit": ("limite",), "market": ("mercado",)}),
    _optional("tif", "choice", "vigencia", "validez", choices=_TIFS),
    _optional("expires", "date", "vence"),
    _optional("min_quantity", "integer", "cantidad minima", "volumen minimo"),
    _optional("display_quantity", "integer", "cantidad visible", "cantidad a mostrar"),
    Column("term", "integer", ("plazo",), required=False, tidy=_term_in_days),
    _optional("order", "text", "orden"),
    _optional("buy_account", "text", "cuenta compradora"),
    _optional("sell_account", "text", "cuenta vendedora"),
    _optional("trade_id", "text", "operacion"),
    _optional("ground", "choice", "causal", choices=_GROUNDS),
    _optional("reason", "text", "motivo"),
    _optional("source", "text", "fuente"),
    _optional("status", "choice", "estado", choices={"active": ("activo",), "inactive": ("inactivo",)}),
    _optional("requester", "text", "solicitante"),
    _optional("request", "text", "solicitud"),
    _optional("of_member", "text"),
    _optional("effective", "date", "desde"),
    _optional("ex_date", "date", "fecha ex"),
    _optional("ratio", "decimal"),
    _optional("dividend", "decimal", "dividendo"),
    _optional("withdraw", "boolean"),
    _optional("until", "date", "hasta"),
    _optional("open", "text", "apertura"),
    _optional("close", "text", "cierre"),
    _optional("lasting", "boolean", "permanente"),
    *tendering.COLUMNS,
    *fund.COLUMNS,
)

# A number with decimals is passed on as it was written.
_decode_fields = json.Decoder(dict[str, Any], float_hook=Raw).decode
_encode = json.Encoder().encode
_is_name = lru_cache(re.compile(r"[A-Za-z0-9-]{1,64}").fullmatch)


def read_script(path: Path, options: TableOptions) -> list[Line]:
    """Read a whole script, so that a fault in it stops the run before anything is printed."""
    if UserFile(path, MAX_TEXT_BYTES).is_workbook:
        lines = list(_table_lines(path, options))
    else:
        text = read_whole(path, options.encoding)
        is_json = path.suffix.lower() in (".jsonl", ".ndjson", ".json") or text.lstrip()[:1] in ("{", "")
        lines = list(_json_lines(path, text) if is_json else _table_lines(path, options))
    if not lines:
        raise InputError(f"{path} holds no commands; each line is a command with `at` and `member` or `user`")
    first = date(1971, 1, 1).toordinal()
    last = min(date(2199, 12, 31).toordinal(), lines[0].at.toordinal() + MAX_SPAN_DAYS)
    for line in lines:
        if not first <= line.at.toordinal() <= last:
            raise InputError(f"{path}, line {line.number}: check the year of {line.at}; a run covers up to ten years")
    return lines


def _json_lines(path: Path, text: str) -> Iterator[Line]:
    """Read a script of JSON lines, passing over blank lines and comments."""
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path} is over the limit of {MAX_LINES:,} lines; split it into smaller files")
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > MAX_ROW_CHARACTERS:
            raise InputError(f"{path}, line {number} is over the limit of {MAX_ROW_CHARACTERS:,} characters")
        if line[:1] != "{":
            line = line.strip().lstrip("\ufeff")
            if not line or line.startswith(("#", "//")):
                continue
        try:
            fields = _decode_fields(line)
        except UNREADABLE as error:
            hint = "" if isinstance(error, ValidationError) else "; write one whole JSON object on each line"
            raise InputError(f"{path}, line {number}: {why_unreadable(error)}{hint}") from None
        try:
            at = datetime.fromisoformat(fields.pop("at").strip())
        except (ValueError, KeyError, AttributeError):
            raise InputError(f"{path}, line {number}: `at` must be a time like 2026-04-15T11:00:00") from None
        yield _line(path, number, at, fields)


def _table_lines(path: Path, options: TableOptions) -> Iterator[Line]:
    """Read a script that is a CSV file or a workbook."""
    for row in read_table(path, _COLUMNS, options, exact=True):
        fund.nest_balance(row.values)
        yield _line(path, row.number, row.values.pop("at"), row.values)


def _line(path: Path, number: int, at: datetime, fields: dict[str, Any]) -> Line:
    """Take the sender out of a line's fields, and encode the rest as its command."""
    if fields.get("type") == "clock":
        return Line(number, at, sender=None, officer=False, value=b"")
    member, user = fields.pop("member", None), fields.pop("user", None)
    sender = member or user
    if type(sender) is not str or (member and user):
        raise InputError(f"{path}, line {number}: say who sends it, with either `member` or `user`")
    if not _is_name(sender):
        raise InputError(f"{path}, line {number}: {sender[:80]!r} is not a name; names have letters, digits and `-`")
    return Line(number, at, sender, officer=not member, value=_encode(fields))
