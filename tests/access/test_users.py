"""The doors' users and their accounts are read from the venue file."""

import pytest

from rueda_access.users import traders
from rueda_base.errors import InputError
from rueda_market.venue import load_venue
from tests.support.scenario import write_venue


def test_accounts_keep_their_spelling(tmp_path):
    users = '[doors]\nusers = [{name = "ana", member = "M1", accounts = ["007", "1.000", "12-B", 8]}]'
    found = traders(load_venue(write_venue(tmp_path, "byma", "", users)), [])
    assert found["ana@M1"].accounts == {"007", "1.000", "12-B", "8"}


@pytest.mark.parametrize(
    ("users", "words"),
    [
        ('{name = "ana", member = "M9", accounts = ["1"]}', "not a member"),
        ('{name = "ana", member = "M1", accounts = []}', "length >= 1"),
        ('{name = "ana", member = "M1", accounts = [1.001]}', "in quotes"),
        ('{name = "ana", member = "M1", acounts = ["1"]}', "did you mean 'accounts'"),
        ('{name = "a", member = "M1", accounts = [1]}, {name = "a", member = "M1", accounts = [2]}', "twice"),
    ],
)
def test_mistakes_among_the_users_are_named(tmp_path, users, words):
    venue = load_venue(write_venue(tmp_path, "byma", "", f"[doors]\nusers = [{users}]"))
    with pytest.raises(InputError, match=words):
        traders(venue, [])
