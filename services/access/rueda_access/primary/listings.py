"""Lists of a member's orders and accounts. Each list of orders is of one instant, however long it takes to send."""

from collections.abc import Iterator
from datetime import date
from itertools import chain

from rueda_access.order_entry import OrderEntry
from rueda_access.orders import Execution
from rueda_access.users import User
from rueda_server.pace import Pace


def actives(order_entry: OrderEntry, accounts: frozenset[str] | None) -> Iterator[Execution]:
    """Return the latest execution of each resting order of some accounts, or of all if `accounts` is None.

    `rows_per_answer` does not apply, so that a member can always see what it has in the market.
    """
    # These two fix the instant. The executions are read later, as the answer is written.
    live = list(order_entry.tracker.live.values())
    up_to = order_entry.records.last_number()
    wanted = (order for order in live if order.state == "open" and (accounts is None or order.account in accounts))
    return filter(None, (order_entry.records.latest_of_live(order, up_to) for order in wanted))


async def latest(
    order_entry: OrderEntry, user: User, accounts: frozenset[str] | None, today: date, pace: Pace
) -> Iterator[Execution]:
    """Return the resting orders that have not changed today, then the last execution of each of today's requests."""
    records = order_entry.records
    resting = actives(order_entry, accounts)
    up_to = records.last_number()
    last_numbers: dict[tuple[str, str], int] = {}
    async with order_entry.share.searching:
        for account in accounts or records.accounts_on(today):
            async for page in pace.through(records.requests_on(today, account, up_to)):
                last_numbers.update({(key, request): number for number, key, request in page})
                user.require_within(
                    "rows_per_answer", len(last_numbers), "requests in one answer", "ask for the active orders"
                )
        carried = [execution async for execution in pace.through(resting) if execution.at.date() < today]
    return chain(carried, records.numbered(sorted(last_numbers.values())))


async def filled(order_entry: OrderEntry, user: User, account: str, today: date, pace: Pace) -> list[Execution]:
    """Return the latest execution of each order in an account's list for today that has traded, wholly or in part."""
    by_order = {}
    async for execution in pace.through(await latest(order_entry, user, frozenset([account]), today, pace)):
        if execution.request == execution.order.request and execution.order.filled:
            by_order[execution.order.key] = execution
    return list(by_order.values())


async def accounts_used(order_entry: OrderEntry, user: User, pace: Pace) -> set[str]:
    """Return the member's accounts that have a balance, have traded or have had an order lately."""
    names = set(order_entry.tracker.ledger)
    async with order_entry.share.searching:
        async for name in pace.through(order_entry.records.accounts()):
            names.add(name)
            user.require_within(
                "rows_per_answer", len(names), "accounts in one answer", "ask for an account by its name"
            )
    return names
