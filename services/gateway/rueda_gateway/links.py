"""The services that the gateway feeds besides the matcher."""

from rueda_gateway.link import Link

LINKS: tuple[Link, ...] = ()
