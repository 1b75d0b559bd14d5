"""An annulment finds its trade and reverses it, under either rulebook."""

from rueda.records.clearing.files import write_reports
from rueda_schemas import Annulment, Report
from tests.support.scenario import THURSDAY


def test_a_later_annulment_is_about_the_old_order_and_reverses_its_obligation(make_day, tmp_path):
    day = make_day(settings='[[fees]]\nname = "derechos"\npercent = 1')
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


def test_a_refused_annulment_names_no_party(make_day):
    day = make_day()
    refusal = day.send("S1", "annul", trade_id=day.trade(10, 1000).trade_id, ground="parties", reason="asked")
    assert refusal.reason == "not_authorised" and "M3" not in refusal.text and "M4" not in refusal.text


def test_any_trade_of_a_long_tape_is_found(make_day):
    day = make_day()
    trades = [day.trade(number, 1000) for number in range(1, 131)]
    for trade in (trades[place] for place in (0, 63, 64, 65, 129)):
        day.send("S1", "annul", trade_id=trade.trade_id, ground="error", reason="a slip")
        assert day.events(Annulment)[-1].terms.quantity == trade.quantity
