"""An operator's statement can begin from the position that is announced after a restore."""

from decimal import Decimal

from rueda.records.fund.statement import lines
from rueda_schemas.guarantees import OperatorEvent
from tests.support.carrying_over import of_day, restart_services
from tests.support.fund import FundScenario


def test_a_statement_with_no_earlier_entries_starts_from_the_position_that_a_restore_announces(tmp_path):
    fund = FundScenario(tmp_path).admit(M1=15_000).on("06-16")
    fund.simulator.gateway.context.state.restore_id = "a restore"
    restart_services(fund)
    fund.must("fund_payment", "M1", Decimal(500))
    own = fund.events(OperatorEvent, "reports.M1")
    [line] = lines(of_day(own, fund.day))
    assert (line.trust, line.contribution) == (10_000, 15_500)
    assert line == lines(own)[-1]
