"""Writing files that hold secrets, or that name accounts and parties."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path


def write_private(path: Path, content: bytes | Iterable[bytes]) -> None:
    """Write a file that only its owner can read, from the first byte, and that is never seen half written.

    A long `content` can come in pieces. If anything fails, the file stays as it was and no draft is left.
    """
    draft = path.parent / f".{path.name}.{os.urandom(4).hex()}.tmp"
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.writelines([content] if isinstance(content, bytes) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
