"""Sending files of balances and rates to a venue."""

import asyncio
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import date
from decimal import Decimal
from itertools import islice

from msgspec import json

from rueda.client import Client
from rueda.client.commands import new_id
from rueda.records.fund.files import MarginFile
from rueda_base.errors import InputError
from rueda_market.money import from_units
from rueda_schemas import Report
from rueda_schemas.base import MAX_COMMAND_BYTES
from rueda_schemas.guarantees import FundRate, MarginBalance, MarginBalances

# Leaves room for a command's other fields.
_ROW_BYTES = MAX_COMMAND_BYTES - 200
_IN_FLIGHT = 200

Load = MarginBalances | FundRate


def check_names(file: MarginFile, path: object) -> None:
    for name in file.accounts:
        if not re.fullmatch(r"[A-Za-z0-9-]{1,64}", name):
            raise InputError(
                f"{path}: {name[:80]!r} is not a member's name; write each operator as the venue file does"
            )


def balance_commands(file: MarginFile, correction: bool) -> Iterator[MarginBalances]:
    """No command mixes operators, so that one's fault holds back no other's balances."""
    for operator in file.accounts:
        rows: list[MarginBalance] = []
        size = 0
        for (kind, currency), series in file.accounts[operator].items():
            for day, units in series.between().items():
                row = MarginBalance(
                    date=day, operator=operator, kind=kind, currency=currency, balance=from_units(units)
                )
                length = len(json.encode(row)) + 1
                if size + length > _ROW_BYTES:
                    yield MarginBalances(id=new_id(), rows=tuple(rows), correction=correction)
                    rows, size = [], 0
                rows.append(row)
                size += length
        yield MarginBalances(id=new_id(), rows=tuple(rows), correction=correction)


def rate_commands(rates: Mapping[date, Decimal], correction: bool) -> Iterator[FundRate]:
    return (FundRate(id=new_id(), date=day, rate=rate, correction=correction) for day, rate in rates.items())


async def send_all(
    client: Client, commands: Iterable[Load], progress: Callable[[int], None]
) -> tuple[int, int, list[Report]]:
    """Gives how many rows were accepted, how many were not, and the rejections."""
    accepted, refused, rejections = 0, 0, []
    waiting = iter(commands)
    while wave := list(islice(waiting, _IN_FLIGHT)):
        for command, answer in zip(wave, await asyncio.gather(*map(client.send, wave)), strict=True):
            rows = len(command.rows) if isinstance(command, MarginBalances) else 1
            progress(rows)
            if answer.status == "rejected":
                refused += rows
                rejections.append(answer)
            else:
                accepted += rows
    return accepted, refused, rejections
