"""`rueda supervise`: control of issues, members and the day's opening prices."""

import sys
from datetime import date
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Exit, Option, Typer

from rueda.cli import options
from rueda.cli.groups import Tables
from rueda.cli.options import Decimals, Encoding, Sheet, Symbol, Why, typed_price
from rueda.cli.supervise.market import Officer

app = Typer()

_PANEL = "Issues and members"
Effective = Annotated[date | None, Option(parser=options.day, metavar="DATE", help="By default today.")]
Settings = Annotated[
    list[str] | None, Argument(metavar="[KEY=VALUE]...", help="An instrument's keys in the venue file, as lot=100.")
]
BondFile = Annotated[
    Path | None, Option("--bond", help="A TOML file with day_count, frequency, accrues_from, coupons, amortisations.")
]


def _described(settings: list[str] | None, bond: Path | None, shape: Any, **given: Any) -> Any:
    """Make a struct of type `shape` from KEY=VALUE words, and from a bond's file if there is one."""
    from rueda_market.toml_files import convert, read_toml

    for setting in settings or ():
        key, _, value = setting.partition("=")
        given[key] = value
    if bond is not None:
        given["bond"] = read_toml(bond)
    return convert(given, shape, "the issue")


@app.command(rich_help_panel=_PANEL)
def add_issue(
    context: Context, symbol: Symbol, settings: Settings = None, bond: BondFile = None, reason: Why = None
) -> None:
    """Add an issue (alta): add-issue NOTA30 class=local previous_close=99.5 lot=1000"""
    from rueda_schemas.reference import Issue

    context.obj.send("add_issue", issue=_described(settings, bond, Issue, symbol=symbol), reason=reason)


@app.command(rich_help_panel=_PANEL)
def change_issue(
    context: Context, symbol: Symbol, settings: Settings = None, bond: BondFile = None, reason: Why = None
) -> None:
    """Change an issue's particulars, or with --bond replace its coupons and amortisations."""
    from rueda_schemas.reference import Particulars

    context.obj.send("change_issue", symbol=symbol, changes=_described(settings, bond, Particulars), reason=reason)


@app.command(rich_help_panel=_PANEL)
def list_issue(context: Context, symbol: Symbol, effective: Effective = None, reason: Why = None) -> None:
    """Admit an issue to trading."""
    context.obj.send("list_issue", symbol=symbol, effective=effective, reason=reason)


@app.command(rich_help_panel=_PANEL)
def delist_issue(context: Context, symbol: Symbol, effective: Effective = None, reason: Why = None) -> None:
    """Take an issue off the market, cancelling its orders."""
    context.obj.send("delist_issue", symbol=symbol, effective=effective, reason=reason)


@app.command(rich_help_panel=_PANEL)
def corporate_action(
    context: Context,
    symbol: Symbol,
    ex_date: Annotated[date, Option(parser=options.day, metavar="DATE", help="The first day without the right.")],
    ratio: Annotated[str | None, Option(parser=typed_price, metavar="N", help="New shares for one old.")] = None,
    dividend: Annotated[str | None, Option(parser=typed_price, metavar="AMOUNT", help="Cash for each share.")] = None,
    withdraw: Annotated[bool, Option("--withdraw", help="Take back what was announced for that date.")] = False,
    reason: Why = None,
) -> None:
    """Announce a split or a dividend. As its date opens, the close is adjusted and resting orders are cancelled."""
    terms = {"ex_date": ex_date, "ratio": ratio, "dividend": dividend, "withdraw": withdraw}
    context.obj.send("corporate_action", symbol=symbol, **terms, reason=reason)


@app.command(rich_help_panel=_PANEL)
def set_member(
    context: Context,
    name: str,
    max_order_quantity: Annotated[int | None, Option()] = None,
    max_order_value: Annotated[str | None, Option(parser=typed_price, metavar="AMOUNT")] = None,
    reason: Why = None,
) -> None:
    """Admit a member, or replace its limits on one order."""
    from rueda.client.data import ADMIN, DataFolder
    from rueda.operate.hosting.provision import admit_member

    officer: Officer = context.obj
    limits = {"max_order_quantity": max_order_quantity, "max_order_value": max_order_value}
    officer.send("set_member", admit={"name": name, **limits}, reason=reason)
    folder = DataFolder(officer.desk.data)
    if officer.desk.bootstrap:
        print(f"On a secured cluster, a new member needs: rueda provision VENUE.toml --admit {name}", file=sys.stderr)
    elif name not in folder.secrets().passwords:
        admit_member(folder.connection(ADMIN), name, folder)
        print(f"Its password is in {folder.secrets_file}.", file=sys.stderr)


@app.command(rich_help_panel=_PANEL)
def remove_member(context: Context, name: str, reason: Why = None) -> None:
    """Cancel a member's orders and take no more. It can read its reports until `rueda provision` revokes it."""
    context.obj.send("remove_member", name=name, reason=reason)


@app.command(rich_help_panel=_PANEL)
def load_prices(
    context: Context,
    vector: Annotated[Path, Argument(help="CSV or xlsx with a code or an ISIN, and a clean price.")],
    decimal: Decimals = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Load the opening prices from a price vector (vector de precios). Nothing is sent unless all of it can be read."""
    from rueda.cli.views import report_line
    from rueda.client.price_vector import Loaded, load_price_vector

    tables = Tables(decimal=decimal, encoding=encoding, sheet=sheet)

    async def load(officer: Officer) -> Loaded:
        async with officer.desk.client(officer.name) as client:
            return await load_price_vector(client, vector, tables.reading())

    loaded = options.run(load(context.obj))
    print(f"Loaded {loaded.accepted} prices; {loaded.unlisted} rows were of securities not listed here.")
    if loaded.unpriced:
        print(f"Without a price, so opening at their previous close: {', '.join(loaded.unpriced)}")
    if loaded.rejections:
        print("\n".join(map(report_line, loaded.rejections)))
        raise Exit(1)
