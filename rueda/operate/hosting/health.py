"""Asking a service how it is."""

from contextlib import closing
from http.client import HTTPConnection, HTTPException
from typing import NamedTuple

from msgspec import DecodeError, Struct, json


class Health(NamedTuple):
    is_good: bool
    problems: list[str]


class _Partition(Struct):
    problem: str | None = None


def health(address: str) -> Health:
    try:
        with closing(HTTPConnection(address.removeprefix("http://"), timeout=1)) as connection:
            connection.request("GET", "/health")
            answer = connection.getresponse()
            partitions = json.decode(answer.read(), type=list[_Partition])
    except (OSError, HTTPException, DecodeError):
        return Health(False, ["it does not answer"])
    return Health(answer.status == 200, [each.problem for each in partitions if each.problem])
