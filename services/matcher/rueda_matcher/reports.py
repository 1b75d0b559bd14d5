"""The reports that tell a sender what became of its commands and orders."""

from rueda_market.rejections import Rejected
from rueda_matcher.order import Order, SenderState
from rueda_matcher.state import BookState, PartitionState
from rueda_schemas.base import Command, Reason
from rueda_schemas.events import Fill, Report, Status
from rueda_schemas.orders import Amend, Cancel, Cross, New

# What came of a command: its rejection, or else any words to accept it with.
Outcome = Rejected | str | None


def report(
    state: PartitionState,
    book: BookState,
    order: Order,
    status: Status,
    answers: str | None = None,
    fill: Fill | None = None,
    reason: Reason | None = None,
    text: str | None = None,
) -> None:
    """Tell an order's owner how the order stands. `answers` is the id of the command that this answers, if any."""
    stream = order.owner.reports
    stream.seq = seq = stream.seq + 1
    price = order.price
    # Reports are most of the matcher's work, so this one is numbered by hand and built by position, in the order of
    # `Report`'s fields. The three Nones are `command`, `offset` and `receipt`, and the last is `display_quantity`.
    # fmt: off
    state.pending.append((stream, Report(
        seq, state.now, answers, order.id, status, order.filled, order.leaves, reason, text,
        book.symbol, order.term, order.account, order.side, price, order.quantity, order.tif,
        "market" if price is None else "limit", fill, None, None, None, order.peak or None,
    )))
    # fmt: on


def answer(state: PartitionState, sender: SenderState, command: Command, outcome: Outcome) -> None:
    """Reject any command, or accept one that is about no order."""
    stream = sender.reports
    event = Report(
        stream.next_seq(),
        state.now,
        id=command.id,
        order=None,
        status="rejected" if isinstance(outcome, Rejected) else "accepted",
        filled=0,
        leaves=0,
        reason=outcome.reason if isinstance(outcome, Rejected) else None,
        text=outcome.text if isinstance(outcome, Rejected) else outcome,
        symbol=getattr(command, "symbol", None),
        command=str(command.__struct_config__.tag),
    )
    if isinstance(command, New | Cross):
        event.order, event.term = command.id, command.term
        event.price, event.quantity = command.price, command.quantity
    if isinstance(command, New):
        event.account, event.side = command.account, command.side
        event.tif, event.order_type = command.tif, command.order_type
    if isinstance(command, Amend | Cancel):
        event.order = command.order
    # A rejection changes nothing, so it shows a live order as it stands.
    if event.order is not None and (live := sender.orders.get(event.order)):
        event.filled, event.leaves = live.filled, live.leaves
    state.pending.append((stream, event))
