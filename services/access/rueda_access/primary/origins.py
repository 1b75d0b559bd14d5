"""Which web pages may call the API from a browser (CORS)."""

from collections.abc import Sequence
from urllib.parse import urlsplit

from aiohttp import web

from rueda_base.hosts import is_loopback

LOOPBACK = "loopback"
_HEADERS = {
    "Access-Control-Allow-Methods": "GET, POST",
    "Access-Control-Allow-Headers": "X-Username, X-Password, X-Auth-Token, Authorization, Content-Type",
    "Access-Control-Expose-Headers": "X-Auth-Token, Retry-After",
    "Access-Control-Max-Age": "600",
}


def is_allowed(origin: str, allowed: Sequence[str]) -> bool:
    """Say whether a page's origin is among those allowed, where `loopback` stands for any on its own machine."""
    if origin.lower() in (listed.lower().rstrip("/") for listed in allowed):
        return True
    try:
        parts = urlsplit(origin)
    except ValueError:
        return False
    return LOOPBACK in allowed and parts.scheme in ("http", "https") and is_loopback(parts.hostname or "?")


async def add_headers(request: web.Request, response: web.StreamResponse, allowed: Sequence[str]) -> None:
    """Add the headers that let a browser read the response, if the request's origin is allowed."""
    response.headers["Vary"] = "Origin"
    origin = request.headers.get("Origin")
    if origin and is_allowed(origin, allowed):
        response.headers.update({"Access-Control-Allow-Origin": origin, **_HEADERS})
