"""A whole restore, step by step: from a backup or archives to a data folder and a log that a venue can start on."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from datetime import date, datetime
from pathlib import Path

from rueda.client.data import DataFolder
from rueda.operate.hosting.local_venue import new_log
from rueda.operate.hosting.provision import provision_to_run
from rueda.operate.upkeep import restore
from rueda.operate.upkeep.backup import copy_secrets
from rueda.records.replay.verify import difference_in
from rueda_base.errors import InputError
from rueda_bus.event_loop import run
from rueda_bus.topics_admin import answer_topic, ensure_topics
from rueda_market.venue import Venue


def rebuild(
    venue: Venue,
    sources: Sequence[Path],
    since: date | None,
    folder: DataFolder,
    bootstrap: str | None,
    brokers: int,
    say: Callable[[str], None],
    warn: Callable[[str], None],
) -> tuple[datetime, list[str]]:
    """Restore into the empty cluster at `bootstrap`, or else into a new local Kafka of that many `brokers`.

    Return the time of the last record, and a line for each day whose archive does not replay. If it stops once it has
    begun to write, `warn` is told how to start again.
    """
    with ExitStack() as stack:
        plan = restore.plan(restore.open_archives(sources, stack), since or date.min, venue, say)
        # Under Docker a new volume has Kafka's folders already, with nothing in them.
        if not bootstrap and any(path.is_file() for path in folder.kafka.rglob("*")):
            raise InputError(f"{folder.path} holds a venue already; restore into a new --data")
        folder.create()
        if not folder.secrets_file.exists():
            for backup in filter(Path.is_dir, sources):
                copy_secrets(backup, folder.path)
        connection = stack.enter_context(new_log(folder, bootstrap, brokers))
        run(restore.require_empty(connection))
        try:
            restore.end_sign_ins(folder)
            gateway, _ = restore.last_gateway(plan.archives[-1])
            folder.issue_passwords([], admitted=[name for name in gateway.seats if name not in venue.members])
            # A sender that has left since has reports to restore too, and the venue file no longer names it.
            reports = [answer_topic(name, venue.partitions) for name in restore.reports_topics(plan)]
            run(ensure_topics(connection, reports))
            provision_to_run(connection, venue, folder, reset_passwords=True, say=say)
            kept_until = run(restore.restore(connection, plan, say))
            return kept_until, list(filter(None, map(difference_in, plan.archives)))
        except BaseException:
            undo = "Empty the cluster" if bootstrap else f"Delete {folder.path}"
            warn(f"The restore did not finish. {undo}, and run it again.")
            raise
