"""`rueda sale`: best-offer sales."""

from collections.abc import Awaitable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rueda.cli import options
from rueda.cli.audit import list_files
from rueda.cli.groups import App, Desk, Target
from rueda.cli.json_lines import print_json
from rueda.cli.options import Account, Day, FileLocale, Member, OutFolder, OwnId, Quantity, Symbol, Term, typed_price

if TYPE_CHECKING:
    from rueda.client import Client
    from rueda_schemas import Report

app = App(
    no_args_is_help=True,
    help="Best-offer sales (ventas a mejor oferta): offers are registered, published, and then bid for in turn.",
)

Supervisor = Annotated[str, Option("--user", "-u", envvar="RUEDA_USER", help="The supervisor who sends it.")]
PublicReason = Annotated[str, Option(help="Why; it is published.")]
Reader = Annotated[str | None, Option("--member", "-m", envvar="RUEDA_MEMBER", help="Read as this member.")]
Notice = Annotated[str | None, Option(help="The reference of your prior written notice, if the venue asks for one.")]
_Offer = Annotated[str, Argument(help="The id that `rueda sale offer` printed.")]
_Which = Annotated[str | None, Option(help="Its symbol, if you gave the same id to offers in several.")]
_Sale = Annotated[str, Argument(help="Its name in `rueda sale list`, such as 20260415-1.")]
_Least = Annotated[int | None, Option(help="Make it divisible, into bids of at least this much.")]
_NewPrice = Annotated[str | None, Option(parser=typed_price, metavar="NUMBER", help="The new price.")]
_NewQuantity = Annotated[int | None, Option(help="The new quantity.")]


@app.command(rich_help_panel="Seller")
def offer(
    desk: Desk,
    symbol: Symbol,
    quantity: Quantity,
    min_price: Annotated[
        str, Argument(parser=typed_price, metavar="MIN_PRICE", help="The lowest price that you take.")
    ],
    member: Member,
    min_quantity: _Least = None,
    account: Account = "main",
    term: Term = None,
    notice: Notice = None,
    offer_id: OwnId = None,
) -> None:
    """Register an offer for today: rueda sale offer GGAL 5000 990 --member M1"""

    def request(client: "Client") -> Awaitable["Report"]:
        return client.sales.offer(
            symbol,
            quantity,
            min_price,
            account=account,
            min_quantity=min_quantity,
            term=term,
            id=offer_id,
            notice=notice,
        )

    desk.ask(member, request)


@app.command(rich_help_panel="Seller")
def change(
    desk: Desk,
    offer: _Offer,
    member: Member,
    quantity: _NewQuantity = None,
    min_price: _NewPrice = None,
    min_quantity: _Least = None,
    indivisible: Annotated[bool, Option("--indivisible", help="Sell it only whole.")] = False,
    account: Annotated[str | None, Option(help="The new account.")] = None,
    term: Annotated[int | None, Option(help="The new term.")] = None,
    symbol: _Which = None,
) -> None:
    """Change an offer before it is published."""

    def request(client: "Client") -> Awaitable["Report"]:
        return client.sales.change(
            offer,
            account=account,
            quantity=quantity,
            min_price=min_price,
            min_quantity=min_quantity,
            indivisible=indivisible,
            term=term,
            symbol=symbol,
        )

    desk.ask(member, request)


@app.command(rich_help_panel="Seller")
def remove(desk: Desk, offer: _Offer, member: Member, symbol: _Which = None) -> None:
    """Remove an offer before it is published."""
    desk.ask(member, lambda client: client.sales.remove(offer, symbol=symbol))


@app.command(rich_help_panel="Buyer")
def bid(
    desk: Desk,
    sale: _Sale,
    price: Annotated[str, Argument(parser=typed_price, metavar="PRICE", help="What you would pay.")],
    member: Member,
    quantity: Annotated[int | None, Option(help="By default all that is left.")] = None,
    account: Account = "main",
    bid_id: OwnId = None,
) -> None:
    """Bid in the sale under negotiation. A bid cannot be withdrawn."""
    desk.ask(member, lambda client: client.sales.bid(sale, price, quantity, account=account, id=bid_id))


@app.command(rich_help_panel="Buyer")
def improve(
    desk: Desk,
    sale: _Sale,
    bid: Annotated[str, Argument(help="The id that `rueda sale bid` printed.")],
    member: Member,
    price: _NewPrice = None,
    quantity: _NewQuantity = None,
) -> None:
    """Raise a bid's price or quantity."""
    desk.ask(member, lambda client: client.sales.improve(sale, bid, price=price, quantity=quantity))


@app.command("list", rich_help_panel="Everyone")
def list_sales(desk: Desk, day: Day = None, member: Reader = None) -> None:
    """Show the LISTADO DE OFERTAS, the sale under negotiation, and the results so far."""
    from rueda.cli.tenders.screens import sales_screen
    from rueda.cli.terminal import err, out
    from rueda.client.tender_events import read_sales

    record = options.run(read_sales(desk.connect(member), day))
    if record is None:
        err.print(f"No offers have been published {f'on {day}' if day else 'today'}.")
    elif desk.as_json:
        events = (record.listing, *record.results.values(), record.negotiation, record.summary)
        print_json(*filter(None, events))
    else:
        out.print(sales_screen(record))


@app.command(rich_help_panel="Everyone")
def summary(
    target: Target, day: Day = None, out: OutFolder = Path(), locale: FileLocale = "es", member: Reader = None
) -> None:
    """Write the day's summary as DATE-sales.csv. `rueda report` writes it too."""
    from rueda.client.tender_events import read_sales
    from rueda.records.tenders.files import write_sales
    from rueda_base.errors import InputError

    record = options.run(read_sales(target.connect(member), day))
    if record is None:
        raise InputError(f"no offers have been published {f'on {day}' if day else 'today; name a day with --date'}")
    if record.summary is None:
        raise InputError("the day's sales have not ended; `rueda sale list` shows how they stand")
    list_files(write_sales(record.summary, out, locale))


@app.command(rich_help_panel="Supervisor")
def cancel(desk: Desk, sale: _Sale, user: Supervisor, reason: PublicReason) -> None:
    """End a published sale. What it has awarded stands."""
    desk.ask(user, lambda client: client.sales.cancel(sale, reason))
