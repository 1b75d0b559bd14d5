"""No module is part of a cycle of imports."""

import tomllib
from pathlib import Path

import grimp


def test_no_module_imports_itself_by_way_of_others():
    """Imports inside functions and for type checking count too."""
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())
    graph = grimp.build_graph(*project["tool"]["importlinter"]["root_packages"], cache_dir=None)
    imports = [(each, other) for each in graph.modules for other in graph.find_modules_directly_imported_by(each)]
    assert len(imports) > 500
    assert [
        chain for each, other in imports if each != other and (chain := graph.find_shortest_chain(other, each))
    ] == []
