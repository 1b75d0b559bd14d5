"""A whole venue on one machine: what `rueda up` runs."""

import json as plain_json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Self

import filelock
from msgspec import json

from rueda.client.data import ADMIN, Address, DataFolder, service_user
from rueda.operate.hosting.health import health
from rueda.operate.hosting.listeners import LISTENERS, addresses, listening_arguments, plan_ports
from rueda.operate.hosting.process import REFUSED_EXIT
from rueda.operate.hosting.processes import free_port, spawn, stop_all
from rueda.operate.hosting.provision import provision, provision_to_run
from rueda.operate.kafka import LocalBroker
from rueda.operate.robot_members import NAMES, TAKER, with_robots
from rueda.services import SERVICES
from rueda_base.errors import InputError
from rueda_bus.connection import BusError, Connection
from rueda_market.venue import load_venue
from rueda_server.listening import Listening
from rueda_server.private_files import write_private

_STOP_SECONDS = 12
_START_FAILURES = 3
# The venue trades without these, and waits for them only so long once the others are ready.
_DISPENSABLE = ("statistics", "monitor")
_DISPENSABLE_SECONDS = 3


@dataclass(frozen=True, kw_only=True)
class Settings:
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
    services: bool = True
    statistics: bool = True
    monitor: bool = True
    doors: bool = True
    console: bool = True
    # Ports for those two, by name; the others are chosen.
    listen: dict[str, int] = field(default_factory=dict)


class Child:
    """One `rueda serve` process, which is started again when it dies."""

    def __init__(self, name: str, arguments: list[str], environment: dict[str, str], logs: Path) -> None:
        self.name = name
        self.log = logs / f"{name}.log"
        self.port = free_port()
        self.command = [sys.executable, "-P", "-m", "rueda", "serve", name, *arguments, "--status", str(self.port)]
        self.failures = 0
        self._environment = os.environ | environment
        self.start()

    def start(self) -> None:
        self.process: subprocess.Popen[bytes] = spawn(self.command, log=self.log, env=self._environment)
        self.started = time.monotonic()

    def is_ready(self) -> bool:
        return health(f"http://127.0.0.1:{self.port}").is_good

    def last_words(self) -> str:
        with self.log.open("rb") as file:
            file.seek(max(0, self.log.stat().st_size - 4096))
            last = (file.read().decode(errors="replace").strip().splitlines() or [""])[-1]
        try:
            return str(plain_json.loads(last)["message"])
        except (ValueError, KeyError, TypeError):
            return last


def _absolute(path: str | None) -> str | None:
    return str(Path(path).absolute()) if path else None


def _claim(data: DataFolder, held: ExitStack) -> None:
    try:
        # Waiting a moment lets pass a command that is only looking whether the venue runs.
        held.enter_context(data.lock().acquire(timeout=1))
    except filelock.Timeout:
        raise InputError(f"a venue is already running in {data.path}; stop it, or use another --data") from None
    data.address_file.unlink(missing_ok=True)
    data.restart_request.unlink(missing_ok=True)


@contextmanager
def broker_alone(data: DataFolder, user: str) -> Iterator[Connection]:
    """Starts a stopped venue's broker with no service, so that its log can be read and does not move."""
    with ExitStack() as held:
        _claim(data, held)
        known = data.secrets()
        password = known.passwords[ADMIN] if known.secure else None
        nodes = len(list(data.kafka.glob("node-*/server.properties")))
        broker = held.enter_context(LocalBroker(data.kafka, nodes=nodes, admin_password=password))
        yield (
            Connection(broker.bootstrap, user, known.passwords[user]) if known.secure else Connection(broker.bootstrap)
        )


@contextmanager
def new_log(data: DataFolder, bootstrap: str | None, nodes: int = 1) -> Iterator[Connection]:
    """An admin's connection to the cluster that is to hold a venue: the one given, or a new local Kafka."""
    if bootstrap:
        yield Connection.from_environment(bootstrap)
        return
    with ExitStack() as held:
        _claim(data, held)
        password = data.secrets().passwords[ADMIN] if data.secrets().secure else None
        broker = held.enter_context(LocalBroker(data.kafka, nodes=nodes, admin_password=password))
        yield Connection(broker.bootstrap, ADMIN if password else None, password)


class LocalVenue:
    """A context manager. Call `watch` often while inside it."""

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
        try:
            self._start()
        except BaseException:
            self._undo.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._undo.close()

    def welcome(self) -> str:
        address = self.data.address()
        doors = {"Kafka": address.bootstrap, "FIX": address.fix, "REST": address.rest, "Console": address.console}
        lines = [f"  {name:<9}{where}" for name, where in doors.items() if where]
        lines += [f"  Details  {self.data.address_file}", f"  Logs     {self.data.logs}"]
        return "\n".join([f"The {self.venue.rulebook.name} venue is running. Ctrl-C stops it.", *lines])

    def watch(self) -> None:
        """Starts again whatever has died, and raises if a service refuses to run."""
        if self.broker is not None and self.data.restart_request.exists():
            self._say("Restarting Kafka, to end the connections of a password that was replaced.")
            self.broker.stop()
            self.broker.start()
            self.data.restart_request.unlink()
        if self.broker is not None:
            self.broker.revive(self._say)
        for child in self.children.values():
            code = child.process.poll()
            # Once the venue runs, trading does not stop for a door or a screen.
            vital = child.name in ("gateway", *SERVICES) if self._is_up else child.name not in _DISPENSABLE
            if code == REFUSED_EXIT and vital:
                raise BusError(f"{child.name} cannot run: {child.last_words()} (its log is {child.log})")
            lived = time.monotonic() - child.started
            # One that keeps dying at once is started ever more slowly.
            if code is not None and lived >= min(2**child.failures - 1, 30) * (code > 0):
                child.failures = child.failures + 1 if code > 0 and lived < 60 else 0
                self._say(f"{child.name} ended with code {code} and was started again; see {child.log}")
                child.start()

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
        listeners = [name for name in LISTENERS if settings.services and getattr(settings, name)]
        listening = plan_ports(data, listeners, Listening(settings.host, settings.listen, settings.tls))
        self._say("Creating topics and starting the services.")
        data.issue_passwords([], admitted=NAMES if settings.robots else ())
        self._provision(admin)

        passwords = data.secrets().passwords
        self._undo.callback(lambda: stop_all([child.process for child in self.children.values()], _STOP_SECONDS))
        extras = [name for name in (*_DISPENSABLE, "robots") if getattr(settings, name)]
        for name in ["gateway", *SERVICES, *listeners, *extras] if settings.services else []:
            user = TAKER if name == "robots" else service_user(name)
            own = admin.as_user(user, passwords[user]) if admin.uses_scram else admin
            arguments = [*self._arguments(admin), *listening_arguments(listening, name)]
            self.children[name] = Child(name, arguments, own.environment(), data.logs)
        self._await_ready()
        self._is_up = True

        doors = addresses(listening)
        address = Address(
            format=1,
            bootstrap=admin.bootstrap,
            secure=bool(admin.user),
            tls=admin.tls,
            ca_file=_absolute(admin.ca_file),
            mechanism=admin.mechanism,
            cert_file=_absolute(admin.cert_file),
            key_file=_absolute(admin.key_file),
            fix=doors.get("fix"),
            rest=doors.get("rest"),
            websocket=doors.get("websocket"),
            console=doors.get("console"),
            passwords=data.secrets().of_people(),
            officers={name: list(roles) for name, roles in self.venue.officers.items()},
            services={name: f"http://127.0.0.1:{child.port}" for name, child in self.children.items()},
        )
        self._undo.callback(data.address_file.unlink, missing_ok=True)
        write_private(data.address_file, json.format(json.encode(address)))

    def _provision(self, admin: Connection) -> None:
        if admin.has_login and not admin.uses_scram:
            self._say("The cluster keeps its own users, so every service runs with the login that was given.")
        # The local broker lives in this folder, so the folder's passwords are the right ones.
        reset_passwords = self.broker is not None
        if self.settings.secure:
            provision(admin, self.venue, self.data, reset_passwords)
        else:
            provision_to_run(admin, self.venue, self.data, reset_passwords, self._say)

    def _start_broker(self) -> Connection:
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
        authority = settings.tls and str((settings.ca_file or settings.tls[0]).absolute())
        return Connection(self.broker.bootstrap, ADMIN if password else None, password, authority)

    def _arguments(self, connection: Connection) -> list[str]:
        settings = self.settings
        arguments = ["--bootstrap", connection.bootstrap, "--data", str(self.data.path)]
        arguments += ["--venue", str(settings.venue_file.absolute())]
        arguments += ["--clock", settings.clock.isoformat()] if settings.clock else []
        arguments += ["--speed", str(settings.speed)] if settings.speed != 1 else []
        arguments += ["--transactions-only"] if settings.transactions_only else []
        return arguments + (["--robots", "--seed", str(settings.seed)] if settings.robots else [])

    def _await_ready(self) -> None:
        waiting, reminded = list(self.children.values()), time.monotonic()
        needed_at = reminded
        while waiting := [child for child in waiting if not child.is_ready()]:
            self.watch()
            needed = [child for child in waiting if child.name not in _DISPENSABLE]
            if needed:
                needed_at = time.monotonic()
            elif time.monotonic() - needed_at > _DISPENSABLE_SECONDS:
                return
            for child in needed:
                if child.failures >= _START_FAILURES:
                    raise BusError(f"{child.name} does not start: {child.last_words()} (its log is {child.log})")
            if time.monotonic() - reminded > 15:
                reminded = time.monotonic()
                problems = [text for child in waiting for text in health(f"http://127.0.0.1:{child.port}").problems]
                names = ", ".join(child.name for child in waiting)
                self._say(
                    f"Still waiting for {names}{': ' * bool(problems)}{''.join(problems[:1])}; see {self.data.logs}"
                )
            time.sleep(0.05)
