"""Opening a user's file, and decoding it whichever way it was saved."""

import codecs
import io
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import BinaryIO, TextIO

from rueda_base.errors import InputError
from rueda_tables.model import TableOptions

MIB = 2**20
MAX_TEXT_BYTES = 256 * MIB  # for whatever is held in memory whole
END_OF_FILE = "\x1a"  # Ctrl-Z, which DOS tools append

# UTF-32's marks come first, since the little-endian one starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHER_MARKS = (b"%PDF-", b"\x1f\x8b", b"\x89PNG", b"\xff\xd8\xff")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_UTF8_LETTER = re.compile(rb"\xc3[\x80-\xbf]")
# Read as Windows-1252, DOS and Macintosh accents become symbols inside a word, and other alphabets runs of accents.
_OTHER_CODE_PAGE = re.compile(rb"[a-z][\x82\x87\x8e\x96\x97\xa1-\xa5][a-z]|[\x80-\x9f\xa1-\xff]{4}")


class UserFile:
    """A file that can be read more than once, even if it is a pipe."""

    def __init__(self, path: str | PathLike[str], limit: int) -> None:
        self.name = str(path)
        self._path = Path(path)
        self._piped: bytes | None = None
        with self._explaining_os_errors():
            status = self._path.stat()
            if stat.S_ISDIR(status.st_mode):
                raise InputError(f"{self.name} is a folder; name a file inside it")
            self.size = status.st_size
            if not stat.S_ISREG(status.st_mode):
                limit = min(limit, MAX_TEXT_BYTES)
                with self._path.open("rb") as pipe:
                    self._piped = pipe.read(limit + 1)
                self.size = len(self._piped)
        self.refuse_over(limit)
        with self.open_bytes() as stream:
            self._head = stream.read(4096)

    @property
    def is_workbook(self) -> bool:
        """Say whether the file begins like a zip archive or an old Excel file, whatever its name."""
        return self._head.startswith(_WORKBOOK_MARKS)

    def refuse_over(self, limit: int) -> None:
        """Raise `InputError` if the file has more than `limit` bytes."""
        if self.size > limit:
            raise InputError(f"{self.name} is over the limit of {limit // MIB} MiB; split it into smaller files")

    @contextmanager
    def open_bytes(self) -> Iterator[BinaryIO]:
        with (
            self._explaining_os_errors(),
            self._path.open("rb") if self._piped is None else io.BytesIO(self._piped) as stream,
        ):
            yield stream

    @contextmanager
    def open_text(self, encoding: str, errors: str = "strict") -> Iterator[TextIO]:
        with self.open_bytes() as stream, io.TextIOWrapper(stream, encoding, errors) as text:
            yield text

    def find_encoding(self, options: TableOptions) -> str:
        """Return an encoding that decodes the whole file. A byte-order mark outranks the option.

        With neither, UTF-16 and UTF-32 are recognised by their zero bytes, and then UTF-8 and Windows-1252 are tried in
        turn.
        """
        marked = next((encoding for mark, encoding in _MARKS if self._head.startswith(mark)), None)
        declared = marked or _chosen_encoding(options) or _wide_encoding(self._head)
        encoding = declared or "utf-8"
        if self._head.startswith(_WORKBOOK_MARKS + _OTHER_MARKS):
            raise self._not_text()
        line = self._first_bad_line(encoding)
        if line and not declared:
            encoding = "cp1252"
            line = self._first_bad_line(encoding)
            if not line:
                self._check_windows_1252(options)
        if line:
            raise InputError(
                f"{self.name}, line {line}: the text is not valid {encoding}; "
                f"save the file as UTF-8, or name its encoding with {options.setting('encoding', 'NAME')}"
            )
        return encoding

    def _first_bad_line(self, encoding: str) -> int | None:
        """Return the first line that an encoding cannot decode, or None. Refuse a file that is binary."""
        decoder = codecs.getincrementaldecoder(encoding)()
        line = 1
        try:
            for chunk in self._chunks():
                text = decoder.decode(chunk)
                if "\0" in text or _CONTROL.search(text, 0, 4096):
                    raise self._not_text()
                line += text.count("\n")
            decoder.decode(b"", final=True)
        except UnicodeDecodeError as error:
            if _CONTROL.search(self._head.decode(encoding, "ignore")):
                raise self._not_text() from None
            return line + error.object.count(b"\n", 0, error.start)
        except UnicodeError:  # UTF-16 or UTF-32 was asked for, and there is no mark to give the byte order
            return line
        return None

    def _check_windows_1252(self, options: TableOptions) -> None:
        """Refuse a file that Windows-1252 would garble, since it decodes nearly any bytes without error."""
        line = 1
        for chunk in self._chunks():
            if found := _UTF8_LETTER.search(chunk):
                cause = "the file mixes UTF-8 with another encoding; retype its accented letters and save it as UTF-8"
            elif found := _OTHER_CODE_PAGE.search(chunk):
                cause = (
                    f"{found[0].decode('cp1252')!r} suggests an encoding other than UTF-8 or Windows-1252; save the "
                    f"file as UTF-8, or use {options.setting('encoding', 'cp850', 'mac_roman', 'cp1252')}"
                )
            else:
                line += chunk.count(b"\n")
                continue
            line += chunk.count(b"\n", 0, found.start())
            raise InputError(f"{self.name}, line {line}: {cause}")

    def _chunks(self) -> Iterator[bytes]:
        with self.open_bytes() as stream:
            while chunk := stream.read(MIB):
                yield chunk

    def _not_text(self) -> InputError:
        found = "a workbook or an archive" if self.is_workbook else "a binary file"
        return InputError(f"{self.name} is {found}, not text; check the name, or save it as UTF-8 text")

    @contextmanager
    def _explaining_os_errors(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            raise InputError(f"{self.name} does not exist; check the name and the folder") from None
        except OSError as error:
            raise InputError(f"{self.name} cannot be read ({error.strerror}); check its path and permissions") from None


def _chosen_encoding(options: TableOptions) -> str | None:
    """Return the encoding that the user named, if any, and refuse a name that Python does not know."""
    if options.encoding:
        try:
            "a".encode(options.encoding)
        except (LookupError, UnicodeError):
            raise InputError(
                f"{options.setting('encoding', options.encoding)} is not an encoding; try utf-8, cp1252 or utf-16-le"
            ) from None
    return options.encoding


def _wide_encoding(head: bytes) -> str | None:
    """Recognise UTF-16 or UTF-32 with no byte-order mark, by the one that makes mostly Latin text of `head`."""
    if b"\0" in head:
        for encoding, width in (("utf-32-le", 4), ("utf-32-be", 4), ("utf-16-le", 2), ("utf-16-be", 2)):
            latin = [character for character in head.decode(encoding, "ignore") if "\t" <= character <= "\xff"]
            if len(latin) > 0.6 * len(head) / width:
                return encoding
    return None


def read_text(path: str | PathLike[str], encoding: str | None = None) -> str:
    """Return a file's text, with "\\n" for every newline. Unicode and Windows-1252 need no `encoding`."""
    file = UserFile(path, MAX_TEXT_BYTES)
    with file.open_text(file.find_encoding(TableOptions(encoding=encoding))) as stream:
        text = stream.read().lstrip("\ufeff")
    body = text.rstrip("\n")
    return body.rstrip(END_OF_FILE) if body.endswith(END_OF_FILE) else text
