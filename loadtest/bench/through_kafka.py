"""The service, journal on, against a bare echo service on the same broker."""

import asyncio
import os
import signal
import sys
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter

import uvloop
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from margingate.loadtest.bench import echo
from margingate.loadtest.bench.rig import PARTITIONS, Rig, live, play_at, started_rig
from margingate.loadtest.bench.setting import Bench, BenchmarkError, check_run
from margingate.loadtest.brokers.server import Server
from margingate.loadtest.days.day import Day, DaySpec, make_day, opened_engine
from margingate.loadtest.days.messages import Message
from margingate.loadtest.drive.driver import PATIENCE_S, Driver
from margingate.loadtest.drive.kafka import INPUTS, OUTPUTS, KafkaLink
from margingate.loadtest.drive.latency import Latencies
from margingate.loadtest.drive.link import Link
from margingate.loadtest.drive.local import sent_messages
from margingate.loadtest.drive.pace import open_books, split
from margingate.loadtest.drive.pauses import heap_frozen
from margingate.loadtest.drive.probe import PriceProbe
from margingate.loadtest.drive.tally import Tally
from margingate.loadtest.report.chart import duration
from margingate.loadtest.report.findings import Figure, Findings

ECHO = "echo."


class EchoProcess(Server):
    def __init__(self, rig: Rig) -> None:
        super().__init__(rig.folder / "echo")
        self._arguments = [rig.kafka, rig.prefix + ECHO, str(PARTITIONS)]

    def command(self) -> list[str]:
        return [sys.executable, "-m", echo.__name__, *self._arguments]

    def is_up(self) -> bool:
        return echo.READY in self.output()


class FloodDriver(Driver):
    """While `unread` is a list, answers are only kept, so that the driver is no bottleneck."""

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self.unread: list[bytes] | None = None

    def receive(self, payload: bytes) -> None:
        if self.unread is None:
            super().receive(payload)
        else:
            self.unread.append(payload)


@dataclass
class Contender:
    name: str
    server: Server
    kafka: KafkaLink
    driver: FloodDriver
    flood_s: float = 0.0
    flood_orders: int = 0
    latencies: dict[int, Latencies] = field(default_factory=lambda: defaultdict(Latencies))

    @property
    def throughput(self) -> float:
        return self.flood_orders / self.flood_s

    async def flood(self, messages: list[Message]) -> None:
        """The backlog is written while the process is stopped, and timed from when it resumes."""
        assert self.server.process is not None
        pid, driver = self.server.process.pid, self.driver
        orders = sum(message.type == "order" for message in messages)
        driver.watch = lambda answer, took_ns: None
        unread = driver.unread = []
        os.kill(pid, signal.SIGSTOP)
        try:
            driver.send(message._replace(needs="") for message in messages)
            await self.kafka.written()
        finally:
            os.kill(pid, signal.SIGCONT)
        started, seen, decided = perf_counter(), 0, 0
        while decided < orders:
            await asyncio.sleep(0.002)
            decided += sum(b'"verdict"' in payload for payload in unread[seen:])
            seen = len(unread)
            if perf_counter() - started > 2 * PATIENCE_S:
                raise BenchmarkError(f"{self.name} answered {decided:,} of {orders:,} orders")
        self.flood_s += perf_counter() - started
        self.flood_orders += orders
        driver.unread = None
        for payload in unread:
            driver.receive(payload)
        await driver.settle()


@dataclass(frozen=True)
class Plan:
    rate: int  # that the target names
    warm_up: int  # turns that are not measured, while the broker's JVM compiles itself
    turns: list[tuple[int, int]]  # a rate, or 0 for a flood, and how many orders

    @staticmethod
    def of(bench: Bench) -> "Plan":
        if bench.quick:
            return Plan(500, 1, [(500, 200), (250, 100), (500, 400), (0, 500)])
        rates = [*[5_000] * 4, 1_000, 2_500, *[5_000] * 4, 10_000]
        return Plan(5_000, 4, [*((rate, 3 * rate) for rate in rates), *[(0, 20_000)] * 3])


def _rehearsed(day: Day, bench: Bench) -> list[Message]:
    """Only the fills and cancels of orders that pass, as a flood can't wait for decisions."""
    engine = opened_engine(day, day.accounts, bench.rules)
    return list(sent_messages(engine, day.session, Tally()))


async def _create_echo_topics(rig: Rig) -> None:
    admin = AIOKafkaAdminClient(bootstrap_servers=rig.kafka)
    await admin.start()
    try:
        names = [rig.prefix + ECHO + topic for topic in (*INPUTS, *OUTPUTS)]
        await admin.create_topics([NewTopic(name, PARTITIONS, 1) for name in names])
    finally:
        await admin.close()


async def _compete(rig: Rig, day: Day, session: list[Message], plan: Plan) -> list[Contender]:
    await _create_echo_topics(rig)
    with EchoProcess(rig) as echoing:
        ours, theirs = rig.kafka_link(), rig.kafka_link(ECHO)
        service = Contender("Service", rig.gateway, ours, FloodDriver(rig.with_prices(ours)))
        bare = Contender("Echo", echoing, theirs, FloodDriver(rig.with_prices(theirs, "echo/")))

        async def take_turns() -> None:
            await open_books(service.driver, day, PriceProbe(""))
            parts = split(session, [orders for _, orders in plan.turns[:-1]])
            for turn, ((rate, _), part) in enumerate(zip(plan.turns, parts, strict=True)):
                # The echo acknowledges no fill.
                unacked = [m if m.type == "order" else m._replace(id="") for m in part]
                for each, messages in ((service, part), (bare, unacked)):
                    if not rate:
                        await each.flood(messages)
                    else:
                        kept = each.latencies[rate] if turn >= plan.warm_up else Latencies()
                        await play_at(each.driver, messages, rate, kept)

        with heap_frozen():
            await service.driver.run(lambda: bare.driver.run(take_turns))
    return [service, bare]


def standard(bench: Bench) -> Findings:
    return _against_echo(bench, bench.standard_day, "")


def funded(bench: Bench) -> Findings:
    """No order needs the bounds, so this is the floor under the standard day's figures."""
    return _against_echo(bench, bench.funded_day, ", well-funded accounts")


def _against_echo(bench: Bench, day_of: Callable[[int, int], DaySpec], which: str) -> Findings:
    plan = Plan.of(bench)
    spec = day_of(bench.size(1_000, 50), sum(orders for _, orders in plan.turns))
    day = make_day(live(spec), bench.rules)
    session = _rehearsed(day, bench)
    with started_rig(bench) as rig:
        service, bare = uvloop.run(_compete(rig, day, session, plan))
        snapshots = rig.counter("margingate_snapshots")
    for each in (service, bare):
        check_run(each.driver.tally, least_passed=0.9)
    tally = service.driver.tally
    ours, theirs = service.latencies[plan.rate], bare.latencies[plan.rate]
    percentiles = "; ".join(
        f"p{point:g} {duration(ours.percentile_us(point))} "
        f"against {duration(theirs.percentile_us(point))}"
        for point in (50, 99, 99.9)
    )
    figures = [
        Figure(
            f"Throughput through Kafka, journal on, against a bare echo{which}",
            service.throughput / bare.throughput,
            "×",
            0.5,
            False,
            f"{service.throughput:,.0f} orders a second against {bare.throughput:,.0f}; "
            f"{tally.flags['outside_hours'] / tally.sent['order']:.0%} flagged outside hours",
        ),
        Figure(
            f"p99 at {plan.rate:,} orders a second, against the echo's{which}",
            ours.percentile_us(99) / theirs.percentile_us(99),
            "×",
            3,
            True,
            f"{percentiles}; {snapshots:.0f} snapshots in the whole run",
        ),
    ]
    sides = {f"{each.name}{which}": dict(each.latencies) for each in (service, bare)}
    curves = {f"{name}, {plan.rate:,} a second": rates[plan.rate] for name, rates in sides.items()}
    return Findings(figures, curves, sides)
