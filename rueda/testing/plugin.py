"""The pytest plugin, which is found once Rueda is installed."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from rueda.sandbox.sandbox import Sandbox


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "rueda(venue_file, clock, robots, speed, seed): set up a Rueda fixture")


@pytest.fixture
def rueda_market(request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory) -> Iterator["Sandbox"]:
    """Start a new venue in this process, with empty books, and with FIX and the Primary API open on loopback."""
    yield from _sandbox(request, folder=tmp_path_factory.mktemp("rueda"), kafka=False)


@pytest.fixture
def rueda_venue(request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory) -> Iterator["Sandbox"]:
    """Start a venue as `rueda_market` does, but on a real Kafka of its own. `pytest.mark.rueda` sets up either."""
    yield from _sandbox(request, folder=tmp_path_factory.mktemp("rueda"))


def _sandbox(request: pytest.FixtureRequest, **defaults: Any) -> Iterator["Sandbox"]:
    """Open a sandbox for one test. The arguments of the test's `rueda` marker override the fixture's defaults."""
    from rueda.sandbox.sandbox import open_sandbox

    marker = request.node.get_closest_marker("rueda")
    arguments, options = (marker.args, marker.kwargs) if marker else ((), {})
    with open_sandbox(*arguments, **{**defaults, **options}) as sandbox:
        yield sandbox
