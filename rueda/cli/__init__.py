"""The `rueda` command. Each command imports what it needs when it runs, so that none waits for another's libraries."""

import os
import sys
from typing import Annotated

import typer

from rueda.cli import (
    audit,
    fund,
    fund_acts,
    hosting,
    offline,
    passwords,
    sale,
    supervise,
    supervise_issues,
    supervise_lookups,
    tender,
    tender_lookups,
    trading,
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

# Imported by the name of its module, since most runs never load Kafka's client.
_EXPLAINED = {
    "rueda_market.errors": "InputError",
    "rueda_bus.connection": "BusError",
    "rueda_bus.machine": "StateError",
    "rueda.broker.errors": "BrokerUnavailable",
    "aiokafka.errors": "KafkaError",
    "builtins": "OSError",
}


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"rueda {version('rueda-exchange')}")
        raise typer.Exit


@app.callback()
def rueda(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    """A securities exchange for the River Plate markets, on Apache Kafka. To see it work: rueda demo"""


for _commands in (hosting, passwords, trading, audit, offline):
    app.add_typer(_commands.app)
supervise.app.add_typer(supervise_issues.app)
supervise.app.add_typer(supervise_lookups.app)
app.add_typer(supervise.app, name="supervise", rich_help_panel="Trade and watch")
tender.app.add_typer(tender_lookups.app)
app.add_typer(sale.app, name="sale", rich_help_panel="Trade and watch")
app.add_typer(tender.app, name="tender", rich_help_panel="Trade and watch")
fund.app.add_typer(fund_acts.app)
app.add_typer(fund.app, name="fund", rich_help_panel="Trade and watch")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name="rueda")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        known = tuple(
            getattr(sys.modules[module], name) for module, name in _EXPLAINED.items() if module in sys.modules
        )
        if not isinstance(error, known):
            raise
        from rueda.terminal import plain

        print(f"rueda: {plain(str(error) or repr(error))}", file=sys.stderr)
        sys.exit(2)
