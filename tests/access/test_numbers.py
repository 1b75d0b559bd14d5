"""The doors read the number that a client meant, though it was computed in floating point."""

import pytest

from rueda_access.numbers import read_number


@pytest.mark.parametrize(
    ("written", "meant"),
    [(0.1 + 0.2, "0.3"), (100.3 - 100, "0.3"), (1.1 * 80000, "88000"), (1e-05, "0.00001"), ("1.0000001", "1.0000001")],
)
def test_a_floats_noise_is_dropped_and_a_real_digit_is_not(written, meant):
    assert f"{read_number(str(written)):f}" == meant
