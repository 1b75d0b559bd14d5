"""The tutorials are typed one after another into a venue that was started as they say."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.live import wait_for

DOCS = Path(__file__).parents[2] / "docs"
ENGLISH = [DOCS / "tutorials" / f"{name}.md" for name in ("first-trade", "clearing-day", "reconstruct-day")]
SPANISH = [DOCS / "es" / f"{name}.md" for name in ("primera-operacion", "dia-de-la-camara", "reconstruir-el-dia")]


def blocks(pages, kind):
    return [each for page in pages for each in re.findall(rf"(?s)```{kind}\n(.*?)```", page.read_text("utf-8"))]


def test_the_spanish_pages_have_the_same_commands_and_output():
    assert blocks(SPANISH, "(?:sh|console)") == blocks(ENGLISH, "(?:sh|console)")


@pytest.mark.kafka
def test_each_command_prints_what_the_page_shows(tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    place = {"cwd": tmp_path, "env": os.environ | {"PATH": path, "COLUMNS": "120"}, "encoding": "utf-8-sig"}
    init, up = map(shlex.split, blocks(ENGLISH, "sh")[0].splitlines())
    subprocess.run(init, check=True, **place)
    with subprocess.Popen(up, **place) as venue:
        try:
            wait_for((tmp_path / "rueda-data" / "connect.json").exists, 200)
            steps = re.findall(r"(?m)^\$ (.*)\n((?:(?!\$ ).*\n)*)", "".join(blocks(ENGLISH, "console")))
            assert len(steps) > 10
            for command, shown in steps:
                done = subprocess.run(shlex.split(command), capture_output=True, timeout=120, **place)
                # A reader takes longer to type the next command than the market takes to close.
                for _ in range(30):
                    if "has not ended" in done.stdout:
                        done = subprocess.run(shlex.split(command), capture_output=True, timeout=120, **place)
                pattern = re.escape(" ".join(shown.split())).replace(r"\.\.\.", r"\S+")
                assert shown and re.fullmatch(pattern, " ".join(done.stdout.split())), done.stdout + done.stderr
        finally:
            venue.terminate()
