"""What is done to the venue on Kafka between two steps, and never to its twin. Each says what it did."""

import signal
from contextlib import suppress
from datetime import timedelta

import requests

from rueda.operate.hosting.health import health
from tests.support.live import empty_cluster, wait_for

_SERVICES = ("gateway", "matcher", "closing", "tenders", "guarantees", "doors")


def kill(run):
    """Of one service, which the venue starts again."""
    venue, name = run.venue, run.random.choice(_SERVICES)
    [process] = [each for each in venue.children() if name in each.cmdline()]
    process.kill()
    wait_for(lambda: process not in venue.children())
    wait_for(lambda: health(venue.address.services[name]).is_good, 120)
    wait_for(lambda: _has_open_doors(venue))
    return f"killed the {name}"


def power_cut(run):
    run.venue.stop(signal.SIGKILL)
    run.venue.start()
    return "killed every process"


def restart(run):
    run.venue.stop()
    run.venue.start()
    return "restarted"


def upgrade(run):
    run.venue.stop(run.random.choice((signal.SIGINT, signal.SIGKILL)))
    run.venue.code = None
    run.venue.start()
    run.script.last_old_day = run.script.today
    return "upgraded from 0.2.0"


def prune_until_today(run):
    return prune(run, run.script.today)


def prune(run, before=None):
    before = before or _recent_day(run)
    said = run.venue.rueda("prune", "--before", before)
    run.losses.log_starts = run.venue.first_day()
    return f"pruned before {before}: {said.splitlines()[-1]}"


def restore(run):
    _restore(run, [_back_up(run)])
    return "restored a backup"


def restore_since(run):
    since = _recent_day(run)
    _restore(run, [_back_up(run), "--since", since])
    return f"restored a backup since {since}"


def restore_today(run):
    """From a backup that has only the running day, as one made after a prune has."""
    backup, today = _back_up(run), run.script.today
    # Cauciones and awards from before revision 3 are announced by no later day, so their days are needed.
    if today > run.script.last_old_day + timedelta(days=8):
        for path in backup.glob("*.rueda"):
            if path.stem != str(today):
                path.unlink()
    _restore(run, [backup, "--since", today])
    return f"restored {today} from {len(list(backup.glob('*.rueda')))} archives"


def _recent_day(run):
    return max(run.script.today - timedelta(run.random.choice((0, 0, 1, 3))), min(run.script.made.values()))


def _back_up(run):
    venue = run.venue
    folder = venue.folder / f"backup-{venue.restores}"
    if run.random.random() < 0.3:
        venue.stop()
    venue.rueda("backup", folder)
    return folder


def _restore(run, arguments):
    venue = run.venue
    venue.stop(signal.SIGKILL)
    run.require_quiet_monitor()
    venue.restores += 1
    if venue.bootstrap:
        empty_cluster(venue.bootstrap)
    venue.rueda("restore", venue.venue_file, *arguments)
    venue.start()
    run.losses.log_starts = run.losses.doors_start = venue.first_day()
    run.losses.forgotten |= run.refused_by_a_door()


def _has_open_doors(venue):
    with suppress(requests.ConnectionError):
        return venue.rest("M1").get("segment/all")["status"] == "OK"


OPERATIONS = (kill, kill, kill, power_cut, restart, prune, prune_until_today, restore, restore_since, restore_today)
