"""`rueda balance`: the cash and holdings that the doors check an account's orders against."""

from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option, Typer

from rueda.cli import options
from rueda.cli.options import DEFAULT_DATA, AsJson, Bootstrap, Data
from rueda.cli.trading import Member, typed_price
from rueda_base.errors import InputError

if TYPE_CHECKING:
    from rueda_bus.connection import Connection
    from rueda_market.balances import Ledger
    from rueda_schemas.balances import Position

app = Typer()


@app.command(rich_help_panel="Trade and watch")
def balance(
    member: Member,
    account: Annotated[str | None, Argument(help="The account (comitente); by default all are shown.")] = None,
    amounts: Annotated[list[str] | None, Argument(metavar="[ASSET=AMOUNT]...", help="As ARS=500000 GGAL=10.")] = None,
    table: Annotated[
        Path | None, Option(metavar="FILE", help="Set them from a table of account, asset, amount and settles.")
    ] = None,
    off: Annotated[bool, Option("--off", help="Take the account's balance away, and stop checking it.")] = False,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    as_json: AsJson = False,
    decimal: options.Decimals = None,
    date_order: options.Dates = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
) -> None:
    """Set or show balances (saldos): rueda balance 1001 ARS=500000 GGAL=10 --member M1"""
    from msgspec import json

    from rueda.cli.terminal import plain
    from rueda.client.commands import new_id
    from rueda_bus.feeds import reference_data
    from rueda_market.balance_tables import position_of, read_balances
    from rueda_market.balances import merged
    from rueda_schemas.balances import Position, SetBalance

    if (table and account) or (off and (amounts or not account)):
        raise BadParameter("give an account with its amounts, an account with --off, or --table alone")
    connection = options.connect(data, bootstrap, member)
    day, listed = options.run(reference_data(connection))
    currencies = {each.instrument.currency for each in listed.values()}
    home = "UYU" if day.day.rulebook == "bvm" else "ARS"
    given: dict[str, tuple[Position, ...]] = {}
    if table:
        reading = options.table_options(decimal, date_order, encoding, sheet)
        for (owner, name), positions in read_balances(table, reading, listed, currencies, member, home).items():
            if owner != member:
                raise InputError(f"{table} has rows of {owner!r}; each member sets its own, so keep only {member}'s")
            given[name] = positions
    elif account and (amounts or off):
        given[account] = merged(position_of(*_typed(each), None, listed, currencies, home) for each in amounts or ())

    async def send() -> None:
        async with options.client_for(data, bootstrap, member) as client:
            for name, positions in given.items():
                answer = await client.send(SetBalance(id=new_id(), account=name, pending=positions, checked=not off))
                if answer.status == "rejected":
                    raise InputError(f"the balance of {name!r} was rejected: {answer.text}")

    if given:
        options.run(send())
    else:
        ledger = options.run(_ledger(connection, member))
        given = {name: each.positions(day.day.date) for name, each in ledger.items() if ledger.checked(name)}
        given = {name: positions for name, positions in given.items() if account in (None, name)}
    for name, positions in given.items():
        shown = "; ".join(map(_described, positions)) or "no balance, and not checked"
        print(json.encode({"account": name, "positions": positions}).decode() if as_json else plain(f"{name}: {shown}"))
    if not (given or as_json):
        print("No such account has a balance, so its orders are not checked.")


def _typed(text: str) -> tuple[str, Decimal]:
    asset, _, amount = text.partition("=")
    try:
        if (number := Decimal(typed_price(amount))).is_finite() and abs(number) < 10**19:
            return asset, number
    except InvalidOperation:
        pass
    raise BadParameter(f"{text!r} is not like ARS=500000.50 or GGAL=10")


def _described(position: "Position") -> str:
    amounts = ", ".join(f"{name} {amount}" for name, amount in [*position.cash.items(), *position.holdings.items()])
    return (amounts or "nothing") + (f" on {position.settles}" if position.settles else "")


async def _ledger(connection: "Connection", member: str) -> "Ledger":
    """From today's reports, which begin with every balance."""
    from rueda.records.replay.export import offsets_of_days
    from rueda_bus.feeds import reference_data
    from rueda_bus.reading import partitions_of, read_range, seeking_consumer
    from rueda_market.balances import Ledger
    from rueda_schemas import Report, decode_event, topics
    from rueda_schemas.balances import Balance

    ledger, today = Ledger(), (await reference_data(connection))[0].day.date
    async with connection.open(seeking_consumer(connection)) as consumer:
        for where in await partitions_of(consumer, topics.reports_of(member)):
            async for batch in read_range(consumer, where, *await offsets_of_days(consumer, where, today, today)):
                for record in batch:
                    if isinstance(event := decode_event(where.topic, record.value), Report | Balance):
                        ledger.apply(where.partition, event)
    return ledger
