"""The `rueda` command. Each command imports what it needs when it runs, so that none waits for another's libraries."""

import gc
import os
import sys
from functools import cache
from importlib import import_module
from typing import Annotated

import typer

from rueda.cli import audit, balances, cluster, hosting, offline, passwords, trading, upkeep

# Each group's modules; the first has the group's own options.
_GROUPS = {
    "supervise": ("supervise.market", "supervise.instruments", "supervise.lookups"),
    "sale": ("tenders.sale",),
    "tender": ("tenders.tender", "tenders.lookups"),
    "fund": ("fund.commands", "fund.acts"),
}

# The errors that are explained in one line, with no traceback. They are named and not imported, since most runs never
# load Kafka's client, and an error cannot come from a module that was not loaded.
_EXPLAINED = {
    "rueda_base.errors": "InputError",
    "rueda_bus.connection": "BusError",
    "rueda_base.formats": "StateError",
    "rueda.operate.kafka.errors": "BrokerUnavailable",
    "aiokafka.errors": "KafkaError",
    "builtins": "OSError",
}
_DENIED = "; Kafka gives this user no such right. Check that the venue file names it, and run `rueda provision`"


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"rueda {version('rueda-exchange')}")
        raise typer.Exit


def rueda(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    """A securities exchange for the River Plate markets, on Apache Kafka. To see it work: rueda demo"""


def build_app(first_word: str = "") -> typer.Typer:
    """Assemble the command line, for a run whose first argument is `first_word`.

    Typer inspects every command that it is given, which takes time. So it gets only the group that `first_word` names,
    or none for `--version` or a plain command of one word. Otherwise it gets them all, to list them or to suggest one.
    """
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(rueda)
    known = {*_GROUPS, "--version"}
    for module in (hosting, cluster, upkeep, passwords, trading, balances, audit, offline):
        app.add_typer(module.app)
        known |= {getattr(command.callback, "__name__", "") for command in module.app.registered_commands}
    for name in _GROUPS:
        if name == first_word or first_word not in known:
            app.add_typer(_group(name), name=name, rich_help_panel="Trade and watch")
    return app


@cache
def _group(name: str) -> typer.Typer:
    """Import a group's modules, and join their commands under the first one's."""
    apps: list[typer.Typer] = [import_module(f"rueda.cli.{module}").app for module in _GROUPS[name]]
    for more in apps[1:]:
        apps[0].add_typer(more)
    return apps[0]


def main() -> None:
    """Run the command in `sys.argv`. An error that the user can put right is printed in one line, and exits with 2."""
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    first_word = sys.argv[1] if len(sys.argv) > 1 else ""
    try:
        build_app(first_word)(prog_name="rueda")
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would otherwise complain again as it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        explained = [getattr(sys.modules[module], name) for module, name in _EXPLAINED.items() if module in sys.modules]
        if not isinstance(error, tuple(explained)):
            raise
        from rueda.cli.terminal import plain

        hint = _DENIED if "AuthorizationFailed" in type(error).__name__ else ""
        print(f"rueda: {plain(str(error) or repr(error))}{hint}", file=sys.stderr)
        sys.exit(2)
    finally:
        # Python's last collections would walk every loaded module, for a quarter of a short command's time.
        gc.freeze()
