"""The collector frees cycles, and walks old objects only when it must."""

import asyncio
import gc
import time
import weakref

import pytest

from margingate.gateway.base.meter import Meter
from margingate.gateway.base.turns import Turns
from margingate.gateway.runtime.garbage import HeapGrowth, collect_garbage
from tests.gateway.flow import until


class Cycle:
    def __init__(self):
        self.itself = self


async def test_new_cycles_are_freed_at_once_and_old_ones_when_a_partition_is_given_up():
    thresholds, engines, old = gc.get_threshold(), [Cycle()], Cycle()
    collector = asyncio.create_task(
        collect_garbage(Meter(), Turns(time.monotonic, 1), lambda: engines)
    )
    try:
        await asyncio.sleep(0)
        old, new, engine = weakref.ref(old), weakref.ref(Cycle()), weakref.ref(engines[0])
        await until(lambda: new() is None)
        await asyncio.sleep(0.15)
        assert old() is not None
        engines.clear()
        await until(lambda: old() is None and engine() is None)
    finally:
        collector.cancel()
        gc.unfreeze()
        gc.set_threshold(*thresholds)


def test_the_growth_that_a_recovery_brings_keeps_no_order_waiting():
    heap = HeapGrowth(100)
    assert not heap.calls_for_collection(2_000, had_orders=True)
    assert not heap.calls_for_collection(2_100, had_orders=True)
    assert heap.calls_for_collection(2_100, had_orders=False)


def test_the_filling_of_a_new_process_calls_for_no_collection():
    heap = HeapGrowth(100, filling_minutes=3)
    for blocks in (2_000, 3_000, 3_500, 3_600, 3_600):
        assert not heap.calls_for_collection(blocks, had_orders=False)


@pytest.mark.parametrize(("had_orders", "first"), [(False, 205), (True, 405)])
def test_slow_growth_is_collected_at_twice_or_if_orders_never_stop_at_four_times(had_orders, first):
    heap = HeapGrowth(100)
    assert next(n for n in range(100, 999, 5) if heap.calls_for_collection(n, had_orders)) == first
