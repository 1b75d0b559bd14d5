"""The one error that the local broker raises."""


class BrokerUnavailable(RuntimeError):
    """The local broker cannot be fetched or started as asked. The message gives the cause and the fix."""
