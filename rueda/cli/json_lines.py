"""Output for a program: one JSON document on each line."""

import sys
from collections.abc import Iterable


def print_json(*items: object) -> None:
    """Print each item as text, in the terminal's encoding and in order with whatever else is printed."""
    from msgspec import json

    print(json.Encoder().encode_lines(items).decode(), end="")


def write_json(items: Iterable[object]) -> None:
    """Write the items as UTF-8 whatever the terminal's encoding is, for output that is saved and read back."""
    from msgspec import json

    sys.stdout.buffer.write(json.Encoder().encode_lines(items))
