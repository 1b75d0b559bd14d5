"""Replacing a user's password, in the data folder and on Kafka."""

from typing import Literal

from rueda.client.data import ADMIN, DataFolder
from rueda.operate.hosting.provision import set_passwords
from rueda_base.errors import InputError
from rueda_bus.connection import Connection
from rueda_server.logins import MAX_PASSWORD_CHARACTERS

_SHORTEST = 12


def require_user(folder: DataFolder, user: str) -> None:
    """Raise unless the data folder has a password for this person."""
    if user not in folder.secrets().of_people():
        raise InputError(f"{folder.path} has no user {user!r}; put it in the venue file, and run `rueda up` once")


def change_password(
    folder: DataFolder, bootstrap: str | None, user: str, password: str, may_restart: bool
) -> Literal["restarting", "connected", "unchanged"] | None:
    """Give a user a new password, and return what became of its login to Kafka.

    `restarting` means that the local Kafka is being restarted to end its connections, and `connected` that they last.
    `unchanged` means that the cluster keeps its own users. With None there is no login to a running Kafka to change.
    """
    # HTTP drops a header's outer spaces, and clients disagree on how to write anything but ASCII.
    is_plain = password.isascii() and password.isprintable() and password == password.strip()
    if not (is_plain and _SHORTEST <= len(password) <= MAX_PASSWORD_CHARACTERS):
        raise InputError(f"use {_SHORTEST} to {MAX_PASSWORD_CHARACTERS} ASCII characters, with no space at either end")
    # A member's own users have no login to Kafka. A stopped local Kafka gets the folder's passwords when it starts.
    if "@" in user or not (bootstrap or folder.is_running()):
        folder.choose_password(user, password)
        return None
    admin = Connection.from_environment(bootstrap) if bootstrap else folder.connection(ADMIN)
    if admin.uses_scram:
        set_passwords(admin, {user: password})
    folder.choose_password(user, password)
    if not admin.uses_scram:
        return "unchanged" if admin.has_login else None
    if may_restart and not bootstrap and folder.kafka.exists():
        folder.restart_request.touch()
        return "restarting"
    return "connected"
