"""Venues to try things on: the test market, the simulator, robot members and recordings."""
