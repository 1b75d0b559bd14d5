"""Long work gives way, so that members take turns."""

import asyncio

from rueda_server import pace


async def test_a_members_many_requests_take_turns_with_another_members_one(monkeypatch):
    monkeypatch.setattr(pace, "SLICE_SECONDS", 0)
    monkeypatch.setattr(pace, "PAUSE_SECONDS", 0)
    greedy, modest, steps = asyncio.Lock(), asyncio.Lock(), []

    async def work(line, who):
        own = pace.Pace(line)
        await own.take_turn()
        await own.finish(steps.append(who) for _ in range(5))

    await asyncio.gather(*(work(greedy, "greedy") for _ in range(20)), work(modest, "modest"))
    assert steps[:10].count("modest") == 5
