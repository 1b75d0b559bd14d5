"""The programs that people connect to: their ports, which last across restarts, and their addresses."""

from collections.abc import Sequence
from dataclasses import replace

from msgspec import DecodeError, Struct, json

from rueda.client.data import DataFolder
from rueda.operate.hosting.processes import advertised_host, choose_port
from rueda.operate.hosting.programs import Program
from rueda.operate.kafka.access import address
from rueda_base.decoding import decode_json
from rueda_base.errors import InputError
from rueda_base.private_files import write_private
from rueda_server.listening import Listening


class _Ports(Struct):
    """The contents of `ports.json`."""

    format: int
    ports: dict[str, int]


def plan_ports(data: DataFolder, names: Sequence[str], asked: Listening) -> Listening:
    """Choose the ports with these names, and remember them for the next start.

    A port that was asked for must be free. Any other is the last one used, unless something has taken it.
    """
    if names:
        # These raise now, and not in a service, for an open address with no TLS or for a certificate that is no use.
        asked.check()
        asked.ssl_context()
    path = data.path / "ports.json"
    try:
        last = decode_json(path.read_bytes(), _Ports).ports
    except (FileNotFoundError, DecodeError):
        last = {}
    ports = {}
    for name in names:
        try:
            ports[name] = choose_port(asked.ports.get(name), last.get(name), asked.host)
        except OSError as error:
            raise InputError(f"cannot listen for {name} on {asked.host}: {error}; check --host and --listen") from None
    write_private(path, json.encode(_Ports(format=1, ports=last | ports)))
    return replace(asked, ports=ports)


def listening_arguments(listening: Listening, program: Program) -> list[str]:
    """Return the options that tell a program's `rueda serve` where to listen, if it listens at all."""
    if not program.ports:
        return []
    arguments = ["--host", listening.host]
    for name in program.ports:
        arguments += ["--listen", f"{name}={listening.ports[name]}"]
    if listening.tls:
        arguments += ["--tls-cert", str(listening.tls[0].absolute()), "--tls-key", str(listening.tls[1].absolute())]
    return arguments


def addresses(listening: Listening) -> dict[str, str]:
    """Return the fields of `connect.json` for the ports that are open."""
    http, websocket = ("https", "wss") if listening.tls else ("http", "ws")
    open_at = {name: address(advertised_host(listening.host), port) for name, port in listening.ports.items()}
    found = {name: where if name == "fix" else f"{http}://{where}/" for name, where in open_at.items()}
    if "rest" in open_at:
        found["websocket"] = f"{websocket}://{open_at['rest']}/"
    return found
