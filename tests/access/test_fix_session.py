"""The FIX session layer and its parser are tested on their own, on a clock that the test moves."""

import random
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import pytest

from rueda_access.fix.codec import Garbled, Invalid, Oversized, Parser, encode
from rueda_access.fix.logon import Logon, read_logon
from rueda_access.fix.session import Session
from rueda_access.fix.tags import Tag
from tests.support.fix_clients import Fix, framed, mangled, stamp

NOON = datetime(2026, 4, 15, 15, tzinfo=UTC)
AGAIN = f"43=Y|122={stamp(NOON)}"


def parsed(data):
    parser = Parser()
    parser.feed(data)
    return list(iter(parser.take, None))


class Journal:
    def __init__(self):
        self.reset()

    def reset(self):
        self.next_in, self.next_out, self.messages = 1, 1, []

    def keep(self, message):
        self.messages.append(message)

    def kept(self, first, last, limit):
        return [each for each in self.messages if first <= each.seq <= last][:limit]


class Line:
    def __init__(self, journal=None, seq=1, is_new_day=False, **logon):
        self.now, self.journal, self.delivered = NOON, journal or Journal(), []
        self.session = Session(Logon("THEM", "US", seq, 30, **logon), self.journal, self._deliver, lambda: self.now)
        self.session.start(is_new_day)
        self.greeting = self.output()

    def _deliver(self, message):
        self.delivered.append(message.text(Tag.ClOrdID))

    def pack(self, seq, text):
        kind, bar, rest = text.partition("|")
        return framed(f"35={kind}|49=THEM|56=US|34={seq}|52={stamp(self.now)}{bar}{rest}")

    def hear(self, seq, text):
        return self.hear_raw(self.pack(seq, text))

    def hear_raw(self, data):
        self.session.receive(*parsed(data))
        return self.output()

    def wait(self, seconds, **options):
        self.now += timedelta(seconds=seconds)
        self.session.tick(**options)
        return self.output()

    def output(self):
        """Each message as its type and number, and the fields that are about the session."""
        while self.session.is_resending:
            self.session.resend_some()
        self.last = [Fix("|".join(f"{k}={v}" for k, v in each.fields)) for each in parsed(self.session.take_output())]
        shown = (43, 7, 16, 36, 141, 789, 371, 373, 11)
        return [" ".join([f"{m[35]}#{m[34]}", *(f"{tag}={m[tag]}" for tag in shown if tag in m)]) for m in self.last]


def used_journal():
    line = Line()
    line.hear(2, "D|11=a")
    line.session.send("8", [(11, "a")])
    return line.journal


def test_heartbeats_then_a_test_request_then_the_end():
    line = Line()
    assert (line.greeting, line.wait(29), line.wait(1)) == (["A#1"], [], ["0#2"])
    assert line.hear(2, "1|112=ping") == ["0#3"] and line.last[0][112] == "ping"
    assert (line.wait(37), line.wait(29), line.wait(7)) == (["1#4"], [], ["5#5"])
    assert line.session.ended == "no answer to a TestRequest"


def test_silence_is_not_held_against_a_client_that_is_not_being_read():
    line = Line()
    assert (line.wait(100, listening=False), line.wait(1), line.session.ended) == (["0#2"], [], None)


def test_a_gap_is_asked_for_once_and_messages_are_delivered_in_order():
    line = Line()
    assert (line.hear(4, "D|11=c"), line.hear(5, "D|11=d")) == (["2#2 7=2 16=0"], [])
    assert line.hear(2, f"D|{AGAIN}|11=a") + line.hear(3, f"4|{AGAIN}|123=Y|36=4") == []
    assert line.hear(4, f"D|{AGAIN}|11=c") + line.hear(6, "D|11=e") == []
    assert line.delivered == list("acde")


def test_a_second_gap_and_an_ignored_request_are_asked_for_again():
    line = Line()
    line.hear(3, "0")
    line.hear(5, "0")
    assert line.hear(2, f"D|{AGAIN}|11=a") == ["2#3 7=4 16=0"]
    line.wait(30)
    line.hear(6, "0")
    assert line.wait(31) == ["2#5 7=4 16=0"]


def test_a_resend_repeats_reports_and_fills_the_gaps_between_them():
    line = Line()
    line.session.send("8", [(11, "a")])
    line.session.send("W", [(262, "stale")], keep=False)
    line.wait(30)
    line.session.send("8", [(11, "b")])
    line.wait(5)
    assert line.hear(2, "2|7=1|16=0") == ["4#1 43=Y 36=2", "8#2 43=Y 11=a", "4#3 43=Y 36=5", "8#5 43=Y 11=b"]
    line.last[1].has(f"122={stamp(NOON)}|52={stamp(line.now)}")
    assert line.hear(3, "2|7=2|16=3") == ["8#2 43=Y 11=a", "4#3 43=Y 36=4"]
    assert line.hear(4, "2|7=9|16=0") == ["3#6 371=7 373=5"]
    # Each side has a gap.
    assert line.hear(7, "2|7=5|16=5") == ["2#7 7=5 16=0", "8#5 43=Y 11=b"]


def test_a_long_resend_comes_whole():
    line = Line()
    for number in range(450):
        line.session.send("8", [(11, number)])
    line.output()
    assert line.hear(2, "2|7=2|16=0") == [f"8#{number + 2} 43=Y 11={number}" for number in range(450)]


def test_a_sequence_reset_only_goes_forward():
    line = Line()
    assert line.hear(99, "4|36=10") + line.hear(10, "D|11=a") == []
    assert line.hear(1, "4|36=5") + line.hear(11, "4|123=Y|36=11") == ["3#2 371=36 373=5", "3#3 371=36 373=5"]
    assert line.hear(1, "A|98=0|108=30|141=Y") == ["A#1 141=Y"]
    assert (line.hear(2, "D|11=b"), line.delivered) == ([], ["a", "b"])


@pytest.mark.parametrize(
    ("logon", "greeting"),
    [
        ({"seq": 3}, ["A#3"]),
        ({"seq": 5}, ["A#3", "2#4 7=3 16=0"]),
        ({"seq": 1}, ["5#3"]),
        ({"seq": 1, "reset": True}, ["A#1 141=Y"]),
        ({"seq": 1, "is_new_day": True}, ["A#1"]),
        ({"seq": 3, "is_new_day": True}, ["A#3"]),
        ({"seq": 3, "next_expected": 3}, ["A#3 789=4"]),
        ({"seq": 5, "next_expected": 2}, ["A#3 789=3", "8#2 43=Y 11=a", "4#3 43=Y 36=4"]),
        ({"seq": 3, "next_expected": 4}, ["5#3"]),
    ],
)
def test_logging_on_again(logon, greeting):
    assert Line(used_journal(), **logon).greeting == greeting


@pytest.mark.parametrize(
    ("text", "reject"),
    [
        ("D|55=GGAL", "371=11 373=1"),
        ("D|11=a|11=b", "371=11 373=13"),
        ("D|11=", "371=11 373=4"),
        ("D|11=a|x=1", "373=0"),
        ("D|43=Y|11=a", "371=122 373=1"),
        ("D|1128=6|11=a", "371=1128 373=18"),
        ("2|7=one|16=0", "371=7 373=6"),
    ],
)
def test_a_rejected_message_uses_its_number_and_the_session_goes_on(text, reject):
    line = Line()
    assert (line.hear(2, text), line.hear(3, "D|11=z"), line.delivered) == ([f"3#2 {reject}"], [], ["z"])


@pytest.mark.parametrize(
    ("text", "answer"),
    [
        (f"35=0|49=THEM|56=US|34=1|52={stamp(NOON)}", ["5#2"]),
        (f"35=0|49=THEM|56=US|52={stamp(NOON)}", ["5#2"]),
        (f"35=5|49=THEM|56=US|34=7|52={stamp(NOON)}", ["5#2"]),
        (f"35=0|49=OTHER|56=US|34=2|52={stamp(NOON)}", ["3#2 371=49 373=9", "5#3"]),
        ("35=0|49=THEM|56=US|34=2|52=20260415-12:00:00", ["3#2 371=52 373=10", "5#3"]),
        (f"35=0|49=THEM|56=US|34=2|52={stamp(NOON)}|43=Y|122=20260415-15:00:01", ["3#2 371=122 373=10", "5#3"]),
    ],
)
def test_what_ends_a_session(text, answer):
    line = Line()
    assert line.hear_raw(framed(text)) == answer and line.session.ended


@pytest.mark.parametrize(
    ("wrong", "words"), [("1137=7", "DefaultApplVerID"), ("108=0", "HeartBtInt"), ("34=0", "starts")]
)
def test_a_logon_is_checked(wrong, words):
    fields = Fix(f"49=THEM|56=US|34=1|52={stamp(NOON)}|98=0|108=30|1137=9") | Fix(wrong)
    [message] = parsed(framed("35=A|" + "|".join(f"{tag}={value}" for tag, value in fields.items())))
    with pytest.raises(Invalid, match=words):
        read_logon(message, NOON)


def test_the_parser_takes_any_pieces_and_finds_its_place_after_garbage():
    good = framed("35=D|11=a|354=3|355=x|y|55=GGAL")
    stream = good + b"noise8=FI" + good[:-3] + b"00\x01" + good.replace(b"9=", b"9=0", 1)[:20] + good + good
    for size in (1, 7, len(stream)):
        parser, found = Parser(), []
        for start in range(0, len(stream), size):
            parser.feed(stream[start : start + size])
            for _ in range(10):
                with suppress(Garbled):
                    found += filter(None, [parser.take()])
        assert [each.fields[3:] for each in found] == [[(355, "x\x01y"), (55, "GGAL")]] * 3


def test_an_oversized_message_is_refused_by_its_header_and_text_cannot_end_a_field():
    with pytest.raises(Oversized):
        parsed(b"8=FIXT.1.1\x019=65537\x01")
    assert encode([(58, "a\x0144=1\nñ€")]) == b"58=a 44=1 \xf1?\x01"


@pytest.mark.parametrize("seed", range(3))
def test_fuzzed_input_never_raises_and_never_delivers_twice(seed):
    chance, line, parser, total = random.Random(seed), Line(), Parser(), 0
    texts = ["D|11={}", "D|11={}|95=2|96=ab", "1|112=x", "2|7=1|16=0", "4|123=Y|36=7", "0", f"D|{AGAIN}|11={{}}"]
    for _ in range(2000):
        seq = line.journal.next_in + chance.choice([0, 0, 0, 0, 1, 3, -1])
        parser.feed(mangled(chance, line.pack(seq, chance.choice(texts).format(f"n{seq}n"))))
        try:
            while message := parser.take():
                line.session.receive(message)
        except Garbled:
            pass
        except Oversized:
            line.session.end("oversized")
        line.wait(chance.random())
        if line.session.ended:
            whole = [each for each in line.delivered if each[0] == each[-1] == "n"]
            assert len(whole) == len(set(whole))
            line, parser, total = Line(), Parser(), total + len(whole)
    assert total > 50


def test_resend_requests_that_come_together_are_all_answered():
    line = Line()
    for name in "abcdef":
        line.session.send("8", [(Tag.ClOrdID, name)])
    line.output()
    for message in parsed(b"".join(line.pack(2 + n, f"2|7={2 + 2 * n}|16={3 + 2 * n}") for n in range(3))):
        line.session.receive(message)
    assert [each[-1] for each in line.output()] == list("abcdef")


@pytest.mark.parametrize(
    ("seq", "text", "answer"),
    [
        pytest.param(3, "0", [], id="2a a number as expected"),
        pytest.param(5, "0", ["2#2 7=3 16=0"], id="2b a number too high"),
        pytest.param(2, f"D|{AGAIN}|11=a", [], id="2e a repeat that says so"),
        pytest.param(2, "D|43=Y|11=a", ["3#2 371=122 373=1"], id="2g a repeat with no OrigSendingTime"),
        pytest.param(3, "1|112=x", ["0#2"], id="4b a TestRequest"),
        pytest.param(3, "3|45=1", [], id="7 a Reject"),
        pytest.param(2, "2|7=1|16=0", ["4#1 43=Y 36=2"], id="8 a ResendRequest that is numbered too low"),
        pytest.param(5, "4|123=Y|36=9", ["2#2 7=3 16=0"], id="10a a gap fill after a gap"),
        pytest.param(2, f"4|{AGAIN}|123=Y|36=9", [], id="10c a repeated gap fill"),
        pytest.param(3, "4|123=Y|36=2", ["3#2 371=36 373=5"], id="10e a gap fill that goes back"),
        pytest.param(0, "4|36=3", [], id="11b a reset to the same number"),
        pytest.param(0, "4|36=1", ["3#2 371=36 373=5"], id="11c a reset that goes back"),
        pytest.param(3, "D", ["3#2 371=11 373=1"], id="14b a required tag is missing"),
        pytest.param(3, "D|97=Y|11=a", [], id="19 a possible resend"),
    ],
)
def test_the_standards_cases_after_which_a_session_goes_on(seq, text, answer):
    line = Line()
    line.hear(2, "0")
    assert (line.hear(seq, text), line.session.ended) == (answer, None)


def test_a_missing_comp_id_is_rejected_and_the_session_goes_on():
    line = Line()
    assert line.hear_raw(framed(f"35=0|49=THEM|34=2|52={stamp(NOON)}")) == ["3#2 371=56 373=1"]
    assert (line.hear(3, "D|11=z"), line.delivered) == ([], ["z"])


def test_an_answer_goes_back_along_its_requests_route():
    line = Line()
    line.hear(2, "D|115=HUB|116=DESK|144=BA|50=ANA")
    line.last[0].has("35=3|128=HUB|129=DESK|145=BA|57=ANA")
    line.wait(31)
    assert 128 not in line.last[0]
