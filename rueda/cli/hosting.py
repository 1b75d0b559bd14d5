"""Commands that start a venue, a test market or one service, and the one that writes a first venue file."""

from contextlib import ExitStack, closing, suppress
from pathlib import Path
from threading import Thread
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Exit, Option, Typer

from rueda.cli import options
from rueda.cli.groups import Tables, Target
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
    """Read each `--listen NAME=PORT`."""
    from rueda_server.listening import DEFAULT_PORTS

    ports = {}
    for given in listen or ():
        name, _, port = given.partition("=")
        if name not in DEFAULT_PORTS or not port.isdecimal() or not 1 <= int(port) <= 65535:
            raise BadParameter(f"--listen takes one of {', '.join(DEFAULT_PORTS)} and a port, as in fix=9880: {given}")
        ports[name] = int(port)
    if len(set(ports.values())) < len(ports):
        raise BadParameter("each --listen needs a port of its own")
    return ports


def _tls(certificate: Path | None, key: Path | None) -> tuple[Path, Path] | None:
    if (certificate is None) != (key is None):
        raise BadParameter("--tls-cert and --tls-key go together")
    return (certificate, key) if certificate and key else None


@app.command(rich_help_panel=_PANEL)
def demo(
    rulebook: Annotated[Rulebook, Option(help="Whose rules to play.")] = "byma",
    seconds: Annotated[int, Option(min=15, max=3600, help="About how long the day takes.")] = 55,
    seed: Seed = 0,
    in_process: Annotated[bool, Option("--in-process", help="Play the day without Kafka.")] = False,
    stay: Annotated[bool, Option("--stay", help="Then keep the venue open for pyRofex, FIX and the console.")] = False,
) -> None:
    """Play a whole trading day with robot members, live, on a local Kafka."""
    from rueda.cli.demo import play
    from rueda.operate.hosting.processes import stop_on_signals

    if stay and in_process:
        raise BadParameter("--stay needs Kafka; leave out --in-process")
    stop_on_signals()
    play(rulebook, seconds, seed, in_process, stay)


@app.command(rich_help_panel=_PANEL)
def init(
    path: Annotated[Path, Argument(metavar="[VENUE.toml]", help="Where to write it.")] = Path("venue.toml"),
    rulebook: Annotated[Rulebook, Option(help="Whose rules it runs.")] = "byma",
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

    if (prices and not source) or (source and rulebook != "byma"):
        raise BadParameter("--prices goes with --from, which makes a byma venue")

    if path.is_dir():
        path /= "venue.toml"
    if path.exists() and not force:
        raise InputError(f"{path} exists; name another file, or overwrite it with --force")
    text, notes = venue_template(rulebook), list[str]()
    if source:
        text, notes = venue_from(source, prices, Tables(decimal=decimal, encoding=encoding, sheet=sheet).reading())
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    print(*notes, f"Wrote {path}. Start it with: rueda up {path} --robots --clock 2026-04-15T11:00:00", sep="\n")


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
    from rueda.operate.hosting.processes import stop_on_signals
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
            venue.keep_running()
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

    from rueda.operate.hosting.processes import stop_on_signals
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
    """Play a recording in a thread of its own, and print how that went."""
    import logging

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
    from rueda.operate.hosting.process import Serving
    from rueda.operate.hosting.programs import programs
    from rueda.operate.hosting.serving import serve
    from rueda_gateway.clock import ClockSettings
    from rueda_server.listening import Listening

    if name not in programs():
        raise BadParameter(f"there is no service {name!r}; use one of {', '.join(programs())}")
    status_host, _, port = (status or "").rpartition(":")
    try:
        numbers = sorted({int(number) for number in partitions.split(",")}) if partitions else None
        address = (status_host or "127.0.0.1", int(port)) if status else None
        if address and not 0 <= address[1] <= 65535:
            raise ValueError(port)
    except ValueError:
        raise BadParameter("--partitions takes numbers like 0,1, and --status a port") from None
    listening = Listening(host, _ports(listen), _tls(tls_cert, tls_key))
    serving = Serving(
        Target(data, bootstrap).connect(service_user(name)),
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
    raise Exit(options.run(serve(programs()[name], serving, address)))
