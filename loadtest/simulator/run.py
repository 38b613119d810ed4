"""One seed: draws a cluster, a day and some faults, runs them, and checks what came of it."""

import asyncio
import dataclasses
import hashlib
from collections import Counter
from collections.abc import Iterator
from functools import cache
from random import Random
from typing import Any, NamedTuple

import msgspec
from aiokafka.errors import RequestTimedOutError
from structlog.testing import capture_logs

from margingate.gateway.base.logs import describe, first_cause
from margingate.gateway.partition.budgets import Budgets
from margingate.gateway.settings import Settings, load
from margingate.gateway.settings.kafka import KafkaSettings
from margingate.gateway.settings.service import ServiceSettings
from margingate.loadtest.simulator import checks
from margingate.loadtest.simulator.brokerage import BrokerageDay
from margingate.loadtest.simulator.cluster import Cluster
from margingate.loadtest.simulator.day import CLOSE_AT, EPOCH_S, Day
from margingate.loadtest.simulator.faults import Fleet
from margingate.loadtest.simulator.gateways import Findings
from margingate.loadtest.simulator.loop import VirtualLoop

PATIENCE_S = 30  # of simulated time, for all the answers
# The gateway is right to log these as errors when the simulator makes something fail.
PLANNED = ("the solver failed", "no snapshot was taken")


class Result(NamedTuple):
    seed: int
    breaches: list[str]
    seen: Counter[str]
    digest: str  # of every record of every topic, the journal's too
    logs: list[str]


def simulate(seed: int) -> Result:
    random, loop, findings = Random(seed), VirtualLoop(), Findings()
    skew_s = random.choice((0, 0, 0.3, 5))
    cluster = Cluster(loop, random, EPOCH_S, random.choice((2, 2, 3)), skew_s)
    settings = _settings(random)
    fleet = Fleet(cluster, settings, _budgets(random), findings)
    day = BrokerageDay(cluster, scheduled_close=settings.service.close_at != "never")
    with capture_logs() as logged:
        loop.run(_play(day, fleet, findings, random))

    breaches = [*findings.breaches, *loop.errors, *_unplanned_errors(logged)]
    breaches += [*checks.answers(cluster, day), *checks.books(day), *checks.alerts(cluster, day)]
    # A skew is corrected only as exactly as a round trip to the broker, so with delays as well the
    # order between two topics is not promised.
    if not (skew_s and fleet.delayed):
        breaches += day.expected.misordered
    seen = findings.seen
    seen["events"] = len(day.sent)
    seen["simulated seconds"] = round(loop.now)
    seen["outputs published again"] = checks.repeats(cluster)
    seen["owners fenced"] = sum("has claimed" in line["event"] for line in logged)
    for name in ("snapshots", "solves", "forwarded"):
        seen[name] = sum(getattr(x.context.meter.counters, name) for x in fleet.gateways)
    everything = msgspec.msgpack.encode([log.records for log in cluster.logs.values()])
    digest = hashlib.sha256(everything).hexdigest()[:16]
    return Result(seed, breaches, seen, digest, [str(line) for line in logged])


async def _play(day: Day, fleet: Fleet, findings: Findings, random: Random) -> None:
    for _ in range(random.randint(1, 2)):
        fleet.start()
    fleet.plan(random.randint(1, 5))
    try:
        async with asyncio.timeout(PATIENCE_S):
            await day.trade()
            # The statements come from a recovered state, so they show what the journal holds.
            fleet.restart_all()
            await day.query()
    except TimeoutError:
        findings.breaches.append(f"some events had no answer after {PATIENCE_S} s")
    fleet.stop()


@cache
def _shipped() -> Settings:
    return load(None)


def _settings(random: Random) -> Settings:
    service = ServiceSettings(
        close_at=random.choice((CLOSE_AT, "never")),
        max_order_wait_s=random.choice((0.3, 5, 5)),
        solver_burst_s=random.choice((0.01, 2)),
        snapshot_bytes=random.choice((6000, 15_000, 10**9)),
        audit_days=random.choice((0, 7)),  # with 0 the journal is trimmed after each snapshot
        kafka=KafkaSettings(prefix=""),
    )
    return dataclasses.replace(_shipped(), service=service)


def _budgets(random: Random) -> Budgets:
    """Limits so low that a day of fifty events reaches them."""
    return Budgets(
        slice_s=random.choice((1e-6, 1e-5, 0.002)),
        max_queued=random.choice((2, 10_000)),
        max_steps=random.choice((3, 2000)),
        max_unpublished=random.choice((1, 4)),
        # With the first, one event overdraws a group's budget and its next are queued for a while.
        loop_burst_s=random.choice((1e-7, 1e-7, 1)),
        loop_share=1e-6,
        background_slice_s=random.choice((1e-7, 0.001)),
        least_rest_s=random.choice((0.001, 0.05)),
        snapshot_retry_s=0.1,
        long_step_s=random.choice((0, 0.005)),
        large_entry_bytes=random.choice((500, 1 << 20)),
    )


def _unplanned_errors(logged: list[Any]) -> Iterator[str]:
    for line in logged:
        if line["log_level"] == "error" and line["event"] not in PLANNED:
            raised = line.get("exc_info")
            if not isinstance(raised, BaseException):
                yield f"the gateway logged {line}"
            elif not isinstance(first_cause(raised), RequestTimedOutError):
                yield f"{line['event']}: {describe(raised)}"
