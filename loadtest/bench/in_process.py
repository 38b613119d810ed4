"""Several real partitions on one event loop, fed from memory and journaled in SQLite."""

import asyncio
import json
import time
import zlib
from collections import deque
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, asynccontextmanager, closing
from itertools import count, islice
from pathlib import Path
from tempfile import TemporaryDirectory

from margingate.engine.api.engine import Engine
from margingate.engine.messages.decode import decode
from margingate.gateway.adapters.sqlite import Database, SqliteJournal
from margingate.gateway.base.clock import Clock
from margingate.gateway.base.topics import CONTROL, PRICES, TOPIC_OF
from margingate.gateway.journal.records import OutboundMessage, Position
from margingate.gateway.journal.recovery import recover
from margingate.gateway.journal.snapshots import ForkedSnapshot
from margingate.gateway.partition.context import Context
from margingate.gateway.partition.items import Item
from margingate.gateway.partition.partition import Partition
from margingate.gateway.runtime.prices import Prices
from margingate.gateway.settings import load
from margingate.loadtest.bench.setting import BenchmarkError

PARTITIONS = 4
EVENTS_AT_A_TIME = 500

Fields = dict[str, object]


def partition_of(group: str) -> int:
    return zlib.crc32(group.encode()) % PARTITIONS


class MemoryInbox:
    """Stands in for a partition's topics. Nothing comes out of turn, and nothing is read again."""

    def __init__(self) -> None:
        self.items: deque[Item] = deque()

    def next(self) -> Item | None:
        return self.items.popleft() if self.items else None

    def urgent(self, in_turn: bool) -> Item | None:
        return None

    def control_held(self) -> bool:
        return False

    def locate(self, position: Position, queued: Mapping[str, list[int]]) -> None:
        pass

    def queued(self) -> int:
        return len(self.items)


class InProcessGateway:
    """It runs on the wall clock from `start_us`, and `skip_to` makes hours pass at once."""

    def __init__(self, start_us: int) -> None:
        self._ahead_ns = 0
        wall_offset_ns = start_us * 1000 - time.monotonic_ns()
        self.clock = Clock(
            wall_ns=lambda: self._elapsed_ns() + wall_offset_ns, elapsed_ns=self._elapsed_ns
        )
        self.context = Context(load(None), wall=True, clock=self.clock, snapshot=self._timed_fork)
        self.forks_ms: list[float] = []  # the processor time of each snapshot's
        self.partitions: dict[int, Partition] = {}
        self.published = 0
        self._prices = Prices(self.partitions, self.context)
        self._inboxes = [MemoryInbox() for _ in range(PARTITIONS)]
        self._offsets = count()
        self._undecided = 0
        self._decided = asyncio.Event()

    def _timed_fork(self, frames: Iterator[bytes]) -> ForkedSnapshot:
        began = time.thread_time()
        snapshot = ForkedSnapshot(frames)
        self.forks_ms.append((time.thread_time() - began) * 1000)
        return snapshot

    def _elapsed_ns(self) -> int:
        return time.monotonic_ns() + self._ahead_ns

    def skip_to(self, moment_us: int) -> None:
        self._ahead_ns += max(0, moment_us - self.clock.now_us()) * 1000

    def engines(self) -> list[Engine]:
        return [partition.engine for partition in self.partitions.values()]

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        with ExitStack() as stack:
            folder = Path(stack.enter_context(TemporaryDirectory()))
            stack.callback(self.context.solver.close)
            for number in range(PARTITIONS):
                database = stack.enter_context(closing(Database(folder / str(number), writer=True)))
                engine, journal = self.context.engine(number, partition_of), SqliteJournal(database)
                recovered = await recover(journal, engine, self.context.instance, PARTITIONS)
                self.partitions[number] = Partition(
                    number, PARTITIONS, self.context, engine, journal, self._publish, recovered
                )
            async with asyncio.TaskGroup() as group:
                tasks = []
                for number, partition in self.partitions.items():
                    partition.live = True
                    tasks.append(group.create_task(partition.run(self._inboxes[number])))
                yield
                for task in tasks:
                    task.cancel()

    async def _publish(self, messages: Sequence[OutboundMessage]) -> None:
        self.published += len(messages)

    async def send(self, events: Iterable[Fields]) -> None:
        """Until each is decided, journaled and answered. An account must be its own group."""
        remaining = iter(events)
        while some := list(islice(remaining, EVENTS_AT_A_TIME)):
            for fields in some:
                self._route(fields)
            for partition in self.partitions.values():
                partition.wake()
            await asyncio.sleep(0)
            while self._undecided:
                self._decided.clear()
                await self._decided.wait()
        await asyncio.gather(*(partition.flushed() for partition in self.partitions.values()))
        self._check()

    def _route(self, fields: Fields) -> None:
        raw = json.dumps(fields, default=str).encode()
        event, now_us = decode(raw), self.clock.now_us()
        topic = TOPIC_OF[str(fields["type"])]
        if topic == PRICES:
            self._prices.broadcast(Item(event, now_us, raw, topic))
            return
        home, offset = partition_of(event.account), next(self._offsets)
        for number in range(PARTITIONS) if topic == CONTROL else [home]:
            # With no topic named, an answer to a control event waits for no other partition.
            item = Item(event, now_us, raw, "", offset, mute=number != home, on_done=self._done)
            self._inboxes[number].items.append(item)
            self._undecided += 1

    def _done(self, _: Item) -> None:
        self._undecided -= 1
        if not self._undecided:
            self._decided.set()

    def _check(self) -> None:
        """An event that was refused would only look fast."""
        meter = self.context.meter
        errors = {code: n for (kind, code), n in meter.outputs.items() if kind == "error"}
        if errors or meter.counters.internal_errors or meter.counters.snapshots_failed:
            raise BenchmarkError(f"the gateway gave errors: {errors}, {meter.counters}")
