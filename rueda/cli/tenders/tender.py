"""`rueda tender`: what issuers, bidders and supervisors send."""

import re
from datetime import datetime, time
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, BadParameter, Option

from rueda.cli import options
from rueda.cli.groups import App, Desk
from rueda.cli.options import DEFAULT_KEYS, Account, Member, Quantity, Symbol, Term, typed_price
from rueda.cli.tenders.sale import Notice, PublicReason, Supervisor
from rueda.cli.terminal import err, out

if TYPE_CHECKING:
    from rueda.client import Client
    from rueda_schemas import Report

app = App(no_args_is_help=True, help="Sealed tenders (licitaciones): call, bid, open, award and verify.")

CUTOFF_HELP = "The worst price or rate that may win (punto de corte)."
_TERMS = "Further terms"
By = Literal["price", "rate"]
Pricing = Literal["multiple", "uniform"]


def number(text: str) -> Decimal:
    """Parse a price or a rate, which may be negative and may end in `%`."""
    written = typed_price(text.strip().removeprefix("-").removesuffix("%"))
    if not re.fullmatch(r"\d{1,30}(\.\d{0,30})?|\.\d{1,30}", written):
        raise BadParameter(f"{text!r} is not a number; write it like 98.75")
    return Decimal(f"-{written}" if text.strip().startswith("-") else written)


def _when(text: str) -> datetime | time:
    """Parse a time of today like 9:30, or a whole date and time."""
    try:
        return time.fromisoformat(text.zfill(5)) if re.fullmatch(r"\d\d?:[\d:]+", text) else options.instant(text)
    except ValueError:
        raise BadParameter(f"{text!r} is not a time like 15:00 or 2026-04-15T15:00:00") from None


def _figure(text: str, panel: str | None = _TERMS) -> Any:
    """Declare an option that is a number, with `text` as its help."""
    return Option(parser=number, metavar="NUMBER", help=text, rich_help_panel=panel)


def _time(text: str, panel: str | None = _TERMS) -> Any:
    """Declare an option that is a time, with `text` as its help."""
    return Option(parser=_when, metavar="TIME", help=text, rich_help_panel=panel)


_Lot = Annotated[int | None, Option(min=1, help="Bids and awards are multiples of it.", rich_help_panel=_TERMS)]
Name = Annotated[str, Argument(metavar="TENDER", help="Its name in `rueda tender list`, such as M1.LETRA-ABR.")]
Keys = Annotated[Path, Option(envvar="RUEDA_KEYS", metavar="DIR", help="The folder of your keys and receipts.")]
Ranked = Annotated[By, Option(help="Bids are prices, the highest first, or rates, the lowest first.")]
Priced = Annotated[Pricing, Option(help="Each winner gets its own limit, or all get the worst one awarded.")]
NonCompetitive = Annotated[Decimal | None, _figure("The percentage that is kept for bids with no limit.")]
MaxMultiple = Annotated[Decimal | None, _figure("The issuer may award up to this many times the amount.")]
QuotedPer = Annotated[
    int | None, Option(min=1, help="Prices are for this nominal value, such as 1000.", rich_help_panel=_TERMS)
]
Awarded = Annotated[int | None, Option("--quantity", min=1, help="The amount to award; by default that offered.")]
Cutoff = Annotated[Decimal | None, _figure(CUTOFF_HELP, None)]


@app.command(rich_help_panel="Issuer")
def call(
    desk: Desk,
    name: Annotated[str, Argument(help="Letters, digits and `-`. The tender is then known as MEMBER.NAME.")],
    symbol: Symbol,
    quantity: Annotated[int, Argument(min=1, help="The amount offered, in shares or nominal value.")],
    member: Member,
    by: Ranked,
    pricing: Priced,
    deadline: Annotated[Any, _time("When bids become firm, in venue time: 15:00 or 2026-04-15T15:00:00.", None)],
    change: Annotated[bool, Option("--change", help="Replace all the terms of your call of this name.")] = False,
    account: Annotated[str | None, Option(help="The seller's account (comitente); by default `main`.")] = None,
    publish_at: Annotated[Any, _time("When the terms become public and fixed.")] = None,
    bids_from: Annotated[Any, _time("When bidding begins; by default as early as it may.")] = None,
    lot: _Lot = None,
    min_quantity: Annotated[int | None, Option(min=1, help="The smallest bid.", rich_help_panel=_TERMS)] = None,
    max_quantity: Annotated[int | None, Option(min=1, help="The largest bid.", rich_help_panel=_TERMS)] = None,
    reserve: Annotated[Decimal | None, _figure("A bid worse than this price or rate is void.")] = None,
    step: Annotated[Decimal | None, _figure("Limits are multiples of it.")] = None,
    face_price: Annotated[Decimal | None, _figure("By rate: the price before any discount; by default par.")] = None,
    days: Annotated[int | None, Option(help="By rate: the days to discount over.", rich_help_panel=_TERMS)] = None,
    year_days: Annotated[int, Option(help="360 or 365.", rich_help_panel=_TERMS)] = 365,
    non_competitive: NonCompetitive = None,
    max_multiple: MaxMultiple = None,
    quoted_per: QuotedPer = None,
    dirty: Annotated[bool, Option("--dirty", help="Prices include accrued interest.", rich_help_panel=_TERMS)] = False,
    conditions: Annotated[str | None, Option(help="Any other conditions, in words.", rich_help_panel=_TERMS)] = None,
    term: Term = None,
    notice: Notice = None,
    keys: Keys = DEFAULT_KEYS,
) -> None:
    """Register a call with a new key, or change it before it is published."""
    from rueda_schemas.tenders import TenderTerms

    name = name.removeprefix(f"{member}.")
    if not re.fullmatch(r"[A-Za-z0-9-]{1,64}", name):
        raise BadParameter(f"{name!r} cannot name a tender; use up to 64 letters, digits and `-`")
    if change and notice:
        raise BadParameter("a call keeps its notice; to give another, remove the call and enter it again")
    fields: dict[str, Any] = {"symbol": symbol, "quantity": quantity, "by": by, "pricing": pricing}
    fields |= {"lot": lot, "min_quantity": min_quantity, "max_quantity": max_quantity, "reserve": reserve, "step": step}
    fields |= {"face_price": face_price, "days": days, "year_days": year_days, "quoted_per": quoted_per, "dirty": dirty}
    fields |= {"non_competitive_percent": non_competitive, "max_multiple": max_multiple}
    fields |= {"conditions": conditions, "term": term}

    async def request(client: "Client") -> "Report":
        times = {"deadline": deadline, "publish_at": publish_at, "bids_from": bids_from}
        fields.update({key: await client.tenders.venue_time(value) for key, value in times.items() if value})
        terms = TenderTerms(**fields)
        if change:
            return await client.tenders.change(f"{member}.{name}", terms, account=account)
        return await client.tenders.call(name, terms, account=account or "main", notice=notice)

    desk.ask(member, request, keys=keys)
    if not change:
        err.print(f"Its key is in {keys / member}. Back that folder up: without the key no bid can be opened.")


@app.command(rich_help_panel="Issuer")
def remove(desk: Desk, tender: Name, member: Member) -> None:
    """Remove a call before it is published."""
    desk.ask(member, lambda client: client.tenders.remove(tender))


@app.command("open", rich_help_panel="Issuer")
def open_tender(desk: Desk, tender: Name, member: Member, keys: Keys = DEFAULT_KEYS) -> None:
    """Give your key after the deadline, and show the LISTADO DE OFERTAS. Before the deadline it sends nothing."""
    desk.ask(member, lambda client: client.tenders.open(tender), keys=keys)
    _show(desk, member, tender)


@app.command(rich_help_panel="Issuer")
def award(desk: Desk, tender: Name, member: Member, cutoff: Cutoff = None, quantity: Awarded = None) -> None:
    """Award an opened tender, down to --cutoff or until the amount is placed."""
    # The issuer's contract notes are as many as the winners, whom the list shows better.
    desk.ask(member, lambda client: client.tenders.award(tender, cutoff, quantity), follow=False)
    _show(desk, member, tender)


@app.command(rich_help_panel="Issuer")
def desert(
    desk: Desk, tender: Name, member: Member, reason: Annotated[str | None, Option(help="Why; it is published.")] = None
) -> None:
    """Declare an opened tender deserted (desierta)."""
    desk.ask(member, lambda client: client.tenders.desert(tender, reason))


@app.command(rich_help_panel="Bidder")
def keygen(desk: Desk, member: Member, keys: Keys = DEFAULT_KEYS) -> None:
    """Make your signing key, unless you have one, and register it. A first bid does this too."""
    desk.ask(member, lambda client: client.tenders.register_key(), keys=keys)
    err.print(f"Your signing key is in {keys / member}. The venue takes your bids only if it signed them.")


@app.command(rich_help_panel="Bidder", context_settings={"ignore_unknown_options": True})
def bid(
    desk: Desk,
    tender: Name,
    quantity: Quantity,
    limit: Annotated[str, Argument(help="A price, a yearly rate in percent, or `none` for a non-competitive bid.")],
    member: Member,
    name: Annotated[
        str | None, Option("--bid", help="Your name for it. An earlier bid of that name is replaced.")
    ] = None,
    account: Account = "main",
    keys: Keys = DEFAULT_KEYS,
) -> None:
    """Seal a bid on this machine and send it: rueda tender bid M1.LETRA-ABR 5000 98.75 --member M2"""
    offer = None if limit.lower() == "none" else number(limit)
    desk.ask(member, lambda client: client.tenders.bid(tender, quantity, offer, account=account, bid=name), keys=keys)
    err.print(f"Its receipt is in {keys / member}. To check it: rueda tender verify {tender} --member {member}")


@app.command(rich_help_panel="Bidder")
def withdraw(
    desk: Desk,
    tender: Name,
    bid: Annotated[str, Argument(help="The name that `rueda tender bid` printed.")],
    member: Member,
    keys: Keys = DEFAULT_KEYS,
) -> None:
    """Remove a bid before the deadline."""
    desk.ask(member, lambda client: client.tenders.withdraw(tender, bid), keys=keys)


@app.command(rich_help_panel="Supervisor")
def cancel(desk: Desk, tender: Name, user: Supervisor, reason: PublicReason) -> None:
    """End a published tender with no award."""
    desk.ask(user, lambda client: client.tenders.cancel(tender, reason))


@app.command(rich_help_panel="Supervisor")
def revoke_key(
    desk: Desk,
    member: Annotated[str, Argument(help="The member that has lost its signing key.")],
    user: Supervisor,
    reason: options.Why = None,
) -> None:
    """Let a member register a new signing key."""
    desk.ask(user, lambda client: client.tenders.revoke_key(member, reason))


def _show(desk: Desk, member: str, tender: str) -> None:
    """Print how a tender stands now, unless the output is for a program."""
    if not desk.as_json:
        from rueda.cli.tenders.screens import tender_screen
        from rueda.client.tender_events import read_tender

        out.print(tender_screen(options.run(read_tender(desk.connect(member), tender))))
