"""Text that a JSON decoder chokes on gets a message, wherever it is read."""

import pytest

from rueda import InputError
from rueda.client.data import DataFolder
from rueda.client.keyring import secret_in
from rueda.client.tender_events import tender_in_file
from rueda.records.fund.history import events_in_file
from rueda.sandbox.simulation.script import read_script
from rueda_base.errors import StateError
from rueda_market.commands import Malformed, decode, partial_command
from rueda_server.logins import read_logins
from rueda_server.signed_out import SignedOut
from rueda_tables import TableOptions

VALUES = {"deep": b"[" * 100_000 + b"]" * 100_000, "huge": b"9" * 5000, "not UTF-8": b'"\xc3\xa9\xff"'}
READERS = {
    "a key": secret_in,
    "logins": read_logins,
    "sessions": SignedOut,
    "a script": lambda path: read_script(path, TableOptions()),
    "the fund's events": events_in_file,
    "a tender's events": lambda path: tender_in_file(path, "T"),
}


@pytest.fixture(params=VALUES.values(), ids=VALUES.keys())
def text(request):
    return b'{"tender": %b, "key": %b, "topic": %b, "passwords": %b, "format": 1}' % ((request.param,) * 4)


@pytest.mark.parametrize("read", READERS.values(), ids=READERS.keys())
def test_a_file_is_refused_by_name(tmp_path, read, text):
    (path := tmp_path / "saved.json").write_bytes(text)
    with pytest.raises((InputError, StateError), match=r"saved\.json"):
        read(path)


def test_a_data_folder_names_its_damaged_secrets(tmp_path, text):
    data = DataFolder(tmp_path)
    data.secrets_file.write_bytes(text)
    with pytest.raises(InputError, match=r"secrets\.json is damaged"):
        data.secrets()


def test_a_command_is_malformed(text):
    with pytest.raises(Malformed):
        decode(text)
    assert partial_command(text).id is None
