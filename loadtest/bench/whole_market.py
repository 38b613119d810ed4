"""A gateway the size of the US options market: listing, pauses of the event loop, and memory."""

import asyncio
import gc
import multiprocessing
import random
import sys
from collections.abc import AsyncIterator, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import islice, product
from statistics import median
from string import ascii_uppercase
from time import perf_counter, thread_time

import orjson
import uvloop

from margingate.engine.base.calendar import chicago_time, monthly_settlement
from margingate.engine.margin.problem import Problem
from margingate.gateway.base.logs import configure_logs
from margingate.gateway.runtime.garbage import collect_garbage
from margingate.gateway.web import readers
from margingate.loadtest.bench.in_process import PARTITIONS, Fields, InProcessGateway, partition_of
from margingate.loadtest.bench.scale import peak_bytes
from margingate.loadtest.bench.setting import Bench, BenchmarkError
from margingate.loadtest.report.findings import Figure, Findings

TODAY = date(2026, 3, 20)  # a monthly expiry
EXPIRIES = [monthly_settlement(2026, month) for month in range(3, 9)]
STOCK_PRICE = 100
STRIKES = range(88, 113)
SERIES_PER_ROOT = len(EXPIRIES) * len(STRIKES) * 2
MOST_HOLD_MS = 50


def _at(hour: int, minute: int = 0, day: date = TODAY) -> int:
    return chicago_time(day, hour * 60 + minute)


def _roots(count: int) -> list[str]:
    return ["Z" + "".join(letters) for letters in islice(product(ascii_uppercase, repeat=3), count)]


def _symbol(root: str, expiry: date, right: str, strike: int) -> str:
    return f"{root}{expiry:%y%m%d}{right}{strike * 1000:08d}"


def _listings(roots: list[str]) -> Iterator[Fields]:
    return ({"type": "product", "id": root, "root": root, "class": "equity"} for root in roots)


def _stock_prices(roots: list[str]) -> Iterator[Fields]:
    return ({"type": "price", "symbol": root, "last": STOCK_PRICE} for root in roots)


def _prices(roots: list[str]) -> Iterator[Fields]:
    """Each option is quoted at its intrinsic value, plus a time value that grows by the month."""
    quotes = []
    for (month, expiry), right, strike in product(enumerate(EXPIRIES), "CP", STRIKES):
        intrinsic = max(0, STOCK_PRICE - strike if right == "C" else strike - STOCK_PRICE)
        bid = intrinsic + (0.2 + month) * (1 - abs(strike - STOCK_PRICE) / 20)
        quotes.append((_symbol("", expiry, right, strike), round(bid, 2), round(bid + 0.05, 2)))
    for root in roots:
        yield from _stock_prices([root])
        for series, bid, ask in quotes:
            yield {"type": "price", "symbol": root + series, "bid": bid, "ask": ask}


def _accounts(count: int) -> Iterator[Fields]:
    """One in fifty is short of margin, and one in twenty has portfolio margin."""
    for number in range(count):
        cash = 1_000 if number % 50 == 49 else 1_000_000
        method = "portfolio" if number % 20 == 10 else "strategy"
        yield {"type": "account", "account": f"A{number}", "cash": cash, "method": method}


def _books(count: int, roots: list[str], seed: int) -> Iterator[Fields]:
    """Four series of the first underlying, as if all held SPY, and four of any other.

    Half of the accounts have the first four in today's expiry. The first account's book is the
    same in a market of any size, for the what-if.
    """
    rng = random.Random(seed)
    for number in range(count):
        popular = EXPIRIES[0] if number % 2 else EXPIRIES[1]
        other = (rng.choice(roots[1:]), rng.choice(EXPIRIES[1:])) if number else (roots[1], popular)
        for root, expiry in ((roots[0], popular), other):
            low = rng.randrange(90, 100)
            legs = (("C", low, 2), ("C", low + 8, -2), ("P", low, 1), ("P", low + 5, -3))
            for right, strike, qty in legs:
                symbol = _symbol(root, expiry, right, strike)
                yield {"type": "position", "account": f"A{number}", "symbol": symbol, "qty": qty}


def _order(number: int, root: str) -> Fields:
    terms = {"symbol": _symbol(root, EXPIRIES[1], "C", 100), "side": "buy", "qty": 1, "price": 1.2}
    return {"type": "order", "id": f"o{number}", "account": f"A{number}", **terms}


@dataclass
class Hold:
    """The longest turn of the event loop, in which each partition takes a slice of its work."""

    processor_ms: float = 0
    wall_ms: float = 0

    async def watch(self) -> None:
        while True:
            wall, processor = perf_counter(), thread_time()
            await asyncio.sleep(0.001)
            self.wall_ms = max(self.wall_ms, (perf_counter() - wall) * 1000)
            self.processor_ms = max(self.processor_ms, (thread_time() - processor) * 1000)


@asynccontextmanager
async def _held(what: str, gateway: InProcessGateway, figures: list[Figure]) -> AsyncIterator[None]:
    """Also covers the two ticks that follow, and the sweeps that those begin."""
    hold, published = Hold(), gateway.published
    gateway.forks_ms.clear()
    watcher = asyncio.create_task(hold.watch())
    await asyncio.sleep(0)
    began = perf_counter()
    yield
    took_s = perf_counter() - began
    await asyncio.sleep(2 * gateway.context.budgets.tick_s)
    await _swept(gateway)
    watcher.cancel()
    detail = f"{hold.wall_ms:.0f} ms by the wall clock; {gateway.published - published:,} messages"
    detail += f"; answered in {took_s:.2f} s" if took_s > 0.001 else ""
    if gateway.forks_ms:
        detail += f"; a snapshot's fork took {max(gateway.forks_ms):.0f} ms"
    what = f"Longest hold of the event loop, {what}"
    figures.append(Figure(what, hold.processor_ms, " ms", MOST_HOLD_MS, True, detail))


async def _swept(gateway: InProcessGateway) -> None:
    for partition in gateway.partitions.values():
        while partition.scheduler.sweeping:
            await asyncio.sleep(0.007)


async def _list(gateway: InProcessGateway, roots: list[str]) -> list[Figure]:
    quarter, began, began_processor = len(roots) // 4, perf_counter(), thread_time()
    times_s = []
    for part in (roots[:quarter], roots[quarter : 2 * quarter], roots[2 * quarter :]):
        await gateway.send(_listings(part))
        times_s.append(thread_time() - began_processor)
    what = f"Listing {len(roots):,} products in {PARTITIONS} partitions"
    wall = f"{perf_counter() - began:.2f} s by the wall clock"
    sizes = f"{times_s[0]:.2f} s for {quarter:,}, and {times_s[1]:.2f} s for {2 * quarter:,}"
    growth = f"A product's cost, {len(roots):,} against {quarter:,}"
    return [
        Figure(what, times_s[2], " s", 5, True, wall),
        Figure(growth, times_s[2] / times_s[0] * quarter / len(roots), "×", 1.25, True, sizes),
    ]


async def _open(gateway: InProcessGateway, roots: list[str], accounts: int, seed: int) -> None:
    await gateway.send(_prices(roots))
    while any(engine.has_changed_marks() for engine in gateway.engines()):
        await gateway.send([])  # each entry of the journal takes one batch of them
    await gateway.send(_accounts(accounts))
    await gateway.send(_books(accounts, roots, seed))
    await gateway.send(_stock_prices(roots))
    for first in range(0, accounts, 2000):  # the price must stay fresh however long this takes
        some = [_order(n, roots[0]) for n in range(first, min(first + 2000, accounts), 10)]
        await gateway.send([*_stock_prices(roots[:1]), *some])
    await _swept(gateway)


def _what_if_s(gateway: InProcessGateway, root: str) -> float:
    engine = gateway.partitions[partition_of("A0")].engine
    args = {"order": _order(0, root) | {"id": "what-if"}, "shock": 0}
    began = thread_time()
    answer = readers.what_if(engine, args, None)
    while isinstance(answer, Problem):
        answer.solve()
        answer = readers.what_if(engine, args, answer)
    took_s = thread_time() - began
    if b'"reject"' in answer or orjson.loads(answer).get("type") == "error":
        raise BenchmarkError(f"the what-if did not pass: {answer.decode()}")
    return took_s


async def _what_if(large: InProcessGateway, roots: list[str], bench: Bench) -> Figure:
    small = InProcessGateway(large.clock.now_us())
    async with small.running():
        await small.send(_listings(roots[:10]))
        await _open(small, roots[:10], 1, bench.seed)
        await large.send(_stock_prices(roots[:10]))
        times = range(bench.size(100, 3))
        turns = [[_what_if_s(side, roots[0]) for side in (large, small)] for _ in times]
    large_ms, small_ms = (median(side) * 1000 for side in zip(*turns, strict=True))
    what = f"A what-if's cost, {len(roots):,} products against 10"
    detail = f"{large_ms:.2f} ms against {small_ms:.2f}"
    return Figure(what, large_ms / small_ms, "×", 1.1, True, detail)


async def _end_the_day(gateway: InProcessGateway, root: str) -> list[Figure]:
    halt: Fields = {"type": "halt", "id": "h", "all": True}
    settle: Fields = {"type": "settle", "id": "s", "symbol": root, "expiry": TODAY}
    change: Fields = {"type": "product", "id": "p", "root": root, "class": "equity", "leverage": 2}
    script: list[tuple[str, int, list[Fields]]] = [
        ("a `product`", 0, [*_listings(["YNEW"]), change]),
        ("a halt", 0, [halt | {"on": True}, halt | {"id": "h2", "on": False}]),
        ("a `clock`", 0, [{"type": "clock", "id": "c"}]),
        ("14:00", _at(14), []),
        ("a `settle`", _at(15, 20), [settle | {"value": STOCK_PRICE}]),
        ("its correction", 0, [settle | {"id": "s2", "value": STOCK_PRICE - 3}]),
        ("a `close`", 0, [{"type": "close", "id": "end"}]),
        ("midnight", _at(0, day=TODAY + timedelta(days=1)), []),
    ]
    figures: list[Figure] = []
    for what, moment_us, events in script:
        async with _held(what, gateway, figures):
            gateway.skip_to(moment_us)
            if events:
                await gateway.send(events)
    for partition in gateway.partitions.values():
        books = (account.positions() for account in partition.engine.state.accounts.values())
        unsettled = any(s.startswith(f"{root}{TODAY:%y%m%d}") for book in books for s in book)
        if unsettled or partition.writer.closed.day != TODAY.isoformat():
            raise BenchmarkError(f"partition {partition.number} did not settle and close the day")
    return figures


async def _measure(bench: Bench) -> list[Figure]:
    roots, accounts = _roots(bench.size(5_000, 12)), bench.size(100_000, 200)
    gateway = InProcessGateway(_at(10))
    context = gateway.context
    collector = asyncio.create_task(collect_garbage(context.meter, context.turns, gateway.engines))
    async with gateway.running():
        figures = await _list(gateway, roots)
        await _open(gateway, roots, accounts, bench.seed)
        figures.append(await _what_if(gateway, roots, bench))
        figures += await _end_the_day(gateway, roots[0])
        collector.cancel()
        gc.unfreeze()
        began = thread_time()
        gc.collect()
        detail = f"the peak; a full collection of garbage then took {thread_time() - began:.1f} s"
    what = f"Memory for {len(roots) * SERIES_PER_ROOT:,} series and {accounts:,} accounts"
    return [*figures, Figure(what, peak_bytes() / 1e9, " GB", 2, True, detail)]


def _run(bench: Bench) -> list[Figure]:
    configure_logs("error")
    sys.setswitchinterval(0.0005)  # as `serve` does
    try:
        return uvloop.run(_measure(bench))
    except* BenchmarkError as errors:
        raise errors.exceptions[0] from None


def whole_market(bench: Bench) -> Findings:
    """In a process of its own, so that its heap and its memory are its own too."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as worker:
        return Findings(worker.submit(_run, bench).result())
