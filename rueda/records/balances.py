"""A member's balances (saldos): those that it gives in a table or as amounts, and those that the log holds."""

from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path

from rueda.client import Client
from rueda.client.commands import new_id
from rueda.records.days import offsets_of_days
from rueda_base.errors import InputError
from rueda_bus.connection import Connection
from rueda_bus.feeds import reference_data
from rueda_bus.reading import partitions_of, read_range, seeking_consumer
from rueda_market.accounts.ledger import Ledger
from rueda_market.accounts.totals import merged
from rueda_market.balance_tables import position_of, read_balances
from rueda_market.products import product_of
from rueda_market.rulebook import conventions_called
from rueda_schemas import Report, decode_event, topics
from rueda_schemas.balances import Balance, Position, SetBalance
from rueda_tables import TableOptions

# The positions of each account, by its name.
Accounts = dict[str, tuple[Position, ...]]


async def in_table(connection: Connection, member: str, path: Path, options: TableOptions) -> Accounts:
    """Read a table of balances, all of which must be the member's own."""
    symbols, currencies, home = await _assets(connection)
    balances = read_balances(path, options, symbols, currencies, member, home)
    for owner, _ in balances:
        if owner != member:
            raise InputError(f"{path} has rows of {owner!r}; each member sets its own, so keep only {member}'s")
    return {account: positions for (_, account), positions in balances.items()}


async def of_amounts(connection: Connection, amounts: Iterable[tuple[str, Decimal]]) -> tuple[Position, ...]:
    """Make an account's balance from amounts of the venue's currencies and symbols, all of them settled."""
    symbols, currencies, home = await _assets(connection)
    return merged(position_of(asset, amount, None, symbols, currencies, home) for asset, amount in amounts)


async def send(client: Client, accounts: Accounts, checked: bool) -> None:
    """Connect the client and set each account's balance. It stops at the first that is rejected."""
    async with client:
        for account, positions in accounts.items():
            answer = await client.send(SetBalance(id=new_id(), account=account, pending=positions, checked=checked))
            if answer.status == "rejected":
                raise InputError(f"the balance of {account!r} was rejected: {answer.text}")


async def on_log(connection: Connection, member: str, account: str | None) -> Accounts:
    """Work out the present balance of each account whose orders are checked, or of that one alone.

    Only today's reports are read, since each day's begin with every balance.
    """
    opening, _ = await reference_data(connection)
    today = opening.day.date
    ledger = Ledger()
    async with connection.open(seeking_consumer(connection)) as consumer:
        for where in await partitions_of(consumer, topics.reports_of(member)):
            start, end = await offsets_of_days(consumer, where, today, today)
            async for batch in read_range(consumer, where, start, end):
                for record in batch:
                    if isinstance(event := decode_event(where.topic, record.value), Report | Balance):
                        ledger.apply(where.partition, event)
    checked = {name: balance.positions(today) for name, balance in ledger.items() if ledger.checked(name)}
    return {name: positions for name, positions in checked.items() if account in (None, name)}


async def _assets(connection: Connection) -> tuple[set[str], set[str], str]:
    """Return the symbols that can be held, the venue's currencies, and the currency that "pesos" means there."""
    day, listed = await reference_data(connection)
    currencies = {definition.instrument.currency for definition in listed.values()}
    held = {symbol for symbol, definition in listed.items() if product_of(definition.instrument).can_be_held}
    return held, currencies, conventions_called(day.day.rulebook).pesos
