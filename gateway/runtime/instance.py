"""What one process of the gateway is, whether embedded or on Kafka."""

import asyncio
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, Protocol

from msgspec.structs import asdict

from margingate.engine.api.engine import Engine
from margingate.engine.api.problems import Problem
from margingate.engine.base.times import format_time
from margingate.gateway.base.errors import Unavailable
from margingate.gateway.base.meter import LATENCY_BOUNDS_US, SECOND_US, Meter
from margingate.gateway.base.topics import ALERTS
from margingate.gateway.journal.records import OutboundMessage
from margingate.gateway.partition.context import Context
from margingate.gateway.partition.partition import Partition
from margingate.gateway.partition.timekeeper import jump_in_words
from margingate.gateway.runtime.arrivals import Stalls
from margingate.gateway.runtime.firm_credit import FirmCredit
from margingate.gateway.runtime.port import (
    ClockStatus,
    CloseStatus,
    Gateway,
    PartitionStatus,
    Reader,
    Status,
)
from margingate.gateway.runtime.prices import Prices

MAX_SUBMISSIONS = 1000
MAX_READS = 200
SOLVES_PER_READ = 100  # an account that changes during a solve is solved again
STALLED_S = 3.0  # a write that takes longer makes the instance unready
# An operator can accept only a clock that is this near to the time on their own machine.
VOUCHED_WITHIN_US = 60 * SECOND_US


class MqttLink(Protocol):
    """Prices in and alerts out. `adapters.mqtt` says what each member does."""

    trouble: str
    turned_away: bool

    def post(self, alerts: Iterable[bytes]) -> None: ...

    async def catch_up(self) -> None: ...

    async def drain(self) -> None: ...

    async def run(self) -> None: ...


class Instance(Gateway):
    """Each adapter adds the abstract methods, and the rest of `Gateway`, which documents them."""

    mode: str

    def __init__(self, context: Context) -> None:
        self.context = context
        self.partitions: dict[int, Partition] = {}  # those that are recovered and running
        self.partition_count = 1
        self.prices = Prices(self.partitions, context)
        self.mqtt: MqttLink | None = None  # set before it runs, if it has a broker
        self.started = asyncio.Event()  # HTTP may listen
        self.draining = False
        self._stalls = Stalls(context.clock)
        self._readers: dict[str, Reader] = {}
        self._submissions = 0  # under way; a drain waits for them
        self._reads = asyncio.Semaphore(MAX_READS)
        self._in_doubt = context.meter.gauge("clock_in_doubt", "1 while the clock is not trusted")
        self._unreviewed = context.meter.gauge("accounts_unreviewed", "Accounts whose review fails")

    @abstractmethod
    async def serve(self) -> None:
        """Retries after any fault that may pass, such as a full disk. Raises Refused at others."""

    @abstractmethod
    async def drain(self) -> None:
        """Finishes, journals and publishes what has been taken."""

    @abstractmethod
    def troubles(self) -> list[str]:
        """The adapter's own reasons for not being ready, such as a lost broker."""

    @abstractmethod
    async def _submit(
        self, events: Sequence[bytes], actor: str, received_us: int
    ) -> list[list[bytes]]: ...

    @abstractmethod
    async def _put_rejections(self, records: Sequence[bytes]) -> None: ...

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.serve())
            if self.mqtt is not None:
                tasks.create_task(self.mqtt.run())
            tasks.create_task(self._watch())
            tasks.create_task(self._stalls.run())
            tasks.create_task(FirmCredit(self, self.partitions).run())
            try:
                await asyncio.Future()
            finally:
                self.context.ending = True

    @property
    def leader(self) -> bool:
        return 0 in self.partitions

    @property
    def meter(self) -> Meter:
        return self.context.meter

    def earliest_arrival_us(self) -> int:
        return self._stalls.earliest_arrival_us()

    async def submit(
        self, events: Sequence[bytes], actor: str, received_us: int | None = None
    ) -> list[list[bytes]]:
        if self.draining:
            raise Unavailable("the gateway is shutting down")
        if self._submissions >= MAX_SUBMISSIONS:
            raise Unavailable(f"{MAX_SUBMISSIONS} requests are waiting already")
        self._submissions += 1
        try:
            return await self._submit(events, actor, received_us or self.context.clock.now_us())
        finally:
            self._submissions -= 1

    def register_reader(self, name: str, reader: Reader) -> None:
        self._readers[name] = reader

    async def read_here(self, engine: Engine, reader: str, args: dict[str, Any]) -> bytes:
        """Runs a reader on a partition of this instance. If the solver fails it is not exact."""
        if reader not in self._readers or self._reads.locked():
            raise Unavailable("the instance that holds the account can't take a read now")
        async with self._reads:
            solved: Problem | None = None
            hurried = False
            for _ in range(SOLVES_PER_READ):
                answer = self._readers[reader](engine, args, solved)
                if not isinstance(answer, Problem):
                    return answer
                solved = answer
                if hurried:
                    await self.context.solver.forgo(answer, "reads")
                elif await self.context.solver.solve(answer, "reads") is None:
                    solved, hurried = None, True
            raise Unavailable("the account changes faster than its margin can be solved")

    def engines(self) -> list[Engine]:
        return [partition.engine for partition in self.partitions.values()]

    async def keep_rejections(self) -> None:
        await self.context.rejections.run(self._put_rejections)

    def closed_days(self) -> set[str]:
        return {day for each in self.partitions.values() for day in each.batch.closed_days if day}

    def recent_decisions(self, account: str) -> list[tuple[bytes, bytes]]:
        batches = (partition.batch for partition in self.partitions.values())
        return [pair for batch in batches for pair in batch.recent_decisions(account)]

    def close_status(self, engine: Engine) -> CloseStatus:
        partition = self.partitions[engine.partition]
        day, sequence = partition.writer.closed
        begun = max(engine.last_close, partition.closing.due_day(partition.time.now_us()))
        return CloseStatus(complete=day, sequence=sequence, begun=begun)

    def clock_status(self, engine: Engine) -> ClockStatus:
        partition = self.partitions[engine.partition]
        return ClockStatus(
            partition=partition.number,
            instance=self.context.instance,
            now=format_time(partition.decider.now()),
            machine=format_time(self.context.clock.machine_us()),
            trouble=partition.clock_guard.trouble,
        )

    def accept_clock(self, now_us: int, actor: str) -> str:
        clock = self.context.clock
        if abs(clock.machine_us() - now_us) > VOUCHED_WITHIN_US:
            return (
                f"The clock of {self.context.instance} says {format_time(clock.machine_us())}, "
                f"not {format_time(now_us)}. Set it right first."
            )
        if self._clock_troubles():
            clock.accept(actor)
            self.prices.forget()
            for partition in self.partitions.values():
                partition.clock_guard.check(midway=True)
                partition.wake()
        return ""

    def _clock_troubles(self) -> list[str]:
        found = {partition.clock_guard.trouble for partition in self.partitions.values()}
        if self.context.wall:
            self.context.clock.compare()
            if off_us := self.context.clock.off_us:
                found.add(jump_in_words(off_us))
        return sorted(filter(None, found))

    async def catch_up_with_mqtt(self) -> None:
        """On a replayed day, a step's orders must not overtake its prices."""
        if self.mqtt is not None and not self.context.wall:
            await self.mqtt.catch_up()

    def relay_alerts(self, messages: Sequence[OutboundMessage]) -> None:
        if self.mqtt is not None:
            self.mqtt.post(message.value for message in messages if message.to == ALERTS)

    def readiness(self, *, without_mqtt: bool = False) -> list[str]:
        if self.draining:
            return ["shutting down"]
        reasons = self.troubles() + self._clock_troubles()
        for number, partition in self.partitions.items():
            if (stalled_s := partition.writer.stalled_s()) > STALLED_S:
                reasons.append(f"partition {number} has waited {stalled_s:.0f} s for a write")
        # Refused credentials count even without MQTT, so that a rollout of wrong ones stops.
        if (mqtt := self.mqtt) and mqtt.trouble and (mqtt.turned_away or not without_mqtt):
            reasons.append(f"MQTT: {mqtt.trouble}")
        return reasons

    def status(self) -> Status:
        meter = self.context.meter
        return Status(
            mode=self.mode,
            clock="wall" if self.context.wall else "event",
            instance=self.context.instance,
            leader=self.leader,
            partition_count=self.partition_count,
            partitions=[
                PartitionStatus(
                    partition=number,
                    ready=partition.live,
                    queued=partition.queued(),
                    parked=partition.scheduler.queue.size,
                )
                for number, partition in sorted(self.partitions.items())
            ],
            feeds=[feed.status() for feed in self.prices.feeds],
            feed_stale=self.prices.stale,
            outputs=[(kind, code, count) for (kind, code), count in meter.outputs.items()],
            counters=asdict(meter.counters),
            figures=list(meter.figures.values()),
            latency_bounds_s=[bound / SECOND_US for bound in LATENCY_BOUNDS_US],
            latency_counts=list(meter.latency_counts),
            latency_sum_s=meter.latency_sum_us / SECOND_US,
        )

    async def _watch(self) -> None:
        """Keeps the gauges up to date, and notices a price feed that has gone silent."""
        failed = self.context.failed_reviews
        while True:
            await asyncio.sleep(self.context.budgets.tick_s)
            self._in_doubt.value = bool(self._clock_troubles())
            self._unreviewed.value = sum(len(failed[number].accounts) for number in self.partitions)
            if self.context.wall:
                self.prices.watch()
