"""Choosing a password for the doors and the console."""

import sys
from typing import Annotated

from typer import Argument, Typer, prompt

from rueda.cli.options import DEFAULT_DATA, Data
from rueda_base.errors import InputError

app = Typer()

_SHORTEST = 12


@app.command(rich_help_panel="Run a venue")
def password(
    user: Annotated[str, Argument(help="A member, an officer, clearing, or a member's user such as ana@M1.")],
    data: Data = DEFAULT_DATA,
) -> None:
    """Set a user's password for FIX, the Primary API and the console, typed or piped in. Kafka's stays as it is."""
    from rueda.hosting.data import DataFolder
    from rueda_server.logins import MAX_PASSWORD_CHARACTERS

    folder = DataFolder(data)
    if user not in folder.secrets().of_people():
        raise InputError(f"{folder.path} has no user {user!r}; put it in the venue file, and run `rueda up` once")
    if sys.stdin.isatty():
        chosen = prompt(f"New password for {user}", hide_input=True, confirmation_prompt=True)
    else:
        chosen = sys.stdin.readline().lstrip("\ufeff").rstrip("\r\n")
    # HTTP drops a header's outer spaces, and clients disagree on how to write anything but ASCII.
    is_plain = chosen.isascii() and chosen.isprintable() and chosen == chosen.strip()
    if not (is_plain and _SHORTEST <= len(chosen) <= MAX_PASSWORD_CHARACTERS):
        raise InputError(f"use {_SHORTEST} to {MAX_PASSWORD_CHARACTERS} ASCII characters, with no space at either end")
    folder.choose_password(user, chosen)
    print(f"The password of {user} is changed, and its tokens no longer work. Only its hash is kept.")
