"""Asking a service how it is."""

from contextlib import closing
from http.client import HTTPConnection, HTTPException
from typing import NamedTuple

from msgspec import DecodeError, Struct, json


class Health(NamedTuple):
    """Whether every partition of a service is active or standing by, and what each says is wrong."""

    is_good: bool
    problems: list[str]


class _Partition(Struct):
    problem: str | None = None


def health(address: str) -> Health:
    """Ask the service at an `http://HOST:PORT` address. One that gives no answer within a second is not well."""
    try:
        with closing(HTTPConnection(address.removeprefix("http://"), timeout=1)) as connection:
            connection.request("GET", "/health")
            answer = connection.getresponse()
            partitions = json.decode(answer.read(), type=list[_Partition])
    except (OSError, HTTPException, DecodeError):
        return Health(is_good=False, problems=["it does not answer"])
    return Health(answer.status == 200, [partition.problem for partition in partitions if partition.problem])
