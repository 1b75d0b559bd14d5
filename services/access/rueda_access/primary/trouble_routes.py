"""The routes under `test/`, by which a supervisor of a test venue makes trouble on the lines."""

from collections.abc import Awaitable, Callable

from rueda_access.context import AccessContext
from rueda_access.errors import RequestRejected
from rueda_access.numbers import read_number
from rueda_access.primary.forms import Form

MAX_DELAY_SECONDS = 600
_FUNDED_SECONDS = 20


async def _disconnect(context: AccessContext, form: Form) -> None:
    await context.trouble.disconnect()


async def _delay(context: AccessContext, form: Form) -> None:
    seconds = read_number(form.text("seconds"))
    if seconds is None or not 0 <= seconds <= MAX_DELAY_SECONDS:
        raise RequestRejected("malformed", f"seconds must be a number from 0 to {MAX_DELAY_SECONDS}")
    context.trouble.delay_seconds = float(seconds)


async def _reject_next(context: AccessContext, form: Form) -> None:
    context.trouble.rejections.append(str(form.raw("text") or "Rechazada"))


async def _funded(context: AccessContext, form: Form) -> None:
    """Wait until the doors have read the balance that a command set, so that a test's next order can count on it."""
    user, account, command_id = context.user(form.text("member")), form.text("account"), form.text("id")
    if user is None:
        raise RequestRejected("malformed", "there is no such member")
    order_entry = await context.ready_order_entry(user.member)
    ledger = order_entry.tracker.ledger
    await order_entry.wait_until(lambda: account in ledger and ledger[account].latest.id == command_id, _FUNDED_SECONDS)


ROUTES: dict[str, Callable[[AccessContext, Form], Awaitable[None]]] = {
    "disconnect": _disconnect,
    "delay": _delay,
    "reject_next": _reject_next,
    "funded": _funded,
}
