"""The gateway with no Kafka: one partition, fed over HTTP, journaled in SQLite."""

import asyncio
import sqlite3
from collections import deque
from collections.abc import AsyncIterator, Mapping, Sequence
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any

from margingate.engine.messages.decode import decode
from margingate.engine.messages.events import Halt
from margingate.gateway.adapters.sqlite import REJECTIONS_FILE, Database, SqliteJournal, SqliteLog
from margingate.gateway.base.clock import Clock
from margingate.gateway.base.errors import Refused, Unavailable
from margingate.gateway.base.logs import describe, first_cause, log
from margingate.gateway.base.meter import DAY_US
from margingate.gateway.base.topics import ALERTS
from margingate.gateway.journal.records import OutboundMessage, Position
from margingate.gateway.journal.recovery import recover
from margingate.gateway.partition.context import Context
from margingate.gateway.partition.items import Item, eases_halt
from margingate.gateway.partition.partition import Partition, TimeWasSetBack
from margingate.gateway.partition.rejections import KEPT_BYTES
from margingate.gateway.runtime.arrivals import RequestAge
from margingate.gateway.runtime.instance import Instance
from margingate.gateway.runtime.port import Bookmark
from margingate.gateway.runtime.prices import Feed

RETRY_S = 0.5
TRIM_EVERY_S = 3600
PRICES_PER_TURN = 500

_serial = count()  # stands in for a Kafka offset, to tell one event from another


class Submission:
    """One caller's events. The next is taken only when the last has been decided."""

    def __init__(
        self, events: Sequence[bytes], actor: str, received_us: int, inbox: "Submissions"
    ) -> None:
        self.events = events
        self.actor = actor
        self.arrived_us = inbox.clock.now_us()
        self._age = RequestAge(received_us, self.arrived_us)
        self.outputs: list[list[bytes]] = []
        self.decided = asyncio.Event()
        self._inbox = inbox
        self._looked_at = -1

    def peek(self) -> Item:
        """Its next event, as an item that nobody waits for."""
        raw = self.events[len(self.outputs)]
        return Item(decode(raw), self.arrived_us, raw, "http", next(_serial), actor=self.actor)

    def take(self) -> Item:
        item = self.peek()
        item.arrived_us = min(item.arrived_us, self._age.latest_date(item.event, item.arrived_us))
        item.outputs, item.on_done = [], self._go_on
        self.outputs.append(item.outputs)
        return item

    def new_halt(self) -> Item | None:
        """Its next event, if that is a halt. Each is given once."""
        place = len(self.outputs)
        if place == self._looked_at:
            return None
        self._looked_at = place
        item = self.peek() if b"halt" in self.events[place].lower() else None
        return item if item and isinstance(item.event, Halt) and item.event.on else None

    def _go_on(self, _: Item) -> None:
        # Each event's wait counts from here, or a long request's last orders would be shed.
        self.arrived_us = self._inbox.clock.now_us()
        if len(self.outputs) < len(self.events):
            self._inbox.ready.append(self)
        else:
            self.decided.set()


class Submissions:
    """The partition's inbox. Callers take turns, so that a long request holds up no short one."""

    def __init__(self, partition: Partition, feed: Feed, clock: Clock) -> None:
        self.clock = clock
        self.ready: deque[Submission] = deque()
        self._partition = partition
        self._feed = feed

    def next(self) -> Item | None:
        """Prices take effect as they come up, and a close that is due goes before later events."""
        partition = self._partition
        for _ in range(PRICES_PER_TURN):
            next_us = self.ready[0].arrived_us if self.ready else self.clock.now_us()
            if partition.closing.due_us <= next_us:
                if (close := partition.closing.take(partition.engine.last_close)) is not None:
                    return close
                continue
            if not self.ready:
                return None
            item = self.ready.popleft().take()
            if item.event.type != "price":
                return item
            self._feed.count(item)
            partition.price(item)
        asyncio.get_running_loop().call_soon(partition.wake)
        return None

    def urgent(self, in_turn: bool) -> Item | None:
        """Behind a control event a halt takes effect unanswered, and is answered in its turn."""
        for waiting in self.ready:
            halt = waiting.new_halt()
            if halt is not None and not eases_halt(halt.event, self._partition.engine.halts):
                if in_turn:
                    self.ready.remove(waiting)
                    return waiting.take()
                halt.mute = True
                return halt
        return None

    def control_held(self) -> bool:
        return False

    def locate(self, position: Position, queued: Mapping[str, list[int]]) -> None:
        """Nothing to write down: a caller that got no answer sends again."""

    def queued(self) -> int:
        return sum(len(waiting.events) - len(waiting.outputs) for waiting in self.ready)


class Embedded(Instance):
    mode = "embedded"

    def __init__(self, context: Context, folder: Path) -> None:
        super().__init__(context)
        self._database = Database(folder, writer=True, clock=context.clock)
        self._folder = folder
        self._databases = [self._database]
        self._alerts = SqliteLog(self._database, "alerts")
        self._notes = SqliteLog(self._database, "notes")
        self._http = self.prices.add_feed("http")
        self._http.connected = True
        self._inbox: Submissions | None = None
        self._trouble = "recovering"
        self._requests: set[asyncio.Task[None]] = set()

    async def serve(self) -> None:
        """After a failed write, as on a full disk, memory is ahead of the journal: start again."""
        try:
            while not self.context.ending:
                try:
                    await self._run_partition()
                except Exception as error:
                    if isinstance(cause := first_cause(error), Refused):
                        raise cause from None
                    self._trouble = f"{self._database.name} is being read again: {describe(error)}"
                    if not isinstance(cause, TimeWasSetBack):
                        log.error("the partition stopped", exc_info=error)
                    self.started.set()
                await asyncio.sleep(RETRY_S)
        finally:
            for database in self._databases:
                database.close()

    async def drain(self) -> None:
        await asyncio.gather(*self._requests, return_exceptions=True)
        for partition in list(self.partitions.values()):
            await partition.drain()

    def troubles(self) -> list[str]:
        return [] if self.partitions else [self._trouble]

    async def read(
        self, reader: str, args: dict[str, Any], account: str | None = None
    ) -> list[bytes]:
        if not self.partitions:
            raise Unavailable(self._trouble)
        engine = self.partitions[0].engine
        if account is not None and engine.group_of(account) is None:
            raise KeyError(account)
        return [await self.read_here(engine, reader, args)]

    def follow_alerts(self, bookmark: Bookmark | None = None) -> AsyncIterator[bytes]:
        return self._alerts.follow(bookmark)

    def follow_notes(self) -> AsyncIterator[bytes]:
        return self._notes.follow()

    async def put_note(self, note: bytes) -> None:
        try:
            await self._notes.extend([note])
        except sqlite3.Error as error:
            raise Unavailable(f"{self._database.name} can't be written: {error}") from None

    def follow_rejections(self) -> AsyncIterator[bytes]:
        return self._rejections.follow()

    async def keep_rejections(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(super().keep_rejections())
            while True:
                await self._rejections.keep_newest(KEPT_BYTES)
                await asyncio.sleep(TRIM_EVERY_S)

    async def _put_rejections(self, records: Sequence[bytes]) -> None:
        await self._rejections.extend(records)

    @cached_property
    def _rejections(self) -> SqliteLog:
        """The desk's jobs open it, so that a fault in this file stops only them."""
        clock = self.context.clock
        database = Database(self._folder, writer=True, clock=clock, file=REJECTIONS_FILE)
        self._databases.append(database)
        return SqliteLog(database, "rejections")

    async def _submit(
        self, events: Sequence[bytes], actor: str, received_us: int
    ) -> list[list[bytes]]:
        await self.catch_up_with_mqtt()
        if self._inbox is None:
            raise Unavailable(self._trouble)
        if not events:
            return []
        submission = Submission(events, actor, received_us, self._inbox)
        self._inbox.ready.append(submission)
        request = asyncio.create_task(self._await_answers(submission, self.partitions[0]))
        self._requests.add(request)
        request.add_done_callback(self._requests.discard)
        await asyncio.wait([request])
        if request.cancelled():
            raise Unavailable(f"{self._trouble}. Some of the events may be in force")
        request.result()
        return submission.outputs

    @staticmethod
    async def _await_answers(submission: Submission, partition: Partition) -> None:
        partition.wake()
        await submission.decided.wait()
        await partition.flushed()

    async def _run_partition(self) -> None:
        context = self.context
        engine, journal = context.engine(0), SqliteJournal(self._database)
        recovered = await recover(journal, engine, context.instance, 1)
        partition = Partition(0, 1, context, engine, journal, self._publish, recovered)
        # Rows dated by a machine clock that is wrong would be trimmed too early.
        self._database.now_us = partition.time.now_us
        self.prices.prime(partition, recovered.written_us)
        partition.live = True
        del recovered
        self._inbox = Submissions(partition, self._http, context.clock)
        self.partitions[0] = partition
        self.started.set()
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(partition.run(self._inbox))
                tasks.create_task(self._trim_logs(partition))
        finally:
            self._inbox = None
            self.partitions.clear()
            for request in self._requests:
                request.cancel()

    async def _publish(self, messages: Sequence[OutboundMessage]) -> None:
        """Answers go back to their callers, so only alerts have a place to be sent to."""
        if alerts := [message.value for message in messages if message.to == ALERTS]:
            await self._alerts.extend(alerts)
            self.relay_alerts(messages)

    async def _trim_logs(self, partition: Partition) -> None:
        retention_us = int(self.context.settings.alert_days * DAY_US)
        while True:
            if not partition.time.trouble:
                for stored in (self._alerts, self._notes):
                    await stored.trim(partition.time.now_us() - retention_us)
            await asyncio.sleep(TRIM_EVERY_S)
