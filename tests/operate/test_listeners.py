"""The doors and the console keep their ports from one start to the next, while those are free."""

import socket

import pytest

from rueda.client.data import DataFolder
from rueda.operate.hosting.listeners import plan_ports
from rueda_base.errors import InputError
from rueda_server.listening import Listening


def test_ports_are_kept_unless_something_has_taken_them(tmp_path):
    data = DataFolder(tmp_path)
    first = plan_ports(data, ["fix", "rest"], Listening()).ports
    assert plan_ports(data, ["fix", "rest"], Listening()).ports == first
    with socket.create_server(("127.0.0.1", first["fix"])):
        moved = plan_ports(data, ["fix", "rest"], Listening()).ports
        assert moved["rest"] == first["rest"] and moved["fix"] != first["fix"]
        with pytest.raises(InputError, match="--listen"):
            plan_ports(data, ["fix", "rest"], Listening(ports={"fix": first["fix"]}))
