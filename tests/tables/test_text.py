"""A text file is read in any encoding that it was saved in, or is refused with the reason."""

import os
import threading

import pytest

from rueda_base.errors import InputError
from rueda_tables import read_text

TEXT = 'name = "Peñarol"\nprice = "€ 5"\n'


@pytest.fixture
def path(tmp_path):
    return tmp_path / "venue.toml"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_with_or_without_a_mark(path, encoding, mark):
    path.write_bytes((mark + TEXT).encode(encoding))
    assert read_text(path) == TEXT


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        (TEXT.encode("cp1252"), None),
        (TEXT.replace("\n", "\r\n").encode() + b"\x1a", None),
        (TEXT.replace("\n", "\r").encode(), None),
        (TEXT.encode("mac_roman"), "mac_roman"),
        (TEXT.encode("utf-16"), "cp1252"),  # the mark wins
    ],
)
def test_other_ways_of_saving(path, content, encoding):
    path.write_bytes(content)
    assert read_text(path, encoding) == TEXT


@pytest.mark.parametrize(
    ("content", "encoding", "message"),
    [
        (bytes(range(256)), None, "is a binary file"),
        (b"%PDF-1.7\n", None, "is a binary file"),
        (b"PK\x03\x04", None, "is a workbook or an archive"),
        ("a\nPeñarol".encode("cp850"), None, "line 2: .* --encoding cp850"),
        ("Москва".encode("cp1251"), None, "suggests an encoding other than"),
        ("Peña\n".encode() + "Peña".encode("cp1252"), None, "mixes UTF-8 with another encoding"),
        ("a\nb\nPeña".encode("cp1252"), "utf-8", "line 3: the text is not valid utf-8"),
        (b"a", "klingon", "--encoding klingon is not an encoding"),
    ],
)
def test_refusals(path, content, encoding, message):
    path.write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(path, encoding)


def test_paths_that_cannot_be_read(path):
    with pytest.raises(InputError, match=r"venue\.toml does not exist"):
        read_text(path)
    with pytest.raises(InputError, match="is a folder"):
        read_text(path.parent)
    with path.open("wb") as sparse:
        sparse.truncate(257 * 2**20)
    with pytest.raises(InputError, match="over the limit of 256 MiB"):
        read_text(path)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe(path):
    os.mkfifo(path)
    threading.Thread(target=path.write_bytes, args=[TEXT.encode("cp1252")], daemon=True).start()
    assert read_text(path) == TEXT
