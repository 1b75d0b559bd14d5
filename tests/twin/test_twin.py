"""A short run of the twin does each kind of operation once. `make twin` is the long run."""

import signal

import pytest

from tests.twin import operations
from tests.twin.run import Disagreement, twin_run

pytestmark = pytest.mark.kafka

DOORS_THAT_IGNORE_CARRIED_ORDERS = """
import sys
if "doors" in sys.orig_argv:
    from rueda_access.order_tracker import OrderTracker
    OrderTracker.carry_over = lambda self, partition, carried: None
"""


def steps(run, count):
    for _ in range(count):
        run.step()


@pytest.mark.timeout(900)
def test_a_venue_answers_as_its_twin_through_each_operation_and_not_with_a_fix_taken_out(bootstrap, tmp_path):
    with twin_run(tmp_path, seed=1, bootstrap=bootstrap) as run:
        # A longer loan from before the upgrade would keep its day in every restore.
        usual_terms, run.script.loan_terms = run.script.loan_terms, (1,)
        steps(run, 1)
        run.operate(operations.upgrade)
        steps(run, 3)
        run.script.loan_terms = usual_terms
        steps(run, 2)
        run.operate(operations.kill)
        steps(run, 3)
        run.operate(operations.prune_until_today)
        run.operate(operations.restore_today)
        assert run.losses.doors_start == run.script.today
        assert any(order.entered < run.script.today for order in run.script.live_orders())
        steps(run, 1)
        run.ask_everything()

        venue = run.venue
        venue.stop(signal.SIGKILL)
        (venue.data.path / "doors").rename(tmp_path / "lost")
        venue.code = tmp_path / "without-a-fix"
        venue.code.mkdir()
        (venue.code / "sitecustomize.py").write_text(DOORS_THAT_IGNORE_CARRIED_ORDERS)
        venue.start()
        run.patience = 2
        with pytest.raises(Disagreement, match="live orders"):
            run.ask_everything()
