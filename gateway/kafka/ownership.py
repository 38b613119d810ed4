"""Recovers the partitions that the group assigns, and runs each until it is taken away."""

import asyncio
from collections.abc import Sequence
from functools import lru_cache

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError

from margingate.gateway.feeds.kafka import KafkaPrices
from margingate.gateway.feeds.prices import Feed
from margingate.gateway.instance import Instance
from margingate.gateway.journal.kafka import KafkaJournal
from margingate.gateway.journal.records import Letter, Refused
from margingate.gateway.journal.recovery import recover, repartitioned
from margingate.gateway.journal.store import Fenced
from margingate.gateway.kafka.clients import Clients, bounds
from margingate.gateway.kafka.inbox import KafkaInbox
from margingate.gateway.kafka.lanes import Lane
from margingate.gateway.kafka.membership import Membership
from margingate.gateway.kafka.publisher import Publisher, partition_of
from margingate.gateway.logs import first_cause, log
from margingate.gateway.partition.partition import Partition
from margingate.gateway.topics import JOURNAL, ORDERS, PRICES

# Long enough for an owner that was replaced to hear so from the group.
RECLAIM_S = 1.0


class Ownership:
    def __init__(
        self,
        instance: Instance,
        clients: Clients,
        counts: dict[str, int],
        producer: AIOKafkaProducer,
        publisher: Publisher,
        feed: Feed,
    ) -> None:
        self.assigned: set[int] = set()
        self.inboxes: dict[int, KafkaInbox] = {}
        self.prices = KafkaPrices(clients, counts[PRICES], self.inboxes, feed)
        self.membership = Membership(clients, self._assign)
        self.progressed = asyncio.Event()  # a partition has journaled more of the control topic
        self._instance = instance
        self._clients = clients
        self._count = count = counts[JOURNAL]
        self._producer = producer
        self._publisher = publisher
        self._changed = asyncio.Event()
        self.placement = lru_cache(maxsize=None)(lambda group: partition_of(group.encode(), count))

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.membership.run())
            try:
                await self._follow_assignment(tasks)
            finally:
                self.assigned = set()
                self.membership.settled.clear()  # or having no partition would pass for ready

    async def _follow_assignment(self, tasks: asyncio.TaskGroup) -> None:
        owners: dict[int, asyncio.Task[None]] = {}
        while True:
            await self._changed.wait()
            self._changed.clear()
            self._check_count()
            assigned = self.assigned
            # A task group loses a cancellation that comes together with an error.
            while gone := [x for n, x in owners.items() if n not in assigned and not x.done()]:
                for owner in gone:
                    owner.cancel()
                await asyncio.wait(gone, timeout=RECLAIM_S)
            for number in assigned:
                if number not in owners or owners[number].done():
                    owners[number] = tasks.create_task(self._own(number))
                    # However it ends, a partition that is still ours gets another.
                    owners[number].add_done_callback(lambda _: self._changed.set())
            for inbox in self.inboxes.values():
                # Another may have owned it in between, which only a write finds out.
                inbox.partition.writer.write_soon()

    def _assign(self, numbers: set[int]) -> None:
        log.info("partitions assigned", partitions=sorted(numbers))
        self.assigned = numbers
        self._changed.set()

    def _check_count(self) -> None:
        orders = self._clients.topic(ORDERS)
        if (found := self.membership.partition_count()) > self._count:
            raise repartitioned(f"{orders} now has {found}, and had {self._count}")

    async def _own(self, number: int) -> None:
        while number in self.assigned:
            try:
                await self._run(await self._recover(number))
            except Exception as error:
                cause = first_cause(error)
                if isinstance(cause, Refused | KafkaError | TimeoutError):
                    raise cause from None  # a producer that has failed once is of no more use
                if isinstance(cause, Fenced):
                    log.warning("another instance has claimed the partition", partition=number)
                else:
                    log.error("the partition stopped", partition=number, exc_info=error)
            await asyncio.sleep(RECLAIM_S)
            if number in self.assigned:
                await self.membership.settled.wait()

    async def _recover(self, number: int) -> KafkaInbox:
        context = self._instance.context
        engine = context.engine(number, self.placement)
        journal = KafkaJournal(self._clients, self._producer, number)
        try:
            recovered = await recover(journal, engine, context.instance, self._count)
        except Refused:
            await journal.check_claim()  # a successor may have trimmed what we were reading
            raise
        partition = Partition(
            number, self._count, context, engine, journal, self._publish, recovered
        )
        position = recovered.position
        async with self._clients.consumer(fetch_max_wait_ms=10) as consumer:
            await self.prices.replay(consumer, partition, position)
            inbox = KafkaInbox(
                partition, position, self._clients, self.placement, context.meter.counters
            )
            spans = await bounds(consumer, [lane.place for lane in inbox.lanes])
        for lane, (first, end) in zip(inbox.lanes, spans, strict=True):
            self._check_lane(lane, first, end, new=lane.name not in position.cursors)
        self._instance.prices.prime(partition, recovered.written_us)
        return inbox

    def _check_lane(self, lane: Lane, first: int, end: int, new: bool) -> None:
        if first <= lane.fetched <= end:
            return
        place = f"{lane.place.topic}[{lane.place.partition}]"
        if not new:
            finding = (
                f"{place} holds offsets {first} to {end}, and the journal goes on from "
                f"{lane.fetched}: events were deleted before they were read"
            )
            if not self._clients.settings.accept_gaps:
                raise Refused(
                    f"{finding}. To go on without them, start once with service.kafka."
                    "accept_gaps = true, then reconcile with `margingate load --check`."
                )
            log.error(finding)
        lane.restart(first)

    async def _run(self, inbox: KafkaInbox) -> None:
        partition = inbox.partition
        control = -1

        def journaled() -> None:
            nonlocal control
            if control != (cursor := partition.writer.position.cursors[inbox.control.name]):
                control = cursor
                self.progressed.set()

        partition.writer.on_journaled = journaled
        self.inboxes[partition.number] = inbox
        self._instance.partitions[partition.number] = partition
        try:
            await partition.run(inbox)
        finally:
            del self.inboxes[partition.number], self._instance.partitions[partition.number]

    async def _publish(self, letters: Sequence[Letter]) -> None:
        await self._publisher.publish(letters)
        self._instance.relay_alerts(letters)
