"""How a service that has no partition of `reports.<sender>` or `supervision` answers: through the gateway."""

from rueda_schemas.base import Event
from rueda_schemas.unions import SenderEvent, SupervisionEvent


class Answer(Event, tag="answer"):
    """Asks the gateway to publish an event on the reports of the sender `to`, or else on `supervision`.

    The gateway gives the `enclosed` event its `seq` and its `at`.
    """

    enclosed: SenderEvent | SupervisionEvent
    to: str | None = None
