"""Rueda, a securities exchange for the River Plate markets. What this module exports is its public Python API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rueda.client import Client, NoAnswer
    from rueda.sandbox.simulation.simulator import Simulator
    from rueda_base.errors import InputError
    from rueda_bus.connection import BusError
    from rueda_market.venue import load_venue

__all__ = ["BusError", "Client", "InputError", "NoAnswer", "Simulator", "load_venue"]

# Imported on first use, so that a command that needs no broker does not wait for Kafka's client to load.
_HOMES = {
    "BusError": "rueda_bus.connection",
    "Client": "rueda.client",
    "InputError": "rueda_base.errors",
    "NoAnswer": "rueda.client",
    "Simulator": "rueda.sandbox.simulation.simulator",
    "load_venue": "rueda_market.venue",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rueda' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
