"""Each command of `rueda supervise` is carried out on a running Montevideo venue."""

import json

import pytest
from typer.testing import CliRunner

from rueda.cli import build_app
from tests.support.live import json_lines, live_venue, wait_for
from tests.support.scenario import instrument, write_venue

pytestmark = pytest.mark.kafka


@pytest.fixture(scope="module")
def venue(bootstrap, tmp_path_factory):
    listed = instrument("X", "local", 100, 'isin = "UY0000000001"') + instrument("Y", "local", 100)
    with live_venue(write_venue(tmp_path_factory.mktemp("desk"), "bvm", listed), bootstrap) as live:
        yield live


@pytest.fixture
def desk(venue):
    def run(user, *arguments, code=0):
        done = CliRunner().invoke(
            build_app(), ["supervise", "--data", str(venue.data), "--json", "-u", user, *map(str, arguments)]
        )
        assert done.exit_code == code, (done.output, done.exception)
        return done.stdout

    return run


def test_a_breach_is_annulled_with_a_consent(venue, desk):
    for member, side in (("M1", "sell"), ("M2", "buy")):
        venue.rueda("order", side, "Y", 10, "100,5", "--member", member)
    [trade] = json_lines(desk("S1", "trades", "--member", "M1"))
    request = json.loads(desk("S1", "annul", trade["trade_id"], "--ground", "breach", "--reason", "no mandate"))["id"]
    assert [act["command"]["id"] for act in json_lines(desk("G1", "pending"))] == [request]
    desk("B1", "consent", "S1", request, "--symbol", "Y", code=1)
    desk("G1", "consent", "S1", request, "--symbol", "Y")
    assert [event.consented_by for event in venue.events("trades")[1:]] == ["G1"]
    assert [act["outcome"] for act in json_lines(desk("S1", "acts"))][-3:] == ["pending", "refused", "done"]


def test_a_price_vector_is_loaded(venue, desk, tmp_path):
    (tmp_path / "vector.csv").write_bytes(
        "Código ISIN;Precio limpio\nUY0000000001;101,25\nOTRO;99,5\n".encode("cp1252")
    )
    assert "Loaded 1 prices; 1 rows" in desk("S1", "load-prices", tmp_path / "vector.csv")
    wait_for(lambda: "static 101.25" in venue.rueda("book", "X").stdout)


def test_every_other_command_is_carried_out(desk):
    request = json.loads(desk("S1", "suspend", "X", "--reason", "accounts"))["id"]
    script = f"""
        G1 consent S1 {request}; B1 extend-suspension --until 2026-04-20 --reason still; G1 lift-suspension X
        S1 halt X; S1 resume X; S1 start-auction X; S1 end-auction X; S1 set-status X inactive; S1 set-status X active
        S1 set-price X 99,5 --source screen; G1 set-collar X --up 3 --down 1,5 --notice N-12; S1 cancel-all M1
        S1 stop-market; S1 resume-market; G1 stop-system --reason fault; G1 interrupt --reason news; G1 restore-system
        G1 set-hours 10:00 16:00; G1 delegate B1; S1 message hello --to M1; S1 notice-sent N1; S1 remove-member M4
        S1 add-issue Z class=lrm previous_close=98,5 listed_from=2026-05-04; S1 change-issue Z lot=1000; S1 list-issue Z
        S1 delist-issue Z; S1 remove-issue Z
    """
    for line in script.strip().replace("\n", ";").split(";"):
        assert json.loads(desk(*line.split()))["status"] == "accepted"
    assert {notice["article"] for notice in json_lines(desk("S1", "notices"))} == {
        "art. 13",
        "art. 15",
        "art. 4",
        "art. 4, 20",
    }
    assert [each["instrument"]["symbol"] for each in json_lines(desk("S1", "issues"))] == ["X", "Y"]
    assert {each["name"] for each in json_lines(desk("S1", "participants"))} == {"M1", "M2", "M3", "S1", "G1", "B1"}
    assert sorted(alert["symbol"] for alert in json_lines(desk("S1", "alerts"))) == ["X", "Y", "Z"]
