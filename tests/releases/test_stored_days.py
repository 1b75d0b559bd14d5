"""Days that earlier releases wrote still replay, and their public names remain. No release may drop these files."""

from contextlib import closing
from importlib import import_module
from pathlib import Path

import pytest
from msgspec import json
from msgspec.structs import replace

from rueda import load_venue
from rueda.records.replay.archive import Archive
from rueda.records.replay.verify import verify
from rueda.services import SERVICES
from rueda_access import store
from rueda_base.errors import StateError
from rueda_market import venue
from rueda_market.rejections import Rejected
from rueda_schemas import PHASE_TITLES, decode_event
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


@pytest.mark.parametrize(("path", "digest"), DAYS, ids=[f"{path.parent.name}/{path.name}" for path, _ in DAYS])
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


def test_old_days_replay_after_texts_are_reworded(monkeypatch):
    said, reject = [], Rejected.__init__

    def reword(self, reason, text):
        said.append(text)
        reject(self, reason, f"In other words: {text}")

    monkeypatch.setattr(Rejected, "__init__", reword)
    monkeypatch.setitem(PHASE_TITLES, "continuous", "Rueda Continua")
    assert [replay(path) for path, _ in DAYS] == [digest for _, digest in DAYS]
    assert len(said) > 50


@pytest.mark.parametrize(
    "module",
    [
        "rueda.records.replay.archive",
        "rueda_matcher.snapshot",
        "rueda_closing.machine",
        "rueda_tenders.state",
        "rueda_guarantees.state",
    ],
)
def test_old_days_replay_after_a_format_is_raised(module, monkeypatch):
    migrated, raised = [], import_module(module).FORMAT
    monkeypatch.setattr(raised, "migrations", [*raised.migrations, migrated.append])
    path, digest = DAYS[-1]
    assert replay(path) == digest
    assert migrated and all("format" in each for each in migrated)


def test_a_venue_file_is_migrated_as_it_is_read(monkeypatch):
    monkeypatch.setattr(venue.FORMAT, "migrations", [lambda raw: raw.update(partitions=7)])
    assert load_venue(RELEASES[0] / "byma.toml").partitions == 7


async def test_the_doors_database_is_migrated_once(tmp_path, monkeypatch):
    store.Store(tmp_path, "log").close()
    step = lambda database: database.execute("CREATE TABLE later (n INT)")  # noqa: E731
    monkeypatch.setattr(store.FORMAT, "migrations", [*store.FORMAT.migrations, step])
    for _ in range(2):
        with closing(store.Store(tmp_path, "log")) as opened:
            assert opened.read("SELECT * FROM later") == []
    monkeypatch.undo()
    with pytest.raises(StateError, match="upgrade Rueda"):
        store.Store(tmp_path, "log")


@pytest.mark.parametrize("name", ["matcher", "tenders", "guarantees"])
def test_a_day_of_a_later_revision_is_refused(name):
    with Archive(DAYS[0][0]) as archive:
        opening = archive.opening()
    assert (opening.revision, opening.release) == (1, "0.1.0")
    with pytest.raises(StateError, match=r"revision 99 .* upgrade Rueda"):
        SERVICES[name].create(0, None).apply(replace(opening, revision=99))


def test_readers_keep_codes_and_drop_settings_that_they_do_not_know():
    with Archive(DAYS[0][0]) as archive:
        report = next(event for _, event in archive.events(archive.streams_of("reports."), b'"rejected"'))
        listed = next(event for _, event in archive.events(archive.streams_of("reference-data"), b'"instrument"'))
    later = replace(report, reason="from_the_future", tif="week")
    assert decode_event("reports.M1", json.encode(later)) == later
    value = json.encode(listed).replace(b'"rules":{', b'"rules":{"new":1,').replace(b'{"tick"', b'{"new":1,"tick"')
    assert value.count(b'"new"') == 2
    assert decode_event("reference-data", value) == listed
    with pytest.raises(ValueError, match="Expected `int`"):
        decode_event("reports.M1", json.encode(replace(later, filled="many")).replace(b"from_the_future", b"halted"))
