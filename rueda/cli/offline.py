"""Commands that need no broker."""

import gc
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from rueda.cli.options import AsJson, Dates, Decimals, Encoding, Sheet, VenueFile, table_options

app = Typer()


@app.command(rich_help_panel="Without a broker")
def simulate(
    venue_file: VenueFile,
    commands: Annotated[
        Path, Argument(metavar="COMMANDS", help="JSON lines, CSV or xlsx: commands with `at` and `member` or `user`.")
    ],
    as_json: AsJson = False,
    seed: Annotated[str, Option(help="The seed of the auctions' random ends.")] = "0",
    prices: Annotated[Path | None, Option(help="A price vector, loaded before the first day opens.")] = None,
    decimal: Decimals = None,
    date_order: Dates = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Run commands through the real services' logic, in one process and on simulated time."""
    from rueda.sandbox.simulation.playback import play_script, price_lines, write_json
    from rueda.sandbox.simulation.script import read_script
    from rueda.sandbox.simulation.simulator import Simulator
    from rueda_market.venue import load_venue

    # Nothing here makes cycles, and a collection would walk every order.
    gc.disable()
    options = table_options(decimal, date_order, encoding, sheet)
    venue = load_venue(venue_file)
    lines = read_script(commands, options)
    if prices is not None:
        lines[:0] = price_lines(prices, venue, lines[0].at, options)
    batches = play_script(Simulator(venue, seed), lines)
    if as_json:
        write_json(batches, sys.stdout.buffer)
        return

    from rueda.cli.summary import Summary
    from rueda.cli.terminal import out
    from rueda_schemas.topics import GUARANTEE_EVENTS

    summary, fund_events = Summary(), []
    for batch in batches:
        fund_events += [event for stream, event in batch if stream.topic == GUARANTEE_EVENTS]
        for _, event in batch:
            summary.add(event)
    if fund_events:
        from rueda.cli.fund.statement import overview

        out.print(overview(fund_events))
    out.print(summary)
