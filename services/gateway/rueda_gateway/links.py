"""The services that the gateway feeds besides the matcher."""

from rueda_gateway import guarantees_link, tender_link
from rueda_gateway.link import Link

LINKS: tuple[Link, ...] = (tender_link.LINK, guarantees_link.LINK)
