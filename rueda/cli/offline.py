"""Commands that need no broker."""

import gc
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rueda.cli.groups import App, Tables
from rueda.cli.options import AsJson, VenueFile

app = App()


@app.command(rich_help_panel="Without a broker")
def simulate(
    tables: Tables,
    venue_file: VenueFile,
    commands: Annotated[
        Path, Argument(metavar="COMMANDS", help="JSON lines, CSV or xlsx: commands with `at` and `member` or `user`.")
    ],
    as_json: AsJson = False,
    seed: Annotated[str, Option(help="The seed of the auctions' random ends.")] = "0",
    prices: Annotated[Path | None, Option(help="A price vector, loaded before the first day opens.")] = None,
) -> None:
    """Run commands through the real services' logic, in one process and on simulated time."""
    from rueda.sandbox.simulation.playback import play_script, price_lines, write_json
    from rueda.sandbox.simulation.script import read_script
    from rueda.sandbox.simulation.simulator import Simulator
    from rueda_market.venue import load_venue

    # Nothing here makes cycles, and a collection would walk every order.
    gc.disable()
    venue = load_venue(venue_file)
    lines = read_script(commands, tables.reading())
    if prices is not None:
        lines = [*price_lines(prices, venue, lines[0].at, tables.reading()), *lines]
    batches = play_script(Simulator(venue, seed), lines)
    if as_json:
        write_json(batches, sys.stdout.buffer)
        return

    from rueda.cli.summary import Summary
    from rueda.cli.terminal import out
    from rueda_schemas.topics import GUARANTEE_EVENTS

    summary = Summary()
    fund_events = []
    for batch in batches:
        for stream, event in batch:
            summary.add(event)
            if stream.topic == GUARANTEE_EVENTS:
                fund_events.append(event)
    if fund_events:
        from rueda.cli.fund.screens import overview

        out.print(overview(fund_events))
    out.print(summary)
