"""Groups of options that many commands take, each declared once.

A group is a dataclass whose fields are options. A command of an `App` takes one as an ordinary parameter:

    def cancel(desk: Desk, order: str) -> None: ...

The user sees the group's options after the command's own, and the function receives them gathered in one object.
"""

import inspect
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, fields, is_dataclass, replace
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

from typer import Exit, Typer

from rueda.cli import options
from rueda.cli.json_lines import print_json

if TYPE_CHECKING:
    from rueda.client import Client
    from rueda_bus.connection import Connection
    from rueda_schemas import Report
    from rueda_tables import TableOptions


Request = Callable[["Client"], Awaitable["Report"]]


class App(Typer):
    """A set of commands that may take groups of options."""

    def command(self, *args: Any, **kwargs: Any) -> Callable[[Any], Any]:
        register = super().command(*args, **kwargs)
        return lambda function: register(with_groups_spread(function))


def with_groups_spread(function: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that Typer, which reads signatures, finds each group's fields in place of the group."""
    declared = inspect.signature(function).parameters.values()
    groups: dict[str, Any] = {param.name: param.annotation for param in declared if is_dataclass(param.annotation)}
    parameters = [param for param in declared if param.name not in groups]
    for group in groups.values():
        parameters += inspect.signature(group).parameters.values()

    @wraps(function)
    def command(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in fields(group)})
        function(**given)

    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {param.name: param.annotation for param in parameters}
    return command


@dataclass
class Target:
    """The venue that a command is aimed at: that of a data folder, or that of a Kafka cluster."""

    data: options.Data = options.DEFAULT_DATA
    bootstrap: options.Bootstrap = None

    def connect(self, user: str | None = None) -> "Connection":
        """Return the way to the cluster at `bootstrap`, or else to the venue that runs in the data folder.

        With a data folder and no `user`, it is that of the auditor, who reads everything and writes nothing.
        """
        from rueda.client.data import AUDITOR, DataFolder
        from rueda_bus.connection import Connection

        if self.bootstrap:
            return Connection.from_environment(self.bootstrap)
        return DataFolder(self.data).connection(user or AUDITOR)

    @contextmanager
    def log(self, user: str | None = None) -> Iterator["Connection"]:
        """Connect to the venue's log. If the venue is stopped, its Kafka alone runs for as long as it is read."""
        from rueda.client.data import AUDITOR, DataFolder
        from rueda.operate.hosting.local_venue import broker_alone

        folder = DataFolder(self.data)
        if self.bootstrap or folder.is_running() or not folder.kafka.exists():
            yield self.connect(user)
        else:
            with broker_alone(folder, user or AUDITOR) as connection:
                yield connection

    def client(self, sender: str, keys: Path = options.DEFAULT_KEYS) -> "Client":
        """Make a client for a member or an officer. `keys` is the folder of its keys and receipts for tenders."""
        from rueda.client import Client

        connection = self.connect(sender)
        if connection.uses_scram:
            # A SCRAM user has its member's name, whatever RUEDA_KAFKA_USER says.
            connection = connection.as_user(sender, connection.password)
        return Client(name=sender, keys=keys, **asdict(connection))


@dataclass
class Desk(Target):
    """A venue, and the form in which its answers are printed."""

    as_json: options.AsJson = False

    def say(self, item: object, line: str) -> None:
        """Print an item as JSON, or else the line that puts it in words."""
        from rueda.cli.terminal import plain

        if self.as_json:
            print_json(item)
        else:
            print(plain(line))

    def ask(self, sender: str, request: Request, *, keys: Path = options.DEFAULT_KEYS, follow: bool = True) -> "Report":
        """Send one command and print its answer. A rejection exits with 1.

        With `follow`, what happens to the order at once is printed too, such as its fills on arrival.
        """
        from rueda.cli.views import report_line
        from rueda.client.commands import follow_ups

        async def converse() -> "Report":
            async with self.client(sender, keys) as client:
                answer = await request(client)
                self.say(answer, report_line(answer))
                if follow:
                    for report in await follow_ups(answer, client.reports()):
                        self.say(report, report_line(report))
                return answer

        answer = options.run(converse())
        if answer.status == "rejected":
            raise Exit(1)
        return answer

    def send(self, sender: str, kind: str, /, **terms: Any) -> "Report":
        """Do as `ask` does, for a command that is given by its type and its fields."""
        from rueda.client.commands import new_command

        return self.ask(sender, lambda client: client.send(new_command(kind, terms)))


@dataclass
class Tables:
    """How to read the user's tables, where that cannot be worked out from them."""

    decimal: options.Decimals = None
    date_order: options.Dates = None
    encoding: options.Encoding = None
    sheet: options.Sheet = None

    def reading(self) -> "TableOptions":
        """Return the options as the reader of tables takes them."""
        from rueda_tables import TableOptions

        return TableOptions(decimal=self.decimal, date_order=self.date_order, encoding=self.encoding, sheet=self.sheet)


@dataclass
class FundTables(Tables):
    """How to read the fund's two tables. The margins and the rates may be two sheets of one workbook."""

    rates_sheet: options.RatesSheet = None

    def reading_rates(self) -> "TableOptions":
        """Return the options for the table of rates, which differ only in the sheet."""
        return replace(self.reading(), sheet=self.rates_sheet)
