"""Every link of the manual leads somewhere, and each article links to the code that carries it out."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def function(path, name):
    source = (ROOT / "docs" / path).read_text(encoding="utf-8")
    [found] = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.FunctionDef) and node.name == name]
    return ast.get_source_segment(source, found)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r'\]\((?!https?:)([^)#" ]*)#?([^)" ]*)', page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@pytest.mark.parametrize(("page", "form"), [("byma.md", "§{}"), ("bvm.md", "art. {}")])
def test_each_article_links_a_function_that_cites_it_and_a_test(page, form):
    table = re.search(r"code and test \|\n.*\n((?:\|.*\n)+)", (ROOT / "docs" / page).read_text(encoding="utf-8"))[1]
    rows = [row for row in table.splitlines() if "nothing for software to do" not in row]
    assert len(rows) >= 20
    for row in rows:
        name, path, tests, test = re.search(r'\[`(\w+)`\]\((\S+)\), \[test\]\((\S+) "(\w+)"\) \|$', row).groups()
        assert form.format(row.split("|")[1].strip().replace("–", "-")) in function(path, name), row
        assert "assert" in function(tests, test)
