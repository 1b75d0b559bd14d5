"""The examples of the Python API's page that need no broker print what their comments say."""

import re
from pathlib import Path

import pytest

from rueda.templates import venue_template

PAGE = (Path(__file__).parents[2] / "docs" / "python-api.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("heading", ["A venue for a test", "A simulation"])
def test_an_example_prints_what_its_comments_say(heading, tmp_path, monkeypatch, capsys):
    code = re.search(rf"(?s)## {heading}\n.*?```python\n(.*?)```", PAGE)[1]
    promised = re.findall(r"print\(.*\)  # (.*)", code)
    (tmp_path / "venue.toml").write_text(venue_template("byma"), encoding="utf-8")
    monkeypatch.chdir(tmp_path)

    exec(code, {})

    assert promised
    assert capsys.readouterr().out.splitlines() == promised
