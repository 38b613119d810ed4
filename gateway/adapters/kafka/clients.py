"""Makes aiokafka's clients, with safe settings and an end that never hangs."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager
from functools import partial
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient

from margingate.gateway.adapters.kafka import patches
from margingate.gateway.adapters.kafka.oauth import ClientCredentials, OAuth
from margingate.gateway.base.errors import Refused
from margingate.gateway.settings.kafka import KafkaSettings, SaslSettings
from margingate.gateway.settings.tls_contexts import client_context

POLL_MS = 100
CONNECT_S = 30
BATCH_BYTES = 900_000  # under the broker's default limit of a mebibyte


class Clients:
    def __init__(self, brokers: str, settings: KafkaSettings) -> None:
        patches.tolerate_bad_header_names()
        self.settings = settings
        # By topic, without its prefix, the partitions in use. Empty while there is no session.
        self.counts: dict[str, int] = {}
        tls = client_context(settings.tls, "service.kafka.tls")
        login = {} if settings.sasl is None else _login(settings.sasl)
        self._options = patches.connection(brokers, tls, login) | {"client_id": "margingate"}

    def topic(self, name: str) -> str:
        return self.settings.prefix + name

    def place(self, name: str, partition: int = 0) -> TopicPartition:
        return TopicPartition(self.topic(name), partition)

    def places(self, name: str) -> list[TopicPartition]:
        return [self.place(name, number) for number in range(self.counts[name])]

    def consumer(self, **options: Any) -> AbstractAsyncContextManager[AIOKafkaConsumer]:
        safe = {
            "enable_auto_commit": False,
            "auto_offset_reset": "earliest",
            "isolation_level": "read_committed",
            "fetch_max_wait_ms": POLL_MS,
        }
        return _running(patches.Consumer(**self._options | safe | options))

    def producer(self) -> AbstractAsyncContextManager[AIOKafkaProducer]:
        options = {"enable_idempotence": True, "max_batch_size": BATCH_BYTES}
        return _running(patches.Producer(**self._options | options))

    def admin(self) -> AbstractAsyncContextManager[AIOKafkaAdminClient]:
        return _running(patches.Admin(**self._options))


def _login(sasl: SaslSettings) -> dict[str, Any]:
    options: dict[str, Any] = {"sasl_mechanism": sasl.mechanism}
    if sasl.password is not None:
        options["sasl_plain_username"] = sasl.username
        options["sasl_plain_password"] = sasl.password.read()
    elif sasl.client_secret is not None:
        secret = sasl.client_secret.read()
        try:
            source = ClientCredentials(sasl.token_url, sasl.client_id, secret, sasl.scope)
        except ValueError as error:
            raise Refused(f"service.kafka.sasl: {error}") from None
        options["sasl_oauth_token_provider"] = OAuth(source, sasl.extensions)
    elif sasl.token is not None:
        sasl.token.read()  # a missing one is refused at start
        read_anew = partial(asyncio.to_thread, sasl.token.read)
        options["sasl_oauth_token_provider"] = OAuth(read_anew, sasl.extensions)
    return options


@contextlib.asynccontextmanager
async def _running(
    client: patches.Consumer | patches.Producer | patches.Admin,
) -> AsyncIterator[Any]:
    try:
        async with asyncio.timeout(CONNECT_S):
            await client.start()
        yield client
    finally:
        await client.hang_up()


async def end_offsets(
    consumer: AIOKafkaConsumer, places: list[TopicPartition]
) -> dict[TopicPartition, int]:
    await consumer.track_topics({place.topic for place in places})
    return dict(await consumer.end_offsets(places))


async def bounds(consumer: AIOKafkaConsumer, places: list[TopicPartition]) -> list[tuple[int, int]]:
    """For each, its first offset and the one after its last."""
    ends = await end_offsets(consumer, places)
    firsts = await consumer.beginning_offsets(places)
    return [(firsts[place], ends[place]) for place in places]


async def read_range(
    consumer: AIOKafkaConsumer, place: TopicPartition, start: int, end: int
) -> AsyncIterator[ConsumerRecord]:
    if start >= end:
        return
    if consumer.assignment() != {place}:
        consumer.assign([place])
    consumer.seek(place, start)
    while await consumer.position(place) < end:
        for record in (await consumer.getmany(timeout_ms=POLL_MS)).get(place, ()):
            if record.offset < end:
                yield record


async def read_backwards(
    consumer: AIOKafkaConsumer, place: TopicPartition, first: int, end: int
) -> AsyncIterator[list[ConsumerRecord]]:
    """Ever longer runs of records, starting with the last one before `end`."""
    width = 1
    while end > first:
        begin = max(first, end - width)
        yield [record async for record in read_range(consumer, place, begin, end)]
        end, width = begin, width * 4


async def is_set_within(event: asyncio.Event, wait_s: float) -> bool:
    if not event.is_set():
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                await event.wait()
    return event.is_set()
