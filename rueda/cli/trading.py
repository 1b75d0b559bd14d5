"""Commands for a person who trades or watches at a terminal."""

from collections.abc import Awaitable
from contextlib import suppress
from datetime import date
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, BadParameter, Option

from rueda.cli import options
from rueda.cli.groups import App, Desk
from rueda.cli.json_lines import print_json
from rueda.cli.options import Account, Member, OwnId, Quantity, Reason, Symbol, Term, symbol_of, typed_price

if TYPE_CHECKING:
    from rueda.client import Client
    from rueda_schemas import Report

app = App()

_PANEL = "Trade and watch"

Side = Literal["buy", "sell"]
Tif = Literal["day", "gtd", "ioc", "fok", "cpx"]


@app.command(rich_help_panel=_PANEL)
def order(
    desk: Desk,
    side: Annotated[Side, Argument(case_sensitive=False)],
    symbol: Symbol,
    quantity: Quantity,
    price: Annotated[str, Argument(parser=typed_price, metavar="PRICE", help="The limit, or the word `market`.")],
    member: Member,
    account: Account = "main",
    tif: Annotated[Tif, Option(help="How long it lives.")] = "day",
    expires: Annotated[date | None, Option(parser=options.day, metavar="DATE", help="For a gtd order.")] = None,
    min_quantity: Annotated[int | None, Option(help="Cancel it unless this much trades at once.")] = None,
    display_quantity: Annotated[int | None, Option(help="Show only this much at a time (iceberg).")] = None,
    term: Term = None,
    order_id: OwnId = None,
) -> None:
    """Enter an order: rueda order buy GGAL 100 1000 --member M1"""
    limit = None if price.lower() == "market" else price
    if expires and tif == "day":
        tif = "gtd"

    def request(client: "Client") -> Awaitable["Report"]:
        return client.order(
            symbol,
            side,
            quantity,
            limit,
            account=account,
            tif=tif,
            expires=expires,
            min_quantity=min_quantity,
            display_quantity=display_quantity,
            term=term,
            id=order_id,
        )

    desk.ask(member, request)


@app.command(rich_help_panel=_PANEL)
def amend(
    desk: Desk,
    symbol: Symbol,
    order: Annotated[str, Argument(help="The order's id.")],
    member: Member,
    quantity: Annotated[int | None, Option(help="The new total, fills included.")] = None,
    price: Annotated[str | None, Option(parser=typed_price, metavar="NUMBER", help="The new limit.")] = None,
) -> None:
    """Change an order's quantity or price."""
    desk.ask(member, lambda client: client.amend(symbol, order, quantity=quantity, price=price))


@app.command(rich_help_panel=_PANEL)
def cancel(
    desk: Desk,
    member: Member,
    symbol: Annotated[str | None, Argument(help="Such as GGAL.")] = None,
    order: Annotated[str | None, Argument(help="The order's id.")] = None,
    everything: Annotated[bool, Option("--all", help="The kill switch: every order, or all in SYMBOL.")] = False,
) -> None:
    """Cancel an order, or all of a member's."""
    if everything and order is None:
        desk.ask(member, lambda client: client.cancel_all(symbol))
    elif symbol and order and not everything:
        desk.ask(member, lambda client: client.cancel(symbol, order))
    else:
        raise BadParameter("give either SYMBOL ORDER or --all")


@app.command(rich_help_panel=_PANEL)
def request_annulment(
    desk: Desk, trade_id: Annotated[str, Argument(help="Such as 20260415-GGAL-1-7.")], member: Member, reason: Reason
) -> None:
    """Ask, as a party, for a trade to be annulled."""
    desk.send(member, "request_annulment", symbol=symbol_of(trade_id), trade_id=trade_id, reason=reason)


@app.command(rich_help_panel=_PANEL)
def book(desk: Desk, symbol: Symbol, term: Term = None) -> None:
    """Show a book's best levels, phase and prices."""
    from rueda.cli.terminal import out
    from rueda.cli.views import depth_view
    from rueda.client import book_of

    depth = options.run(book_of(desk.connect(), symbol, term))
    if desk.as_json:
        print_json(depth)
    else:
        out.print(depth_view(depth))


@app.command(rich_help_panel=_PANEL)
def tail(
    desk: Desk,
    topics: Annotated[
        list[str] | None, Argument(help="Such as trades, market-data or reports.M1; by default trades and phases.")
    ] = None,
    symbol: Annotated[str | None, Option(help="Only this symbol's events.")] = None,
    from_start: Annotated[bool, Option("--from-start", help="Begin with the oldest event.")] = False,
    follow: Annotated[bool, Option(help="With --no-follow, print what is there and stop.")] = True,
) -> None:
    """Print the events of topics as they are committed, until Ctrl-C."""
    from rueda.cli.views import event_line
    from rueda.records.tail import TOPICS, is_topic_of_events, read_records
    from rueda_schemas import decode_event

    names = topics or ["trades", "session-state", "prices"]
    for name in names:
        if not is_topic_of_events(name):
            raise BadParameter(f"{name!r} is not a topic of events; use {', '.join(TOPICS)}")

    def show(topic: str, value: bytes) -> None:
        event = decode_event(topic, value)
        if event is not None and symbol in (None, getattr(event, "symbol", None)):
            # As JSON it is the record as it was published, with the topic put in as its first field.
            print(f'{{"topic":"{topic}",{value[1:].decode()}' if desk.as_json else event_line(event), flush=follow)

    with suppress(KeyboardInterrupt):
        options.run(read_records(desk.connect(), names, show, follow=follow, from_start=from_start))
