"""The error for a user's mistake, as opposed to a fault of ours."""


class InputError(ValueError):
    """A file or option cannot be used. The message names the place, the cause and the fix."""
