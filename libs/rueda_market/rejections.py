"""How a state machine refuses a command."""

from rueda_schemas.base import Reason, Refusal


class Rejected(Exception):
    """A machine rejects a command. It is raised before anything has changed."""

    def __init__(self, reason: Reason, text: str) -> None:
        self.reason = reason
        self.text = text

    @property
    def refusal(self) -> Refusal:
        return Refusal(self.reason, self.text)
