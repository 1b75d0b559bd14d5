"""Balances as people write them: in the venue file, in a table, or as names and amounts."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

from rueda_base.errors import InputError
from rueda_market.accounts.ledger import fault_of
from rueda_market.accounts.totals import merged
from rueda_market.currencies import currency_called
from rueda_market.toml_files import convert, errors_at
from rueda_schemas.balances import Position
from rueda_tables import Column, TableOptions, read_table

# By member and account.
Balances = dict[tuple[str, str], tuple[Position, ...]]

_COLUMNS = (
    Column("member", "text", ("miembro", "agente", "socio", "corredor"), required=False),
    Column("account", "text", ("cuenta", "comitente", "cuenta comitente")),
    Column("asset", "text", ("especie", "activo", "symbol", "simbolo", "ticker", "moneda", "currency")),
    Column("amount", "decimal", ("saldo", "cantidad", "tenencia", "monto", "importe", "quantity", "balance")),
    Column("settles", "date", ("liquidacion", "fecha de liquidacion", "settlement date", "fecha"), required=False),
)


def position_of(
    asset: str, amount: Decimal, settles: date | None, symbols: Collection[str], currencies: Collection[str], home: str
) -> Position:
    """Return the position that an amount of one asset makes.

    The asset is one of the venue's symbols or currencies. `home` is the currency that plain pesos are.
    """
    if symbol := next((name for name in (asset, asset.upper()) if name in symbols), None):
        if amount != amount.to_integral_value():
            raise InputError(f"the holding of {symbol} must be a whole number, not {amount}")
        position = Position(settles=settles, holdings={symbol: int(amount)})
    elif (currency := currency_called(asset, home)) in currencies:
        position = Position(settles=settles, cash={currency: amount})
    else:
        raise InputError(f"{asset!r} is neither a listed symbol nor one of {', '.join(sorted(currencies))}")
    if fault := fault_of(position):
        raise InputError(fault)
    return position


def read_balances(
    path: Path, options: TableOptions, symbols: Collection[str], currencies: Collection[str], member: str, home: str
) -> Balances:
    """Read a table with a row for each account and asset. A row that names no member is of `member`."""
    entries = []
    for row in list(read_table(path, _COLUMNS, options)):
        values = row.values
        with errors_at(row.where):
            position = position_of(values["asset"], values["amount"], values.get("settles"), symbols, currencies, home)
        entries.append((row.where, values.get("member", member), values["account"], position))
    return _by_account(entries)


def balances_in(
    tables: list[dict[str, Any]], where: str, mark: str | None, symbols: Collection[str], member: str, home: str
) -> Balances:
    """Read the `[[balances]]` tables of a venue file. One that names no member is of `member`."""
    entries = []
    for number, table in enumerate(tables, 1):
        place = f"{where} balance {number}"
        rest = dict(table)
        owner, account = str(rest.pop("member", member)), str(rest.pop("account", ""))
        if isinstance(rest.get("cash"), dict):
            rest["cash"] = {currency_called(name, home): amount for name, amount in rest["cash"].items()}
        position = convert(rest, Position, place, mark)
        if fault := fault_of(position):
            raise InputError(f"{place}: {fault}")
        if unlisted := [symbol for symbol in position.holdings if symbol not in symbols]:
            raise InputError(f"{place}: {unlisted[0]} is not listed")
        entries.append((place, owner, account, position))
    return _by_account(entries)


def _by_account(entries: Iterable[tuple[str, str, str, Position]]) -> Balances:
    """Merge entries, each of a place, a member, an account and a position, into each account's positions."""
    found = defaultdict(list)
    for where, member, account, position in entries:
        if not 1 <= len(account) <= 64:
            raise InputError(f"{where}: it needs an account of 1 to 64 characters")
        found[member, account].append(position)
    return {key: merged(positions) for key, positions in found.items()}
