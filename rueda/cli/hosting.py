"""Commands that set up and run a venue."""

import logging
import signal
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from threading import Thread
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Exit, Option, Typer

from rueda.cli import options
from rueda.cli.options import DEFAULT_DATA, Bootstrap, Clock, Data, Rulebook, Speed, VenueFile
from rueda_base.errors import InputError

if TYPE_CHECKING:
    from rueda.testing import Sandbox

app = Typer()

_PANEL = "Run a venue"
_NETWORK = "Listening"
Robots = Annotated[bool, Option("--robots", help="Add three robot members that quote and trade.")]
Seed = Annotated[int, Option(help="The seed of the robots' choices.")]
Play = Annotated[Path | None, Option(metavar="FILE", exists=True, help="Make the books follow saved `Md` messages.")]
PlaySpeed = Annotated[float, Option(min=0, help="Times the recording's own pace; 0 is as fast as it can.")]
TransactionsOnly = Annotated[
    bool,
    Option(
        "--transactions-only",
        envvar="RUEDA_TRANSACTIONS_ONLY",
        help="Write everything in transactions, which is slower, and do not prove the cluster's fence.",
    ),
]
Listen = Annotated[
    list[str] | None,
    Option(metavar="NAME=PORT", help="The port of fix, rest or console. Repeat it for each.", rich_help_panel=_NETWORK),
]
TlsCert = Annotated[Path | None, Option(help="A PEM certificate chain.", rich_help_panel=_NETWORK)]
TlsKey = Annotated[Path | None, Option(help="Its PKCS#8 key.", rich_help_panel=_NETWORK)]


def _ports(listen: list[str] | None) -> dict[str, int]:
    from rueda_server.listening import DEFAULT_PORTS

    ports = {}
    for each in listen or ():
        name, _, port = each.partition("=")
        if name not in DEFAULT_PORTS or not port.isdecimal() or not 1 <= int(port) <= 65535:
            raise BadParameter(f"--listen takes one of {', '.join(DEFAULT_PORTS)} and a port, as in fix=9880: {each}")
        ports[name] = int(port)
    if len(set(ports.values())) < len(ports):
        raise BadParameter("each --listen needs a port of its own")
    return ports


def _tls(certificate: Path | None, key: Path | None) -> tuple[Path, Path] | None:
    if (certificate is None) != (key is None):
        raise BadParameter("--tls-cert and --tls-key go together")
    return (certificate, key) if certificate and key else None


def stop_on_signals() -> None:
    """SIGTERM and SIGHUP act as Ctrl-C does, and a second signal does not cut the clean-up short."""
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]

    def interrupt(*_: object) -> None:
        for number in numbers:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in numbers:
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, interrupt)


@app.command(rich_help_panel=_PANEL)
def demo(
    rulebook: Annotated[Rulebook, Option(help="Whose rules to play.")] = Rulebook.byma,
    seconds: Annotated[int, Option(min=15, max=3600, help="About how long the day takes.")] = 55,
    seed: Seed = 0,
    in_process: Annotated[bool, Option("--in-process", help="Play the day without Kafka.")] = False,
    stay: Annotated[bool, Option("--stay", help="Then keep the venue open for pyRofex, FIX and the console.")] = False,
) -> None:
    """Play a whole trading day with robot members, live, on a local Kafka."""
    from rueda.cli.demo import play

    if stay and in_process:
        raise BadParameter("--stay needs Kafka; leave out --in-process")
    stop_on_signals()
    play(rulebook.value, seconds, seed, in_process, stay)


@app.command(rich_help_panel=_PANEL)
def init(
    path: Annotated[Path, Argument(metavar="[VENUE.toml]", help="Where to write it.")] = Path("venue.toml"),
    rulebook: Annotated[Rulebook, Option(help="Whose rules it runs.")] = Rulebook.byma,
    force: Annotated[bool, Option("--force", help="Overwrite the file if it exists.")] = False,
    source: Annotated[
        Path | None, Option("--from", metavar="FILE", help="List the instruments of a saved `instruments/details`.")
    ] = None,
    prices: Annotated[
        Path | None, Option(metavar="FILE", help="Their prices: a table of symbol and price, or saved `Md` messages.")
    ] = None,
    decimal: options.Decimals = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
) -> None:
    """Write a commented venue file to start from, with sample instruments or with your own."""
    from rueda.sandbox.recordings.instruments import venue_from
    from rueda.templates import venue_template

    if (prices and not source) or (source and rulebook != Rulebook.byma):
        raise BadParameter("--prices goes with --from, which makes a byma venue")

    if path.is_dir():
        path /= "venue.toml"
    if path.exists() and not force:
        raise InputError(f"{path} exists; name another file, or overwrite it with --force")
    text, notes = venue_template(rulebook.value), list[str]()
    if source:
        text, notes = venue_from(source, prices, options.table_options(decimal, None, encoding, sheet))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    print(*notes, sep="\n", end="\n" * bool(notes))
    print(f"Wrote {path}. Start it with: rueda up {path} --robots --clock 2026-04-15T11:00:00")


@app.command(rich_help_panel=_PANEL)
def up(
    venue_file: VenueFile,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    clock: Clock = None,
    speed: Speed = 1,
    robots: Robots = False,
    seed: Seed = 0,
    play: Play = None,
    play_speed: PlaySpeed = 1,
    secure: Annotated[bool, Option("--secure", help="Give every user a password and only its own topics.")] = False,
    host: Annotated[
        str, Option(help="Beyond loopback it needs --secure and TLS.", rich_help_panel=_NETWORK)
    ] = "127.0.0.1",
    port: Annotated[
        int | None, Option(help="Kafka's. Each port is by default the last one used.", rich_help_panel=_NETWORK)
    ] = None,
    listen: Listen = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    tls_ca: Annotated[Path | None, Option(help="Its CA, unless self-signed.", rich_help_panel=_NETWORK)] = None,
    doors: Annotated[bool, Option(help="Open FIX and the Primary API.", rich_help_panel=_NETWORK)] = True,
    console: Annotated[bool, Option(help="Serve the web console.", rich_help_panel=_NETWORK)] = True,
    brokers: Annotated[int, Option(help="Run the local Kafka as 1 node, or as 3 that copy each other.")] = 1,
    services: Annotated[bool, Option(help="With --no-services it runs Kafka alone, for `rueda serve`.")] = True,
    transactions_only: TransactionsOnly = False,
) -> None:
    """Run a whole venue until Ctrl-C: Kafka and every service, started again if they die."""
    from rueda.cli.terminal import err
    from rueda.operate.hosting.local_venue import LocalVenue, Settings
    from rueda_bus.connection import quiet_library_logs

    if play and (clock is None or not services):
        raise BadParameter("--play is for a test venue with its services; give --clock, as in 2026-04-15T11:00:00")
    settings = Settings(
        venue_file=venue_file,
        data=data,
        bootstrap=bootstrap,
        clock=clock,
        speed=speed,
        robots=robots,
        seed=seed,
        secure=secure,
        brokers=brokers,
        host=host,
        port=port,
        tls=_tls(tls_cert, tls_key),
        ca_file=tls_ca,
        doors=doors,
        console=console,
        services=services,
        transactions_only=transactions_only,
        listen=_ports(listen),
    )
    quiet_library_logs()
    stop_on_signals()
    try:
        with LocalVenue(settings, err.print) as venue, ExitStack() as stack:
            err.print(venue.welcome())
            if play:
                from rueda.testing import Sandbox

                _play_beside(stack.enter_context(closing(Sandbox(venue))), play, play_speed)
            while True:
                time.sleep(0.25)
                venue.watch()
    except KeyboardInterrupt:
        err.print("Stopped.")


@app.command(rich_help_panel=_PANEL)
def sandbox(
    venue_file: Annotated[
        Path | None, Argument(metavar="[VENUE.toml]", help="By default that of `rueda init`.")
    ] = None,
    clock: Clock = None,
    speed: Annotated[
        float | None, Option(min=0, max=3600, help="Of the clock. By default it stands still, unless there are robots.")
    ] = None,
    robots: Robots = False,
    seed: Seed = 0,
    play: Play = None,
    play_speed: PlaySpeed = 1,
    listen: Listen = None,
) -> None:
    """Run a test market in this process, with no Kafka. It prints its addresses and passwords as one line of JSON."""
    import json

    from rueda.sandbox.control import ControlServer
    from rueda.sandbox.sandbox import MORNING, open_sandbox

    stop_on_signals()
    opening = open_sandbox(
        venue_file, clock=clock or MORNING, robots=robots, kafka=False, speed=speed, seed=seed, ports=_ports(listen)
    )
    with suppress(KeyboardInterrupt), opening as market, ControlServer(market) as control:
        names = ("rest", "websocket", "fix", "member", "counterparty", "passwords")
        found = {name: getattr(market, name) for name in names} | {"control": control.url, "token": control.token}
        print(json.dumps(found), flush=True)
        if play:
            _play_beside(market, play, play_speed)
        control.serve_forever()


def _play_beside(market: "Sandbox", path: Path, speed: float) -> None:
    from rueda.cli.terminal import err

    def play() -> None:
        try:
            err.print(str(market.play(path, speed or None, err.print)))
        except (InputError, TimeoutError) as error:
            err.print(f"The recording stopped: {error}")

    logging.getLogger("rueda.testing").setLevel(logging.ERROR)
    Thread(target=play, daemon=True).start()


@app.command(rich_help_panel=_PANEL)
def serve(
    name: Annotated[str, Argument(help="gateway, matcher, closing, or another service.")],
    venue: Annotated[Path | None, Option(envvar="RUEDA_VENUE", help="The venue file, for the gateway.")] = None,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    partitions: Annotated[str | None, Option(metavar="0,1", help="The partitions to run; by default all.")] = None,
    standby: Annotated[bool, Option("--standby", help="Take over only if the active process falls silent.")] = False,
    status: Annotated[str | None, Option(metavar="[HOST:]PORT", help="Serve /health and /metrics there.")] = None,
    clock: Clock = None,
    speed: Speed = 1,
    robots: Robots = False,
    seed: Seed = 0,
    host: Annotated[str, Option(help="Beyond loopback it needs TLS.", rich_help_panel=_NETWORK)] = "127.0.0.1",
    listen: Listen = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    transactions_only: TransactionsOnly = False,
) -> None:
    """Run one service as this process. Without --standby it takes over from any other that runs its partitions."""
    from rueda.client.data import DataFolder, service_user
    from rueda.operate.hosting import serving
    from rueda.operate.hosting.process import REFUSED_EXIT, Serving
    from rueda_base.errors import StateError
    from rueda_bus.connection import BusError, Unreachable
    from rueda_bus.status import log_as_json
    from rueda_gateway.clock import ClockSettings
    from rueda_server.listening import Listening

    if name not in serving.PROGRAMS:
        raise BadParameter(f"there is no service {name!r}; use one of {', '.join(serving.PROGRAMS)}")
    status_host, _, port = (status or "").rpartition(":")
    try:
        numbers = sorted({int(number) for number in partitions.split(",")}) if partitions else None
        address = (status_host or "127.0.0.1", int(port)) if status else None
        if address and not 0 <= address[1] <= 65535:
            raise ValueError(port)
    except ValueError:
        raise BadParameter("--partitions takes numbers like 0,1, and --status a port") from None
    listening = Listening(host, _ports(listen), _tls(tls_cert, tls_key))
    connection = options.connect(data, bootstrap, service_user(name))
    given = Serving(
        connection,
        DataFolder(data),
        venue_file=venue,
        partitions=numbers,
        standby=standby,
        clock=ClockSettings(clock, speed),
        robots=robots,
        seed=seed,
        listening=listening,
        transactions_only=transactions_only,
    )
    log_as_json()
    try:
        options.run(serving.serve(name, given, address))
    except (BusError, InputError, StateError) as error:
        logging.getLogger(name).critical(str(error))
        raise Exit(1 if isinstance(error, Unreachable) else REFUSED_EXIT) from None


@app.command(rich_help_panel=_PANEL)
def provision(
    venue_file: VenueFile,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    admit: Annotated[list[str] | None, Option(help="A member that a supervisor admitted, not in the file.")] = None,
    revoke: Annotated[list[str] | None, Option(help="Such a member, which loses its password and rights.")] = None,
    reset_passwords: Annotated[
        bool, Option("--reset-passwords", help="Replace the cluster's passwords with this folder's.")
    ] = False,
    acls_only: Annotated[
        bool, Option("--acls-only", help="Set no Kafka password, on a cluster whose users are managed elsewhere.")
    ] = False,
) -> None:
    """Create the venue's topics on a cluster and, given an admin's credential, its users and ACLs. Safe to repeat."""
    from rueda.client.data import ADMIN, DataFolder
    from rueda.operate.hosting import provision
    from rueda.operate.hosting.topology import venue_grants
    from rueda_bus.connection import quiet_library_logs
    from rueda_market.venue import check_names, load_venue

    if acls_only and reset_passwords:
        raise BadParameter("--acls-only sets no password; leave out --reset-passwords")
    quiet_library_logs()
    folder, connection = DataFolder(data), options.connect(data, bootstrap, ADMIN)
    if reset_passwords and connection.has_login and not connection.uses_scram:
        raise BadParameter("with PLAIN or a certificate the cluster keeps its own users; leave out --reset-passwords")
    venue = load_venue(venue_file, has_run=folder.secrets_file.exists())
    check_names([*venue.members, *venue.officers, *(admit or ())])
    folder.issue_passwords([], admitted=admit or ())
    changes = provision.provision(connection, venue, folder, reset_passwords, acls_only)
    lines = [f"Set up {change}" for change in changes]
    if lines or not revoke:
        print("\n".join(lines) or "Everything was in place.")
    for name in revoke or ():
        if name in venue.members:
            raise InputError(f"{venue_file} names {name}; take it out of the file first")
        provision.revoke_member(connection, name, folder, acls_only)
        print(f"Revoked the password and rights of {name}.")
    if connection.uses_scram and not acls_only:
        print(f"The passwords are in {folder.secrets_file}; give each user only its own.")
    elif connection.has_login:
        print(f"Create these users where you manage them: {', '.join(venue_grants(venue, folder.secrets().admitted))}")
        if not connection.user:
            print("The brokers' ssl.principal.mapping.rules must turn each one's certificate into that name.")
    else:
        print("No users or ACLs were made, since no credential was given: anyone who reaches Kafka can do anything.")


@app.command(rich_help_panel=_PANEL)
def doctor(
    venue_file: VenueFile,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    transactions_only: Annotated[
        bool,
        Option("--transactions-only", envvar="RUEDA_TRANSACTIONS_ONLY", help="The venue runs so: prove no fence."),
    ] = False,
) -> None:
    """Say what is unsafe about a venue's cluster, and exit with 1 if anything is. It writes only to a scratch topic."""
    from rueda.client.data import ADMIN, DataFolder
    from rueda.operate.hosting.doctor import ailing, examine
    from rueda_market.venue import load_venue

    folder, connection = DataFolder(data), options.connect(data, bootstrap, ADMIN)
    venue = load_venue(venue_file, has_run=True)
    findings = options.run(examine(connection, venue, folder.secrets().admitted, transactions_only))
    findings += [] if bootstrap else ailing(folder.address().services)
    for note in (each for each in findings if each.fix is None):
        print(f"{note.subject}: {note.problem}")
    faults = [each for each in findings if each.fix is not None]
    for fault in faults:
        print(f"{fault.subject}: {fault.problem}\n    Fix: {fault.fix}")
    print(f"{len(faults)} to mend." if faults else "Nothing unsafe was found.")
    raise Exit(1 if faults else 0)


@app.command(rich_help_panel=_PANEL)
def finish_transaction(
    topic: Annotated[str, Argument(help="The topic that `rueda doctor` names.")],
    partition: Annotated[int, Argument(help="Its partition.")],
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    abort: Annotated[bool, Option("--abort", help="Discard its records, if Kafka had aborted it elsewhere.")] = False,
) -> None:
    """Commit a transaction that Kafka has left open on one partition, where it hides all that follows."""
    from rueda.client.data import ADMIN
    from rueda_bus.transactions import HANGING_SECONDS, finish, open_transactions

    connection = options.connect(data, bootstrap, ADMIN)
    found = [each for each in options.run(open_transactions(connection, [topic])) if each.where.partition == partition]
    if not found:
        raise InputError(f"no transaction is open on {topic} partition {partition}")
    if found[0].seconds < HANGING_SECONDS:
        raise InputError(f"that transaction is under {HANGING_SECONDS} s old, and Kafka may still end it; wait")
    options.run(finish(connection, found[0], commit=not abort))
    print(f"{'Aborted' if abort else 'Committed'} it. Check the day with `rueda replay`.")
