"""Keeps Python's cycle collector from walking every account while the event loop waits.

Reference counts free nearly everything, and the collector is needed only for cycles. A full
collection takes over a second with 100,000 accounts. So several times a second the new objects
alone are collected, and those that survive are frozen, which hides them from later collections.
"""

import asyncio
import gc
import os
import sys
from collections.abc import Callable, Iterable
from itertools import count

from margingate.gateway.base.collector import tune_collector
from margingate.gateway.base.meter import Meter
from margingate.gateway.base.turns import Turns

# A close's reviews make some 500,000 objects a second, which are collected in such small lots.
# While orders are being answered only every fourth tick collects, as most of theirs die by then.
TICK_S = 0.025
TICKS_AMONG_ORDERS = 4
# The collector starts by itself only after this many. Fetched records are many, and most are gone
# before the next tick, so that they are never walked at all.
NEW_OBJECTS_AT_MOST = 50_000
TICKS_BETWEEN_LOOKS = 2400  # at the size of the heap, so about a minute
TICKS_TO_LET_GO = 80  # until the tasks of a partition that was given up have ended
FILLING_MINUTES = 10  # after the start


class HeapGrowth:
    """Tells from the heap's size, once a minute, whether a full collection is worth its pause.

    For its first `filling_minutes` the heap is taking in accounts and prices, which is no garbage.
    """

    def __init__(self, blocks: int, filling_minutes: int = 0) -> None:
        self._collected = self._base = self._last = blocks
        self._filling_minutes = filling_minutes

    def calls_for_collection(self, blocks: int, had_orders: bool) -> bool:
        """Once the heap has doubled if no order would wait, and else once it has grown fourfold.

        Cycles gather slowly. A heap that doubles within a minute is taking in accounts or prices,
        as after a recovery, and that is no reason to keep orders waiting.
        """
        if self._filling_minutes:
            self._filling_minutes -= 1
            self._collected = self._base = blocks
        elif blocks > 2 * self._last:
            self._base = blocks
        self._last = blocks
        return blocks > (4 * self._base if had_orders else 2 * self._collected)


def _freeze_before_forks(collector: asyncio.Task[None] | None) -> None:
    """Collecting writes to each new object, and after a fork that means copying its page."""

    def freeze() -> None:
        if collector is not None and not collector.done():  # a hook can't be taken back
            gc.freeze()

    os.register_at_fork(before=freeze)


async def collect_garbage(
    meter: Meter, turns: Turns, engines: Callable[[], Iterable[object]]
) -> None:
    """A cycle that dies after it was frozen stays until the next full collection.

    That comes when a partition has been given up, as it is one large cycle, or when the heap has
    grown enough.
    """
    tune_collector()
    gc.set_threshold(NEW_OBJECTS_AT_MOST)
    _freeze_before_forks(asyncio.current_task())
    heap, orders, running = HeapGrowth(sys.getallocatedblocks(), FILLING_MINUTES), 0, set[int]()
    full_tick = answered = 0
    for tick in count(1):
        await asyncio.sleep(TICK_S)
        ran, running = running, {id(engine) for engine in engines()}
        if ran - running and full_tick < tick:
            full_tick = tick + TICKS_TO_LET_GO
        full = tick == full_tick
        answered_before, answered = answered, sum(meter.latency_counts)
        if tick % TICKS_BETWEEN_LOOKS == 0:
            before, orders = orders, answered
            full |= heap.calls_for_collection(sys.getallocatedblocks(), orders != before)
        if answered != answered_before and tick % TICKS_AMONG_ORDERS and not full:
            continue
        async with turns:
            if full:
                gc.unfreeze()
            gc.collect()
            gc.freeze()
        if full:
            heap = HeapGrowth(sys.getallocatedblocks())
