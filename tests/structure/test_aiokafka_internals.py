"""Only the adapter may use what aiokafka does not document, and the version that it was written for is pinned."""

import ast
import re
import tomllib
from importlib.metadata import version
from pathlib import Path

import aiokafka
import pytest

ROOT = Path(__file__).parents[2]
ADAPTER = ROOT / "libs/rueda_bus/aiokafka_internals.py"
PUBLIC = tuple(f"aiokafka.{name}" for name in ("admin", "errors", "structs", *aiokafka.__all__))
LIBRARY = "".join(path.read_text() for path in Path(aiokafka.__file__).parent.rglob("*.py"))
PRIVATE_NAMES = set(re.findall(r"(?:self\.|def )(_[a-z]\w*)", LIBRARY))


def private_uses(source):
    """Return the undocumented modules that `source` imports, and the library's underscored names that it uses."""
    found = []
    nodes = list(ast.walk(ast.parse(source)))
    subclasses = [node for node in nodes if "AIOKafka" in str([ast.unparse(b) for b in getattr(node, "bases", ())])]
    inheriting = {inner for subclass in subclasses for inner in ast.walk(subclass)}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = [prefix + alias.name for alias in node.names]
            found += [name for name in names if name.startswith("aiokafka.") and not name.startswith(PUBLIC)]
        elif isinstance(node, ast.Attribute) and node.attr in PRIVATE_NAMES:
            if ast.unparse(node.value) != "self" or node in inheriting:
                found.append(node.attr)
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "setattr"):
            found += PRIVATE_NAMES & {ast.unparse(node.args[1]).strip("'")}
    return found


def test_only_the_adapter_uses_what_aiokafka_keeps_private():
    paths = [path for folder in ("rueda", "libs", "services", "schemas") for path in (ROOT / folder).rglob("*.py")]
    # Parsing is the slow part, and a file with neither of these cannot match.
    suspect = re.compile(r"aiokafka|(?<!\bself)\._[a-z]|[gs]etattr\(")
    uses = {path: private_uses(source) for path in paths if suspect.search(source := path.read_text())}
    assert "_txn_manager" in uses.pop(ADAPTER)
    assert {path: names for path, names in uses.items() if names} == {}, f"put these behind a function of {ADAPTER}"


@pytest.mark.parametrize(
    ("planted", "name"),
    [
        ("self._consumer._client.close()", "_client"),
        ("getattr(producer, '_sender', None)", "_sender"),
        ("class Mine(AIOKafkaProducer):\n  def epoch(self): return self._txn_manager", "_txn_manager"),
        ("from aiokafka.protocol.fetch import FetchRequest", "aiokafka.protocol.fetch.FetchRequest"),
        ("from aiokafka import codec", "aiokafka.codec"),
        ("import aiokafka.producer.sender", "aiokafka.producer.sender"),
    ],
)
def test_a_planted_use_is_found(planted, name):
    assert private_uses(planted) == [name]


def test_aiokafka_is_pinned_to_the_version_that_is_tested():
    pin = f"aiokafka=={version('aiokafka')}"
    assert pin in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert pin in (ROOT / "constraints.txt").read_text().split()
