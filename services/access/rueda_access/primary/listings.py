"""Lists of a member's orders and accounts. Each list of orders is of one instant, however long it takes to send."""

from collections.abc import Iterator
from datetime import date
from itertools import chain

from rueda_access.order_entry import OrderEntry
from rueda_access.orders import Execution
from rueda_access.users import User
from rueda_server.pace import Pace


def actives(order_entry: OrderEntry, accounts: frozenset[str] | None) -> Iterator[Execution]:
    """The live orders of some accounts or of all, as they are now. No limit keeps them from their member."""
    records, live = order_entry.records, list(order_entry.tracker.live.values())
    now = records.last_number()
    wanted = (order for order in live if order.state == "open" and (accounts is None or order.account in accounts))
    return (execution for order in wanted for execution in records.latest_of_live(order, now))


async def latest(
    order_entry: OrderEntry, user: User, accounts: frozenset[str] | None, today: date, pace: Pace
) -> Iterator[Execution]:
    """The last state of each of today's requests, after the live orders that have not changed since an earlier day."""
    records = order_entry.records
    live, now = actives(order_entry, accounts), records.last_number()
    last_numbers: dict[tuple[str, str], int] = {}
    async with order_entry.share.searching:
        for account in accounts or records.accounts_on(today):
            async for page in pace.through(records.requests_on(today, account, now)):
                last_numbers.update({(key, request): number for number, key, request in page})
                user.require_within(
                    "rows_per_answer", len(last_numbers), "requests in one answer", "ask for the active orders"
                )
        carried = [each async for each in pace.through(live) if each.at.date() < today]
    return chain(carried, records.numbered(sorted(last_numbers.values())))


async def filled(order_entry: OrderEntry, user: User, account: str, today: date, pace: Pace) -> list[Execution]:
    requests = await latest(order_entry, user, frozenset([account]), today, pace)
    by_order = {
        each.order.key: each
        async for each in pace.through(requests)
        if each.request == each.order.request and each.order.filled
    }
    return list(by_order.values())


async def accounts_used(order_entry: OrderEntry, user: User, pace: Pace) -> set[str]:
    names = set(order_entry.tracker.ledger)
    async with order_entry.share.searching:
        async for name in pace.through(order_entry.records.accounts()):
            names.add(name)
            user.require_within(
                "rows_per_answer", len(names), "accounts in one answer", "ask for an account by its name"
            )
    return names
