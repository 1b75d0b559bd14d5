"""`rueda balance`: the cash and holdings that the doors check an account's orders against."""

from contextlib import suppress
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option

from rueda.cli import options
from rueda.cli.groups import App, Desk, Tables
from rueda.cli.options import Member, typed_price

if TYPE_CHECKING:
    from rueda_schemas.balances import Position

app = App()


@app.command(rich_help_panel="Trade and watch")
def balance(
    desk: Desk,
    tables: Tables,
    member: Member,
    account: Annotated[str | None, Argument(help="The account (comitente); by default all are shown.")] = None,
    amounts: Annotated[list[str] | None, Argument(metavar="[ASSET=AMOUNT]...", help="As ARS=500000 GGAL=10.")] = None,
    table: Annotated[
        Path | None, Option(metavar="FILE", help="Set them from a table of account, asset, amount and settles.")
    ] = None,
    off: Annotated[bool, Option("--off", help="Take the account's balance away, and stop checking it.")] = False,
) -> None:
    """Set or show balances (saldos): rueda balance 1001 ARS=500000 GGAL=10 --member M1"""
    from rueda.records import balances

    if (table and account) or (off and (amounts or not account)):
        raise BadParameter("give an account with its amounts, an account with --off, or --table alone")
    connection = desk.connect(member)
    accounts: balances.Accounts = {}
    if table:
        accounts = options.run(balances.in_table(connection, member, table, tables.reading()))
    elif account and (amounts or off):
        accounts[account] = options.run(balances.of_amounts(connection, map(_typed_amount, amounts or ())))
    if accounts:
        options.run(balances.send(desk.client(member), accounts, checked=not off))
    else:
        accounts = options.run(balances.on_log(connection, member, account))

    for name, positions in accounts.items():
        described = "; ".join(map(_described, positions)) or "no balance, and not checked"
        desk.say({"account": name, "positions": positions}, f"{name}: {described}")
    if not accounts and not desk.as_json:
        print("No such account has a balance, so its orders are not checked.")


def _typed_amount(text: str) -> tuple[str, Decimal]:
    """Parse ASSET=AMOUNT."""
    asset, _, amount = text.partition("=")
    with suppress(InvalidOperation):
        number = Decimal(typed_price(amount))
        if number.is_finite() and abs(number) < 10**19:
            return asset, number
    raise BadParameter(f"{text!r} is not like ARS=500000.50 or GGAL=10")


def _described(position: "Position") -> str:
    """Put a position in words: its cash and holdings, and the day on which they settle."""
    amounts = ", ".join(f"{name} {amount}" for name, amount in [*position.cash.items(), *position.holdings.items()])
    return (amounts or "nothing") + (f" on {position.settles}" if position.settles else "")
