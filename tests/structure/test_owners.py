"""Only a product's module tells products apart, and no service goes by a rulebook's name."""

import re
from pathlib import Path

import pytest

from rueda_market.products import PRODUCTS

ROOT = Path(__file__).parents[2]
SOURCE = [
    path
    for folder in ("rueda", "libs", "services")
    for path in (ROOT / folder).rglob("*")
    if path.suffix in (".py", ".js")
]
PRODUCT = f"({'|'.join(PRODUCTS)})"
NAMES_A_PRODUCT = rf"""(==|!=|\bin) *[(\[{{]?["']{PRODUCT}["']|\bis_{PRODUCT}\b|products\.{PRODUCT}\b"""
NAMES_A_RULEBOOK = r"""["'](byma|bvm)["']"""


def files_with(pattern, folders):
    return {
        path.relative_to(ROOT).as_posix()
        for path in SOURCE
        if path.relative_to(ROOT).parts[0] in folders and re.search(pattern, path.read_text(encoding="utf-8"))
    }


@pytest.mark.parametrize("line", ['rules.product == "caucion"', 'product === "option"', 'kind in ("security", x)'])
def test_the_pattern_knows_a_test_of_a_product(line):
    assert re.search(NAMES_A_PRODUCT, line)


def test_nothing_but_the_list_of_products_names_one():
    assert files_with(NAMES_A_PRODUCT, ("rueda", "libs", "services")) == {
        "libs/rueda_market/products/__init__.py",
        # It writes a venue file from Primary's list of instruments, where only an option has a strike to read.
        "rueda/sandbox/recordings/instruments.py",
    }


def test_no_service_names_a_rulebook_but_to_replay_an_earlier_revision():
    assert files_with(NAMES_A_RULEBOOK, ("services",)) == {"services/matcher/rueda_matcher/revisions.py"}
