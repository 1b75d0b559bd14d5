"""Replacing a user's password."""

import sys
from typing import Annotated

from typer import Argument, Option, Typer, prompt

from rueda.cli import options
from rueda.cli.options import DEFAULT_DATA, Bootstrap, Data
from rueda_base.errors import InputError

app = Typer()

_SHORTEST = 12


@app.command(rich_help_panel="Run a venue")
def password(
    user: Annotated[str, Argument(help="A member, an officer, clearing, or a member's user such as ana@M1.")],
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    restart: Annotated[
        bool,
        Option(help="End its connections to a secured local Kafka by a restart, which pauses trading for seconds."),
    ] = True,
) -> None:
    """Replace a user's password for Kafka, FIX, the Primary API and the console, and end its connections.

    The new one is typed or piped in.
    """
    from rueda.client.data import ADMIN, DataFolder
    from rueda.operate.hosting.provision import set_password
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
    # A stopped local Kafka gets the folder's passwords when it starts. A member's own users have none there.
    admin = options.connect(data, bootstrap, ADMIN) if (bootstrap or folder.is_running()) and "@" not in user else None
    if admin and admin.uses_scram:
        set_password(admin, user, chosen)
    folder.choose_password(user, chosen)
    print(f"The password of {user} is changed. Its FIX sessions, WebSockets and tokens end within seconds.")
    if admin and admin.uses_scram and restart and not bootstrap and folder.kafka.exists():
        folder.restart_request.touch()
        print("Kafka is restarting, which ends its connections there.")
    elif admin and admin.uses_scram:
        print(
            "Connections that it already has to Kafka last until the brokers restart, or `connections.max.reauth.ms`."
        )
    elif admin and admin.has_login:
        print("The cluster keeps its own users, so change its login for Kafka there.")
