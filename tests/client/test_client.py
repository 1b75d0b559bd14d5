"""A member trades on one running venue through `Client`, the command line and the example programs."""

import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest

from rueda import InputError
from tests.support.live import json_lines, live_venue, wait_for
from tests.support.scenario import instrument, write_venue

pytestmark = pytest.mark.kafka

EXAMPLES = Path(__file__).parents[2] / "examples"
SYMBOLS = ("GGAL", "PAMP", "YPFD")


@pytest.fixture(scope="module")
def venue(bootstrap, tmp_path_factory):
    listed = "".join(instrument(symbol, "leader", 1000) for symbol in SYMBOLS)
    with live_venue(write_venue(tmp_path_factory.mktemp("venue"), "byma", listed), bootstrap) as live:
        yield live


async def test_a_program_trades_through_the_client(venue):
    async with venue.client("M1") as seller, venue.client("M2") as buyer:
        resting = await seller.order("GGAL", "sell", 100, "1001", account="A")
        assert (await seller.amend("GGAL", resting.order, quantity=80)).leaves == 80
        assert (await buyer.order("GGAL", "buy", 30, None, account="B")).status == "accepted"
        fill = await anext(report async for report in seller.reports() if report.status == "fill")
        assert (fill.fill.price, fill.filled, fill.leaves) == (Decimal(1001), 30, 50)
        assert (await buyer.cancel("GGAL", resting.order)).reason == "unknown_order"
        assert (await seller.cancel("GGAL", resting.order)).status == "cancelled"
        assert tuple(await buyer.instruments()) == SYMBOLS


async def test_an_unknown_member_is_told_so(venue):
    with pytest.raises(InputError, match="no member or officer 'm1'"):
        async with venue.client("m1"):
            pass


def test_a_person_trades_at_a_terminal(venue):
    venue.rueda("order", "sell", "PAMP", 10, "1002", "--member", "M1", "--id", "offer")
    assert "1002 or 1003" in venue.rueda("order", "buy", "PAMP", 1, "1002,5", "--member", "M2", code=1).stdout
    assert "4 at 1,002" in venue.rueda("order", "buy", "PAMP", 4, "market", "--member", "M2").stdout

    def offers():
        return json_lines(venue.rueda("book", "PAMP", "--json").stdout)[0]["offers"]

    wait_for(lambda: offers() == [{"price": "1002", "quantity": 6, "orders": 1}])
    [trade] = json_lines(venue.rueda("tail", "trades", "--symbol", "PAMP", "--no-follow", "--json").stdout)
    assert (trade["topic"], trade["seller"]["order"]) == ("trades", "offer")
    assert "cancelled" in venue.rueda("cancel", "PAMP", "offer", "--member", "M1").stdout


def test_the_examples_trade_and_clear_with_plain_aiokafka(venue, tmp_path):
    venue.rueda("order", "sell", "YPFD", 10, "1000", "--member", "M1")
    broker = [sys.executable, EXAMPLES / "broker.py", venue.bootstrap, "M2", "buy", "YPFD", "10", "1000"]
    assert "fill filled 10 leaves 0" in subprocess.run(broker, capture_output=True, text=True, timeout=60).stdout

    def booked_up_to(trade_id):
        command = [sys.executable, EXAMPLES / "clearing.py", venue.bootstrap, tmp_path / "ledger.sqlite"]
        wanted = {trade.trade_id for trade in venue.events("trades")} - booked
        assert trade_id in wanted
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as clearing:
            seen = {clearing.stdout.readline().split()[1] for _ in wanted}
            clearing.kill()
        assert seen == wanted
        booked.update(seen)

    booked = set()
    booked_up_to("20260415-YPFD-1-1")
    venue.rueda("order", "sell", "YPFD", 5, "1000", "--member", "M1")
    venue.rueda("order", "buy", "YPFD", 5, "1000", "--member", "M2")
    booked_up_to("20260415-YPFD-1-2")
