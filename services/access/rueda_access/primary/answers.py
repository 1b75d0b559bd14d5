"""Writing answers in Primary's form. A long one is sent in pieces, so that it holds neither the loop nor memory."""

import asyncio
from collections.abc import Iterator
from typing import Any

from aiohttp import web
from msgspec import json

from rueda_server.pace import Pace

_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff", "Content-Type": "application/json"}
_PIECE_BYTES = 256 * 1024
# A client that takes no piece for this long is dropped.
_WRITE_SECONDS = 30

encode = json.Encoder(decimal_format="number").encode


def error_body(text: str) -> dict[str, Any]:
    """Return an error in Primary's form. Some clients read `description`, and others `message`."""
    return {"status": "ERROR", "description": text, "message": text}


def answer(body: dict[str, Any], status: int = 200, headers: dict[str, str] | None = None) -> web.Response:
    """Return a short JSON answer."""
    return web.Response(body=encode(body), status=status, headers=_HEADERS | (headers or {}))


async def long_answer(request: web.Request, body: dict[str, Any], pace: Pace, keep_alive: bool) -> web.StreamResponse:
    """Send a JSON answer in pieces, pausing as `pace` says. A value that is an iterator is written as a list.

    An answer that fits in one piece is sent with its length, and a longer one is chunked.
    """
    response = web.StreamResponse(headers=_HEADERS)
    piece = bytearray()
    if not keep_alive:
        response.force_close()
    try:
        for part in _parts(body):
            piece += part
            if len(piece) >= _PIECE_BYTES:
                await _write(request, response, bytes(piece))
                piece.clear()
            await pace.pause()
        if not response.prepared:
            response.content_length = len(piece)
        await _write(request, response, bytes(piece))
    except (TimeoutError, ConnectionError):
        if request.transport is not None:
            request.transport.abort()
    return response


async def _write(request: web.Request, response: web.StreamResponse, piece: bytes) -> None:
    async with asyncio.timeout(_WRITE_SECONDS):
        await response.prepare(request)
        await response.write(piece)


def _parts(body: dict[str, Any]) -> Iterator[bytes]:
    """Yield the JSON of `body` in parts: first its plain values together, and then each item of its iterators."""
    lists = {name: value for name, value in body.items() if isinstance(value, Iterator)}
    yield encode({name: value for name, value in body.items() if name not in lists}).removesuffix(b"}")
    for name, items in lists.items():
        yield b",%s:[" % encode(name)
        for place, item in enumerate(items):
            yield b"," + encode(item) if place else encode(item)
        yield b"]"
    yield b"}"
