"""`rueda fund`: the commands that officers and operators send to a running venue."""

from decimal import Decimal
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, BadParameter, Exit, Option

from rueda.cli import options
from rueda.cli.fund.commands import MARGINS_HELP, RATES_HELP, dollars
from rueda.cli.groups import App, Desk, FundTables, Target
from rueda.cli.options import Member, Why

app = App()

_OFFICERS = "As an officer"
_OPERATORS = "As an operator"
_MOST_REJECTIONS = 10
User = Annotated[str, Option("--user", "-u", envvar="RUEDA_USER", help="The officer who acts.")]
Operator = Annotated[str, Argument(help="The member, such as M1.")]
Reference = Annotated[str | None, Option(help="Such as the bank's. A repeat is refused, so running it again is safe.")]
Guarantee = Literal["trust", "contribution"]


@app.command(rich_help_panel=_OFFICERS)
def load(
    target: Target,
    tables: FundTables,
    user: User,
    margins: Annotated[Path | None, Argument(metavar="[MARGINS]", help=MARGINS_HELP)] = None,
    rates: Annotated[Path | None, Option(metavar="FILE", help=RATES_HELP)] = None,
    correct: Annotated[bool, Option("--correct", help="Replace recorded figures that differ from these.")] = False,
) -> None:
    """Record margin balances, rates or both. Loading a file again changes nothing."""
    from rueda.cli.terminal import counting, first_few, plain
    from rueda.records.fund.files import MarginFile, read_rates
    from rueda.records.fund.loading import load_of_balances, load_of_rates

    # The rates go last, since one may release a recalculation that needs the balances.
    loads = []
    if margins is not None:
        with counting("Reading balances") as progress:
            loads.append(load_of_balances(MarginFile(margins, tables.reading(), progress), correct))
    if rates is not None:
        loads.append(load_of_rates(read_rates(rates, tables.reading_rates()), correct))
    if not loads:
        raise BadParameter("give a file of margins, --rates, or both")

    async def send() -> None:
        async with target.client(user) as client:
            for load in loads:
                with counting(load.title, load.rows) as progress:
                    await load.send(client, progress)
                rejected = f", {load.rejected:,} rejected" if load.rejected else ""
                print(f"{load.title}: {load.accepted:,} accepted{rejected}")

    options.run(send())
    if faults := list(dict.fromkeys(fault for load in loads for fault in load.faults)):
        print("\n".join(map(plain, first_few(faults, _MOST_REJECTIONS, "and {:,} more"))))
        print("Put that right and load it again.")
        raise Exit(1)


@app.command(rich_help_panel=_OFFICERS)
def pay(
    desk: Desk,
    operator: Operator,
    amount: Annotated[Decimal, Argument(parser=dollars, metavar="DOLLARS", help="What was received.")],
    user: User,
    to: Annotated[Guarantee | None, Option(help="By default, what the trust lacks and then the contribution.")] = None,
    reference: Reference = None,
) -> None:
    """Record a payment from an operator: rueda fund pay M1 20000 --user S1"""
    desk.send(user, "fund_payment", operator=operator, amount=amount, to=to, reference=reference)


@app.command(rich_help_panel=_OFFICERS)
def default(
    desk: Desk,
    operator: Operator,
    loss: Annotated[Decimal, Argument(parser=dollars, metavar="DOLLARS", help="The loss that its margins left, or 0.")],
    user: User,
    reference: Reference = None,
    reason: Why = None,
) -> None:
    """Declare a default, or a further loss from one. This cannot be undone, so try `stress` first."""
    desk.send(user, "declare_default", operator=operator, amount=loss, reference=reference, reason=reason)


def _on_operator(kind: str, explanation: str) -> None:
    """Add the command for an officer's act that takes only an operator and a reason."""

    def command(desk: Desk, operator: Operator, user: User, reason: Why = None) -> None:
        desk.send(user, kind, operator=operator, reason=reason)

    app.command(kind.replace("_", "-"), help=explanation, rich_help_panel=_OFFICERS)(command)


_on_operator("accept_resignation", "Accept a resignation. The operator owes nothing under later notices.")
_on_operator("reinstate", "End a default or a resignation. It is authorised once its guarantees are complete.")


@app.command(rich_help_panel=_OFFICERS)
def recalculate(desk: Desk, user: User) -> None:
    """Work out this month's requirements now, as after loading corrections."""
    desk.send(user, "recalculate")


@app.command(rich_help_panel=_OPERATORS)
def withdraw(
    desk: Desk,
    member: Member,
    amount: Annotated[Decimal | None, Argument(parser=dollars, metavar="[DOLLARS]", help="By default, all.")] = None,
    guarantee: Annotated[Guarantee, Option("--from", help="The guarantee that has the excess.")] = "contribution",
) -> None:
    """Take back an excess: rueda fund withdraw --member M1"""
    desk.send(member, "withdraw_excess", guarantee=guarantee, amount=amount)


@app.command(rich_help_panel=_OPERATORS)
def resign(desk: Desk, member: Member, reason: Why = None) -> None:
    """Offer your resignation. Your obligations go on until it is accepted."""
    desk.send(member, "resign", reason=reason)
