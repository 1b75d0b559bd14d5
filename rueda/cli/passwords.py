"""Replacing a user's password."""

import sys
from typing import Annotated

from typer import Argument, Option, Typer, prompt

from rueda.cli.options import DEFAULT_DATA, Bootstrap, Data

app = Typer()

_KAFKA_NOTES = {
    "restarting": "Kafka is restarting, which ends its connections there.",
    "connected": (
        "Connections that it already has to Kafka last until the brokers restart, or `connections.max.reauth.ms`."
    ),
    "unchanged": "The cluster keeps its own users, so change its login for Kafka there.",
}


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
    from rueda.client.data import DataFolder
    from rueda.operate.hosting.passwords import change_password, require_user

    folder = DataFolder(data)
    require_user(folder, user)
    if sys.stdin.isatty():
        chosen = prompt(f"New password for {user}", hide_input=True, confirmation_prompt=True)
    else:
        chosen = sys.stdin.readline().lstrip("\ufeff").rstrip("\r\n")
    on_kafka = change_password(folder, bootstrap, user, chosen, may_restart=restart)
    print(f"The password of {user} is changed. Its FIX sessions, WebSockets and tokens end within seconds.")
    if on_kafka:
        print(_KAFKA_NOTES[on_kafka])
