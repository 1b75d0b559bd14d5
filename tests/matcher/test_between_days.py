"""What lasts from one day to the next: closes, set prices, corporate actions, hours, outages and the day's end."""

from datetime import date, datetime, timedelta
from decimal import Decimal

import pytest

from rueda.records.clearing.files import write_reports
from rueda_schemas import Annulment, Report, Trade
from rueda_schemas.day_end import DayEnd
from rueda_schemas.supervision import Alert, Notice
from rueda_tables import write_table
from tests.support.scenario import WEDNESDAY, Scenario, instrument, write_venue

THURSDAY, FRIDAY, MONDAY = (WEDNESDAY + timedelta(days) for days in (1, 2, 5))
GTD = {"tif": "gtd", "expires": "2026-04-30"}


@pytest.fixture
def venue(tmp_path):
    def build(rulebook="byma", kind="leader", close=1000, settings="", day=WEDNESDAY):
        settings = f"[rules]\nrandom_end_seconds = 0\n{settings}"
        return Scenario(write_venue(tmp_path, rulebook, instrument("X", kind, close), settings), day).at("11:00")

    return build


def test_ii_a_term_that_did_not_trade_starts_from_the_standard_terms_close(venue):
    day = venue()
    stale = day.sell("M1", 5, 970, term=0, **GTD)
    day.trade(10, 1028)
    day.at("11:00", THURSDAY)
    assert day.depth(term=0).reference_price == 1028
    assert day.life(stale) == ["accepted", "cancelled:price_band"]
    day.trade(10, 1030, term=0)
    assert day.at("18:00").close(term=0)[0] == "1030"
    assert day.at("11:00", FRIDAY).depth(term=0).reference_price == 1030


def test_a_corrected_close_reaches_the_terms_that_follow_it(venue):
    day = venue()
    trade = day.trade(10, 1028)
    asked = day.at("11:00", THURSDAY).send("S1", "annul", trade_id=trade.trade_id, ground="breach", reason="a slip")
    day.send("G1", "consent", requester="S1", request=asked.id)
    assert (day.depth(term=0).reference_price, day.depth().reference_price) == (1000, 1000)


def test_a_price_set_after_the_days_trades_outlasts_the_night(venue):
    day = venue()
    day.trade(10, 1010)
    high = day.buy("M1", 5, 1000)
    day.send("S1", "set_price", price="100", source="a correction")
    assert day.life(high) == ["accepted", "cancelled:price_band"]
    assert day.at("18:00").close()[0] == "1010"
    assert day.at("11:00", THURSDAY).depth().reference_price == day.depth(term=0).reference_price == 100
    assert day.at("18:00").close() == ("100", "previous_close")


def test_art_6e_a_special_order_goes_when_trades_move_the_collar_past_it(venue):
    day = venue("bvm", "foreign", 100)
    special = day.buy("M1", 1000, "98.5", term=5)
    day.trade(20_000, "101.5")
    assert day.life(special) == ["accepted", "cancelled:outside_collar"]


@pytest.mark.parametrize(("terms", "close"), [({"ratio": "3"}, "333.25"), ({"dividend": "12.75"}, "987.5")])
def test_a_corporate_action_adjusts_the_close_to_the_tick_and_clears_the_books(venue, terms, close):
    day = venue()
    resting = day.buy("M1", 5, 100, term=0, **GTD)
    assert day.send("S1", "corporate_action", ex_date=str(WEDNESDAY), **terms).reason == "too_late"
    day.send("S1", "corporate_action", ex_date=str(MONDAY - timedelta(1)), **terms)
    assert day.at("11:00", FRIDAY).life(resting) == ["accepted"]
    assert day.at("11:00", MONDAY).depth().previous_close == day.depth(term=0).reference_price == Decimal(close)
    assert "trades ex" in day.events(Report, order=resting.order, status="cancelled")[0].text


def test_a_corporate_action_can_be_withdrawn_until_it_opens(venue):
    day = venue()
    assert day.send("S1", "corporate_action", ex_date=str(THURSDAY)).reason == "malformed"
    assert day.send("S1", "corporate_action", ex_date=str(THURSDAY), dividend="1000").reason == "malformed"
    day.send("S1", "corporate_action", ex_date=str(THURSDAY), ratio="10")
    assert day.at("10:24", THURSDAY).send("S1", "corporate_action", ex_date=str(THURSDAY), withdraw=True).reason is None
    assert day.at("11:00").depth().reference_price == 1000


def test_a_call_that_a_later_close_overtakes_ends_at_its_own_time(venue):
    day = venue(kind="bond", close=80000).at("16:58")
    day.sell("M1", 100, 80000)
    day.buy("M2", 100, 80000)
    day.desk("S1", "set_hours", open="10:25:00", close="18:00:00")
    day.at("19:00")
    assert day.phases()[-6:-2] == [
        "16:57:00 closing_auction",
        "16:58:00 auction",
        "17:00:00 continuous",
        "17:57:00 closing_auction",
    ]
    assert [(f"{trade.at:%H:%M}", trade.kind) for trade in day.events(Trade)] == [("17:00", "auction")]


@pytest.mark.parametrize(("rulebook", "kind", "close"), [("byma", "leader", 1000), ("bvm", "local", 100)])
def test_art_20_an_outage_is_a_halt_on_record_that_ends_in_a_call(venue, rulebook, kind, close):
    day = venue(rulebook, kind, close)
    stale = day.sell("M1", 1000, close)
    day.simulator.outage(datetime(2026, 4, 15, 11, 0, 59))
    assert day.at("11:01").phase() == "continuous"
    day.simulator.outage(datetime(2026, 4, 15, 13))
    assert day.at("13:00").phases()[-2:] == ["11:01:00 halted", "13:00:00 auction"]
    day.buy("M2", 1000, close)
    day.send("M1", "cancel", order=stale.order)
    assert (day.at("13:10").phase(), day.trades()) == ("continuous", [])
    assert [
        each for each in (*day.events(Alert), *day.events(Notice)) if "11:01:00 to 2026-04-15 13:00:00" in each.text
    ][1:]


def test_an_outage_over_the_close_ends_the_day_with_no_uncross(venue):
    day = venue(kind="bond", close=80000, day=FRIDAY).at("16:58")
    day.sell("M1", 100, 80000)
    day.buy("M2", 100, 80000)
    day.simulator.outage(datetime(2026, 4, 20, 9))
    assert (day.at("11:00", MONDAY).phase(), day.trades()) == ("continuous", [])


def test_a_night_without_service_is_no_outage(venue):
    day = venue().at("18:00")
    day.simulator.outage(datetime(2026, 4, 16, 9))
    assert day.at("09:01", THURSDAY).events(Notice) == []


def test_the_days_end_counts_every_partition_once_all_books_have_closed(venue):
    day = venue()
    day.trade(10, 1000)
    day.send("S1", "annul", trade_id=day.trade(10, 1000).trade_id, ground="error", reason="a slip")
    assert day.at("17:14:59").events(DayEnd) == []
    ends = day.at("12:00", MONDAY).events(DayEnd, "day-end")
    assert [(end.date, end.trades) for end in ends] == [(WEDNESDAY, 2), (THURSDAY, 0), (FRIDAY, 0)]
    last = [(each.topic, each.partition, each.last_seq) for each in ends[0].partitions]
    assert (f"{ends[0].at:%H:%M}", last) == ("17:15", [("trades", 0, 3), ("trades", 1, 0), ("trades.tenders", 0, 0)])


def test_a_later_annulment_is_about_the_old_order_and_reverses_its_obligation(venue, tmp_path):
    day = venue(settings='[[fees]]\nname = "derechos"\npercent = 1')
    day.sell("M1", 10, 1000, id="o1")
    day.buy("M2", 10, 1000, account="x,=1+1,")
    day.at("11:00", THURSDAY).sell("M1", 77, 1001, id="o1")
    asked = day.send("S1", "annul", trade_id="20260415-X-1-1", ground="breach", reason="fraud")
    day.send("G1", "consent", requester="S1", request=asked.id)
    assert day.events(Report, "reports.M1", status="annulled")[0].leaves == 0

    files = {path.name[11:-4]: path for path in write_reports(day.events(Annulment), THURSDAY, tmp_path, "en")}
    rows = {name: path.read_text(encoding="utf-8-sig").splitlines()[1:] for name, path in files.items()}
    assert rows["obligations"] == [
        "M1,X,ARS,2026-04-16,0,-10,10,0.00,-10000.00,-100.00,-9900.00",
        "M2,X,ARS,2026-04-16,-10,0,-10,-10000.00,0.00,-100.00,10100.00",
    ]
    assert """1000,10,10000.00,10000.00,ARS,2026-04-16,M2,"x,'=1+1,",""" in rows["annulments"][0]
    assert files["boletos"].stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_no_separator_lets_a_spreadsheet_find_a_formula(tmp_path, separator):
    write_table(tmp_path / "t.csv", ["a", "b"], [("a", f"x{separator}=1+1{separator}")])
    assert not any(cell.lstrip('"').startswith("=") for cell in (tmp_path / "t.csv").read_text().split(separator))


def test_a_refused_annulment_names_no_party(venue):
    day = venue()
    refusal = day.send("S1", "annul", trade_id=day.trade(10, 1000).trade_id, ground="parties", reason="asked")
    assert refusal.reason == "not_authorised" and "M3" not in refusal.text and "M4" not in refusal.text


def test_any_trade_of_a_long_tape_is_found(venue):
    day = venue()
    trades = [day.trade(number, 1000) for number in range(1, 131)]
    for trade in (trades[place] for place in (0, 63, 64, 65, 129)):
        day.send("S1", "annul", trade_id=trade.trade_id, ground="error", reason="a slip")
        assert day.events(Annulment)[-1].terms.quantity == trade.quantity


@pytest.mark.parametrize(
    ("start", "payments", "interest"),
    [("2025-10-15", ("2026-02-28", "2026-08-28"), "10000.00"), ("2026-03-10", ("2026-06-30", "2026-12-30"), "3956.04")],
)
def test_a_first_coupon_keeps_to_the_schedules_day_of_the_month(tmp_path, start, payments, interest):
    coupons = ", ".join(f"{{ date = {each}, rate = 4 }}" for each in payments)
    bond = f'bond = {{ day_count = "ACT/ACT", frequency = 2, accrues_from = {start}, coupons = [{coupons}] }}'
    settles = date(2026, 1, 15) if start < "2026" else WEDNESDAY
    day = Scenario(write_venue(tmp_path, "bvm", instrument("X", "lrm", 100, bond)), settles).at("11:00")
    assert str(day.trade(1_000_000, 100).accrued_interest) == interest


def test_bymas_calendar_has_its_own_days_and_half_days_and_says_what_it_lacks(venue):
    day = venue(day=date(2026, 12, 24))
    days = [date(2024, 12, 31), date(2025, 10, 10), date(2025, 12, 31), date(2025, 11, 21)]
    assert list(map(day.venue.calendar.is_trading_day, days)) == [False, False, False, True]
    assert "15:00:00 publication" in day.at("18:00").phases()
    assert not day.events(Alert)
    assert "no list from the market for 2027" in day.at("00:01", date(2027, 1, 1)).events(Alert)[0].text
    assert not day.venue.calendar.is_settlement_day(date(2027, 12, 24))
