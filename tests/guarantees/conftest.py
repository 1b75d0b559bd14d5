"""The tests of the guarantee fund share this fixture."""

import pytest

from tests.support.fund import FundScenario, audit


@pytest.fixture
def fund(tmp_path):
    """Whatever a test does, the books must balance at its end."""
    scenario = FundScenario(tmp_path)
    yield scenario
    audit([event for topic, event in scenario.log if topic == "guarantee-events"])
