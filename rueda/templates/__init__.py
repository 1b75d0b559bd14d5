"""The venue files that `rueda init` writes and `rueda demo` plays."""

from pathlib import Path


def venue_template(rulebook: str) -> str:
    return Path(__file__).with_name(f"{rulebook}.toml").read_text(encoding="utf-8")
