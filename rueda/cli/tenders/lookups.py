"""`rueda tender`: what anyone can see and check."""

import sys
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Exit, Option, Typer

from rueda.cli import options
from rueda.cli.audit import Locale
from rueda.cli.options import DEFAULT_DATA, AsJson, Bootstrap, Data, Decimals, Encoding, Sheet
from rueda.cli.tenders.sale import FileLocale, Reader
from rueda.cli.tenders.tender import (
    CUTOFF_HELP,
    DEFAULT_KEYS,
    Awarded,
    Keys,
    MaxMultiple,
    Name,
    NonCompetitive,
    Priced,
    QuotedPer,
    Ranked,
    number,
)
from rueda.cli.trading import is_doubtful

app = Typer()

_PANEL = "Everyone"


def _cutoff(text: str) -> Decimal | str:
    """One with two readings stays text until the bids have been read."""
    return text.strip() if is_doubtful(text.strip().removeprefix("-").removesuffix("%")) else number(text)


@app.command("list", rich_help_panel=_PANEL)
def list_tenders(
    member: Reader = None, data: Data = DEFAULT_DATA, bootstrap: Bootstrap = None, as_json: AsJson = False
) -> None:
    """Show every published tender and how it stands."""
    from msgspec import json

    from rueda.cli.tenders.screens import tenders_screen
    from rueda.cli.terminal import out
    from rueda.client.tender_events import read_tenders

    records = options.run(read_tenders(options.connect(data, bootstrap, member)))
    if not as_json:
        out.print(tenders_screen(records) if records else "No tender has been published.")
        return
    for each in records:
        facts = {"tender": each.call.tender, "stage": each.stage, "until": each.until, "terms": each.call.terms}
        print(json.encode(facts | {"result": each.result}).decode())


@app.command(rich_help_panel=_PANEL)
def show(
    tender: Name,
    everything: Annotated[bool, Option("--all", help="Show long lists whole.")] = False,
    csv: Annotated[
        Path | None, Option(metavar="FILE", help="Write the valid bids there, for `rueda tender allot`.")
    ] = None,
    locale: FileLocale = Locale.es,
    member: Reader = None,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    as_json: AsJson = False,
) -> None:
    """Show a tender's BASES DE LICITACION, LISTADO DE OFERTAS and LISTADO DE ADJUDICACION."""
    from msgspec import json

    from rueda.cli.tenders.screens import tender_screen
    from rueda.cli.terminal import out
    from rueda.client.tender_events import read_tender
    from rueda.records.tenders.files import write_bids
    from rueda_base.errors import InputError

    record = options.run(read_tender(options.connect(data, bootstrap, member), tender))
    if csv is not None:
        if record.opened is None:
            raise InputError(f"{tender} has not been opened, so there are no bids to write")
        print(f"Wrote {csv}: {write_bids(record, csv, locale.value):,} rows.")
    elif as_json:
        sys.stdout.buffer.write(json.Encoder().encode_lines(record.events))
    else:
        out.print(tender_screen(record, None) if everything else tender_screen(record))


@app.command(rich_help_panel=_PANEL)
def verify(
    tender: Name,
    file: Annotated[
        Path | None, Option("--from", metavar="FILE", help="What `rueda tender show --json` saved; needs no venue.")
    ] = None,
    member: Annotated[
        str | None, Option("--member", "-m", envvar="RUEDA_MEMBER", help="Check this member's receipts too.")
    ] = None,
    keys: Keys = DEFAULT_KEYS,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    as_json: AsJson = False,
) -> None:
    """Recompute a tender from its published bids and keys. It exits with 1 at a difference."""
    from msgspec import json

    from rueda.cli.tenders.screens import state_line
    from rueda.cli.terminal import counting, err, plain
    from rueda.client.keyring import KeyRing
    from rueda.client.tender_checks import verify_tender
    from rueda.client.tender_events import read_tender, tender_in_file
    from rueda_base.errors import InputError

    record = (
        tender_in_file(file, tender)
        if file
        else options.run(read_tender(options.connect(data, bootstrap, member), tender))
    )
    receipts = KeyRing(keys, member).receipts(record.call) if member else []
    with counting("Checking the bids", 2 * len(record.sealed)) as progress:
        findings = verify_tender(record, receipts, progress)
    if member and not receipts:
        err.print(f"{keys / member} holds no receipt for {tender}; if {member} bid, give its folder with --keys.")
    if not findings:
        raise InputError(f"there is nothing to verify: {state_line(record)}")
    for finding in findings:
        print(
            json.encode(finding._asdict()).decode()
            if as_json
            else plain(f"{'ok     ' if finding.ok else 'FAILED '} {finding.text}")
        )
    if not all(finding.ok for finding in findings):
        raise Exit(1)
    if not as_json:
        print(plain(state_line(record)))


@app.command(rich_help_panel="Issuer")
def allot(
    bids_file: Annotated[
        Path, Argument(metavar="BIDS", help="CSV or xlsx with bid, member, quantity and limit, in time order.")
    ],
    amount: Annotated[int, Option(min=1, help="The amount offered.")],
    by: Ranked,
    pricing: Priced,
    lot: Annotated[int, Option(min=1, help="Awards are multiples of it.")] = 1,
    cutoff: Annotated[Any, Option(parser=_cutoff, metavar="NUMBER", help=CUTOFF_HELP)] = None,
    non_competitive: NonCompetitive = None,
    max_multiple: MaxMultiple = None,
    quantity: Awarded = None,
    quoted_per: QuotedPer = None,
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
    from msgspec import json

    from rueda.records.tenders.preview import add_payments, amount_awarded, preview, read_bids, read_cutoff

    table_options = options.table_options(decimal, None, encoding, sheet)
    if (quoted_per and by != "price") or (accrued and not quoted_per):
        raise BadParameter("--quoted-per is for --by price, and --accrued goes with it")
    amount = amount_awarded(amount, quantity, non_competitive, max_multiple)
    bids = read_bids(bids_file, by.value, table_options, non_competitive is not None)
    if isinstance(cutoff, str):
        cutoff = read_cutoff(cutoff, bids, by.value, table_options)
    preview(bids, amount, by.value, pricing.value, lot, cutoff, non_competitive)
    if quoted_per:
        add_payments(bids, quoted_per, accrued)
    if odd := sum(bool(bid.quantity % lot) for bid in bids):
        print(f"rueda: {odd:,} of the bids are not in lots of {lot:,}; only their whole lots count", file=sys.stderr)
    if as_json:
        sys.stdout.buffer.write(json.Encoder().encode_lines(bids))
        return
    from rueda.cli.tenders.screens import preview_screen
    from rueda.cli.terminal import out

    out.print(preview_screen(bids, amount, by.value))
