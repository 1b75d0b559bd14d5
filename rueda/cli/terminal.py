"""Output for a person at a terminal. Users' text is never read as markup or as control codes."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

out = Console(markup=False, highlight=False, emoji=False, soft_wrap=False)
if not out.is_terminal:
    out.width = max(out.width, 140)
err = Console(markup=False, highlight=False, emoji=False, stderr=True, soft_wrap=True)

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def plain(text: object) -> str:
    """Spell out as escapes the characters that could move the cursor or reorder the text around them."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], str(text))


def figure(number: Decimal | int | None) -> str:
    """Write a number with thousands marks, and None as an empty cell."""
    return "" if number is None else f"{number:,}"


def first_few(lines: list[str], most: int, rest: str) -> list[str]:
    """Cut a list to `most` lines, followed by `rest` with the number left out in place of its braces."""
    return lines if len(lines) <= most else [*lines[:most], rest.format(len(lines) - most)]


class _PlainTable(Table):
    """A table that makes each cell `plain`."""

    def add_row(self, *cells: Any, **options: Any) -> None:
        super().add_row(*(Text(plain(cell)) if isinstance(cell, str) else cell for cell in cells), **options)


def new_table(title: str | None, headers: Iterable[str]) -> Table:
    """Make an empty table.

    A header that starts with `>` is that of a column of figures, which is set to the right. One that starts with `<` is
    that of free text, and only such a column is folded on a narrow screen.
    """
    heading = Text(plain(title), style="bold") if title else None
    table = _PlainTable(title=heading, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for header in headers:
        justify: Any = "right" if header.startswith(">") else "left"
        table.add_column(header.lstrip("<>"), justify=justify, no_wrap=not header.startswith("<"), overflow="fold")
    return table


@contextmanager
def counting(label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Show a progress bar if standard error is a terminal, and yield the function that advances it."""
    if not err.is_terminal:
        yield lambda done: None
        return
    from rich.progress import BarColumn, MofNCompleteColumn, Progress

    with Progress(label, BarColumn(), MofNCompleteColumn(), console=err, transient=True) as progress:
        task = progress.add_task(label, total=total)
        yield lambda done: progress.advance(task, done)
