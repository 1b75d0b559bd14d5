"""Sending files of balances and rates to a venue."""

import asyncio
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from itertools import islice

from msgspec import json

from rueda.client import Client
from rueda.client.commands import new_id
from rueda.records.fund.files import MarginFile
from rueda_base.errors import InputError
from rueda_market.money import from_units
from rueda_schemas.base import MAX_COMMAND_BYTES
from rueda_schemas.guarantees import FundRate, MarginBalance, MarginBalances

# This leaves room for a command's other fields.
_ROW_BYTES = MAX_COMMAND_BYTES - 200
_IN_FLIGHT = 200


@dataclass
class Load:
    """The commands that carry one file, and what has come of them. The counts are of the file's rows."""

    title: str
    rows: int
    commands: Iterator[MarginBalances | FundRate]
    accepted: int = 0
    rejected: int = 0
    faults: list[str] = field(default_factory=list)

    async def send(self, client: Client, progress: Callable[[int], None]) -> None:
        """Send the commands, a few hundred at a time, and count their answers."""
        while wave := list(islice(self.commands, _IN_FLIGHT)):
            answers = await asyncio.gather(*map(client.send, wave))
            for command, answer in zip(wave, answers, strict=True):
                rows = len(command.rows) if isinstance(command, MarginBalances) else 1
                progress(rows)
                if answer.status == "rejected":
                    self.rejected += rows
                    self.faults.append(f"{answer.reason}: {answer.text}")
                else:
                    self.accepted += rows


def load_of_balances(file: MarginFile, correction: bool) -> Load:
    """Prepare to send a file of balances, in which each operator must have a name that a member could have."""
    for name in file.accounts:
        if not re.fullmatch(r"[A-Za-z0-9-]{1,64}", name):
            advice = "write each operator as the venue file does"
            raise InputError(f"{file.path}: {name[:80]!r} is not a member's name; {advice}")
    commands = (MarginBalances(id=new_id(), rows=tuple(rows), correction=correction) for rows in _batches(file))
    return Load("Balances", file.rows, commands)


def load_of_rates(rates: Mapping[date, Decimal], correction: bool) -> Load:
    """Prepare to send rates, one day in each command."""
    commands = (FundRate(id=new_id(), date=day, rate=rate, correction=correction) for day, rate in rates.items())
    return Load("Rates", len(rates), commands)


def _batches(file: MarginFile) -> Iterator[list[MarginBalance]]:
    """Yield the balances in batches that each fit in a command.

    No batch mixes operators, so that one's fault holds back no other's balances.
    """
    for operator, accounts in file.accounts.items():
        rows: list[MarginBalance] = []
        size = 0
        for (kind, currency), series in accounts.items():
            for day, units in series.between().items():
                balance = from_units(units)
                row = MarginBalance(date=day, operator=operator, kind=kind, currency=currency, balance=balance)
                length = len(json.encode(row)) + len(",")
                if size + length > _ROW_BYTES:
                    yield rows
                    rows, size = [], 0
                rows.append(row)
                size += length
        yield rows
