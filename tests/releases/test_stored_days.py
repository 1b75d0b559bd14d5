"""What earlier releases wrote, and what programs were written against. No release may replace or drop these files."""

from pathlib import Path

import pytest

from rueda import load_venue
from rueda.replay.archive import Archive
from rueda.replay.verify import verify
from tests.releases.surface import surface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.txt"))
DAYS = [
    (release / name, digest)
    for release in RELEASES
    for digest, name in map(str.split, (release / "digests.txt").read_text().splitlines())
]


def replay(path):
    with Archive(path) as archive:
        return verify(archive)


@pytest.mark.parametrize(("path", "digest"), DAYS, ids=[path.name for path, _ in DAYS])
def test_a_stored_day_replays_to_the_digest_that_was_given_out(path, digest):
    assert replay(path) == digest


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_no_public_name_has_gone(release):
    promised = set((release / "surface.txt").read_text().splitlines())
    assert len(promised) > 1000
    assert sorted(promised - surface()) == []


@pytest.mark.parametrize("path", [path for release in RELEASES for path in release.glob("*.toml")], ids=str)
def test_a_venue_file_still_opens(path):
    assert load_venue(path).rulebook.name == path.stem
