"""MkDocs hooks that bring the README, and each source file that a page links to, into the site."""

import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
_LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\" ]+")


def on_files(files: Files, config: Any) -> Files:
    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]
    linked = {(page.parent / link).resolve() for page in pages for link in _LINK.findall(page.read_text("utf-8"))}
    for path in sorted({*linked, *ROOT.glob("*.md")}):
        if path.exists() and not path.is_relative_to(ROOT / "docs"):
            parts = sorted(each for each in path.iterdir() if each.is_file()) if path.is_dir() else [path]
            files.append(File.generated(config, _place(path), content=b"\n\n".join(map(Path.read_bytes, parts))))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    source = page.file.src_uri
    folder = ROOT if source == "index.md" or source.startswith("project/") else (ROOT / "docs" / source).parent
    start = posixpath.dirname(source) or "."
    return _LINK.sub(lambda link: posixpath.relpath(_place((folder / link[0]).resolve()), start), markdown)


def _place(path: Path) -> str:
    """Return where a file of the repository is in the site. A browser shows code only if it is called text."""
    if path.is_relative_to(ROOT / "docs"):
        return path.relative_to(ROOT / "docs").as_posix()
    name = path.relative_to(ROOT).as_posix()
    if name == "README.md":
        return "index.md"
    return f"project/{name}" if path.suffix == ".md" else f"project/{name}.txt"
