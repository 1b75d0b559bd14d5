"""The errors that a user can mend, as opposed to a fault of ours."""


class InputError(ValueError):
    """A file or option cannot be used. The message names the place, the cause and the fix."""


class StateError(Exception):
    """Stored state or a log cannot be used, and going on would give wrong results."""
