"""The page's requests. They are the page's own, and no promised interface: programs use Kafka, FIX or REST."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import nullcontext
from datetime import date
from typing import Annotated, Any, Literal, TypeVar

from aiohttp import web
from aiokafka.errors import KafkaError
from msgspec import Meta, MsgspecError, Struct, convert, json, to_builtins

from rueda_base.errors import InputError
from rueda_bus.connection import BusError
from rueda_bus.sending import CommandNames
from rueda_console.context import ConsoleContext, User
from rueda_console.day_index import DayIndex
from rueda_console.replays import Busy, Replay
from rueda_console.sources.account import Account
from rueda_console.sources.base import Unavailable
from rueda_console.sources.oversight import Supervision, find_trades
from rueda_console.viewer import Word
from rueda_schemas.base import Id
from rueda_server.gate import Crowded
from rueda_server.logins import LoginRefused, TooManyFailures

Shape = TypeVar("Shape")
Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

CONTEXT = web.AppKey("context", ConsoleContext)
routes = web.RouteTableDef()

_WAIT_SECONDS = 60


class ApiError(Exception):
    """A refusal of a request. `code` is a key of the page's own words."""

    def __init__(self, status: int, code: str, **details: Any) -> None:
        self.status = status
        self.content = {"error": code, **details}


class _Credentials(Struct):
    user: str
    password: str


class _Identified(CommandNames, kw_only=True):
    """What the console checks of a command: that its answer can be recognised. The gateway checks the rest."""

    id: Id


class _Day(Struct):
    date: date


class _Search(_Day):
    word: Annotated[str, Meta(min_length=1, max_length=200)]


class _File(_Day):
    name: Literal["boletos", "obligations"]
    locale: Literal["es", "en"]


class _Symbol(Struct):
    symbol: Word


class _Book(_Day):
    symbol: Word
    term: Annotated[int, Meta(ge=0, le=120)]
    ms: Annotated[int, Meta(ge=0, le=86_400_000)] = 0


def reply(content: object, status: int = 200) -> web.Response:
    """Return a JSON response."""
    return web.Response(body=json.encode(content), status=status, content_type="application/json")


@web.middleware
async def refusals(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Turn a refusal, or a failure to reach the venue, into the error that the page understands."""
    try:
        return await handler(request)
    except ApiError as refused:
        return reply(refused.content, refused.status)
    except (Unavailable, BusError, KafkaError, TimeoutError):
        return reply({"error": "unavailable"}, 503)


@web.middleware
async def within_limits(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Hold each user to its share of connections and requests.

    A user with no connection to spare is still answered, and then its connection is closed. Commands are never refused
    here, since they may be cancels.
    """
    context = request.app[CONTEXT]
    name = context.host.logins.user_of(_token(request))
    if name is None:
        return await handler(request)
    quota = context.quota_of(name)
    keep_alive = True
    try:
        context.gate.admit(request.transport, quota)
    except Crowded:
        keep_alive = False
    try:
        with nullcontext() if request.path == "/api/commands" else context.gate.request_in_hand(quota):
            response = await handler(request)
    except Crowded as why:
        raise ApiError(429, "over_limit", text=str(why)) from None
    if not keep_alive:
        response.force_close()
    return response


@routes.get("/api/venue")
async def venue(request: web.Request) -> web.Response:
    """Give what the page needs before anyone has signed in."""
    settings = request.app[CONTEXT].host.settings
    return reply({"title": settings.title, "language": settings.language})


@routes.post("/api/session")
async def sign_in(request: web.Request) -> web.Response:
    """Exchange a user's password for a token."""
    context = request.app[CONTEXT]
    given = await _body(request, _Credentials)
    try:
        await context.host.logins.check(given.user, given.password, request.remote or "")
    except TooManyFailures as error:
        raise ApiError(429, "too_many_failures", seconds=error.seconds) from None
    except LoginRefused:
        raise ApiError(401, "wrong_password") from None
    async with asyncio.timeout(_WAIT_SECONDS):
        if await context.user_named(given.user) is None:
            raise ApiError(403, "no_role")
    return reply({"token": context.host.logins.issue_token(given.user, context.host.settings.session_hours * 3600)})


@routes.delete("/api/session")
async def sign_out(request: web.Request) -> web.Response:
    request.app[CONTEXT].sign_out(_token(request))
    return reply({})


@routes.post("/api/commands")
async def command(request: web.Request) -> web.Response:
    """Send the body as the user's command, and give its answer."""
    user = await _user(request)
    await _body(request, _Identified)
    try:
        return reply(await request.app[CONTEXT].send(user, await request.read()))
    except (TimeoutError, KafkaError):
        raise ApiError(504, "no_answer") from None


@routes.get("/api/trades")
async def trades(request: web.Request) -> web.Response:
    """Search the trades with their parties, for a supervisor or the general manager."""
    await _require_oversight(request)
    search = _query(request, _Search)
    async with asyncio.timeout(_WAIT_SECONDS):
        return reply(await find_trades(request.app[CONTEXT].host, search.date, search.word))


@routes.get("/api/file")
async def own_file(request: web.Request) -> web.Response:
    """Give the user's own boletos or obligations of a day, as CSV."""
    user = await _user(request)
    asked = _query(request, _File)
    try:
        async with asyncio.timeout(_WAIT_SECONDS):
            text = await request.app[CONTEXT].host.member_file(user.name, asked.date, asked.name, asked.locale)
            return reply({"text": text})
    except (InputError, OverflowError):
        raise ApiError(404, "no_such_day") from None


@routes.get("/api/resting")
async def resting_orders(request: web.Request) -> web.Response:
    """Give every member's live orders in a symbol, for a supervisor or the general manager."""
    context = request.app[CONTEXT]
    await _require_oversight(request)
    symbol = _query(request, _Symbol).symbol
    async with asyncio.timeout(_WAIT_SECONDS):
        today = await context.today()
        members = (await context.pool.when_ready(Supervision)).members()
        accounts = await asyncio.gather(*(context.pool.when_ready(Account, today, name) for name in members))
    orders = {name: account.panel(symbol)["orders"] for name, account in zip(members, accounts, strict=True)}
    return reply([{"member": name, **to_builtins(order)} for name in members for order in orders[name]])


@routes.get("/api/replay/days")
async def replay_days(request: web.Request) -> web.Response:
    """Give the first and the latest day that can be replayed."""
    await _user(request)
    return reply(await request.app[CONTEXT].host.days())


@routes.post("/api/replay")
async def open_replay(request: web.Request) -> web.Response:
    """Start to prepare a day's replay, and give its progress."""
    user = await _user(request)
    day = _query(request, _Day).date
    span = await request.app[CONTEXT].host.days()
    if span is None or not span[0] <= day <= span[1]:
        raise ApiError(404, "no_such_day")
    try:
        return reply(_progress(user, request.app[CONTEXT].replays.open(day)))
    except Busy:
        raise ApiError(429, "busy") from None


@routes.get("/api/replay")
async def replay_progress(request: web.Request) -> web.Response:
    user = await _user(request)
    return reply(_progress(user, _opened(request, _query(request, _Day).date)))


@routes.get("/api/replay/book")
async def replay_book(request: web.Request) -> web.Response:
    """Give a book of a replayed day as it was at an instant."""
    user = await _user(request)
    asked = _query(request, _Book)
    return reply(_index(request, asked.date).book_at(asked.symbol, asked.term, asked.ms, user.sees_counterparties))


@routes.get("/api/replay/candles")
async def replay_candles(request: web.Request) -> web.Response:
    await _user(request)
    asked = _query(request, _Book)
    return reply(_index(request, asked.date).candles(asked.symbol, asked.term))


def _progress(user: User, replay: Replay) -> dict[str, Any]:
    """Return the state of a replay, without what the user may not see.

    A difference or a failure quotes the log, and a running day's count and digest would betray its unseen orders.
    """
    if replay.is_preparing:
        return {"state": "preparing"}
    if replay.failure is not None or replay.index is None:
        return {"state": "failed", "text": replay.failure if user.sees_counterparties else None}
    about = replay.index.about
    progress = {"state": "ready", "verified": about.digest is not None, **to_builtins(about)}
    if not user.sees_counterparties:
        progress["difference"] = None
        if not about.finished:
            progress["events"] = progress["digest"] = None
    return progress


def _opened(request: web.Request, day: date) -> Replay:
    replay = request.app[CONTEXT].replays.get(day)
    if replay is None:
        raise ApiError(409, "not_open")
    return replay


def _index(request: web.Request, day: date) -> DayIndex:
    index = _opened(request, day).index
    if index is None:
        raise ApiError(409, "not_open")
    return index


def _token(request: web.Request) -> str:
    # No cookie is used, so no other site, and no other port of this host, can act for the user.
    return request.headers.get("Authorization", "").removeprefix("Bearer ")


async def _user(request: web.Request) -> User:
    """Return the user who makes a request, or refuse it if nobody is signed in."""
    async with asyncio.timeout(_WAIT_SECONDS):
        user = await request.app[CONTEXT].user_of(_token(request))
    if user is None:
        raise ApiError(401, "signed_out")
    return user


async def _require_oversight(request: web.Request) -> None:
    """Refuse a request unless its user may see who is behind orders and trades."""
    if not (await _user(request)).sees_counterparties:
        raise ApiError(403, "forbidden")


async def _body(request: web.Request, shape: type[Shape]) -> Shape:
    """Read a request's JSON body in a given shape, or refuse it."""
    # Another site's form cannot send this type, and so cannot use up a user's attempts to sign in.
    if request.content_type != "application/json":
        raise ApiError(415, "malformed", text="send application/json")
    try:
        return json.decode(await request.read(), type=shape)
    except (MsgspecError, ValueError, RecursionError) as error:
        raise ApiError(400, "malformed", text=str(error)) from None


def _query(request: web.Request, shape: type[Shape]) -> Shape:
    """Read a request's query string in a given shape, or refuse it."""
    try:
        return convert(dict(request.query), shape, strict=False)
    except (MsgspecError, ValueError) as error:
        raise ApiError(400, "malformed", text=str(error)) from None
