"""A whole venue on one machine: what `rueda up` runs."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Self

import filelock
from msgspec import DecodeError, json

from rueda.client.data import ADMIN, Address, DataFolder, service_user
from rueda.operate.hosting.health import health
from rueda.operate.hosting.listeners import addresses, listening_arguments, plan_ports
from rueda.operate.hosting.process import REFUSED_EXIT
from rueda.operate.hosting.processes import free_port, spawn, stop_all
from rueda.operate.hosting.programs import Program, programs
from rueda.operate.hosting.provision import provision, provision_to_run
from rueda.operate.kafka import LocalBroker
from rueda.operate.robot_members import NAMES, with_robots
from rueda_base.errors import InputError
from rueda_base.private_files import write_private
from rueda_bus.connection import BusError, Connection
from rueda_market.venue import load_venue
from rueda_server.listening import Listening

_STOP_SECONDS = 12
_START_FAILURES = 3
# A dispensable service is waited for only this long once the others are ready.
_DISPENSABLE_SECONDS = 3
_REMINDER_SECONDS = 15
# A service that crashes sooner than this after its start is started ever more slowly, up to the longest back-off.
_STEADY_SECONDS = 60
_LONGEST_BACKOFF_SECONDS = 30


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `rueda up`."""

    venue_file: Path
    data: Path
    bootstrap: str | None = None
    clock: datetime | None = None
    speed: float = 1.0
    robots: bool = False
    seed: int = 0
    secure: bool = False
    brokers: int = 1
    host: str = "127.0.0.1"
    port: int | None = None
    tls: tuple[Path, Path] | None = None
    ca_file: Path | None = None
    transactions_only: bool = False
    # If this is false, Kafka runs alone. If one of the next four is, the program of its name is left out.
    services: bool = True
    statistics: bool = True
    monitor: bool = True
    doors: bool = True
    console: bool = True
    # The ports that were asked for, by name. The others are chosen.
    listen: dict[str, int] = field(default_factory=dict)

    def programs(self) -> list[Program]:
        """List the programs to run: all but those that a setting of the same name turns off."""
        return [program for name, program in programs().items() if self.services and getattr(self, name, True)]


class Child:
    """One `rueda serve` process, which is started again when it dies."""

    def __init__(self, program: Program, arguments: list[str], environment: dict[str, str], logs: Path) -> None:
        self.name = program.name
        self.importance = program.importance
        self.log = logs / f"{self.name}.log"
        port = free_port()
        self.address = f"http://127.0.0.1:{port}"
        self.command = [sys.executable, "-P", "-m", "rueda", "serve", self.name, *arguments, "--status", str(port)]
        # How many times in a row it has crashed soon after its start.
        self.failures = 0
        self._environment = os.environ | environment
        self.start()

    def start(self) -> None:
        self.process: subprocess.Popen[bytes] = spawn(self.command, log=self.log, env=self._environment)
        self._started = time.monotonic()

    def revive(self, say: Callable[[str], None]) -> None:
        """Start the process again, now that it has ended, unless it keeps crashing and must wait a while."""
        code = self.process.returncode
        # A negative code is that of a signal, which is no fault of the service.
        crashed = code > 0
        lived_seconds = time.monotonic() - self._started
        backoff_seconds = min(2**self.failures - 1, _LONGEST_BACKOFF_SECONDS) if crashed else 0
        if lived_seconds >= backoff_seconds:
            self.failures = self.failures + 1 if crashed and lived_seconds < _STEADY_SECONDS else 0
            say(f"{self.name} ended with code {code} and was started again; see {self.log}")
            self.start()

    def is_ready(self) -> bool:
        return health(self.address).is_good

    def last_words(self) -> str:
        """Quote the last line of its log, or only the message if that line is JSON, and say where the log is."""
        with self.log.open("rb") as file:
            file.seek(max(0, self.log.stat().st_size - 4096))
            last = file.read().decode(errors="replace").strip().rpartition("\n")[2]
        with suppress(DecodeError, KeyError, TypeError):
            last = json.decode(last)["message"]
        return f"{last} (its log is {self.log})"


def _absolute(path: str | None) -> str | None:
    return str(Path(path).absolute()) if path else None


def _claim(data: DataFolder, held: ExitStack) -> None:
    """Lock the data folder for as long as `held` is open, and clear what a venue that was killed has left."""
    try:
        # Waiting a moment lets pass a command that is only looking whether the venue runs.
        held.enter_context(data.lock().acquire(timeout=1))
    except filelock.Timeout:
        raise InputError(f"a venue is already running in {data.path}; stop it, or use another --data") from None
    data.address_file.unlink(missing_ok=True)
    data.restart_request.unlink(missing_ok=True)


@contextmanager
def broker_alone(data: DataFolder, user: str, nodes: int | None = None) -> Iterator[Connection]:
    """Run a data folder's Kafka with no service, so that its log does not move, and connect to it as `user`.

    By default it has the number of nodes that it had before.
    """
    with ExitStack() as held:
        _claim(data, held)
        known = data.secrets()
        if nodes is None:
            nodes = len(list(data.kafka.glob("node-*/server.properties")))
        password = known.passwords[ADMIN] if known.secure else None
        broker = held.enter_context(LocalBroker(data.kafka, nodes=nodes, admin_password=password))
        connection = Connection(broker.bootstrap)
        yield connection.as_user(user, known.passwords[user]) if known.secure else connection


def new_log(data: DataFolder, bootstrap: str | None, nodes: int = 1) -> AbstractContextManager[Connection]:
    """Connect as an admin to the cluster that is to hold a venue: the one given, or a new local Kafka."""
    return nullcontext(Connection.from_environment(bootstrap)) if bootstrap else broker_alone(data, ADMIN, nodes)


class LocalVenue:
    """Kafka, unless a cluster is given, and a process for each service.

    Entering it returns once the venue takes orders, and leaving it stops everything. Call `watch` often in between.
    """

    def __init__(self, settings: Settings, say: Callable[[str], None] = lambda text: None) -> None:
        self.settings = settings
        self.data = DataFolder(settings.data)
        self.venue = load_venue(settings.venue_file, has_run=self.data.secrets_file.exists())
        if settings.robots:
            self.venue = with_robots(self.venue)
        self.broker: LocalBroker | None = None
        self.children: dict[str, Child] = {}
        self._is_up = False
        self._say = say
        self._undo = ExitStack()

    def __enter__(self) -> Self:
        # A start that fails is undone here, and one that succeeds is undone on leaving.
        with self._undo:
            self._start()
            self._undo = self._undo.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._undo.close()

    def welcome(self) -> str:
        """Say that the venue is running, and where to reach it."""
        address = self.data.address()
        doors = {"Kafka": address.bootstrap, "FIX": address.fix, "REST": address.rest, "Console": address.console}
        lines = [f"  {name:<9}{where}" for name, where in doors.items() if where]
        lines += [f"  Details  {self.data.address_file}", f"  Logs     {self.data.logs}"]
        return "\n".join([f"The {self.venue.rulebook.name} venue is running. Ctrl-C stops it.", *lines])

    def watch(self) -> None:
        """Start again whatever has died, and raise if a service that the venue needs refuses to run."""
        if self.broker is not None:
            if self.data.restart_request.exists():
                self._say("Restarting Kafka, to end the connections of a password that was replaced.")
                self.broker.stop()
                self.broker.start()
                self.data.restart_request.unlink()
            self.broker.revive(self._say)
        for child in self.children.values():
            # Once the venue runs, trading does not stop for a door or a screen.
            is_needed = child.importance == "vital" if self._is_up else child.importance != "dispensable"
            code = child.process.poll()
            if code == REFUSED_EXIT and is_needed:
                raise BusError(f"{child.name} cannot run: {child.last_words()}")
            if code is not None:
                child.revive(self._say)

    def keep_running(self) -> None:
        """Watch the venue until this is interrupted, or a service that it needs refuses to run."""
        while True:
            time.sleep(0.25)
            self.watch()

    def _start(self) -> None:
        settings, data = self.settings, self.data
        data.create()
        _claim(data, self._undo)
        admin = Connection.from_environment(settings.bootstrap) if settings.bootstrap else self._start_broker()
        if settings.secure and not admin.has_login:
            raise InputError(
                "--secure on your own cluster needs RUEDA_KAFKA_USER and RUEDA_KAFKA_PASSWORD of an admin, "
                "or its RUEDA_KAFKA_CERT_FILE"
            )
        ports = [name for program in settings.programs() for name in program.ports]
        listening = plan_ports(data, ports, Listening(settings.host, settings.listen, settings.tls))
        self._say("Creating topics and starting the services.")
        data.issue_passwords([], admitted=NAMES if settings.robots else ())
        self._provision(admin)

        passwords = data.secrets().passwords
        self._undo.callback(lambda: stop_all([child.process for child in self.children.values()], _STOP_SECONDS))
        for program in settings.programs():
            user = program.member or service_user(program.name)
            login = admin.as_user(user, passwords[user]) if admin.uses_scram else admin
            arguments = [*self._arguments(admin), *listening_arguments(listening, program)]
            self.children[program.name] = Child(program, arguments, login.environment(), data.logs)
        self._await_ready()
        self._is_up = True

        # `connect.json` is written last, since clients take it as the sign that the venue is ready.
        address = Address(
            format=1,
            bootstrap=admin.bootstrap,
            secure=bool(admin.user),
            tls=admin.tls,
            ca_file=_absolute(admin.ca_file),
            mechanism=admin.mechanism,
            cert_file=_absolute(admin.cert_file),
            key_file=_absolute(admin.key_file),
            passwords=data.secrets().of_people(),
            officers={name: list(roles) for name, roles in self.venue.officers.items()},
            services={name: child.address for name, child in self.children.items()},
            **addresses(listening),
        )
        self._undo.callback(data.address_file.unlink, missing_ok=True)
        write_private(data.address_file, json.format(json.encode(address)))

    def _provision(self, admin: Connection) -> None:
        """Create whatever topics, users and rights are missing, such as those of a service that is new."""
        if admin.has_login and not admin.uses_scram:
            self._say("The cluster keeps its own users, so every service runs with the login that was given.")
        # The local broker lives in this folder, so the folder's passwords are the right ones.
        reset_passwords = self.broker is not None
        if self.settings.secure:
            provision(admin, self.venue, self.data, reset_passwords)
        else:
            provision_to_run(admin, self.venue, self.data, reset_passwords, self._say)

    def _start_broker(self) -> Connection:
        """Start the local Kafka, and return an admin's connection to it."""
        settings = self.settings
        if self.data.secrets().secure and not settings.secure:
            raise InputError(f"the venue in {self.data.path} was secured; start it with --secure")
        password = self.data.issue_passwords([ADMIN], secure=True).passwords[ADMIN] if settings.secure else None
        self._say("Starting Kafka.")
        self.broker = self._undo.enter_context(
            LocalBroker(
                self.data.kafka,
                nodes=settings.brokers,
                admin_password=password,
                tls=settings.tls,
                host=settings.host,
                port=settings.port,
            )
        )
        # A certificate with no CA is self-signed, and so is its own authority.
        authority = str((settings.ca_file or settings.tls[0]).absolute()) if settings.tls else None
        return Connection(self.broker.bootstrap, ADMIN if password else None, password, ca_file=authority)

    def _arguments(self, connection: Connection) -> list[str]:
        """Return the options of `rueda serve` that every service gets."""
        settings = self.settings
        arguments = ["--bootstrap", connection.bootstrap, "--data", str(self.data.path)]
        arguments += ["--venue", str(settings.venue_file.absolute())]
        arguments += ["--clock", settings.clock.isoformat()] if settings.clock else []
        arguments += ["--speed", str(settings.speed)] if settings.speed != 1 else []
        arguments += ["--transactions-only"] if settings.transactions_only else []
        return arguments + (["--robots", "--seed", str(settings.seed)] if settings.robots else [])

    def _await_ready(self) -> None:
        """Wait until every service is ready, or until only dispensable ones have been late for a while."""
        waiting = list(self.children.values())
        last_needed_at = reminded_at = time.monotonic()
        while waiting := [child for child in waiting if not child.is_ready()]:
            self.watch()
            needed = [child for child in waiting if child.importance != "dispensable"]
            if needed:
                last_needed_at = time.monotonic()
            elif time.monotonic() - last_needed_at > _DISPENSABLE_SECONDS:
                return
            for child in needed:
                if child.failures >= _START_FAILURES:
                    raise BusError(f"{child.name} does not start: {child.last_words()}")
            if time.monotonic() - reminded_at > _REMINDER_SECONDS:
                reminded_at = time.monotonic()
                problems = [text for child in waiting for text in health(child.address).problems]
                why = f": {problems[0]}" if problems else ""
                self._say(f"Still waiting for {', '.join(child.name for child in waiting)}{why}; see {self.data.logs}")
            time.sleep(0.05)
