"""`rueda supervise`: the officers' commands. Each is sent as `--user`, and goes on record with its answer."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, BadParameter, Context, Option, Typer

from rueda.cli import options
from rueda.cli.groups import Desk, with_groups_spread
from rueda.cli.options import Reason, Symbol, Why, symbol_of, typed_price

if TYPE_CHECKING:
    from rueda_bus.connection import Connection

app = Typer(no_args_is_help=True)

_User = Annotated[str | None, Option("--user", "-u", envvar="RUEDA_USER", help="The officer who acts.")]
Symbols = Annotated[list[str] | None, Argument(help="By default, all.")]
_SYMBOL = "One symbol"
_MARKET = "The whole market"
Ground = Literal["parties", "error", "breach"]
Status = Literal["active", "inactive"]


@dataclass
class Officer:
    """The options that come before the command. Each command finds them in `context.obj`."""

    user: str | None
    desk: Desk

    @property
    def name(self) -> str:
        """Return the officer who acts. Only a look-up can do without one."""
        if self.user is None:
            raise BadParameter("say who acts, before the command: rueda supervise --user S1 ...")
        return self.user

    def connection(self) -> "Connection":
        return self.desk.connect(self.user)

    def send(self, kind: str, **fields: Any) -> None:
        """Send an act and print its answer, and how to consent to it if it waits for that."""
        answer = self.desk.send(self.name, kind, **fields)
        # An accepted act has a text only while it waits for a consent.
        if answer.text and not self.desk.as_json:
            symbol = f" --symbol {answer.symbol}" if answer.symbol else ""
            print(f"To consent: rueda supervise --user MANAGER consent {self.name} {answer.id}{symbol}")


@app.callback()
@with_groups_spread
def supervise(context: Context, desk: Desk, user: _User = None) -> None:
    """Govern the market as an officer: rueda supervise --user S1 halt GGAL"""
    context.obj = Officer(user, desk)


def _on_symbol(kind: str, explanation: str, panel: str = _SYMBOL) -> None:
    """Add the command for an act that takes only a symbol and a reason."""

    def command(context: Context, symbol: Symbol, reason: Why = None) -> None:
        context.obj.send(kind, symbol=symbol, reason=reason)

    app.command(kind.replace("_", "-"), help=explanation, rich_help_panel=panel)(command)


def _on_market(kind: str, explanation: str) -> None:
    """Add the command for an act that takes only a reason."""

    def command(context: Context, reason: Why = None) -> None:
        context.obj.send(kind, reason=reason)

    app.command(kind.replace("_", "-"), help=explanation, rich_help_panel=_MARKET)(command)


_on_symbol("halt", "Allow only cancels, until `resume`.")
_on_symbol("resume", "End a halt.")
_on_symbol("start_auction", "Start a call that runs until it is ended.")
_on_symbol("end_auction", "Uncross the running call now.")
_on_symbol("free_opening", "Lift the price bands until the next trade (apertura libre).")
_on_symbol("remove_issue", "Forget an issue that has been delisted (baja).", "Issues and members")
_on_market("stop_market", "Stop trading in every symbol.")
_on_market("resume_market", "End a stop-market.")
_on_market("stop_system", "Management: stop the system until it is restored. Needs --reason.")
_on_market("interrupt", "Management: a precautionary interruption (interrupción cautelar). Needs --reason.")
_on_market("restore_system", "Management: end a stop-system or an interrupt.")


@app.command(rich_help_panel=_SYMBOL)
def set_status(context: Context, symbol: Symbol, status: Status, reason: Why = None) -> None:
    """Make an issue active or inactive."""
    context.obj.send("set_status", symbol=symbol, status=status, reason=reason)


@app.command(rich_help_panel=_SYMBOL)
def set_price(
    context: Context,
    symbol: Symbol,
    price: Annotated[str, Argument(parser=typed_price, metavar="PRICE")],
    source: Annotated[str, Option(help="Where the price comes from, such as a market screen.")],
    reason: Why = None,
) -> None:
    """Set the static or reference price: now, or for the next opening if the market is closed."""
    context.obj.send("set_price", symbol=symbol, price=price, source=source, reason=reason)


@app.command(rich_help_panel=_SYMBOL)
def set_collar(
    context: Context,
    symbol: Symbol,
    up: Annotated[str, Option(parser=typed_price, metavar="PERCENT")],
    down: Annotated[str, Option(parser=typed_price, metavar="PERCENT")],
    notice: Annotated[str, Option(help="The reference of the prior notice to the regulator.")],
    reason: Why = None,
) -> None:
    """Set an issue's collar (horquilla)."""
    context.obj.send("set_collar", symbol=symbol, up_percent=up, down_percent=down, notice=notice, reason=reason)


@app.command(rich_help_panel=_SYMBOL)
def annul(context: Context, trade_id: str, ground: Annotated[Ground, Option()], reason: Reason) -> None:
    """Annul a trade. The ground `breach` waits for the general manager's consent."""
    context.obj.send("annul", symbol=symbol_of(trade_id), trade_id=trade_id, ground=ground, reason=reason)


@app.command(rich_help_panel=_MARKET)
def consent(
    context: Context,
    requester: Annotated[str, Argument(help="The officer who asked.")],
    request: Annotated[str, Argument(help="The id of that command; `pending` lists them.")],
    symbol: Annotated[str | None, Option(help="For an annulment, its symbol.")] = None,
    reason: Why = None,
) -> None:
    """Management: agree to another officer's suspension or annulment (anuencia)."""
    context.obj.send("consent", requester=requester, request=request, symbol=symbol, reason=reason)


@app.command(rich_help_panel=_MARKET)
def suspend(context: Context, reason: Reason, symbols: Symbols = None) -> None:
    """Suspend symbols for the day, once the general manager consents."""
    context.obj.send("suspend", symbols=symbols or None, reason=reason)


@app.command(rich_help_panel=_MARKET)
def extend_suspension(
    context: Context,
    until: Annotated[date, Option(parser=options.day, metavar="DATE", help="Its last day.")],
    reason: Reason,
    symbols: Symbols = None,
) -> None:
    """The board: let a suspension outlast the day."""
    context.obj.send("extend_suspension", symbols=symbols or None, until=until, reason=reason)


@app.command(rich_help_panel=_MARKET)
def lift_suspension(context: Context, symbols: Symbols = None, reason: Why = None) -> None:
    """End a suspension."""
    context.obj.send("lift_suspension", symbols=symbols or None, reason=reason)


@app.command(rich_help_panel=_MARKET)
def set_hours(
    context: Context,
    opens: Annotated[datetime, Argument(metavar="OPEN", formats=["%H:%M"])],
    closes: Annotated[datetime, Argument(metavar="CLOSE", formats=["%H:%M"])],
    effective: Annotated[
        date | None, Option(parser=options.day, metavar="DATE", help="By default the first allowed.")
    ] = None,
    lasting: Annotated[bool, Option("--lasting", help="From then on, which needs five business days' notice.")] = False,
    reason: Why = None,
) -> None:
    """Change the hours for one day, or for good."""
    hours = {"open": opens.time(), "close": closes.time()}
    context.obj.send("set_hours", **hours, effective=effective, lasting=lasting, reason=reason)


@app.command(rich_help_panel=_MARKET)
def message(
    context: Context, text: str, to: Annotated[str | None, Option(help="One member; by default all.")] = None
) -> None:
    """Send a message to the members."""
    context.obj.send("send_message", text=text, to=to)


@app.command(rich_help_panel=_MARKET)
def cancel_all(
    context: Context, member: str, symbol: Annotated[str | None, Option()] = None, reason: Why = None
) -> None:
    """The kill switch: cancel a member's orders."""
    context.obj.send("cancel_all", of_member=member, symbol=symbol, reason=reason)


@app.command(rich_help_panel=_MARKET)
def delegate(
    context: Context, officer: str, revoke: Annotated[bool, Option("--revoke")] = False, reason: Why = None
) -> None:
    """The general manager: let another officer consent, stop and restore."""
    context.obj.send("delegate", officer=officer, revoke=revoke, reason=reason)


@app.command(rich_help_panel=_MARKET)
def notice_sent(context: Context, notice_id: str, reason: Why = None) -> None:
    """Record that a notice has been sent to the regulator."""
    context.obj.send("notice_sent", notice_id=notice_id, reason=reason)


@app.command(rich_help_panel=_MARKET)
def advance_clock(context: Context, to: Annotated[datetime, Argument(parser=options.instant, metavar="TIME")]) -> None:
    """Move a test venue's clock forward, to a time like 2026-04-15T16:55:00."""
    from rueda_bus.feeds import reference_data

    if to.tzinfo is None:
        today, _ = options.run(reference_data(context.obj.connection()))
        to = to.replace(tzinfo=today.at.tzinfo)
    context.obj.send("advance_clock", to=to)
