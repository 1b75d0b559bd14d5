"""A FIX session keeps its numbers through refused logons, and may begin again at 1 on a new day."""

import pytest

from tests.support.doors import doors_in_process
from tests.support.fix_clients import Bare, new_order


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    with doors_in_process(tmp_path_factory.mktemp("logons"), "FIX") as live:
        yield live


def test_no_refused_logon_costs_a_fix_session_a_number(live):
    with Bare(live, "M1", "KEPT") as wrong:
        wrong.password = "a slip"
        assert wrong.log_on().next()[34] == "1"
    with Bare(live, "M1", "KEPT", seq=2).log_on() as first:
        first.expect("35=A|34=2")
        with Bare(live, "M1", "KEPT", seq=3).log_on() as second:
            assert second.rest() == []
    with Bare(live, "M1", "KEPT", seq=3) as wrong:
        wrong.password = "a slip"
        assert wrong.log_on().rest() == []


def test_a_logon_numbered_1_is_let_in_after_a_session_that_lasted_over_midnight(live):
    with Bare(live, "M1", "NIGHT").log_on() as fix:
        fix.send(new_order("1", "FIX", 1, 1, 990))
        fix.expect("35=8|150=0")
        live.sandbox.advance("2026-04-16T11:00")
        fix.expect("35=8|150=C")
        fix.send(new_order("1", "FIX", 1, 1, 990, "1=1001|97=Y"))
        assert "earlier day" in fix.expect("35=8|150=8")[58]
        fix.log_out()
    with Bare(live, "M1", "NIGHT").log_on() as fix:
        fix.expect("35=A|34=1")
