"""A whole venue for a broker's own tests. pytest loads this package on every run, so it imports nothing at once."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rueda.sandbox.sandbox import Sandbox, open_sandbox

__all__ = ["Sandbox", "open_sandbox"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'rueda.testing' has no attribute {name!r}")
    from rueda.sandbox import sandbox

    return getattr(sandbox, name)
