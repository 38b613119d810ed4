"""Runs one recovered partition: its events, its sweeps and its journal."""

import asyncio

from margingate.engine.api.doubts import changed_since, doubts
from margingate.engine.api.engine import Engine
from margingate.gateway.base.logs import first_cause, log
from margingate.gateway.base.meter import DAY_US, SECOND_US
from margingate.gateway.journal.records import Position, Step
from margingate.gateway.journal.recovery import Recovered
from margingate.gateway.journal.store import Fenced, Journal
from margingate.gateway.partition.batch import JournalBatch
from margingate.gateway.partition.clock_guard import ClockGuard
from margingate.gateway.partition.closing import Closing
from margingate.gateway.partition.context import Context
from margingate.gateway.partition.decider import Decider
from margingate.gateway.partition.items import Inbox, Item
from margingate.gateway.partition.scheduler import Scheduler
from margingate.gateway.partition.timekeeper import Timekeeper
from margingate.gateway.partition.writer import Publish, Writer


class TimeWasSetBack(Exception):
    """Not a fault. The partition restarts, to forget what it worked out from the wrong time."""


class Partition:
    """Wires the parts together, and gives each its share of the event loop.

    The scheduler chooses an event and the engine's driver decides it. The decider puts the outcome
    in the batch, and the writer journals the batch and then publishes its messages.
    """

    def __init__(
        self,
        number: int,
        count: int,
        context: Context,
        engine: Engine,
        journal: Journal,
        publish: Publish,
        recovered: Recovered,
    ) -> None:
        self.number = number
        self.engine = engine
        self._budgets = context.budgets
        self._turns = context.turns
        self._monotonic = context.clock.monotonic
        self.batch = JournalBatch(engine, context.meter, context.budgets)
        self.batch.recall(recovered.steps)
        self.batch.steps.append(Step(settings=context.settings_json))
        if number == 0:  # one partition speaks for the firm
            changes = changed_since(recovered.settings, context.settings_json)
            if findings := [*changes, *doubts(engine)]:
                log.warning("check the settings", findings=findings)
        if recovered.fault:
            text = f"Partition {number} was recovered, but {recovered.fault}. Check its books."
            self.batch.record(engine.announce(engine.now, "internal_error", text))
        self._awake = asyncio.Event()
        self.wake = self._awake.set
        self._counters = context.meter.counters
        settings, position = context.settings, recovered.position
        self.time = time = Timekeeper(
            context.clock,
            max(engine.now, recovered.written_us) if context.wall else 0,
            position.clock_off_us,
            int(settings.max_downtime_days * DAY_US),
        )
        self.decider = Decider(context, time, self.batch)
        self._tasks = asyncio.TaskGroup()
        self.scheduler = Scheduler(context, self.decider, self._tasks, self.wake)
        self.writer = Writer(
            context, time, self.batch, journal, publish, recovered, count, self._locate
        )
        close_at = settings.close_time if context.wall else None
        self.closing = Closing(close_at, context.rules.closures, position.closed_us, time.now_us())
        self.clock_guard = ClockGuard(context, time, self.decider, self.closing)
        self.clock_guard.check(midway=False)
        self.live = False  # it has caught up, so its prices are worth a sweep
        self._inbox: Inbox | None = None
        self._broken: Exception | None = None  # a price was half applied
        self._ended = asyncio.get_running_loop().create_future()
        self._sweep_is_due = False
        # Prices are journaled in bulk, as marks. `_marks` has the offsets of those that have been.
        self._prices_unmarked = 0
        self._marked_at = 0.0
        self._marks = recovered.position.marks
        context.meter.counters.recoveries += 1
        log.info("partition recovered", partition=number, entries=recovered.number)

    async def run(self, inbox: Inbox) -> None:
        """Ends only by an error, after which the state in memory is worth nothing."""
        self._inbox = inbox
        try:
            async with self._tasks as tasks:
                tasks.create_task(self.writer.run())
                tasks.create_task(self._work(inbox))
                tasks.create_task(self._tick())
        except Exception as error:
            if not isinstance(first_cause(error), Fenced | TimeWasSetBack):
                self._counters.partition_failures += 1
            raise
        finally:
            self._ended.set_result(None)

    @property
    def takes_prices(self) -> bool:
        """Prices go on past a full batch, as few add a step and a wait would age them.

        They never wait for an event that is partly decided, such as a `close`. No entry is written
        until that ends, and it can't end while the topics' ends are unknown for want of prices.
        """
        is_overflowing = len(self.batch.steps) >= self._budgets.max_steps_with_prices
        return not is_overflowing or self.scheduler.midway

    def price(self, item: Item) -> None:
        self._prices_unmarked += 1
        try:
            if self.time.trouble or self.time.off_us:
                self.clock_guard.check(midway=True)  # how a price is dated depends on it
            self.decider.price(item)
        except Exception as error:
            self._broken = error  # for `run` to raise: the feed serves other partitions
            self.wake()
        if self.batch.steps:
            self.writer.write_soon()

    def announce(self, code: str, text: str, *about: str) -> None:
        """`about` is the account, group and cause, as far as the alert has them."""
        self.decider.announce(code, text, *about)
        self.writer.write_soon()

    def queued(self) -> int:
        return 0 if self._inbox is None else self._inbox.queued()

    async def flushed(self) -> None:
        """Until all that has been decided, and every price, is journaled and published."""
        self._marked_at = -self._budgets.max_marks_wait_s
        await self.writer.flushed()

    async def drain(self) -> None:
        """Finishes what has been taken. The inbox must be giving no more.

        If the partition is taken away meanwhile, the rest is its next owner's.
        """
        finishing = asyncio.create_task(self._finish())
        try:
            await asyncio.wait([finishing, self._ended], return_when=asyncio.FIRST_COMPLETED)
        finally:
            finishing.cancel()

    async def _finish(self) -> None:
        while not self.scheduler.idle:
            await asyncio.sleep(self._budgets.slice_s)
        await self.flushed()
        await self.writer.flushed()  # records that all went out, so a restart repeats nothing

    async def _work(self, inbox: Inbox) -> None:
        while True:
            async with self._turns:
                self._awake.clear()
                if self._broken is not None:
                    raise self._broken
                self.clock_guard.check(self.scheduler.midway)
                if self.clock_guard.set_back:
                    break
                more = self._work_a_slice(inbox)
            await (asyncio.sleep(0) if more else self._awake.wait())
        await self.writer.flushed()
        raise TimeWasSetBack("an operator set the time back, so it starts again")

    def _work_a_slice(self, inbox: Inbox) -> bool:
        """Returns whether there is more to do."""
        scheduler = self.scheduler
        more = scheduler.advance(inbox, self._monotonic() + self._budgets.slice_s)
        # Time must not move, nor a sweep begin, between the parts of one event.
        if self.live and self._sweep_is_due and not scheduler.driver.midway:
            self._sweep_is_due = False
            scheduler.begin_sweep()
        more |= scheduler.work_in_background(inbox, self.live)
        self.writer.nudge()
        return more

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(self._budgets.tick_s)
            self._sweep_is_due = True
            if self.live:
                self.scheduler.retry_reviews()
            idle_s = (self.time.now_us() - self.writer.written_us) / SECOND_US
            if self._marks_due() or self.writer.unrecorded or idle_s > self._budgets.heartbeat_s:
                self.writer.write_soon()
            self.wake()

    def _marks_due(self) -> bool:
        budgets = self._budgets
        wait_s = min(self._prices_unmarked / budgets.marks_per_s, budgets.max_marks_wait_s)
        return self._prices_unmarked > 0 and self._monotonic() - self._marked_at >= wait_s

    def _locate(self) -> Position | None:
        """How far the input has been read, for the next journal entry. None if that must wait."""
        if self._inbox is None or self._broken is not None or self.scheduler.midway:
            return None
        if self.batch.full:
            self.wake()  # the writer is about to empty it, so deciding can go on
        position = Position(self.closing.closed_us, clock_off_us=self.time.off_us)
        self._inbox.locate(position, self.scheduler.queue.offsets)
        if self._marks_due():
            if (marks := self.engine.changed_marks()) is not None:
                self.batch.record(marks)
            if not self.engine.has_changed_marks():  # or else the next batch is still due
                self._prices_unmarked, self._marked_at = 0, self._monotonic()
                self._marks = position.prices
        position.marks = self._marks
        return position
