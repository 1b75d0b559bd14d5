"""A producer whose transactions stay whole when the network or a broker fails."""

from collections.abc import Iterable
from typing import Any

from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.errors import KafkaError
from aiokafka.protocol.transaction import AddPartitionsToTxnRequest, EndTxnRequest


class CoordinatorLost(Exception):
    """It is no `KafkaError`, so that the library ends the producer and does not try again."""


class Producer(AIOKafkaProducer):  # type: ignore[misc]
    """It ends when its coordinator does not answer, and the next producer has a new epoch.

    A commit names only the epoch, so a copy that arrived late would commit half of the next transaction. And a
    coordinator that has restarted may have lost the last commit's markers, which only a recovery looks for.
    """

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        send = self.client.send

        async def send_once(node: int, request: Any, **options: Any) -> Any:
            try:
                return await send(node, request, **options)
            except KafkaError as error:
                if isinstance(request, EndTxnRequest | AddPartitionsToTxnRequest):
                    raise CoordinatorLost(f"broker {node} did not answer about a transaction") from error
                raise

        self.client.send = send_once

    @property
    def id(self) -> int:
        return int(self._txn_manager.producer_id)

    async def mark(self, partitions: Iterable[TopicPartition], commit: bool) -> None:
        """An empty transaction, which puts a marker on each partition."""
        await self.begin_transaction()
        for where in partitions:
            self._txn_manager.maybe_add_partition_to_txn(where)
        await (self.commit_transaction() if commit else self.abort_transaction())
