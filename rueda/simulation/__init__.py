"""The path under which the manual of earlier releases named the simulator."""
