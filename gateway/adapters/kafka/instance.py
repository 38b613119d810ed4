"""The gateway on Kafka. Any instance takes any write and answers any read."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import ExitStack
from itertools import groupby, islice
from typing import Any

from aiokafka.errors import KafkaError

from margingate.engine.base.input_limits import MAX_BYTES
from margingate.engine.base.times import NEVER
from margingate.engine.messages.decode import decode
from margingate.engine.messages.events import Event, Price
from margingate.gateway.adapters.kafka import peers
from margingate.gateway.adapters.kafka.clients import Clients, is_set_within
from margingate.gateway.adapters.kafka.envelopes import ACTOR_HEADER, DATE_HEADER
from margingate.gateway.adapters.kafka.following import follow
from margingate.gateway.adapters.kafka.peers import PendingRequest, PendingRequests, Question
from margingate.gateway.adapters.kafka.questions import answer_question
from margingate.gateway.adapters.kafka.session import Session, connected
from margingate.gateway.base import topics
from margingate.gateway.base.errors import Refused, Unavailable
from margingate.gateway.base.logs import describe, first_cause, log
from margingate.gateway.journal.records import OutboundMessage
from margingate.gateway.partition.context import Context
from margingate.gateway.partition.items import REQUEST_HEADER
from margingate.gateway.runtime.arrivals import RequestAge
from margingate.gateway.runtime.instance import Instance

RETRY_S = 0.5
ASK_AGAIN_S = 2.0
READ_TIMEOUT_S = 20
WRITE_TIMEOUT_S = 30
EVENTS_IN_FLIGHT = 500
EVERYWHERE = (topics.CONTROL, topics.PRICES)


class KafkaInstance(Instance):
    mode = "kafka"

    def __init__(self, context: Context, clients: Clients) -> None:
        super().__init__(context)
        self._clients = clients
        self._feed = self.prices.add_feed("kafka")
        self._requests = PendingRequests(context.instance)
        self._session: Session | None = None
        self._trouble = "not yet connected"
        self.started.set()

    async def serve(self) -> None:
        """Any error ends the session with all its partitions, and the next recovers them."""
        while not self.context.ending:
            try:
                async with connected(self, self._clients, self._requests, self._feed) as session:
                    self._session, self._feed.connected = session, True
                    log.info("connected to Kafka", partitions=self.partition_count)
                    try:
                        await asyncio.Future()
                    finally:
                        self._session, self._feed.connected = None, False
            except Exception as error:
                if isinstance(cause := first_cause(error), Refused):
                    raise cause from None
                self._trouble = describe(error)
                log.error("no connection to Kafka", exc_info=error)
            self._clients.counts = {}
            await asyncio.sleep(RETRY_S)

    async def drain(self) -> None:
        while self._submissions and self._session is not None:
            await asyncio.sleep(0.01)
        if self._session is not None:
            inboxes = list(self._session.ownership.inboxes.values())
            for inbox in inboxes:
                inbox.open = False
            await asyncio.gather(*(inbox.partition.drain() for inbox in inboxes))

    def troubles(self) -> list[str]:
        return [f"Kafka: {self._trouble}"] if self._session is None else self._session.troubles()

    def follow_alerts(self, bookmark: dict[int, int] | None = None) -> AsyncIterator[bytes]:
        return follow(self._clients, topics.ALERTS, bookmark)

    def follow_notes(self) -> AsyncIterator[bytes]:
        return follow(self._clients, topics.NOTES)

    async def put_note(self, note: bytes) -> None:
        await self._send([OutboundMessage(topics.NOTES, note)])

    def follow_rejections(self) -> AsyncIterator[bytes]:
        return follow(self._clients, topics.REJECTIONS)

    async def _put_rejections(self, records: Sequence[bytes]) -> None:
        if topics.REJECTIONS not in self._clients.counts:
            raise Unavailable("Kafka has no topic for rejected orders")
        await self._send([OutboundMessage(topics.REJECTIONS, record) for record in records])

    async def read(
        self, reader: str, args: dict[str, Any], account: str | None = None
    ) -> list[bytes]:
        placement = self._connection().ownership.placement
        everyone = range(self.partition_count)
        with self._requests.expecting(len(everyone) if account is None else 1) as request:
            for _ in range(int(READ_TIMEOUT_S / ASK_AGAIN_S)):
                silent = [number for number in everyone if number not in request.answers]
                question = Question(request.name, reader, args, account, silent)
                async for number, payload, fault in answer_question(self, placement, question):
                    request.add_answer(number, [payload], fault)
                    question.partitions.remove(number)
                if not request.complete.is_set():
                    await self._send([peers.encode(question)])
                if await is_set_within(request.complete, ASK_AGAIN_S):
                    return _answers(request, account)
        raise Unavailable("a partition that holds the answer has no working owner")

    async def _submit(
        self, events: Sequence[bytes], actor: str, received_us: int
    ) -> list[list[bytes]]:
        """Writes the events to their topics, and returns each one's outputs.

        Kafka keeps order only within a topic. So a run of events for one topic goes together, and
        the next run is not written until that one has been answered.
        """
        # One byte over the limit is refused in the same words as a million.
        decoded = ((decode(raw), raw[: MAX_BYTES + 1]) for raw in events)
        age = RequestAge(received_us, self.context.clock.now_us())
        outputs: list[list[bytes]] = []
        for topic, run in groupby(decoded, lambda pair: _topic_of(pair[0])):
            while part := list(islice(run, EVENTS_IN_FLIGHT)):
                outputs += await self._write(topic, part, actor, age)
        return outputs

    async def _write(
        self, topic: str, events: list[tuple[Event, bytes]], actor: str, age: RequestAge
    ) -> list[list[bytes]]:
        wanted = self.partition_count if topic in EVERYWHERE else 1
        with ExitStack() as stack:
            requests = [stack.enter_context(self._requests.expecting(wanted)) for _ in events]
            messages, now_us = [], self.context.clock.now_us()
            for (event, raw), request in zip(events, requests, strict=True):
                headers = [(REQUEST_HEADER, request.name), (ACTOR_HEADER, actor.encode())]
                if (date_us := age.latest_date(event, now_us)) != NEVER:
                    headers.append((DATE_HEADER, b"%d" % date_us))
                messages.append(OutboundMessage(topic, raw, self._key(event, topic), headers))
            await self._send(messages)
            for request in requests:
                if not await is_set_within(request.complete, WRITE_TIMEOUT_S):
                    raise Unavailable(
                        "the events are in Kafka and will take effect, but no answer came in time"
                    )
            return [request.payloads() for request in requests]

    def _key(self, event: Event, topic: str) -> bytes | None:
        if isinstance(event, Price):
            return event.symbol.text.encode()
        if topic == topics.CONTROL or not event.account:
            return None
        groups = (engine.group_of(event.account) for engine in self.engines())
        return (next(filter(None, groups), event.account)).encode(errors="replace")

    async def _send(self, messages: list[OutboundMessage]) -> None:
        try:
            async with asyncio.timeout(WRITE_TIMEOUT_S):
                await self._connection().ownership.publisher.publish(messages)
        except (KafkaError, TimeoutError) as error:
            raise Unavailable(f"Kafka may not have taken it: {describe(error)}") from None

    def _connection(self) -> Session:
        if self._session is None:
            raise Unavailable(f"Kafka: {self._trouble}")
        return self._session


def _topic_of(event: Event) -> str:
    return topics.TOPIC_OF.get(event.type, topics.ORDERS)


def _answers(request: PendingRequest, account: str | None) -> list[bytes]:
    for number, fault in request.faults.items():
        if fault == "unknown":
            raise KeyError(account)
        raise Unavailable(request.answers[number][0].decode())
    return request.payloads()
