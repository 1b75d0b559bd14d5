"""A browser drives an open BVM venue through oficializaciones, a suspension, a sale, a tender and the fund."""

import asyncio
import re
import ssl
from datetime import date
from types import SimpleNamespace
from urllib.request import urlopen

import psutil
import pytest
from playwright.sync_api import expect

from rueda.operate.hosting.console import fund_standing
from rueda.operate.hosting.processes import free_port, spawn, stop
from rueda_bus.connection import Connection
from rueda_console.sources.base import Pool
from rueda_console.sources.fund import Fund
from tests.support.browser import chromium_path, confirm, fits_a_phone, press, screens_on
from tests.support.live import RUEDA, live_venue, rueda, wait_for
from tests.support.scenario import instrument, write_venue
from tests.support.tls import self_signed

pytestmark = pytest.mark.kafka

# Venue time runs on while a test does, so a sale is given an hour.
SETTINGS = 'hours = { open = "10:00", close = "17:00" }\ntenders = { sale_min_seconds = 3600, sale_max_seconds = 3700 }'


@pytest.fixture(scope="module")
def screens(bootstrap, tmp_path_factory):
    chromium_path()
    listed = instrument("NOTA", "local", 100) + instrument("BONO", "local", 100)
    venue_file = write_venue(tmp_path_factory.mktemp("venue"), "bvm", listed, SETTINGS)
    with live_venue(venue_file, bootstrap, console=True) as live, screens_on(live) as screens:
        yield screens


def test_alone_it_needs_tls_beyond_loopback_and_reads_nothing_while_idle(screens, tmp_path):
    live, port = screens.live, free_port()
    alone = ["serve", "console", "--bootstrap", live.bootstrap, "--data", live.data, "--listen", f"console={port}"]
    assert "need TLS" in rueda(*alone, "--host", "0.0.0.0", code=2).stderr

    certificate, key = self_signed(tmp_path)
    console = spawn([*RUEDA, *map(str, alone), "--tls-cert", certificate, "--tls-key", key], log=tmp_path / "log")

    def front_page():
        try:
            return urlopen(f"https://127.0.0.1:{port}/", context=ssl.create_default_context(cafile=certificate))
        except OSError:
            return None

    try:
        with wait_for(front_page) as response:
            assert "default-src 'none'" in response.headers["Content-Security-Policy"]
        peers = {each.raddr.port for each in psutil.Process(console.pid).net_connections() if each.raddr}
        assert int(live.bootstrap.rpartition(":")[2]) not in peers
    finally:
        stop(console)
    assert console.returncode == 0


def test_an_oficializacion_is_announced_to_the_others(screens):
    terms = {"type": "new", "symbol": "NOTA", "quantity": 5000, "price": "100.10"}
    buy, sell = ({"id": side, "side": side, "account": side, **terms} for side in ("buy", "sell"))
    screens.send("M2", buy, sell)
    page = screens.of("M1", "trade", "NOTA")
    expect(page.locator(".news")).to_contain_text("NOTA T+1 5,000 at 100.10")
    expect(page.locator(".depth")).to_contain_text("Collar")
    screens.advance("2026-04-15T11:10:00")
    expect(page.locator(".news")).to_contain_text("Nothing announced today.")
    expect(page.locator(".tape")).to_contain_text("oficialización")


def test_a_suspension_leaves_a_notice_due(screens):
    desk = screens.of("S1", "supervision", "BONO")
    press(desk, "Suspend")
    confirm(desk, reason="doubtful prices")
    manager = screens.of("G1", "supervision")
    press(manager, "Consent")
    confirm(manager)
    screens.close("G1")
    expect(desk.locator(".board tr", has_text="BONO")).to_contain_text("Suspended")
    expect(desk.locator(".notices")).to_contain_text("doubtful prices")
    press(desk, "Mark as sent")
    confirm(desk)
    expect(desk.locator(".notices")).to_contain_text("No notice is owed.")


def test_a_best_offer_sale(screens):
    seller, buyer = screens.of("M2", "offerings"), screens.of("M1", "offerings")
    press(seller, "Register an offer")
    confirm(seller, symbol="NOTA", quantity="9,000", min_price="99.50", min_quantity="1,000", account="A")
    expect(seller.locator(".stakes")).to_contain_text("9,000")
    expect(buyer.locator(".listing")).to_contain_text("No best-offer sale has been published.")
    screens.close("M2")

    screens.advance("2026-04-15T12:30:01")
    press(buyer, "Bid")
    confirm(buyer, price="99.60", quantity="4,000", account="A")
    press(buyer, "Improve")
    confirm(buyer, price="99.80")
    expect(buyer.locator(".negotiation tbody tr")).to_have_text(["199.804,000"])
    screens.advance("2026-04-15T13:50:00")
    expect(buyer.locator(".listing tbody tr")).to_contain_text(["4,000Partly sold"])


def test_a_tender_from_the_command_that_the_page_shows(screens, tmp_path):
    def run(*arguments):
        screens.live.rueda("tender", *arguments, "--keys", tmp_path)

    terms = ("--by", "price", "--pricing", "uniform", "--deadline", "15:30")
    run("call", "ABR", "NOTA", 10_000, *terms, "--conditions", "<i>cash</i>", "--member", "M3")
    screens.advance("2026-04-15T15:00:00")
    page = screens.of("M1", "offerings")
    expect(page.locator(".terms")).to_contain_text("<i>cash</i>")
    shown = page.locator(".command code").inner_text()
    for quantity, price in (("8000", "99.5"), ("6000", "99")):
        run(*shown.replace("QUANTITY", quantity).replace("PRICE", price).split()[2:])

    screens.advance("2026-04-15T15:31:00")
    issuer = screens.of("M3", "offerings")
    expect(issuer.locator(".command code")).to_contain_text("rueda tender open")
    run(*issuer.locator(".command code").inner_text().split()[2:])
    press(issuer, "Award")
    confirm(issuer)
    screens.close("M3")
    expect(page.locator(".bids tbody tr")).to_contain_text(["8,00099.50", "6,00099.00"])
    expect(page.locator(".allotments tbody tr")).to_have_text(["M18,00099.00", "M12,00099.00"])
    expect(page.locator(".award .marker")).to_have_text("99.00Cut-off")
    assert fits_a_phone(page)


def test_an_operator_sees_its_own_part_of_the_fund(screens):
    desk = screens.of("S1", "fund")
    press(desk, "Record payment")
    confirm(desk, operator="M1", amount="25,000.00")
    rows = [{"date": "2025-12-30", "operator": "M1", "kind": "own", "currency": "USD", "balance": "1239000"}]
    screens.send(
        "S1",
        {"type": "fund_payment", "id": "other", "operator": "M4", "amount": "77777"},
        {"type": "margin_balances", "id": "margins", "rows": rows},
        {"type": "fund_rate", "id": "rate", "date": "2026-03-27", "rate": "40"},
        {"type": "recalculate", "id": "now"},
    )
    page = screens.of("M1", "fund")
    expect(page.locator(".working tbody tr").first).to_contain_text("1,239,000.001,230,000.003 %36,900.00")
    expect(page.locator(".working .sum")).to_contain_text("36,900.00")
    expect(page.locator(".deadlines tbody tr")).to_have_text([re.compile(r"Increase2026-04-2\d21,900.00")])
    expect(page.locator(".movements tbody tr")).to_contain_text(["+15,000.00", "+10,000.00"])
    expect(desk.locator(".positions")).to_contain_text("67,777.00")
    assert not re.search(r"M4|\b67777\b", str(screens.received["M1"]))
    assert fits_a_phone(page)


def test_a_day_that_does_not_replay_says_so_and_shows_a_member_no_more(screens):
    connection = Connection(screens.live.bootstrap)

    async def forge():
        async with connection.open(connection.producer()) as producer:
            await producer.send_and_wait("reports.M4", b'{"type":"report","account":"FORGED"}', partition=3)

    screens.aside(asyncio.run, forge())
    desk, page = screens.of("S1", "replay"), screens.of("M1", "replay")
    expect(desk.locator(".verdict")).to_contain_text(re.compile("Does not match.*reports.M4.*FORGED"))
    expect(page.locator(".verdict")).to_contain_text("Does not match")
    assert not re.search("M4|FORGED", str(screens.call("GET", "replay?date=2026-04-15", screens.token("M1"))))


def test_the_fund_keeps_the_positions_whose_events_are_too_old_to_be_read(screens):
    connection = Connection(screens.live.bootstrap)
    screens.send("S1", {"type": "fund_payment", "id": "old", "operator": "M3", "amount": "12000"})
    screens.send("S1", {"type": "advance_clock", "id": "next", "to": "2026-04-16T11:00:00-03:00"})
    screens.send("S1", {"type": "fund_rate", "id": "after", "date": "2026-04-15", "rate": "40"})

    async def statement(today):
        pool = Pool(SimpleNamespace(connection=connection, fund_standing=lambda: fund_standing(connection)))
        fund = await pool.when_ready(Fund, today)
        await pool.close()
        return fund.statement("M3")

    soon, late = (screens.aside(asyncio.run, statement(date(year, 4, 16))) for year in (2026, 2028))
    assert soon["entries"] and not late["entries"]
    assert (late["position"].trust, late["position"].contribution) == (10000, 2000)
