"""The pytest plugin, which is found once Rueda is installed."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from rueda.testing.sandbox import Sandbox


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "rueda(venue_file=None, clock=None, robots=False): set up `rueda_venue`")


@pytest.fixture
def rueda_venue(request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory) -> Iterator["Sandbox"]:
    """A new venue with empty books, with FIX and the Primary API open on loopback. `pytest.mark.rueda` sets it up."""
    from rueda.testing.sandbox import open_sandbox

    marker = request.node.get_closest_marker("rueda")
    arguments, options = (marker.args, marker.kwargs) if marker else ((), {})
    folder: Path = tmp_path_factory.mktemp("rueda")
    with open_sandbox(*arguments, **{"folder": folder, **options}) as sandbox:
        yield sandbox
