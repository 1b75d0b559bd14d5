"""`rueda fund`: the commands that officers and operators send to a running venue."""

from collections.abc import Awaitable
from decimal import Decimal
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Exit, Option, Typer

from rueda.cli import options
from rueda.cli.fund.commands import MARGINS_HELP, RATES_HELP, RatesSheet, dollars
from rueda.cli.options import DEFAULT_DATA, AsJson, Bootstrap, Data, Dates, Decimals, Encoding, Sheet
from rueda.cli.supervise.market import Why
from rueda.cli.trading import Member, ask

if TYPE_CHECKING:
    from rueda.client import Client
    from rueda_schemas import Report

app = Typer()

_OFFICERS, _OPERATORS = "As an officer", "As an operator"
_MOST_REJECTIONS = 10
User = Annotated[str, Option("--user", "-u", envvar="RUEDA_USER", help="The officer who acts.")]
Operator = Annotated[str, Argument(help="The member, such as M1.")]
Reference = Annotated[str | None, Option(help="Such as the bank's. A repeat is refused, so running it again is safe.")]


class Guarantee(StrEnum):
    trust = "trust"
    contribution = "contribution"


def _send(sender: str, data: Path, bootstrap: str | None, as_json: bool, kind: str, **fields: Any) -> None:
    from rueda.client.commands import new_id

    command = {"type": kind, "id": new_id()} | {key: value for key, value in fields.items() if value is not None}

    def request(client: "Client") -> Awaitable["Report"]:
        return client.send(command)

    ask(data, bootstrap, sender, as_json, request)


@app.command(rich_help_panel=_OFFICERS)
def load(
    user: User,
    margins: Annotated[Path | None, Argument(metavar="[MARGINS]", help=MARGINS_HELP)] = None,
    rates: Annotated[Path | None, Option(metavar="FILE", help=RATES_HELP)] = None,
    correct: Annotated[bool, Option("--correct", help="Replace recorded figures that differ from these.")] = False,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    decimal: Decimals = None,
    date_order: Dates = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    rates_sheet: RatesSheet = None,
) -> None:
    """Record margin balances, rates or both. Loading a file again changes nothing."""
    from rueda.cli.terminal import counting, plain
    from rueda.records.fund import loading
    from rueda.records.fund.files import MarginFile, read_rates

    # The rates go last, since one may release a recalculation that needs the balances.
    jobs: list[tuple[str, int, Any]] = []
    if margins is not None:
        with counting("Reading balances") as progress:
            file = MarginFile(margins, options.table_options(decimal, date_order, encoding, sheet), progress)
        loading.check_names(file, margins)
        jobs.append(("Balances", file.rows, loading.balance_commands(file, correct)))
    if rates is not None:
        by_day = read_rates(rates, options.table_options(decimal, date_order, encoding, rates_sheet))
        jobs.append(("Rates", len(by_day), loading.rate_commands(by_day, correct)))
    if not jobs:
        raise BadParameter("give a file of margins, --rates, or both")

    async def send() -> list[str]:
        faults: list[str] = []
        async with options.client_for(data, bootstrap, user) as client:
            for title, total, commands in jobs:
                with counting(title, total) as progress:
                    accepted, refused, rejections = await loading.send_all(client, commands, progress)
                print(f"{title}: {accepted:,} accepted" + f", {refused:,} rejected" * bool(refused))
                faults += [f"{each.reason}: {each.text}" for each in rejections]
        return list(dict.fromkeys(faults))

    if faults := options.run(send()):
        more = [f"and {len(faults) - _MOST_REJECTIONS:,} more"] * (len(faults) > _MOST_REJECTIONS)
        print(*map(plain, faults[:_MOST_REJECTIONS]), *more, "Put that right and load it again.", sep="\n")
        raise Exit(1)


@app.command(rich_help_panel=_OFFICERS)
def pay(
    operator: Operator,
    amount: Annotated[Decimal, Argument(parser=dollars, metavar="DOLLARS", help="What was received.")],
    user: User,
    to: Annotated[Guarantee | None, Option(help="By default, what the trust lacks and then the contribution.")] = None,
    reference: Reference = None,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    as_json: AsJson = False,
) -> None:
    """Record a payment from an operator: rueda fund pay M1 20000 --user S1"""
    _send(user, data, bootstrap, as_json, "fund_payment", operator=operator, amount=amount, to=to, reference=reference)


@app.command(rich_help_panel=_OFFICERS)
def default(
    operator: Operator,
    loss: Annotated[Decimal, Argument(parser=dollars, metavar="DOLLARS", help="The loss that its margins left, or 0.")],
    user: User,
    reference: Reference = None,
    reason: Why = None,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    as_json: AsJson = False,
) -> None:
    """Declare a default, or a further loss from one. This cannot be undone, so try `stress` first."""
    fields = {"operator": operator, "amount": loss, "reference": reference, "reason": reason}
    _send(user, data, bootstrap, as_json, "declare_default", **fields)


def _on_operator(kind: str, explanation: str) -> None:
    def command(
        operator: Operator,
        user: User,
        reason: Why = None,
        data: Data = DEFAULT_DATA,
        bootstrap: Bootstrap = None,
        as_json: AsJson = False,
    ) -> None:
        _send(user, data, bootstrap, as_json, kind, operator=operator, reason=reason)

    app.command(kind.replace("_", "-"), help=explanation, rich_help_panel=_OFFICERS)(command)


_on_operator("accept_resignation", "Accept a resignation. The operator owes nothing under later notices.")
_on_operator("reinstate", "End a default or a resignation. It is authorised once its guarantees are complete.")


@app.command(rich_help_panel=_OFFICERS)
def recalculate(user: User, data: Data = DEFAULT_DATA, bootstrap: Bootstrap = None, as_json: AsJson = False) -> None:
    """Work out this month's requirements now, as after loading corrections."""
    _send(user, data, bootstrap, as_json, "recalculate")


@app.command(rich_help_panel=_OPERATORS)
def withdraw(
    member: Member,
    amount: Annotated[Decimal | None, Argument(parser=dollars, metavar="[DOLLARS]", help="By default, all.")] = None,
    guarantee: Annotated[
        Guarantee, Option("--from", help="The guarantee that has the excess.")
    ] = Guarantee.contribution,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    as_json: AsJson = False,
) -> None:
    """Take back an excess: rueda fund withdraw --member M1"""
    _send(member, data, bootstrap, as_json, "withdraw_excess", guarantee=guarantee, amount=amount)


@app.command(rich_help_panel=_OPERATORS)
def resign(
    member: Member, reason: Why = None, data: Data = DEFAULT_DATA, bootstrap: Bootstrap = None, as_json: AsJson = False
) -> None:
    """Offer your resignation. Your obligations go on until it is accepted."""
    _send(member, data, bootstrap, as_json, "resign", reason=reason)
