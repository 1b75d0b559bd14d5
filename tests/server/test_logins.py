"""Passwords are checked at a limited rate, and a token lasts for a day and cannot be forged."""

import asyncio

import pytest

from rueda.client.data import DataFolder
from rueda_base.errors import InputError
from rueda_server.listening import Listening
from rueda_server.logins import FAILURES_PER_ADDRESS, FAILURES_PER_USER, LoginRefused, Logins, TooManyFailures

HERE, THERE = "192.0.2.1", "192.0.2.2"


class Clock:
    seconds = 1_000_000.0

    def __call__(self):
        return self.seconds


@pytest.fixture
def data(tmp_path):
    folder = DataFolder(tmp_path)
    folder.issue_passwords(["M1", "M2", "admin", "rueda.gateway"])
    return folder


async def test_only_hashes_are_kept_and_only_of_people(data):
    passwords, logins = data.secrets().passwords, Logins(data.logins_file, "test")
    assert not any(password in data.logins_file.read_text() for password in passwords.values())
    await logins.check("M1", passwords["M1"], HERE)
    for user, password in [("M2", passwords["M1"]), ("nobody", ""), ("M1", "\ud800"), ("admin", passwords["admin"])]:
        with pytest.raises(LoginRefused, match="wrong user or password"):
            await logins.check(user, password, HERE)


async def test_guesses_sent_together_are_limited_and_bar_nobody_else(data):
    clock, passwords = Clock(), data.secrets().passwords
    logins = Logins(data.logins_file, "test", clock)
    outcomes = await asyncio.gather(*(logins.check("M1", str(n), HERE) for n in range(20)), return_exceptions=True)
    assert [type(each) for each in outcomes] == [LoginRefused] * FAILURES_PER_USER + [TooManyFailures] * 15
    with pytest.raises(TooManyFailures, match="in 60 s"):
        await logins.check("M1", passwords["M1"], HERE)
    await logins.check("M1", passwords["M1"], THERE)
    await logins.check("M2", passwords["M2"], HERE)
    clock.seconds += 60
    await logins.check("M1", passwords["M1"], HERE)


async def test_one_address_cannot_try_every_user(data):
    logins = Logins(data.logins_file, "test", Clock())
    tries = (logins.check(f"user-{n}", "guess", HERE) for n in range(FAILURES_PER_ADDRESS + 1))
    *_, before, last = await asyncio.gather(*tries, return_exceptions=True)
    assert (type(before), type(last)) == (LoginRefused, TooManyFailures)


def test_a_token_survives_a_restart_for_a_day_and_cannot_be_altered(data):
    clock = Clock()
    token = Logins(data.logins_file, "test", clock).issue_token("M1")
    data.issue_passwords(["M3"])
    restarted = Logins(data.logins_file, "test", clock)
    assert restarted.user_of(token) == "M1"
    assert Logins(data.logins_file, "another", clock).user_of(token) is None
    for false in ["", "ñ", token.replace("M1", "M2"), token.replace(".1", ".2", 1), token + "\n"]:
        assert restarted.user_of(false) is None
    clock.seconds += 24 * 3600
    assert restarted.user_of(token) is None


async def test_a_member_admitted_later_can_sign_in(data):
    logins = Logins(data.logins_file, "test")
    await logins.check("M9", data.issue_passwords([], admitted=["M9"]).passwords["M9"], HERE)
    assert logins.admitted == ["M9"]


def test_nothing_listens_beyond_loopback_without_tls():
    with pytest.raises(InputError, match="--tls-cert"):
        Listening("0.0.0.0").check()


async def test_a_users_many_logins_take_one_place_in_the_line(data):
    logins, done = Logins(data.logins_file, "doors"), []
    passwords = data.secrets().passwords

    async def log_in(user):
        await logins.check(user, passwords[user], "127.0.0.1")
        done.append(user)

    await asyncio.gather(*(log_in(user) for user in ["M1"] * 10 + ["M2"]))
    assert done.index("M2") == 1
