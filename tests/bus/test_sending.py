"""A sender knows which report answers which of its commands. The rule needs no broker."""

import asyncio
from datetime import UTC, datetime

import pytest
from msgspec import json

from rueda_bus.sending import Answers
from rueda_schemas import Report


def report(seq, id, symbol):
    at = datetime(2026, 4, 15, tzinfo=UTC)
    return Report(
        seq, at, id=id, order=None, status="accepted", filled=0, leaves=0, reason=None, text=None, symbol=symbol
    )


async def sent(answers, **fields):
    """Return the task that awaits a command's answer, once the command has been written."""
    written = asyncio.Queue()
    task = asyncio.create_task(answers.send(json.encode(fields), written.put))
    assert json.decode(await written.get()) == fields
    return task


async def test_an_answer_repeats_the_id_and_the_symbol_and_a_repeated_command_waits_its_turn():
    answers = Answers()
    waiting = [await sent(answers, id="1", symbol=symbol) for symbol in ("A", "A", "B")]
    for seq, names in enumerate([(None, "A"), ("2", "A"), ("1", "B"), ("1", "A"), ("1", "A")], 1):
        answers.hear(report(seq, *names))
    assert [(await task).seq for task in waiting] == [4, 5, 3]


@pytest.mark.parametrize("symbol", [None, 7, ["A"], "A" * 257])
async def test_a_symbol_that_the_venue_does_not_repeat_is_not_waited_for(symbol):
    answers = Answers()
    task = await sent(answers, id="1", symbol=symbol)
    answers.hear(report(1, "1", None))
    answers.fail(LookupError("no report answered it"))
    assert (await task).seq == 1


async def test_a_command_that_was_given_up_on_leaves_the_answer_to_its_resend():
    answers = Answers()
    (await sent(answers, id="1")).cancel()
    resent, other = await sent(answers, id="1"), await sent(answers, id="2")
    answers.hear(report(1, "1", None))
    answers.fail(ConnectionError("the reports stopped"))
    assert (await resent).seq == 1
    with pytest.raises(ConnectionError, match="the reports stopped"):
        await other
