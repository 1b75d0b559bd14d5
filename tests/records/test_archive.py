"""`format-1.rueda` is the second day of a venue on Kafka, with every service. No release may replace or drop it."""

from pathlib import Path

import pytest

from rueda import InputError
from rueda.records.replay.archive import Archive, ArchiveWriter
from rueda.records.replay.order_history import order_story
from rueda.records.replay.verify import Difference, verify
from rueda_base.errors import StateError
from tests.support.live import json_lines, rueda

FIXTURE = Path(__file__).with_name("format-1.rueda")
DIGEST = "a7c7cf5809b1a3f749bf32d7728e70ae813fa79f091bcbf6f3f7d09dc9fbce4f"


def test_a_stored_day_still_replays_to_its_digest():
    [proof] = json_lines(rueda("replay", FIXTURE, "--json").stdout)
    assert (proof["digest"], proof["events"], proof["trades"]) == (DIGEST, 520, 31)


def test_its_reports_open_in_a_spanish_spreadsheet(tmp_path):
    rueda("report", FIXTURE, "--out", tmp_path)
    trades = (tmp_path / "2026-04-16-trades.csv").read_bytes()
    assert trades.startswith(b"\xef\xbb\xbftrade_id;time;")
    assert b"'" not in trades
    assert b";99,7;7;697,90;" in trades
    assert b"20260415-A-1-1;" in (tmp_path / "2026-04-16-annulments.csv").read_bytes()


def test_an_instant_of_another_day_is_refused():
    assert (
        "is not on 2026-04-16" in rueda("replay", FIXTURE, "--at", "2026-04-15T11:00", "--symbol", "A", code=2).stderr
    )


@pytest.mark.parametrize(
    ("damage", "explanation"),
    [
        (lambda data: data[:-1], "cut short"),
        (lambda data: data[:20_000], "cut short"),
        (lambda data: b"", "not a Rueda archive"),
        (lambda data: data[:5000] + bytes([data[5000] ^ 1]) + data[5001:], "has been altered"),
        (lambda data: data.replace(b"rueda-archive 0001", b"rueda-archive 0002"), "upgrade Rueda"),
    ],
)
def test_a_damaged_archive_is_refused(tmp_path, damage, explanation):
    (tmp_path / "day.rueda").write_bytes(damage(FIXTURE.read_bytes()))
    with pytest.raises((InputError, StateError), match=explanation):
        Archive(tmp_path / "day.rueda")


@pytest.mark.parametrize(
    ("forge", "heading"),
    [
        (
            lambda lines: [lines[0].replace(b'"quantity":', b'"quantity":9'), *lines[1:]],
            r"event 1 \(seq \d+\), in quantity",
        ),
        (lambda lines: [*lines[:3], *lines[4:]], "event 4"),
        (lambda lines: [*lines, lines[-1]], "replayed nothing"),
    ],
    ids=["changed", "lost", "doubled"],
)
def test_a_forged_trade_is_found_even_under_a_new_checksum(tmp_path, forge, heading):
    with Archive(FIXTURE) as source:
        trades = b"".join(source.chunks("trades:0")).splitlines()
    rewritten(tmp_path / "day.rueda", "trades:0", forge(trades))
    with Archive(tmp_path / "day.rueda") as forged, pytest.raises(Difference, match=f"trades partition 0 .*{heading}"):
        verify(forged)


def rewritten(path, stream, lines):
    with Archive(FIXTURE) as source, ArchiveWriter(path) as writer:
        manifest = source.manifest
        for part in manifest.parts:
            writer.add_checkpoint(part, source.checkpoint(part))
        for name in dict.fromkeys([*manifest.streams, stream]):
            with writer.stream(name) as append:
                append(lines if name == stream else b"".join(source.chunks(name)).splitlines())
        writer.finish(manifest.date, manifest.finished, manifest.parts)
    return path


def test_a_stream_that_names_no_partition_does_not_stop_an_orders_story(tmp_path):
    with Archive(FIXTURE) as source, Archive(rewritten(tmp_path / "day.rueda", "reports.M1:x", [])) as altered:
        assert order_story(altered, "c66", None, None) == order_story(source, "c66", None, None)


def test_a_command_that_was_resent_in_a_loop_is_read_back_and_mere_padding_is_not(tmp_path):
    entry = b'{"type":"submission","offset":%d,"command":{"price":"1000.' + b"0" * 3000 + b'"}}'
    resent = [entry % offset for offset in range(7000)]
    with Archive(rewritten(tmp_path / "loop.rueda", "orders:0", resent)) as archive:
        assert sum(chunk.count(b"\n") for chunk in archive.chunks("orders:0")) == len(resent)
    assert sum(map(len, resent)) > 100 * (tmp_path / "loop.rueda").stat().st_size
    for padding in ([entry % 0] * 7000, [b"\n" * 2**25], [bytes(2**25)]):
        with pytest.raises(InputError, match="over the limit"):
            Archive(rewritten(tmp_path / "padded.rueda", "orders:0", padding))
