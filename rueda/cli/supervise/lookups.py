"""`rueda supervise`: look-ups (consultas). They only read."""

from collections.abc import Callable, Sequence
from datetime import date, datetime
from typing import TYPE_CHECKING, Annotated, Any

from typer import BadParameter, Context, Option, Typer

from rueda.cli import options
from rueda.cli.supervise.market import Officer

if TYPE_CHECKING:
    from rueda_market.supervision_record import SupervisionRecord
    from rueda_schemas.supervision import Act

app = Typer()

_PANEL = "Look-ups"
OnDay = Annotated[
    date | None, Option("--date", parser=options.logged_day, metavar="DATE", help="By default the latest day.")
]


def _record(officer: Officer, day: date | None = None, whole: bool = False) -> "SupervisionRecord":
    """That of a day, by default the latest. `whole` reads all that is on the log."""
    from rueda.records.replay.export import records_of_days
    from rueda_bus.days import supervision_starts
    from rueda_bus.feeds import history_raw
    from rueda_bus.reading import read_range, seeking_consumer
    from rueda_market.supervision_record import SupervisionRecord
    from rueda_schemas import decode_event, topics

    connection, topic = officer.connection(), topics.SUPERVISION

    async def read() -> list[bytes]:
        if day or whole:
            values = records_of_days(connection, topic, day, day) if day else history_raw(connection, topic)
            return [value async for value in values]
        async with connection.open(seeking_consumer(connection)) as consumer:
            starts = await supervision_starts(consumer)
            ends = await consumer.end_offsets(list(starts))
            ranges = [read_range(consumer, where, start, ends[where]) for where, start in starts.items()]
            return [record.value for batches in ranges async for batch in batches for record in batch]

    return SupervisionRecord(filter(None, (decode_event(topic, value) for value in options.run(read()))))


def _show(officer: Officer, items: Sequence[Any], headers: Sequence[str], row: Callable[[Any], Sequence[Any]]) -> None:
    from msgspec import json

    from rueda.cli.terminal import new_table, out

    if officer.as_json:
        print(json.Encoder().encode_lines(items).decode(), end="")
        return
    table = new_table(None, headers)
    for cells in map(row, items):
        table.add_row(*(f"{c:%Y-%m-%d %H:%M:%S}" if isinstance(c, datetime) else str(c or "") for c in cells))
    out.print(table if items else "None.")


def _show_acts(officer: Officer, acts: Sequence["Act"]) -> None:
    def row(act: "Act") -> tuple[Any, ...]:
        details = " ".join(f"{key}={value}" for key, value in act.command.items() if key not in ("type", "id"))
        outcome = ": ".join(part for part in (act.outcome, act.reason, act.text) if part)
        return act.at, act.by, act.command["id"], f"{act.command['type']} {details}", outcome

    _show(officer, acts, ("When", "Who", "Id", "<What and why", "<Outcome"), row)


@app.command(rich_help_panel=_PANEL)
def acts(context: Context, day: OnDay = None) -> None:
    """Every act of a day, refused ones too, with who, when and why."""
    record = _record(context.obj, day)
    _show_acts(context.obj, [act for act in record.acts if act.at.date() == (day or record.today)])


@app.command(rich_help_panel=_PANEL)
def pending(context: Context) -> None:
    """What waits for a consent, and the parties' requests for annulment."""
    _show_acts(context.obj, _record(context.obj).pending())


@app.command(rich_help_panel=_PANEL)
def notices(context: Context, every: Annotated[bool, Option("--all", help="Those already sent too.")] = False) -> None:
    """The notices owed to the regulator, with their deadlines."""
    record = _record(context.obj, whole=every)
    listed = record.notices if every else record.notices_due()
    headers = ("Id", "Deadline", "<To", "Article", "<Subject")
    _show(context.obj, listed, headers, lambda n: (n.notice_id, n.deadline, n.to, n.article, n.text))


@app.command(rich_help_panel=_PANEL)
def alerts(context: Context, day: OnDay = None) -> None:
    """A day's alerts, such as issues that opened without a loaded price."""
    record = _record(context.obj, day)
    listed = [alert for alert in record.alerts if alert.at.date() == (day or record.today)]
    _show(context.obj, listed, ("When", "Symbol", "<Alert"), lambda alert: (alert.at, alert.symbol, alert.text))


@app.command(rich_help_panel=_PANEL)
def participants(context: Context) -> None:
    """The members with their limits, and the officers with their roles (intervinientes)."""
    from msgspec import to_builtins

    known = _record(context.obj).participants
    people = [{"roles": ["member"], **to_builtins(member)} for member in known.members] if known else []
    people += [{"name": name, "roles": roles} for name, roles in known.officers.items()] if known else []
    headers = ("Name", "Roles", ">Most per order", ">Most value per order")
    limits = ("max_order_quantity", "max_order_value")
    _show(context.obj, people, headers, lambda p: (p["name"], ", ".join(p["roles"]), *map(p.get, limits)))


@app.command(rich_help_panel=_PANEL)
def issues(context: Context) -> None:
    """The issues, with their standing and main rules."""
    from rueda_bus.feeds import reference_data

    def row(each: Any) -> tuple[Any, ...]:
        issue, rules = each.instrument, each.instrument.rules
        collar = rules.collar_up_percent and f"+{rules.collar_up_percent}% -{rules.collar_down_percent}%"
        return (
            issue.symbol,
            issue.isin,
            issue.kind,
            issue.currency,
            f"T+{rules.standard_term}",
            issue.lot,
            collar,
            each.standing,
        )

    _, listed = options.run(reference_data(context.obj.connection()))
    _show(
        context.obj,
        list(listed.values()),
        ("Symbol", "ISIN", "Class", "Currency", "Term", ">Lot", "Collar", "Standing"),
        row,
    )


@app.command(rich_help_panel=_PANEL)
def trades(
    context: Context,
    day: OnDay = None,
    symbol: Annotated[str | None, Option()] = None,
    member: Annotated[str | None, Option()] = None,
    trade_id: Annotated[str | None, Option("--id", help="One trade, of any day.")] = None,
) -> None:
    """A day's trades with both counterparties (contrapartes)."""
    from rueda.records.clearing.reading import clearing_events
    from rueda_bus.feeds import reference_data
    from rueda_schemas import Annulment, Trade

    connection = context.obj.connection()
    try:
        day = date.fromisoformat(trade_id[:8]) if trade_id else day
    except ValueError:
        raise BadParameter(f"{trade_id!r} is not a trade id like 20260415-GGAL-1-7") from None
    events = options.run(clearing_events(connection, day or options.run(reference_data(connection))[0].day.date))
    void = {event.trade_id for event in events if isinstance(event, Annulment)}
    listed = [
        t
        for t in sorted(events, key=lambda event: event.at)
        if isinstance(t, Trade) and symbol in (None, t.symbol) and trade_id in (None, t.trade_id)
        if member in (None, t.buyer.member, t.seller.member)
    ]

    def row(t: Trade) -> tuple[Any, ...]:
        buyer, seller = (f"{party.member}/{party.account}" for party in (t.buyer, t.seller))
        return t.trade_id, f"{t.at:%H:%M:%S}", t.quantity, t.price, buyer, seller, "annulled" * (t.trade_id in void)

    _show(context.obj, listed, ("Trade", "Time", ">Quantity", ">Price", "<Buyer", "<Seller", ""), row)
