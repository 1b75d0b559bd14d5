"""The simulator, under the path that the manual of earlier releases gave. New programs import it from `rueda`."""

from rueda.sandbox.simulation.simulator import Simulator

__all__ = ["Simulator"]
