"""The import rules keep I/O out of the state machines. They must allow `datetime`, so its clock is banned here."""

import ast
from pathlib import Path

from rueda.services import SERVICES
from rueda_gateway import machine as gateway

CLOCK_CALLS = {"now", "today", "utcnow"}
# The gateway's worker is where real time comes in.
WORKERS = {"worker.py", "clock.py"}


def clock_calls(source):
    calls = (node.func for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call))
    return [
        ast.unparse(call)
        for call in calls
        if isinstance(call, ast.Attribute)
        and call.attr in CLOCK_CALLS
        and ast.unparse(call.value).endswith(("date", "datetime"))
    ]


def test_no_state_machine_asks_the_time():
    assert clock_calls("stamp = datetime.now()") == ["datetime.now"]
    packages = [__import__(service.create.__module__) for service in SERVICES.values()]
    for folder in {Path(module.__file__).parent for module in (*packages, gateway)}:
        for path in folder.rglob("*.py"):
            assert path.name in WORKERS or not clock_calls(path.read_text(encoding="utf-8")), path
