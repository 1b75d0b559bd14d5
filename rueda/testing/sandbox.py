"""The path under which the manual of earlier releases named the sandbox."""

from rueda.sandbox.sandbox import Sandbox, open_sandbox

__all__ = ["Sandbox", "open_sandbox"]
