"""Telling this machine's own addresses from those that other machines can reach."""

import ipaddress


def is_loopback(host: str) -> bool:
    """Say whether a host is `localhost` or a loopback address. No name is looked up."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
