"""A further service describes itself once, and the venue provisions it, runs it and publishes its answers."""

import subprocess
import sys

import pytest
from aiokafka import TopicPartition
from msgspec import json

from rueda.operate.hosting.local_venue import Settings
from rueda.operate.hosting.programs import Grant, programs
from rueda.operate.hosting.topology import member_grants, venue_grants, venue_topics
from rueda.operate.upkeep.keeping import is_kept_whole
from rueda.records.replay.verify import _agree
from rueda.services import SERVICES
from rueda_base.errors import StateError
from rueda_bus.comparison import Comparison
from rueda_bus.machine import NEVER, Outbox, Service
from rueda_gateway import machine as gateway
from rueda_gateway.routes import Route
from rueda_market.venue import load_venue
from rueda_schemas import CancelAll, Message, decode_event, log, topics
from rueda_schemas.answers import Answer
from rueda_schemas.supervision import Alert
from tests.support.scenario import Scenario, instrument, write_venue

ANSWERS = topics.answers_of("tally")


class Tally:
    """Counts each `cancel_all`. It tells the member concerned, the supervisors, and a topic of its own."""

    next_due = NEVER

    def __init__(self, partition, state):
        self.count, numbering = json.decode(state) if state else (0, [])
        self.outbox = Outbox(numbering)

    def starts_day(self, entry):
        return entry.day.date if isinstance(entry, log.DayStart) else None

    def dump(self):
        return json.encode([self.count, self.outbox.numbering()])

    def apply(self, entry):
        if isinstance(entry, log.Submission):
            self.count += 1
            answers, text = self.outbox.stream(ANSWERS), f"that makes {self.count}"
            message = Message(0, entry.at, text=text, by="tally")
            self.outbox.emit(answers, Answer, entry.at, enclosed=message, to=entry.sender)
            self.outbox.emit(answers, Answer, entry.at, enclosed=Alert(0, entry.at, text=text))
            self.outbox.emit(self.outbox.stream("tallies"), Alert, entry.at, text=text)


SERVICE = Service(
    name="tally",
    inputs=("tally-log",),
    outputs=("tallies", ANSWERS),
    message_type=log.Submission[CancelAll] | log.Clock | log.DayStart,
    create=Tally,
    readers={"oversight": ("tallies",)},
    relayed_once=(ANSWERS,),
    kept_whole=("tallies",),
    importance="dispensable",
    partitioned=False,
)
ROUTE = Route(
    log="tally-log", roles={}, settings=lambda venue: None, start_day=lambda context: [], commands_copied=(CancelAll,)
)


def add_tally(monkeypatch):
    monkeypatch.setitem(SERVICES, "tally", SERVICE)
    monkeypatch.setattr(gateway, "ROUTES", (*gateway.ROUTES, ROUTE))


@pytest.fixture
def venue_file(tmp_path):
    return write_venue(tmp_path, "byma", instrument("GGAL", "leader", 100))


def test_it_gets_its_topics_and_no_other_topic_changes(venue_file, monkeypatch):
    venue = load_venue(venue_file)
    before = venue_topics(venue)
    add_tally(monkeypatch)
    after = venue_topics(venue)
    assert [topic for topic in before if topic not in after] == []
    assert {topic.name: topic.partitions for topic in after if topic not in before} == dict.fromkeys(
        ["tally-log", "tallies", "answers.tally", "positions.tally", "checkpoints.tally"], 1
    )
    assert is_kept_whole(TopicPartition("tallies", 0)) and not is_kept_whole(TopicPartition(ANSWERS, 0))


def test_each_user_gains_only_the_rights_that_follow_from_it(venue_file, monkeypatch):
    venue = load_venue(venue_file)
    before = venue_grants(venue)
    add_tally(monkeypatch)
    gained = {
        user: {f"{grant.operation} {grant.name}" for grant in new}
        for user, grants in venue_grants(venue).items()
        if (new := set(grants) - set(before.get(user, ())))
    }
    written = ["tallies", "answers.tally", "positions.tally", "checkpoints.tally"]
    reads_all = {f"READ {name}" for name in ["tally-log", *written]}
    assert gained == {
        "rueda.tally": reads_all | {f"WRITE {name}" for name in [*written, "rueda-tally-*"]},
        "rueda.gateway": {"READ tally-log", "WRITE tally-log", "READ answers.tally", "READ positions.tally"},
        "rueda.auditor": reads_all,
        "rueda.console": reads_all,
        **{user: {"READ tallies"} for user in ("clearing", "S1", "G1")},
    }


def test_rueda_up_starts_it(venue_file, monkeypatch):
    add_tally(monkeypatch)
    started = Settings(venue_file=venue_file, data=venue_file.parent, console=False).programs()
    assert [program.name for program in started if program.importance == "dispensable"] == [
        "tally",
        "statistics",
        "monitor",
    ]
    assert programs().keys() - {program.name for program in started} == {"console", "robots"}


def test_it_hears_a_command_and_answers_on_the_gateways_partition(venue_file, monkeypatch):
    add_tally(monkeypatch)
    simulator = Scenario(venue_file).at("11:00").simulator
    # The gateway answers this itself, so the numbering of the member's partition has begun.
    simulator.send("M1", b"not a command")
    simulator.send("M2", {"type": "cancel_all", "id": "1"})
    simulator.send("M1", {"type": "cancel_all", "id": "1"})
    events = simulator.take_by_stream()
    told = [(stream.topic, stream.partition, e.seq, e.text) for stream, e in events if isinstance(e, Message)]
    assert told == [("reports.M2", 0, 1, "that makes 1"), ("reports.M1", 0, 2, "that makes 2")]
    alerts = [(stream.partition, e.text) for stream, e in events if stream.topic == "supervision" and type(e) is Alert]
    assert alerts == [(0, "that makes 1"), (0, "that makes 2")]
    answers = [event for stream, event in events if stream.topic == ANSWERS]
    assert len(answers) == 4 and [decode_event(ANSWERS, json.encode(answer)) for answer in answers] == answers


def test_an_answer_to_a_stranger_becomes_an_alert(venue_file):
    simulator = Scenario(venue_file).simulator
    now = simulator.now
    simulator.gateway.relay(Answer(1, now, Message(0, now, text="hello", by="tally"), to="M9"))
    [(stream, alert)] = simulator.gateway.outbox.take()
    assert stream.topic == "supervision" and "'M9', who is no member" in alert.text


def test_a_later_release_may_reword_an_answer_and_change_nothing_else():
    def answer(**changes):
        return json.encode(Answer(1, NEVER, Message(0, NEVER, **{"text": "hello", "by": "tally"} | changes), to="M1"))

    def take_over(given):
        return Comparison(TopicPartition(ANSWERS, 0), 0, [answer()]).pass_over([given])

    assert _agree(answer(), answer(text="good day")) and take_over(answer(text="good day")) == []
    assert not _agree(answer(), answer(by="another"))
    with pytest.raises(StateError, match="differs at seq 1"):
        take_over(answer(by="another"))


def test_what_the_services_make_public_is_what_the_schemas_say():
    reads = {grant.name for grant in member_grants("M1") if grant == Grant("READ", grant.name)}
    assert reads == {*topics.PUBLIC, "reports.M1"}


def test_knowing_every_service_loads_none_of_their_heavy_libraries():
    script = "import sys; import rueda.operate.hosting.serving; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "rueda.operate.hosting.programs" in loaded
    assert {"aiohttp", "confluent_kafka", "faust", "rocksdict"} & set(loaded) == set()
