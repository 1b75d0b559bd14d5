"""The matcher follows the articles on trading in Montevideo's manual."""

from datetime import date
from decimal import Decimal

import pytest

from rueda_schemas import Trade
from rueda_schemas.market_data import Officialization
from rueda_schemas.supervision import Alert
from tests.support.scenario import Scenario, instrument, write_venue

THIRD_RULEBOOK = """
format = 1
name = "asuncion"
time_zone = "America/Asuncion"
calendar = "montevideo"
currency = "PYG"
regulator = "the regulator"
hours = { open = "09:00", close = "13:00" }
[classes.share]
standard_term = 2
ticks = "5"
market_orders = true
opening_auction_seconds = 600
collar_up_percent = 10
auction_seconds = 60
closing_method = "vwap"
vwap_seconds = 300
"""


def test_art_1_a_further_rulebook_is_one_file(tmp_path):
    (tmp_path / "own.toml").write_text(THIRD_RULEBOOK)
    day = Scenario(write_venue(tmp_path, "own.toml", instrument("X", "share", 1000))).at("10:00")
    assert day.trade(1, 1005).settlement_date == date(2026, 4, 17)
    assert day.at("14:00").phases() == ["09:00:00 opening_auction", "09:10:00 continuous", "13:00:00 closed"]
    assert day.close() == ("1005", "vwap")


def test_art_2_3_a_trade_is_registered_to_the_members_that_sent_its_orders(bvm):
    day = bvm()
    day.sell("M1", 1000, "99.5", id="s", account="cliente 7")
    day.buy("M2", 1000, "99.5", id="b")
    [trade] = day.events(Trade, "trades")
    assert (trade.seller.member, trade.seller.account, trade.seller.order) == ("M1", "cliente 7", "s")
    assert (trade.buyer.member, trade.amount, trade.currency) == ("M2", Decimal("995.00"), "USD")
    assert day.buy("M9", 1000, 99).reason == day.buy("S1", 1000, 99).reason == "not_authorised"


def test_art_4_business_days_and_hours(bvm):
    assert bvm(at="18:00").phases() == ["10:00:00 continuous", "17:00:00 closed"]
    carnival = bvm(day=date(2026, 2, 17))
    assert carnival.buy("M1", 1, 100).reason == "market_closed"


def test_art_5_every_order_has_a_price(bvm):
    assert bvm().buy("M1", 1, None).reason == "unsupported"


@pytest.mark.parametrize(
    "restriction", [{"tif": "fok"}, {"tif": "ioc"}, {"min_quantity": 1}], ids=["TON", "EOA", "VOM"]
)
def test_art_6_restricted_orders_are_priced_within_the_collar_and_start_no_auction(bvm, restriction):
    day = bvm()
    day.sell("M1", 10, 102)
    assert day.buy("M2", 10, "102.01", **restriction).reason == "outside_collar"
    assert day.life(day.buy("M2", 10, 102, **restriction)) == ["accepted", "cancelled:unfilled"]
    assert (day.phase(), day.buy("M2", 10, 50).status) == ("continuous", "accepted")


def test_art_6e_a_special_order_has_its_own_book_and_moves_no_price(bvm):
    day = bvm()
    day.sell("M1", 20_000, 100)
    assert day.buy("M2", 1, 102, term=5).reason == "outside_collar"
    assert day.trade(20_000, 101, term=5).settlement_date == date(2026, 4, 22)
    assert (day.depth().static_price, day.at("17:00").close()) == (100, ("100", "previous_close"))


def officialize(day):
    orders = day.sell("M1", 1000, 100), day.buy("M1", 1000, 101, account="B")
    assert day.trades() == []
    return orders


def test_art_7_an_officialization_is_announced_and_crosses_after_its_lapse(bvm):
    day = bvm()
    sell, _ = officialize(day)
    assert day.send("M1", "amend", order=sell.order, quantity=900).status == "rejected"
    assert day.at("11:00:59.999").trades() == []
    assert day.at("11:01").trades() == ["M1 1000@100 M1"]
    assert [each.state for each in day.events(Officialization, "market-data")] == ["announced", "completed"]


def test_art_7_a_better_and_large_enough_order_intervenes(bvm):
    day = bvm()
    officialize(day)
    for member, quantity, price in (("M2", 499, "100.9"), ("M3", 600, "100.5"), ("M4", 900, 100)):
        day.buy(member, quantity, price)
    assert day.at("11:01").trades() == ["M3 600@100.5 M1", "M1 400@100 M1"]
    assert (day.depth().bids[0].price, day.depth().bids[0].quantity) == (101, 600)


def test_art_7_what_is_held_is_cancelled_if_trading_stops(bvm):
    day = bvm()
    orders = officialize(day)
    day.send("S1", "halt")
    assert [day.life(order)[-1] for order in orders] == ["cancelled:unfilled"] * 2
    assert day.at("11:05").trades() == []


def test_art_8_lots(bvm):
    day = bvm(extra="lot = 1000")
    assert day.buy("M1", 1500, 100).text == "quantity 1500 is not in lots of 1000; 1000 or 2000 would be valid"
    assert day.buy("M1", 1, 100, symbol="Y").status == "accepted"


@pytest.mark.parametrize(("kind", "settles"), [("foreign", (4, 8)), ("local", (4, 6)), ("lrm", (3, 27))])
def test_art_9_terms_skip_semana_de_turismo(bvm, kind, settles):
    assert bvm(kind, day=date(2026, 3, 27)).trade(1, 100).settlement_date == date(2026, *settles)


def test_art_14_the_static_price_opens_at_the_vector_and_follows_large_trades(bvm):
    day = bvm(at="09:00")
    day.send("S1", "set_price", price="104", source="vector BCU")
    assert day.at("10:00").depth().static_price == 104
    assert [alert.symbol for alert in day.events(Alert)] == ["Y"]
    day.trade(9000, 105)
    assert day.depth().static_price == 104
    day.trade(10_000, 105)
    assert day.depth().static_price == 105


def test_art_15_the_collar_is_per_security_and_set_after_notice(bvm):
    day = bvm()
    assert day.send("G1", "set_collar", up_percent=5, down_percent=1).reason == "malformed"
    day.send("G1", "set_collar", up_percent=5, down_percent=1, notice="nota 12/2026")
    assert [(day.depth(s).low_limit, day.depth(s).high_limit) for s in "XY"] == [(99, 105), (98, 102)]


def test_art_16_a_match_at_the_edge_starts_an_auction_instead(bvm):
    day = bvm()
    day.sell("M1", 10, "101.99")
    day.sell("M1", 10, 102)
    day.buy("M2", 20, "102.05")
    assert (day.trades(), day.phase()) == (["M2 10@101.99 M1"], "auction")
    assert day.buy("M3", 1, 100, tif="ioc").reason == day.buy("M3", 1, 100, term=5).reason == "not_allowed_in_phase"
    assert day.at("11:02").trades(kind="auction") == ["M2 10@102.03 M1"]
    assert day.phase() == "continuous"


def test_art_17_the_close_is_the_last_large_trade(bvm):
    day = bvm()
    day.trade(5000, 100)
    day.trade(5000, 101)
    day.trade(4000, "100.5")
    assert day.at("17:00").close() == ("101", "reference")
