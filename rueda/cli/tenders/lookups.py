"""`rueda tender`: what anyone can see and check."""

import sys
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Exit, Option

from rueda.cli import options
from rueda.cli.groups import App, Desk, Tables
from rueda.cli.json_lines import print_json, write_json
from rueda.cli.options import DEFAULT_KEYS, AsJson, Decimals, Encoding, FileLocale, Sheet, is_doubtful
from rueda.cli.tenders import tender as terms
from rueda.cli.tenders.sale import Reader
from rueda.cli.tenders.tender import CUTOFF_HELP, Keys, Name, number
from rueda.cli.terminal import counting, err, out, plain
from rueda_base.errors import InputError

app = App()

_PANEL = "Everyone"


def _cutoff(text: str) -> Decimal | str:
    """Parse a cut-off. One with two readings, such as 99.000, stays text until the bids have been read."""
    return text.strip() if is_doubtful(text.strip().removeprefix("-").removesuffix("%")) else number(text)


@app.command("list", rich_help_panel=_PANEL)
def list_tenders(desk: Desk, member: Reader = None) -> None:
    """Show every published tender and how it stands."""
    from rueda.cli.tenders.screens import tenders_screen
    from rueda.client.tender_events import read_tenders

    records = options.run(read_tenders(desk.connect(member)))
    if not desk.as_json:
        out.print(tenders_screen(records) if records else "No tender has been published.")
        return
    for record in records:
        standing = {"tender": record.call.tender, "stage": record.stage, "until": record.until}
        print_json(standing | {"terms": record.call.terms, "result": record.result})


@app.command(rich_help_panel=_PANEL)
def show(
    desk: Desk,
    tender: Name,
    everything: Annotated[bool, Option("--all", help="Show long lists whole.")] = False,
    csv: Annotated[
        Path | None, Option(metavar="FILE", help="Write the valid bids there, for `rueda tender allot`.")
    ] = None,
    locale: FileLocale = "es",
    member: Reader = None,
) -> None:
    """Show a tender's BASES DE LICITACION, LISTADO DE OFERTAS and LISTADO DE ADJUDICACION."""
    from rueda.cli.tenders.screens import tender_screen
    from rueda.client.tender_events import read_tender
    from rueda.records.tenders.files import write_bids

    record = options.run(read_tender(desk.connect(member), tender))
    if csv is not None:
        if record.opened is None:
            raise InputError(f"{tender} has not been opened, so there are no bids to write")
        print(f"Wrote {csv}: {write_bids(record, csv, locale):,} rows.")
    elif desk.as_json:
        write_json(record.events)
    else:
        out.print(tender_screen(record, whole=everything))


@app.command(rich_help_panel=_PANEL)
def verify(
    desk: Desk,
    tender: Name,
    file: Annotated[
        Path | None, Option("--from", metavar="FILE", help="What `rueda tender show --json` saved; needs no venue.")
    ] = None,
    member: Annotated[
        str | None, Option("--member", "-m", envvar="RUEDA_MEMBER", help="Check this member's receipts too.")
    ] = None,
    keys: Keys = DEFAULT_KEYS,
) -> None:
    """Recompute a tender from its published bids and keys. It exits with 1 at a difference."""
    from rueda.cli.tenders.screens import state_line
    from rueda.client.keyring import KeyRing
    from rueda.client.tender_checks import verify_tender
    from rueda.client.tender_events import read_tender, tender_in_file

    record = tender_in_file(file, tender) if file else options.run(read_tender(desk.connect(member), tender))
    receipts = KeyRing(keys, member).receipts(record.call) if member else []
    with counting("Checking the bids", 2 * len(record.sealed)) as progress:
        findings = verify_tender(record, receipts, progress)
    if member and not receipts:
        err.print(f"{keys / member} holds no receipt for {tender}; if {member} bid, give its folder with --keys.")
    if not findings:
        raise InputError(f"there is nothing to verify: {state_line(record)}")
    for finding in findings:
        desk.say(finding._asdict(), f"{'ok     ' if finding.ok else 'FAILED '} {finding.text}")
    if not all(finding.ok for finding in findings):
        raise Exit(1)
    if not desk.as_json:
        print(plain(state_line(record)))


@app.command(rich_help_panel="Issuer")
def allot(
    bids_file: Annotated[
        Path, Argument(metavar="BIDS", help="CSV or xlsx with bid, member, quantity and limit, in time order.")
    ],
    amount: Annotated[int, Option(min=1, help="The amount offered.")],
    by: terms.Ranked,
    pricing: terms.Priced,
    lot: Annotated[int, Option(min=1, help="Awards are multiples of it.")] = 1,
    cutoff: Annotated[Any, Option(parser=_cutoff, metavar="NUMBER", help=CUTOFF_HELP)] = None,
    non_competitive: terms.NonCompetitive = None,
    max_multiple: terms.MaxMultiple = None,
    quantity: terms.Awarded = None,
    quoted_per: terms.QuotedPer = None,
    accrued: Annotated[
        Decimal | None,
        Option(parser=number, metavar="NUMBER", help="With --quoted-per and clean prices: the accrued interest on it."),
    ] = None,
    as_json: AsJson = False,
    decimal: Decimals = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Preview an award from a table of bids. It needs no venue."""
    from rueda.records.tenders.preview import add_payments, amount_awarded, preview, read_bids, read_cutoff

    table_options = Tables(decimal=decimal, encoding=encoding, sheet=sheet).reading()
    if (quoted_per and by != "price") or (accrued and not quoted_per):
        raise BadParameter("--quoted-per is for --by price, and --accrued goes with it")
    amount = amount_awarded(amount, quantity, non_competitive, max_multiple)
    bids = read_bids(bids_file, by, table_options, has_tranche=non_competitive is not None)
    if isinstance(cutoff, str):
        cutoff = read_cutoff(cutoff, bids, by, table_options)
    preview(bids, amount, by, pricing, lot=lot, cutoff=cutoff, tranche_percent=non_competitive)
    if quoted_per:
        add_payments(bids, quoted_per, accrued)
    if odd := len([bid for bid in bids if bid.quantity % lot != 0]):
        print(f"rueda: {odd:,} of the bids are not in lots of {lot:,}; only their whole lots count", file=sys.stderr)
    if as_json:
        write_json(bids)
        return
    from rueda.cli.tenders.screens import preview_screen

    out.print(preview_screen(bids, amount, by))
