"""`rueda sale`: best-offer sales."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from rueda.cli import options
from rueda.cli.audit import Day, Locale
from rueda.cli.options import DEFAULT_DATA, AsJson, Bootstrap, Data
from rueda.cli.trading import Member, Symbol, Term, ask, typed_price

app = Typer(
    no_args_is_help=True,
    help="Best-offer sales (ventas a mejor oferta): offers are registered, published, and then bid for in turn.",
)

Account = Annotated[str, Option(help="The customer's account (comitente).")]
Supervisor = Annotated[str, Option("--user", "-u", envvar="RUEDA_USER", help="The supervisor who sends it.")]
Why = Annotated[str, Option(help="Why; it is published.")]
Reader = Annotated[str | None, Option("--member", "-m", envvar="RUEDA_MEMBER", help="Read as this member.")]
FileLocale = Annotated[Locale, Option(help="es: semicolons and decimal commas. en: commas and points.")]
Notice = Annotated[str | None, Option(help="The reference of your prior written notice, if the venue asks for one.")]
_Offer = Annotated[str, Argument(help="The id that `rueda sale offer` printed.")]
_Which = Annotated[str | None, Option(help="Its symbol, if you gave the same id to offers in several.")]
_Sale = Annotated[str, Argument(help="Its name in `rueda sale list`, such as 20260415-1.")]
_Least = Annotated[int | None, Option(help="Make it divisible, into bids of at least this much.")]
_NewPrice = Annotated[str | None, Option(parser=typed_price, metavar="NUMBER", help="The new price.")]
_NewQuantity = Annotated[int | None, Option(help="The new quantity.")]


@app.command(rich_help_panel="Seller")
def offer(
    symbol: Symbol,
    quantity: Annotated[int, Argument(help="Shares or nominal value.")],
    min_price: Annotated[
        str, Argument(parser=typed_price, metavar="MIN_PRICE", help="The lowest price that you take.")
    ],
    member: Member,
    min_quantity: _Least = None,
    account: Account = "main",
    term: Term = None,
    notice: Notice = None,
    offer_id: Annotated[str | None, Option("--id", help="Your own id for it; by default a random one.")] = None,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    as_json: AsJson = False,
) -> None:
    """Register an offer for today: rueda sale offer GGAL 5000 990 --member M1"""
    ask(
        data,
        bootstrap,
        member,
        as_json,
        lambda client: client.sales.offer(
            symbol,
            quantity,
            min_price,
            account=account,
            min_quantity=min_quantity,
            term=term,
            id=offer_id,
            notice=notice,
        ),
    )


@app.command(rich_help_panel="Seller")
def change(
    offer: _Offer,
    member: Member,
    quantity: _NewQuantity = None,
    min_price: _NewPrice = None,
    min_quantity: _Least = None,
    indivisible: Annotated[bool, Option("--indivisible", help="Sell it only whole.")] = False,
    account: Annotated[str | None, Option(help="The new account.")] = None,
    term: Annotated[int | None, Option(help="The new term.")] = None,
    symbol: _Which = None,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    as_json: AsJson = False,
) -> None:
    """Change an offer before it is published."""
    ask(
        data,
        bootstrap,
        member,
        as_json,
        lambda client: client.sales.change(
            offer,
            account=account,
            quantity=quantity,
            min_price=min_price,
            min_quantity=min_quantity,
            indivisible=indivisible,
            term=term,
            symbol=symbol,
        ),
    )


@app.command(rich_help_panel="Seller")
def remove(
    offer: _Offer,
    member: Member,
    symbol: _Which = None,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    as_json: AsJson = False,
) -> None:
    """Remove an offer before it is published."""
    ask(data, bootstrap, member, as_json, lambda client: client.sales.remove(offer, symbol=symbol))


@app.command(rich_help_panel="Buyer")
def bid(
    sale: _Sale,
    price: Annotated[str, Argument(parser=typed_price, metavar="PRICE", help="What you would pay.")],
    member: Member,
    quantity: Annotated[int | None, Option(help="By default all that is left.")] = None,
    account: Account = "main",
    bid_id: Annotated[str | None, Option("--id", help="Your own id for it; by default a random one.")] = None,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    as_json: AsJson = False,
) -> None:
    """Bid in the sale under negotiation. A bid cannot be withdrawn."""
    ask(
        data,
        bootstrap,
        member,
        as_json,
        lambda client: client.sales.bid(sale, price, quantity, account=account, id=bid_id),
    )


@app.command(rich_help_panel="Buyer")
def improve(
    sale: _Sale,
    bid: Annotated[str, Argument(help="The id that `rueda sale bid` printed.")],
    member: Member,
    price: _NewPrice = None,
    quantity: _NewQuantity = None,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    as_json: AsJson = False,
) -> None:
    """Raise a bid's price or quantity."""
    ask(
        data, bootstrap, member, as_json, lambda client: client.sales.improve(sale, bid, price=price, quantity=quantity)
    )


@app.command("list", rich_help_panel="Everyone")
def list_sales(
    day: Day = None,
    member: Reader = None,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    as_json: AsJson = False,
) -> None:
    """Show the LISTADO DE OFERTAS, the sale under negotiation, and the results so far."""
    from msgspec import json

    from rueda.cli.tenders.screens import sales_screen
    from rueda.cli.terminal import err, out
    from rueda.client.tender_events import read_sales

    record = options.run(read_sales(options.connect(data, bootstrap, member), day))
    if record is None:
        err.print(f"No offers have been published {f'on {day}' if day else 'today'}.")
    elif as_json:
        for event in filter(None, (record.listing, *record.results.values(), record.negotiation, record.summary)):
            print(json.encode(event).decode())
    else:
        out.print(sales_screen(record))


@app.command(rich_help_panel="Everyone")
def summary(
    day: Day = None,
    out: Annotated[Path, Option("--out", "-o", metavar="DIR", help="The folder to write to.")] = Path(),
    locale: FileLocale = Locale.es,
    member: Reader = None,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
) -> None:
    """Write the day's summary as DATE-sales.csv. `rueda report` writes it too."""
    from rueda.client.tender_events import read_sales
    from rueda.records.tenders.files import write_sales
    from rueda_base.errors import InputError

    record = options.run(read_sales(options.connect(data, bootstrap, member), day))
    if record is None:
        raise InputError(f"no offers have been published {f'on {day}' if day else 'today; name a day with --date'}")
    if record.summary is None:
        raise InputError("the day's sales have not ended; `rueda sale list` shows how they stand")
    for path, rows in write_sales([record.summary], record.summary.date, out, locale.value).items():
        print(f"Wrote {path}: {rows:,} rows.")


@app.command(rich_help_panel="Supervisor")
def cancel(
    sale: _Sale,
    user: Supervisor,
    reason: Why,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    as_json: AsJson = False,
) -> None:
    """End a published sale. What it has awarded stands."""
    ask(data, bootstrap, user, as_json, lambda client: client.sales.cancel(sale, reason))
