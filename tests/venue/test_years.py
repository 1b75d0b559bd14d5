"""Some weeks of edits, officers' acts and outages break none of the venue's rules."""

import pytest

from tests.venue.years import Years


@pytest.mark.parametrize("rulebook", ["byma", "bvm"])
def test_some_weeks_of_edits_acts_and_outages_break_no_rule(tmp_path, rulebook):
    counts = Years(tmp_path, rulebook, seed=1).play(40).audit()
    assert counts["trades"] > 50 and counts["outages"] and counts["edits and restores"]
