"""A browser trades on a secured BYMA venue. The tests share one day, each with a security of its own."""

import asyncio
import json
import re
import time
from itertools import count, product

import pytest
from playwright.sync_api import expect

from rueda_server.signed_out import SignedOut
from tests.support.browser import chromium_path, confirm, cut_texts, fits_a_phone, press, resize, screens_on
from tests.support.live import live_venue, wait_for
from tests.support.scenario import instrument, write_venue

pytestmark = pytest.mark.kafka

MARKUP = '<img src=x onerror="window.broken=1"><b>bold</b>'
SYMBOLS = ("GGAL", "PAMP", "YPFD", "BMA", "TXAR", "ALUA", "CEPU")
LONG_OPTION = 'underlying = "GGAL"\nright = "call"\nstrike = 5000\nexpires = 2026-04-17'
SCREEN_WIDTHS = (390, 768, 1280, 1366, 1440, 1600, 1920)
ids = count()


@pytest.fixture(scope="module")
def screens(tmp_path_factory):
    chromium_path()
    listed = "".join(instrument(symbol, "leader", 2000) for symbol in SYMBOLS)
    listed += instrument("PESOS", "caucion", 30)
    listed += instrument("EVIL", "leader", 2000, f"name = '{MARKUP}'")
    listed += instrument("GFGC5000AB", "option", "1520.5", LONG_OPTION)
    listed += instrument("GFGC50000.AB", "option", "52.5", LONG_OPTION)
    listed += instrument("AL30", "bond", 80000)
    venue_file = write_venue(tmp_path_factory.mktemp("venue"), "byma", listed, f"[console]\ntitle = '{MARKUP}'")
    with live_venue(venue_file, secure=True, console=True, statistics=True) as live, screens_on(live) as screens:
        yield screens


def order(symbol, side, quantity, price, **more):
    terms = {"symbol": symbol, "side": side, "quantity": quantity, "price": price}
    return {"type": "new", "id": f"o{next(ids)}", "account": "A", **terms, **more}


def trade(screens, symbol, quantity, price):
    screens.send("M2", order(symbol, "sell", quantity, price, account="M2-SECRET"))
    screens.send("M1", order(symbol, "buy", quantity, price))


def enter(page, key, quantity, price):
    """By the keyboard alone, but for the account."""
    page.locator(".ticket [name=account]").fill("A")
    page.keyboard.press("Escape")
    page.keyboard.press(key)
    page.keyboard.type(quantity)
    page.keyboard.press("Tab")
    page.keyboard.type(price)
    page.keyboard.press("Enter")


def test_signing_in_and_out_in_spanish(screens):
    page = screens.blank("es-AR")
    screens.sign_in(page, "M4", "a guess")
    expect(page.get_by_role("alert")).to_have_text("Usuario o contraseña incorrectos.")
    screens.sign_in(page, "M4")
    expect(page.locator(".heading")).to_contain_text("Negociación Regular")
    expect(page.locator(".heading")).to_contain_text("2.000,00")
    expect(page.locator(".heading .countdown")).to_have_text(re.compile(r"5:5\d:\d\d"))
    expect(page.locator(".tape")).to_contain_text("Aún no hay operaciones.")
    press(page, "EN")
    expect(page.locator(".heading")).to_contain_text("2,000.00")
    page.locator(".board tbody tr").first.click()
    page.keyboard.press("ArrowDown")
    expect(page.locator(".heading h2")).to_have_text("PAMP")

    token = page.evaluate("sessionStorage.token")
    assert screens.call("GET", "replay/days", token) == (200, ["2026-04-15", "2026-04-15"])
    press(page, "Sign out")
    expect(page.locator("[name=password]")).to_be_visible()
    assert screens.call("GET", "replay/days", token)[0] == 401
    page.context.close()
    assert token in SignedOut(screens.live.data / "signed-out.json"), "a restarted console would honour it"


def test_the_board_shows_whole_symbols_and_countdowns_on_any_screen(screens):
    page = screens.of("S1", "market")
    for view, language in product(("market", "supervision"), ("ES", "EN")):
        page.locator(f"nav [href='#{view}']").click()
        press(page, language)
        for width in SCREEN_WIDTHS:
            resize(page, width)
            expect(page.locator(".board td.name strong")).to_have_count(12)
            if width >= 768:
                expect(page.locator(".board td.left").first).to_have_text(re.compile(r"\d:\d\d:\d\d"))
            assert cut_texts(page, ".board td, .board th, .heading .countdown") == [], (view, language, width)
    resize(page, 1440)

    page = screens.of("M1", "trade")
    expect(page.locator(".board td.name strong")).to_have_count(12)
    for width in SCREEN_WIDTHS:
        resize(page, width)
        assert cut_texts(page, ".board td, .board th, .heading .countdown") == [], width
    resize(page, 1440)


def test_a_member_trades_amends_and_cancels(screens):
    page = screens.of("M1", "trade", "GGAL")
    ticket, own = page.locator(".ticket"), page.locator(".own")
    expect(own).to_contain_text("You have no open orders.")
    enter(page, "b", "100", "2,000.5")
    expect(ticket).to_contain_text("Off the tick: use 2,000.00 or 2,001.00.")
    enter(page, "b", "100", "2101")
    expect(ticket.locator(".hint")).to_have_text("Above the band: buy at 2,100.00 at most.")
    expect(ticket.get_by_role("alert")).to_contain_text("The price is outside the permitted band")
    enter(page, "b", "100", "2")
    expect(ticket.get_by_role("alert")).to_contain_text("far from the reference price")
    enter(page, "b", "1,000", "1999")
    expect(page.locator(".depth tbody tr").first).to_have_text("1,0001,999.00")

    screens.send("M2", order("GGAL", "sell", 300, 1999, account="M2-SECRET"))
    expect(own.locator("tbody tr")).to_contain_text(["1,999.001,000300700"])
    expect(page.locator(".board tbody tr").first).to_contain_text("1,999.00−0.05 %")
    press(own, "Amend")
    confirm(page, quantity="500", price="1998")
    expect(page.locator(".depth tbody tr").first).to_have_text("2001,998.00")
    press(own, "Cancel")
    expect(own).to_contain_text("You have no open orders.")
    press(own, "Fills (1)")
    expect(own.locator("tbody tr")).to_contain_text(["599,700.00 ARS"])
    assert fits_a_phone(page)


def test_a_halt_and_the_auction_that_ends_it(screens):
    desk, page = screens.of("S1", "supervision", "PAMP"), screens.of("M1", "trade", "PAMP")
    press(desk, "Halt")
    confirm(desk, reason="news is due")
    expect(page.locator(".heading .badge")).to_have_text("Halt")
    enter(page, "s", "10", "2000")
    expect(page.locator(".ticket").get_by_role("alert")).to_contain_text("Trading is halted: only cancels are accepted")

    press(desk, "Resume")
    confirm(desk)
    expect(page.locator(".heading .badge")).to_have_text("Re-Opening Auction Call")
    screens.send("M2", order("PAMP", "buy", 70, 2010), order("PAMP", "sell", 50, 1990, account="M2-SECRET"))
    expect(page.locator(".call .facts")).to_have_text("Indicative2,010.00Volume50Imbalance20 buy")
    expect(page.locator(".call .curve")).to_have_count(2)
    press(desk, "End auction")
    confirm(desk)
    expect(page.locator(".tape tbody tr")).to_contain_text(["2,010.0050auction"])
    expect(desk.locator(".health li").filter(has_text="matcher")).to_contain_text("Active")
    assert fits_a_phone(desk)


def test_an_annulment_takes_a_second_person_and_corrects_the_candles(screens):
    trade(screens, "YPFD", 10, 2000)
    trade(screens, "YPFD", 20, 2040)
    page = screens.of("M1", "trade", "YPFD")
    expect(page.locator(".candles svg")).to_contain_text("H2,040.00")
    page.locator(".own").get_by_role("button", name="Fills").click()
    press(page.locator(".own tr", has_text="2,040.00"), "Request annulment")
    confirm(page, reason="a slip")
    expect(page.locator(".own")).to_contain_text("Annulment requested")

    desk = screens.of("S1", "supervision")
    expect(desk.locator(".pending")).to_contain_text("Request annulment 20260415-YPFD-1-2")
    desk.locator(".blotter input").fill("20260415-YPFD-1-2")
    desk.keyboard.press("Enter")
    expect(desk.locator(".blotter tbody tr")).to_have_text([re.compile("M1 AM2 M2-SECRET")])
    press(desk.locator(".blotter"), "Annul")
    confirm(desk, ground="breach", reason="against the rules")
    expect(desk.locator(".pending li")).to_have_count(2)
    expect(desk.get_by_role("button", name="Consent")).to_have_count(0)
    assert [each for each in screens.aside(screens.live.events, "trades") if not hasattr(each, "price")] == []

    manager = screens.of("G1", "supervision")
    press(manager.locator(".pending"), "Consent")
    confirm(manager)
    screens.close("G1")
    expect(desk.locator(".pending")).to_contain_text("Nothing waits")
    expect(desk.locator(".blotter tbody tr")).to_contain_text(["Annulled"])
    expect(page.locator(".own tr.void")).to_contain_text("2,040.00")
    expect(page.locator(".candles svg")).to_contain_text("H2,000.00")
    desk.locator(".blotter input").fill("")


def test_the_account_is_chosen_and_a_member_downloads_its_own_notes(screens):
    trade(screens, "CEPU", 13, 2000)
    page = screens.blank()
    screens.sign_in(page, "M1")
    page.locator("nav [href='#trade']").click()
    expect(page.locator("#accounts option").first).to_be_attached()
    expect(page.locator(".ticket [name=account]")).to_have_value("")
    page.locator(".ticket [name=account]").fill("C-77")
    expect(page.locator(".ticket .send")).to_contain_text("· C-77")
    page.locator(".own").get_by_role("button", name=re.compile("Fills")).click()
    press(page, "Files")
    with page.expect_download() as download:
        press(page.locator("dialog"), "Contract notes")
    notes = download.value.path().read_text(encoding="utf-8-sig")
    assert ",M1,A," in notes and "CEPU,1,2000,13," in notes and "M2" not in notes
    page.keyboard.press("Escape")
    page.locator("nav [href='#market']").click()
    page.set_viewport_size({"width": 390, "height": 800})
    expect(page.locator(".board").get_by_text("Offer", exact=True)).to_be_visible()
    assert fits_a_phone(page)
    expect(page.locator(".board").get_by_text("Size", exact=True).first).to_be_visible()
    page.context.close()


def test_a_supervisor_sees_whose_orders_rest_and_announces_a_split(screens):
    screens.send("M3", order("CEPU", "buy", 41, 1950, account="RESTS"))
    screens.send("S1", {"type": "set_member", "id": "limit", "admit": {"name": "M4"}})
    page = screens.of("S1", "supervision", "CEPU")
    expect(page.locator("main")).to_contain_text("Admit or limit member M4")
    press(page, "Resting orders")
    expect(page.locator("dialog")).to_contain_text(re.compile("M3RESTS.*1,950.0041"))
    press(page.locator("dialog"), "Close")
    assert screens.call("GET", "resting?symbol=CEPU", screens.token("M1"))[0] == 403
    press(page, "Corporate action")
    confirm(page, ex_date="2026-05-05", ratio="10")
    expect(page.locator("main")).to_contain_text("Corporate action CEPU")


def test_a_member_sees_its_balances(screens):
    screens.send("M3", {"type": "set_balance", "id": "fund", "account": "<b>7</b>", "cash": {"ARS": "1500.5"}})
    page = screens.of("M3", "trade", "BMA")
    page.get_by_text("Balances", exact=True).click()
    expect(page.locator(".own tbody tr")).to_have_text(["<b>7</b>ARS1,500.50settled"])


@pytest.mark.parametrize(
    ("symbol", "amount"),
    [("BMA", "10,500.00"), ("AL30", "105.00"), ("GFGC5000AB", "1,050,000.00"), ("PESOS", "200.00")],
)
def test_the_ticket_shows_the_amount_that_the_product_gives(screens, symbol, amount):
    page = screens.of("M3", "trade", symbol)
    page.locator(".ticket [name=quantity]").fill("200")
    page.locator(".ticket [name=price]").fill("52.5")
    expect(page.locator(".ticket .total")).to_have_text(f"Amount{amount} ARS")


def test_a_member_lends_for_a_week_and_shows_part_of_it(screens):
    page = screens.of("M3", "trade", "PESOS")
    expect(page.locator(".ticket")).to_contain_text("PESOS 1D")
    page.locator(".ticket [name=days]").fill("7")
    page.locator(".ticket [name=shown]").fill("100")
    enter(page, "s", "5000", "30.5")
    page.locator(".own").get_by_role("button", name="Open").click()
    expect(page.locator(".own tbody tr").first).to_contain_text("PESOS 7D")
    page.locator(".heading").get_by_text("7D").click()
    expect(page.locator(".depth tbody tr").first).to_have_text("30.50100")

    # In Spanish this would be read as 1.
    page.locator(".ticket [name=shown]").fill("1,000")
    press(page, "ES")
    expect(page.locator(".ticket")).to_contain_text("Cantidad visible")
    press(page, "EN")
    expect(page.locator(".ticket [name=shown]")).to_have_value("")


def test_scrubbing_a_replay(screens):
    screens.advance("2026-04-15T12:00:00")
    trade(screens, "BMA", 11, 2001)
    screens.send("M2", order("BMA", "sell", 77, 2050, account="M2-SECRET"))
    screens.advance("2026-04-15T13:00:00")
    trade(screens, "BMA", 22, 2002)
    screens.send("M2", {"type": "cancel_all", "id": "all", "symbol": "BMA"})
    screens.advance("2026-04-15T14:00:00")

    page = screens.of("S1", "replay")
    expect(page.locator(".verdict")).to_contain_text(re.compile(r"Verified so farAll \d+ events"))
    page.locator("[name=book]").select_option("BMA 1")
    expect(page.locator(".tape tbody tr")).to_have_text([re.compile("2,002.0022M1M2"), re.compile("2,001.0011M1M2")])
    expect(page.locator(".depth")).to_contain_text("no orders")

    # It runs from 10:24 to 14:00, so three fifths of the way is about 12:33.
    track = page.get_by_role("slider").bounding_box()
    page.mouse.move(track["x"] + track["width"] - 4, track["y"] + track["height"] / 2)
    page.mouse.down()
    page.mouse.move(track["x"] + track["width"] * 0.6, track["y"] + track["height"] / 2, steps=15)
    page.mouse.up()
    expect(page.locator("output")).to_contain_text("12:3")
    expect(page.locator(".tape tbody tr")).to_have_text([re.compile("2,001.0011")])
    expect(page.locator(".depth tbody tr").first).to_have_text("2,050.0077")
    page.keyboard.press("Home")
    expect(page.locator(".heading .badge")).to_have_text("Closed")
    assert fits_a_phone(page)
    page.locator("[name=book]").select_option("PESOS 1")
    expect(page.locator(".heading .quote")).to_contain_text("PESOS1D")


def test_a_member_reaches_neither_anothers_data_nor_a_supervisors_action(screens):
    [secret] = screens.send("M2", order("TXAR", "buy", 5, 1990, id="M2-HIDDEN", account="M2-SECRET"))
    trade(screens, "TXAR", 5, 2000)
    screens.send("S1", {"type": "send_message", "id": "private", "to": "M2", "text": "M2-SECRET words"})
    page = screens.of("M1", "trade", "TXAR")
    expect(page.locator(".depth")).to_contain_text("1,990.00")
    page.evaluate("location.hash = 'supervision'")
    expect(page.locator("nav [aria-current]")).to_have_text("Market")
    assert fits_a_phone(page)

    # A page of its own making asks for what the real one does not offer.
    heard = page.evaluate(
        """async () => {
          const socket = new WebSocket(`ws://${location.host}/api/live`), heard = [];
          await new Promise((open) => (socket.onopen = open));
          socket.send(sessionStorage.token);
          for (const view of ["supervision", "fund", "trade"]) {
            socket.send(JSON.stringify({ view, operator: "M2" }));
            let beats = 0;
            await new Promise((done) => (socket.onmessage = ({ data }) => {
              heard.push(data);
              if (JSON.parse(data).clock && ++beats === 2) done();
            }));
          }
          socket.close();
          return heard;
        }"""
    )
    panels = {panel for frame in heard for panel in json.loads(frame)}
    assert "account" in panels
    assert not panels & {"supervision", "counterparties", "health", "fund"}

    member, supervisor = screens.token("M1"), screens.token("S1")
    for command in ({"type": "halt"}, {"type": "cancel_all", "of_member": "M2"}):
        answer = screens.call("POST", "commands", member, {"id": f"x{next(ids)}", "symbol": "TXAR", **command})[1]
        assert answer["reason"] == "not_authorised"
    cancel = {"type": "cancel", "id": "steal", "symbol": "TXAR", "order": secret.order}
    assert screens.call("POST", "commands", member, cancel)[1]["reason"] == "unknown_order"
    assert screens.call("POST", "commands", member.replace("M1", "S1"), cancel)[0] == 401

    search, past = "trades?date=2026-04-15&word=TXAR", "replay/book?date=2026-04-15&symbol=TXAR&term=1&ms=86400000"
    assert screens.call("GET", search, member)[0] == screens.call("GET", search, screens.token("B1"))[0] == 403
    assert "M2-SECRET" in str(screens.call("GET", search, supervisor))
    screens.call("POST", "replay?date=2026-04-15", member)
    wait_for(lambda: screens.call("GET", "replay?date=2026-04-15", member)[1]["state"] == "ready")
    replayed = [screens.call("GET", path, member)[1] for path in (past, "replay?date=2026-04-15")]
    assert (len(replayed[0]["trades"]), replayed[1]["verified"], replayed[1]["digest"]) == (1, True, None)
    assert "M2" in str(screens.call("GET", past, supervisor))
    assert "M2" not in str([replayed, heard, screens.received["M1"]])


def test_markup_stays_text(screens):
    desk = screens.of("S1", "supervision")
    press(desk, "Send message")
    confirm(desk, to="M1", text=MARKUP)
    screens.send("M1", order("EVIL", "buy", 1, 2000, id=MARKUP, account=MARKUP))
    screens.send("M2", order("EVIL", "sell", 1, 2000))
    page = screens.of("M1", "trade", "EVIL")
    page.locator(".own").get_by_role("button", name="Fills").click()
    for where in ("h1", ".heading", ".news", ".own"):
        expect(page.locator(where)).to_contain_text(MARKUP)
    for where in (".log", ".blotter"):
        expect(desk.locator(where)).to_contain_text(MARKUP)
    for each in (page, desk):
        assert (each.locator("b, img[src=x]").count(), each.evaluate("window.broken")) == (0, None)
    screens.close("S1")


@pytest.mark.parametrize(
    ("method", "path", "body", "status"),
    [
        ("POST", "commands", b"{", 400),
        ("POST", "commands", b'{"type": "new"}', 400),
        ("POST", "commands", b'{"id": "\xff"}', 400),
        ("POST", "commands", b"[" * 16_000, 400),
        ("POST", "commands", b" " * 20_000, 413),
        ("POST", "session", b'{"user": 1}', 400),
        ("POST", "replay?date=1999-01-01", None, 404),
        ("GET", "replay/book?date=2026-04-15&symbol=A&term=99999999999999999999", None, 400),
        ("GET", "../server.py", None, 404),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_requests_are_refused(screens, method, path, body, status):
    assert screens.call(method, path, screens.token("M3"), body)[0] == status


def test_a_flood_of_trades_reaches_the_page_as_a_few_updates(screens):
    page, frames = screens.of("M1", "market", "ALUA"), screens.received["M1"]
    screens.send("M2", order("ALUA", "sell", 3000, 2000))
    before, began = len(frames), time.monotonic()

    async def flood():
        async with screens.live.client("M3") as client:
            await asyncio.gather(*(client.send(order("ALUA", "buy", 1, 2000)) for _ in range(3000)))

    screens.aside(asyncio.run, flood())
    expect(page.locator(".heading .facts")).to_contain_text("Trades3,000")
    assert len(frames) - before <= (time.monotonic() - began) * 10 + 2
    expect(page.locator(".tape tbody tr")).to_have_count(60)


def test_the_page_reconnects_and_keeps_yesterdays_orders(screens):
    screens.send("M1", order("CEPU", "buy", 40, 1950, tif="gtd", expires="2026-04-20"), order("CEPU", "buy", 9, 1940))
    trade(screens, "CEPU", 3, 2003)
    page, running = screens.of("M1", "trade", "CEPU"), screens.live.running
    page.locator(".own").get_by_role("button", name="Open").click()
    expect(page.locator(".own tbody tr")).to_have_count(2)
    expect(page.locator(".ticket .send")).to_be_enabled()

    running.children["console"].process.terminate()
    expect(page.locator(".warning")).to_contain_text("Reconnecting")
    expect(page.locator(".ticket .send")).to_be_disabled()
    trade(screens, "CEPU", 4, 2004)
    running.children["console"].process.wait()
    running.watch()
    expect(page.locator(".warning")).to_have_count(0)
    expect(page.locator(".tape tbody tr")).to_contain_text(["2,004.004", "2,003.003"])

    screens.advance("2026-04-16T11:00:00")
    expect(page.locator(".own tbody tr")).to_have_text([re.compile("carriedCEPU.*1,950.0040")])
    expect(page.locator(".tape")).to_contain_text("No trades yet.")
    screens.send("S1", {"type": "remove_member", "id": "out", "name": "M1"})
    expect(page.get_by_role("alert")).to_have_text("Your session has ended. Sign in again.")
