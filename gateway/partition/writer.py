"""Journal, then answer: writes a partition's entries, and publishes each once it is safe."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import InitVar, dataclass, field

from margingate.gateway.base.logs import describe, log
from margingate.gateway.base.meter import DAY_US, SECOND_US
from margingate.gateway.journal.records import (
    Entry,
    OutboundMessage,
    Position,
    Step,
    head_of,
    pack,
    pack_gradually,
)
from margingate.gateway.journal.recovery import Recovered
from margingate.gateway.journal.snapshots import SnapshotFailed, snapshot_frames
from margingate.gateway.journal.store import Journal
from margingate.gateway.partition.batch import Closed, JournalBatch
from margingate.gateway.partition.context import Context, Snapshot
from margingate.gateway.partition.timekeeper import Timekeeper

Publish = Callable[[Sequence[OutboundMessage]], Awaitable[None]]
STEPS_PER_TURN = 50  # of a large entry


@dataclass(slots=True)
class JournaledEntry:
    """What remains to be done once an entry is safe: publish, and tell those who wait."""

    number: int
    messages: list[OutboundMessage]
    arrivals_us: list[int]
    closed: Closed
    sent: asyncio.Event = field(default_factory=asyncio.Event)


@dataclass(eq=False)
class Writer:
    """`locate` gives the partition's position, or None while an event is only partly decided.

    The answer to a control event is held back until every partition has journaled that event. Such
    a message has the event's offset in `after`, and `release` lets it go.
    """

    _context: Context
    _time: Timekeeper
    _batch: JournalBatch
    _journal: Journal
    _publish: Publish
    recovered: InitVar[Recovered]
    _partitions: int
    _locate: Callable[[], Position | None]

    def __post_init__(self, recovered: Recovered) -> None:
        self._budgets = self._context.budgets
        self._monotonic = self._context.clock.monotonic
        self._context.rejections.note(recovered.steps)
        self._claim = recovered.claim
        self._number = recovered.number
        self.position = recovered.position  # as last journaled
        self.written_us = recovered.written_us
        self.closed = Closed()  # as last published
        self.on_journaled: Callable[[], None] = lambda: None
        self._published = recovered.published
        # Offsets in the control topic: how far answers have gone out, and how far they may.
        self._released = self._passed = recovered.released
        # Messages have gone out since the journal last said so. A next owner would repeat them.
        self.unrecorded = False
        self._deferred = False  # an entry was wanted while an event was only partly decided
        self._held = deque(recovered.held)
        unsent = JournaledEntry(recovered.number, recovered.unsent, [], self._batch.closed())
        self._outbox = deque([unsent])
        self._journaling_us: list[int] = []  # the arrivals of the orders in the entry under way
        self._next_sent = asyncio.Event()  # set once the next entry has been published
        self._wanted, self._sendable, self._room = (asyncio.Event() for _ in range(3))
        self._sendable.set()
        self._busy_since = {"journal": 0.0, "publish": 0.0}
        self._bytes_since_snapshot = sum(len(s.outcome) + len(s.input) for s in recovered.steps)
        self._snapshot_bytes = 0
        self._trim_at = self._snapshot_retry_at = 0.0
        self._tasks = asyncio.TaskGroup()
        self._snapshot: Snapshot | None = None
        self._appending = asyncio.Lock()

    @property
    def held(self) -> int:
        return len(self._held)

    def stalled_s(self) -> float:
        """How long the oldest write has gone unanswered."""
        return max((self._monotonic() - at for at in self._busy_since.values() if at), default=0.0)

    def unpublished_arrivals_us(self) -> list[int]:
        """Of the orders that have been decided, and whose decisions have yet to go out."""
        journaled = [arrived for entry in self._outbox for arrived in entry.arrivals_us]
        return [*journaled, *self._journaling_us, *self._batch.arrivals_us]

    def write_soon(self) -> None:
        self._wanted.set()

    async def flushed(self) -> None:
        """Until all that is now in the batch is published. For ever, if the writer has ended."""
        self._wanted.set()
        await self._next_sent.wait()

    def nudge(self) -> None:
        """Starts an entry if there is anything to write, or one was put off."""
        if self._batch.steps or self._deferred:
            self._wanted.set()

    def release(self, passed: int) -> None:
        """Every partition has journaled the control events before this offset."""
        self._passed = max(self._passed, passed)
        if self._held and self._held[0].after < self._passed:
            self._sendable.set()

    async def run(self) -> None:
        try:
            async with self._tasks as tasks:
                tasks.create_task(self._write_entries())
                tasks.create_task(self._publish_entries())
        finally:
            if self._snapshot is not None:
                self._snapshot.close()

    async def _write_entries(self) -> None:
        while True:
            await self._wanted.wait()
            while len(self._outbox) >= self._budgets.max_unpublished:
                self._room.clear()
                await self._room.wait()
            await self._write_entry()

    async def _write_entry(self) -> None:
        # The position, the steps and a snapshot must all be of one moment.
        async with self._context.turns:
            self._wanted.clear()
            position = self._locate()
            self._deferred = position is None
            if position is None:
                return
            size = self._batch.recorded_bytes
            steps, self._journaling_us = self._batch.cut()
            closed, self.written_us = self._batch.closed(), self._time.now_us()
            sent, self._next_sent = self._next_sent, asyncio.Event()
            entry = self._next_entry(position, steps)
            is_large = size > self._budgets.large_entry_bytes
            packed = head_of(entry) if is_large else pack(entry)
            self._bytes_since_snapshot += size if is_large else len(packed)
            snapshot = self._snapshot_if_due()
        place = await self._append(await pack_gradually(packed, steps) if is_large else packed)
        messages, held = await self._take_messages(
            steps, STEPS_PER_TURN if is_large else len(steps)
        )
        self._context.meter.counters.journal_entries += 1
        self.position = position
        if snapshot is not None:
            self._tasks.create_task(self._write_snapshot(snapshot, place, entry.number))
        self._held.extend(held)
        arrivals_us, self._journaling_us = self._journaling_us, []
        self._outbox.append(JournaledEntry(entry.number, messages, arrivals_us, closed, sent))
        self._sendable.set()
        self.on_journaled()

    async def _take_messages(
        self, steps: list[Step], per_turn: int
    ) -> tuple[list[OutboundMessage], list[OutboundMessage]]:
        """Those to publish and those to hold back. It empties `steps`, which are journaled.

        Reading and freeing them is slow just after a fork, as each page must first be copied.
        """
        messages: list[OutboundMessage] = []
        held: list[OutboundMessage] = []
        while steps:
            some = steps[:per_turn]
            del steps[: len(some)]
            self._context.rejections.note(some)
            for step in some:
                for message in step.messages:
                    (messages if message.after < 0 else held).append(message)
            if steps:
                await asyncio.sleep(0)
        return messages, held

    def _next_entry(self, position: Position, steps: list[Step]) -> Entry:
        self._number += 1
        self.unrecorded = False
        return Entry(
            self._claim,
            self._number,
            self.written_us,
            self._partitions,
            self._published,
            self._released,
            position,
            steps,
        )

    async def _append(self, frame: bytes) -> int:
        async with self._appending:
            self._busy_since["journal"] = self._monotonic()
            place = await self._journal.append(frame)
            self._busy_since["journal"] = 0.0
        self._context.meter.counters.journal_bytes += len(frame)
        return place

    async def _publish_entries(self) -> None:
        while True:
            await self._sendable.wait()
            self._sendable.clear()
            entries = list(self._outbox)
            messages = [message for entry in entries for message in entry.messages]
            due = [message for message in self._held if message.after < self._passed]
            if messages or due:
                self._busy_since["publish"] = self._monotonic()
                await self._publish(messages + due)
                self._busy_since["publish"] = 0.0
                self.unrecorded = True
            for _ in due:
                self._released = self._held.popleft().after + 1
            for _ in entries:
                self._sent(self._outbox.popleft())
            self._room.set()

    def _sent(self, entry: JournaledEntry) -> None:
        self._published, self.closed = entry.number, entry.closed
        self._context.meter.answered(entry.arrivals_us, self._context.clock.now_us())
        entry.sent.set()

    def _snapshot_if_due(self) -> Snapshot | None:
        # Waiting for as many bytes as the last one took keeps snapshots under half of the journal.
        due_bytes = max(self._context.settings.snapshot_bytes, self._snapshot_bytes)
        retry = 0 < self._snapshot_retry_at <= self._monotonic()
        if self._snapshot is not None or not (retry or self._bytes_since_snapshot >= due_bytes):
            return None
        own, last = self._batch.engine.partition, self._context.last_snapshot
        if last is not None and last[0] != own:
            wait_s = last[1] + self._budgets.between_snapshots_s - self._monotonic()
            if wait_s > 0:
                asyncio.get_running_loop().call_later(wait_s, self.write_soon)
                return None
        self._context.last_snapshot = own, self._monotonic()
        self._bytes_since_snapshot, self._snapshot_retry_at = 0, 0.0
        first = Step(messages=list(self._held), settings=self._context.settings_json)
        try:
            frames = snapshot_frames(self._batch.engine, self._claim, self._number, first)
            self._snapshot = self._context.snapshot(frames)
        except OSError as error:
            self._snapshot_failed(describe(error))
        return self._snapshot

    def _snapshot_failed(self, cause: str) -> None:
        log.error("no snapshot was taken", journal=self._journal.name, error=cause)
        self._context.meter.counters.snapshots_failed += 1
        self._snapshot_retry_at = self._monotonic() + self._budgets.snapshot_retry_s

    async def _write_snapshot(self, snapshot: Snapshot, place: int, number: int) -> None:
        """The snapshot shows the state after entry `number`, which lies at `place`."""
        try:
            frames = await snapshot.frames()
        except SnapshotFailed as error:
            self._snapshot_failed(str(error))
        else:
            await self._keep_snapshot(frames, place, number)
        self._snapshot = None
        snapshot.close()

    async def _keep_snapshot(self, frames: list[bytes], place: int, number: int) -> None:
        # Recovery sees no message from before the snapshot, so those must have gone out.
        while self._published < number:
            self._room.clear()
            await self._room.wait()
        for frame in frames:
            await self._append(frame)
        self._journal.start = place
        self._snapshot_bytes = sum(map(len, frames))
        self._context.meter.counters.snapshots += 1
        log.info("snapshot written", journal=self._journal.name, bytes=self._snapshot_bytes)
        await self.flushed()  # the next record tells recovery where to start
        retention_us = int(self._context.settings.audit_days * DAY_US)
        if self._monotonic() >= self._trim_at and not self._time.trouble:
            wait_s = min(self._budgets.trim_every_s, retention_us / SECOND_US)
            self._trim_at = self._monotonic() + wait_s
            await self._journal.trim(self._time.now_us() - retention_us)
