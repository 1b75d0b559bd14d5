"""The programs that people connect to: their ports, which last across restarts, and their addresses."""

import socket
from collections.abc import Iterable
from dataclasses import replace

from msgspec import DecodeError, Struct, json

from rueda.client.data import DataFolder
from rueda.operate.hosting.processes import check_port, free_port
from rueda.operate.kafka.access import address
from rueda_base.decoding import decode_json
from rueda_base.errors import InputError
from rueda_server.listening import Listening
from rueda_server.private_files import write_private

# Each program's ports. `LocalVenue` starts it if the field of `Settings` with its name is true.
LISTENERS: dict[str, tuple[str, ...]] = {"doors": ("fix", "rest"), "console": ("console",)}


class _Ports(Struct):
    format: int
    ports: dict[str, int]


def plan_ports(data: DataFolder, programs: Iterable[str], asked: Listening) -> Listening:
    """A port that was asked for must be free. Any other is the last one used, unless something has taken it."""
    names = [name for program in programs for name in LISTENERS[program]]
    if names:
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
            if name in asked.ports:
                check_port(asked.ports[name], asked.host)
            ports[name] = asked.ports.get(name) or free_port(last.get(name), host=asked.host)
        except OSError as error:
            raise InputError(f"cannot listen for {name} on {asked.host}: {error}; check --host and --listen") from None
    write_private(path, json.encode(_Ports(1, last | ports)))
    return replace(asked, ports=ports)


def listening_arguments(listening: Listening, program: str) -> list[str]:
    """For `rueda serve`."""
    if program not in LISTENERS:
        return []
    arguments = ["--host", listening.host]
    for name in LISTENERS[program]:
        arguments += ["--listen", f"{name}={listening.ports[name]}"]
    if listening.tls:
        arguments += ["--tls-cert", str(listening.tls[0].absolute()), "--tls-key", str(listening.tls[1].absolute())]
    return arguments


def addresses(listening: Listening) -> dict[str, str]:
    """The fields of `connect.json` for the ports that are open."""
    host = socket.gethostname() if listening.host in ("0.0.0.0", "::") else listening.host
    secured = "s" if listening.tls else ""
    forms = {
        "fix": ("fix", "{}"),
        "rest": ("rest", f"http{secured}://{{}}/"),
        "websocket": ("rest", f"ws{secured}://{{}}/"),
        "console": ("console", f"http{secured}://{{}}/"),
    }
    return {
        field: form.format(address(host, listening.ports[name]))
        for field, (name, form) in forms.items()
        if name in listening.ports
    }
