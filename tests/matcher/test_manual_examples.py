"""The worked examples of the rule pages come out as the pages say."""

from tests.support.scenario import Scenario, instrument, write_venue

GGAL = instrument("GGAL", "leader", 1000)


def test_the_auction(tmp_path):
    day = Scenario(write_venue(tmp_path, "byma", GGAL)).at("10:26")
    day.buy("M1", 100, 1010), day.buy("M2", 200, 1000), day.sell("M3", 150, 995), day.sell("M4", 100, 1005)
    assert day.at("10:31").trades() == ["M1 100@1000 M3", "M2 50@1000 M3"]


def test_the_closing_price_and_the_closing_cross(tmp_path):
    day = Scenario(write_venue(tmp_path, "byma", GGAL))
    for clock, quantity, price in (("16:30", 500, 990), ("16:45", 100, 1000), ("16:52", 300, 1003)):
        day.at(clock).trade(quantity, price)
    day.sell("M2", 50, 1001)
    high, low = day.buy("M1", 80, 1005, tif="cpx"), day.buy("M1", 10, 1000, tif="cpx")
    assert day.at("17:06").close() == ("1002", "vwap") and day.trades()[3:] == ["M1 50@1002 M2"]
    assert (day.life(high), day.life(low)) == (["accepted", "fill"], ["accepted", "expired"])


def test_the_officialization(tmp_path):
    day = Scenario(write_venue(tmp_path, "bvm", instrument("X", "local", 100))).at("11:00")
    day.sell("M1", 1000, 100), day.buy("M1", 1000, 100, account="B"), day.buy("M2", 600, "100.10")
    assert day.at("11:02").trades() == ["M2 600@100.1 M1", "M1 400@100 M1"]
    assert day.depth().bids[0].quantity == 600
