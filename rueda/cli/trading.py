"""Commands for a person who trades or watches at a terminal."""

import re
import sys
from collections.abc import Awaitable, Callable
from contextlib import aclosing, suppress
from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Exit, Option, Typer

from rueda.cli import options
from rueda.cli.options import DEFAULT_DATA, AsJson, Bootstrap, Data

if TYPE_CHECKING:
    from rueda.client import Client
    from rueda_schemas import Report

app = Typer()

_PANEL = "Trade and watch"
Member = Annotated[str, Option("--member", "-m", envvar="RUEDA_MEMBER", help="The member that sends it.")]
Symbol = Annotated[str, Argument(help="Such as GGAL.")]
Term = Annotated[
    int | None, Option(help="Business days to settlement, or a caución's calendar days; by default the standard term.")
]


class Side(StrEnum):
    buy = "buy"
    sell = "sell"


class Tif(StrEnum):
    day = "day"
    gtd = "gtd"
    ioc = "ioc"
    fok = "fok"
    cpx = "cpx"


def is_doubtful(text: str) -> bool:
    return re.fullmatch(r"[1-9]\d{0,2}(,\d{3}|\.000)", text) is not None


def typed_price(text: str) -> str:
    """A decimal comma is fine, but `1,000` could be either of two prices."""
    if is_doubtful(text):
        raise BadParameter(f"{text} could be thousands or decimals; write it without a thousands mark")
    return text.replace(",", ".") if re.fullmatch(r"\d+,\d+", text) else text


def symbol_of(trade_id: str) -> str:
    parts = trade_id.split("-")
    if len(parts) < 4:
        raise BadParameter(f"{trade_id!r} is not a trade id like 20260415-GGAL-1-7")
    return "-".join(parts[1:-2])


def ask(
    data: Path,
    bootstrap: str | None,
    name: str,
    as_json: bool,
    request: Callable[["Client"], Awaitable["Report"]],
    follow: bool = True,
) -> "Report":
    """Sends one command, and prints its answer and, with `follow`, what follows at once. A rejection exits with 1."""
    import asyncio

    from msgspec import json

    from rueda.cli.views import report_line
    from rueda_schemas import Report

    def show(report: Report) -> None:
        print(json.encode(report).decode() if as_json else report_line(report))

    async def converse() -> Report:
        async with options.client_for(data, bootstrap, name) as client:
            answer = await request(client)
            show(answer)
            if not follow:
                return answer
            # Fills on arrival were committed with the answer, so they are here already.
            with suppress(TimeoutError):
                async with asyncio.timeout(0.02):
                    async for later in client.reports():
                        if isinstance(later, Report) and later.id is None and later.order == answer.order:
                            show(later)
            return answer

    answer = options.run(converse())
    if answer.status == "rejected":
        raise Exit(1)
    return answer


@app.command(rich_help_panel=_PANEL)
def order(
    side: Annotated[Side, Argument(case_sensitive=False)],
    symbol: Symbol,
    quantity: Annotated[int, Argument(help="Shares or nominal value.")],
    price: Annotated[str, Argument(parser=typed_price, metavar="PRICE", help="The limit, or the word `market`.")],
    member: Member,
    account: Annotated[str, Option(help="The customer's account (comitente).")] = "main",
    tif: Annotated[Tif, Option(help="How long it lives.")] = Tif.day,
    expires: Annotated[date | None, Option(parser=options.day, metavar="DATE", help="For a gtd order.")] = None,
    min_quantity: Annotated[int | None, Option(help="Cancel it unless this much trades at once.")] = None,
    display_quantity: Annotated[int | None, Option(help="Show only this much at a time (iceberg).")] = None,
    term: Term = None,
    order_id: Annotated[str | None, Option("--id", help="Your own id for it; by default a random one.")] = None,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    as_json: AsJson = False,
) -> None:
    """Enter an order: rueda order buy GGAL 100 1000 --member M1"""
    limit = None if price.lower() == "market" else price
    lives = Tif.gtd if expires and tif == Tif.day else tif

    def request(client: "Client") -> Awaitable["Report"]:
        return client.order(
            *(symbol, side.value, quantity, limit),
            account=account,
            tif=lives.value,
            expires=expires,
            min_quantity=min_quantity,
            display_quantity=display_quantity,
            term=term,
            id=order_id,
        )

    ask(data, bootstrap, member, as_json, request)


@app.command(rich_help_panel=_PANEL)
def amend(
    symbol: Symbol,
    order: Annotated[str, Argument(help="The order's id.")],
    member: Member,
    quantity: Annotated[int | None, Option(help="The new total, fills included.")] = None,
    price: Annotated[str | None, Option(parser=typed_price, metavar="NUMBER", help="The new limit.")] = None,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    as_json: AsJson = False,
) -> None:
    """Change an order's quantity or price."""
    ask(data, bootstrap, member, as_json, lambda client: client.amend(symbol, order, quantity=quantity, price=price))


@app.command(rich_help_panel=_PANEL)
def cancel(
    member: Member,
    symbol: Annotated[str | None, Argument(help="Such as GGAL.")] = None,
    order: Annotated[str | None, Argument(help="The order's id.")] = None,
    everything: Annotated[bool, Option("--all", help="The kill switch: every order, or all in SYMBOL.")] = False,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    as_json: AsJson = False,
) -> None:
    """Cancel an order, or all of a member's."""
    if everything and order is None:
        ask(data, bootstrap, member, as_json, lambda client: client.cancel_all(symbol))
    elif symbol and order and not everything:
        ask(data, bootstrap, member, as_json, lambda client: client.cancel(symbol, order))
    else:
        raise BadParameter("give either SYMBOL ORDER or --all")


@app.command(rich_help_panel=_PANEL)
def request_annulment(
    trade_id: Annotated[str, Argument(help="Such as 20260415-GGAL-1-7.")],
    member: Member,
    reason: Annotated[str, Option(help="Why; it goes on record.")],
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    as_json: AsJson = False,
) -> None:
    """Ask, as a party, for a trade to be annulled."""
    from rueda.client.commands import new_id
    from rueda_schemas import RequestAnnulment

    command = RequestAnnulment(id=new_id(), symbol=symbol_of(trade_id), trade_id=trade_id, reason=reason)
    ask(data, bootstrap, member, as_json, lambda client: client.send(command))


@app.command(rich_help_panel=_PANEL)
def book(
    symbol: Symbol, term: Term = None, data: Data = DEFAULT_DATA, bootstrap: Bootstrap = None, as_json: AsJson = False
) -> None:
    """Show a book's best levels, phase and prices."""
    from msgspec import json

    from rueda.cli.terminal import out
    from rueda.cli.views import depth_view
    from rueda.client import book_of

    depth = options.run(book_of(options.connect(data, bootstrap), symbol, term))
    if as_json:
        print(json.encode(depth).decode())
    else:
        out.print(depth_view(depth))


@app.command(rich_help_panel=_PANEL)
def tail(
    topics: Annotated[
        list[str] | None, Argument(help="Such as trades, market-data or reports.M1; by default trades and phases.")
    ] = None,
    symbol: Annotated[str | None, Option(help="Only this symbol's events.")] = None,
    from_start: Annotated[bool, Option("--from-start", help="Begin with the oldest event.")] = False,
    follow: Annotated[bool, Option(help="With --no-follow, print what is there and stop.")] = True,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    as_json: AsJson = False,
) -> None:
    """Print the events of topics as they are committed, until Ctrl-C."""
    from rueda.cli.views import event_line
    from rueda_bus.feeds import Feed, history_raw
    from rueda_schemas import decode_event
    from rueda_schemas.channels import CHANNELS, channel_of

    names = topics or ["trades", "session-state", "prices"]
    readable = [channel.address for channel in CHANNELS if channel.readers != "gateway"]
    for name in names:
        with suppress(KeyError):
            if channel_of(name).address in readable:
                continue
        raise BadParameter(f"{name!r} is not a topic of events; use {', '.join(readable)}")
    connection = options.connect(data, bootstrap)

    def show(topic: str, value: bytes) -> None:
        event = decode_event(topic, value)
        if event is not None and symbol in (None, getattr(event, "symbol", None)):
            print(f'{{"topic":"{topic}",{value[1:].decode()}' if as_json else event_line(event))

    async def read() -> None:
        if not follow:
            for name in names:
                async with aclosing(history_raw(connection, name)) as values:
                    async for value in values:
                        show(name, value)
            return
        async with Feed(connection, names, from_start) as feed:
            while True:
                for topic, value in await feed.poll_raw(1):
                    show(topic, value)
                sys.stdout.flush()

    with suppress(KeyboardInterrupt):
        options.run(read())
