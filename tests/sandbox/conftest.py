"""The tests of the sandbox share this fixture."""

import pytest

from rueda.testing import open_sandbox


@pytest.fixture(scope="module", params=["in process", pytest.param("on Kafka", marks=pytest.mark.kafka)])
def either(request):
    """Tests that share it take a symbol and an account each."""
    with open_sandbox(kafka=request.param == "on Kafka") as sandbox:
        yield sandbox
