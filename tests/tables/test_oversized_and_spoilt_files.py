"""A table, a venue file or an archive that is too large or spoilt is refused with an explanation."""

import hashlib
import zipfile
from contextlib import suppress
from pathlib import Path
from random import Random

import pytest

from rueda import InputError, load_venue
from rueda.records.replay.archive import Archive
from rueda.records.replay.verify import Difference, verify
from rueda.sandbox.simulation.script import read_script
from rueda.templates import venue_template
from rueda_base.errors import StateError
from tests.support.office_files import BIDS, PERCENT, PLAIN, bids, ods, xls, xlsx

ARCHIVE = Path(__file__).parents[1] / "records" / "format-1.rueda"


def resealed(path, change):
    """The stored day, with `change` applied to its parts."""
    with zipfile.ZipFile(ARCHIVE) as source:
        parts = {name: source.read(name) for name in source.namelist()}
    change(parts)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
        archive.comment = b" " * 90
    body = path.read_bytes()[:-90]
    path.write_bytes(body + b"rueda-archive 0001 sha256 " + hashlib.sha256(body).hexdigest().encode())
    return path


def replay(path):
    with Archive(path) as archive:
        list(archive.events(archive.manifest.streams))
        return verify(archive)


def test_what_is_past_a_limit_is_refused(tmp_path, save):
    wide = PERCENT.replace(" ", ' table:number-columns-repeated="999" ', 1)
    far = f'<table:table-row table:number-rows-repeated="1000000">{wide}</table:table-row>'
    with (
        zipfile.ZipFile(bomb := xlsx(tmp_path / "bomb"), "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/more.xml", "w") as part,
    ):
        for _ in range(201):
            part.write(bytes(2**20))
    for read, path, words in (
        (bids, bomb, "unpacks to over the limit"),
        (bids, xlsx(tmp_path / "far", XFD1048576=1), "stray cell"),
        (bids, ods(tmp_path / "far.ods", PERCENT, far), "stray cell"),
        (bids, save("," * 2**21), "row over the limit"),
        (lambda path: read_script(path, PLAIN), save("[" + "1," * 2**20, "a.jsonl"), "over the limit"),
        (load_venue, save("a." * 40_000 + "a = 1", "deep.toml"), "over the limit"),
        (load_venue, save("a = 1e" + "9" * 20, "huge.toml"), "exponent"),
        (replay, resealed(tmp_path / "big", lambda parts: parts.update(x=bytes(2**25))), "over the limit"),
        (replay, resealed(tmp_path / "less", lambda parts: parts.pop("topics/trades/0.jsonl")), "it lacks"),
    ):
        with pytest.raises(InputError, match=words):
            read(path)


def spoilt(chance, content):
    odd = (b"", b'"', b"\n", b";", b",", b"\0", b"\xff", b"9" * 40, b"-", b"null", b"[", b"1e999", b"=", b"0")
    for _ in range(chance.randint(1, 3)):
        place = chance.randrange(len(content) or 1)
        content = content[:place] + chance.choice(odd) + content[place + chance.choice((0, 1, 1, 5, 60)) :]
    return content


@pytest.mark.parametrize("kind", ["csv", "xlsx", "ods", "xls", "venue", "archive"])
def test_a_spoilt_file_is_read_or_explained(tmp_path, kind):
    chance, path, refused = Random(kind), tmp_path / "spoilt", 0

    def spoil_a_part(parts):
        name = chance.choice(sorted(name for name, content in parts.items() if content))
        parts[name] = spoilt(chance, parts[name])

    made = {"xlsx": xlsx(tmp_path / "a"), "ods": ods(tmp_path / "b", PERCENT), "xls": xls(tmp_path / "c", False)}
    texts = {"csv": BIDS, "venue": "\n".join(line for line in venue_template("bvm").splitlines() if line[:1] != "#")}
    for _ in range(120):
        if kind == "archive":
            resealed(path, spoil_a_part)
        elif kind in ("xlsx", "ods"):
            with zipfile.ZipFile(made[kind]) as source, zipfile.ZipFile(path, "w") as archive:
                spoil_a_part(parts := {name: source.read(name) for name in source.namelist()})
                for name, content in parts.items():
                    archive.writestr(name, content)
        else:
            path.write_bytes(spoilt(chance, made[kind].read_bytes() if kind in made else texts[kind].encode()))
        refused += 1
        with suppress(InputError, StateError, Difference):
            {"venue": load_venue, "archive": replay}.get(kind, bids)(path)
            refused -= 1
    assert refused > 10
