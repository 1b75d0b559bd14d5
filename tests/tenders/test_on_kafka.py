"""A sale and a tender run on a secured broker, through the command line and `Client` and in spite of a crash."""

import asyncio
import base64
import csv
from datetime import datetime
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from rueda import Client, InputError
from rueda.cli import build_app
from rueda.client.data import AUDITOR
from rueda_bus.connection import BusError
from rueda_bus.feeds import history, history_raw
from rueda_schemas import Trade
from rueda_schemas.tenders import TenderTerms
from tests.support.live import json_lines, live_venue, rueda, wait_for
from tests.support.scenario import instrument, write_venue

pytestmark = pytest.mark.kafka

TENDER, SALE = "M1.ABR", "20260415-1"
# Long periods, so that only `advance` moves the day on, however slow the machine is.
SETTINGS = "[tenders]\nsale_min_seconds = 900\nsale_max_seconds = 1200"
QUANTITY, LIMIT = 731_953, "1017.4219"


def raw(live, topic):
    async def read():
        return b"\n".join([value async for value in history_raw(live.running.data.connection(AUDITOR), topic)])

    return asyncio.run(read())


def printed(*arguments, **environment):
    """The command, run in this process to save its start-up."""
    result = CliRunner().invoke(build_app(), list(map(str, arguments)), env=environment, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, delimiter=";"))


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """Plays the day, and keeps what was seen on the way."""
    folder = tmp_path_factory.mktemp("placements")
    keys, seen = folder / "keys", SimpleNamespace(folder=folder)
    with live_venue(write_venue(folder, "byma", instrument("GGAL", "leader", 1000), SETTINGS), secure=True) as live:

        def typed(member, line):
            return printed(*line.split(), "--data", live.data, RUEDA_KEYS=str(keys), RUEDA_MEMBER=member)

        def acting(member, act):
            async def converse():
                async with Client.from_data(live.data, member, timeout=60, keys=keys) as client:
                    return await act(client)

            return asyncio.run(converse())

        def advance(clock, kind):
            live.advance(f"2026-04-15T{clock}")
            wait_for(lambda: f'"type":"{kind}"'.encode() in raw(live, "tender-events"))

        seen.live, seen.typed, seen.acting = live, typed, acting
        typed("M1", "tender call ABR GGAL 1000000 --by price --pricing multiple --deadline 14:00")
        typed("M1", "sale offer GGAL 500 990 --min-quantity 100")
        seen.public_in_registration = raw(live, "tender-events")

        advance("12:30:00", "sale_negotiation")
        typed("M2", f"tender bid {TENDER} {QUANTITY} {LIMIT} --bid first")

        async def m3(client):
            await client.tenders.bid(TENDER, 500_000, 990, account="C", bid="kept")
            await client.tenders.bid(TENDER, 500_000, 1000, account="C", bid="kept")
            await client.tenders.bid(TENDER, 900_000, 1100, account="C", bid="dropped")
            await client.tenders.withdraw(TENDER, "dropped")
            bid = await client.sales.bid(SALE, 991, 400, account="C")
            return await client.sales.improve(SALE, bid.order, price=995)

        assert acting("M3", m3).status == "amended"
        typed("M2", f"sale bid {SALE} 992 --quantity 300")
        with pytest.raises(InputError, match="its key was not sent"):
            typed("M1", f"tender open {TENDER}")
        seen.log_while_bidding = b"".join(raw(live, topic) for topic in ("tenders", "orders.M1", "orders.M2"))
        seen.files_while_bidding = [
            path.read_bytes()
            for path in live.data.rglob("*")
            if path.is_file() and path.suffix not in (".index", ".timeindex")
        ]

        for name in ("gateway", "tenders"):
            child = live.running.children[name]
            child.process.kill()
            child.process.wait()
        wait_for(lambda: live.running.watch() or all(child.is_ready() for child in live.running.children.values()))
        advance("14:00:00", "sealed_bids")
        seen.opened = typed("M1", f"tender open {TENDER}")
        seen.awarded = typed("M1", f"tender award {TENDER} --cutoff 1000")
        yield seen


def test_awards_reach_clearing_once_each_after_a_crash(day):
    trades = asyncio.run(history(day.live.running.data.connection("clearing"), "trades.tenders"))
    assert all(isinstance(trade, Trade) for trade in trades)
    assert [(t.seq, t.buyer.member, t.quantity, str(t.price)) for t in trades] == [
        (1, "M3", 400, "995"),
        (2, "M2", 100, "992"),
        (3, "M2", QUANTITY, LIMIT),
        (4, "M3", 1_000_000 - QUANTITY, "1000"),
    ]
    assert "LISTADO DE OFERTAS" in day.opened and "LISTADO DE ADJUDICACION" not in day.opened
    assert "LISTADO DE ADJUDICACION" in day.awarded


def test_nothing_was_public_in_registration_and_no_figure_or_key_was_stored_while_bidding(day):
    assert day.public_in_registration == b""
    opened = day.acting("M4", lambda client: client.tenders.read(TENDER))
    stored = [day.log_while_bidding, *day.files_while_bidding]
    assert sum(base64.b64encode(opened.sealed[0].sealed) in each for each in stored) >= 2
    keys = (base64.b64encode(key) for key in (opened.opened.issuer_secret, opened.opened.venue_secret))
    for secret in (b'"quantity":%d' % QUANTITY, LIMIT.encode(), *keys):
        assert not any(secret in each for each in stored)


@pytest.mark.parametrize("topic", ["tenders", "tender-keys", "trades.tenders", "orders.M1", "reports.M1"])
def test_a_member_cannot_read_what_is_private(day, topic):
    assert raw(day.live, topic)
    with pytest.raises(BusError):
        asyncio.run(history(day.live.running.data.connection("M2"), topic))


def test_keys_and_receipts_are_private_files(day):
    files = [day.live.data / "tenders.key", *(day.folder / "keys").glob("*/[!.]*")]
    assert len(files) == 6
    assert {path.stat().st_mode & 0o777 for path in files} == {0o600}


def test_each_bidder_verifies_the_award_and_its_own_bids(day):
    assert f"your bid first was counted: 731,953 at {LIMIT}; it won" in day.typed("M2", f"tender verify {TENDER}")
    findings = day.acting("M3", lambda client: client.tenders.verify(TENDER))
    assert findings[4:] == [
        (True, "your bid kept was counted: 500,000 at 1000; it won 268,047 at 1000"),
        (True, "your bid dropped was withdrawn"),
    ]


def test_a_late_joiner_sees_the_results_and_the_list_previews_the_same_award(day):
    assert f"{SALE}: 400 at 995, 100 at 992" in day.typed("M4", "sale list")
    assert [each["stage"] for each in json_lines(day.typed("M4", "tender list --json"))] == ["awarded"]
    table = day.folder / "bids.csv"
    day.typed("M4", f"tender show {TENDER} --csv {table}")
    preview = printed("tender", "allot", table, "--amount", 10**6, "--by", "price", "--pricing", "multiple", "--json")
    assert [each["allotted"] for each in json_lines(preview)] == [QUANTITY, 1_000_000 - QUANTITY]


def test_the_day_replays_and_is_in_the_reports(day):
    archive, out = day.folder / "day.rueda", day.folder / "reports"
    printed("export", "--data", day.live.data, "--date", "2026-04-15", "--out", archive)
    assert json_lines(rueda("replay", archive, "--json").stdout)[0]["trades"] == 4
    printed("report", archive, "--out", out)
    printed("report", "--data", day.live.data, "--date", "2026-04-15", "--out", out / "live")
    for folder in (out, out / "live"):
        assert [row["kind"] for row in rows_of(folder / "2026-04-15-trades.csv")] == [
            "sale",
            "sale",
            "tender",
            "tender",
        ]
        assert len(rows_of(folder / "2026-04-15-boletos.csv")) == 8
        [sale] = rows_of(folder / "2026-04-15-sales.csv")
        assert (sale["outcome"], sale["amount"], sale["average"]) == ("sold", "497200,00", "994,4")


def test_the_client_stops_a_bid_that_would_be_void_and_keeps_no_key_of_a_refused_call(day):
    with pytest.raises(InputError, match="would be void: its quantity is below the minimum"):
        day.acting("M4", lambda client: client.tenders.bid(TENDER, 0, 1000, account="D"))
    terms = TenderTerms(
        symbol="GGAL",
        quantity=1,
        by="price",
        pricing="uniform",
        deadline=datetime.fromisoformat("2026-04-15T09:00:00-03:00"),
    )
    assert day.acting("M4", lambda client: client.tenders.call("LATE", terms, account="D")).reason == "too_late"
    assert list((day.folder / "keys" / "M4").glob("*.key")) == []
