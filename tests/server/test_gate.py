"""The gate limits the connections of strangers and the requests that a user has in hand."""

import asyncio
import socket
import ssl
from contextlib import ExitStack

import pytest

from rueda_server.gate import Crowded, Gate, Quota


async def test_a_connection_that_never_shakes_hands_is_a_stranger_too():
    listener, tls = socket.create_server(("127.0.0.1", 0)), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    async with Gate(2, "").serving(listener, asyncio.Protocol, tls):
        lines = [await asyncio.open_connection(*listener.getsockname()) for _ in range(3)]
        assert await asyncio.wait_for(lines[0][0].read(), 5) == b""
        assert not lines[2][0].at_eof()
    for _, writer in lines:
        writer.close()


def test_requests_are_counted_while_they_are_in_hand():
    gate, quota = Gate(10, ""), Quota("M1", 1, "[limits] connections_per_user")
    with ExitStack() as in_hand:
        in_hand.enter_context(gate.request_in_hand(quota))
        in_hand.enter_context(gate.request_in_hand(quota._replace(holder="M2")))
        with pytest.raises(Crowded, match="M1 is at its limit of 1 requests at once"):
            in_hand.enter_context(gate.request_in_hand(quota))
    with gate.request_in_hand(quota):
        pass
