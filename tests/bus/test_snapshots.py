"""A snapshot is only a cache, so a failure to save one stops nothing."""

import os

from rueda_bus.snapshots import SnapshotStore


def test_a_snapshot_is_skipped_when_no_process_can_be_forked(tmp_path, monkeypatch, caplog):
    def refuse():
        raise BlockingIOError(11, "Resource temporarily unavailable")

    monkeypatch.setattr(os, "fork", refuse)
    store = SnapshotStore(tmp_path)
    assert (store.save(lambda: None), store.load()) == (True, None)
    assert "skipping a snapshot" in caplog.text
