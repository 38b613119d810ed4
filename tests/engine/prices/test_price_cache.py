"""The partitions of a process store each price once, and none sees another's prices."""

import random
import tracemalloc
from datetime import date
from itertools import pairwise

import pytest

from margingate.engine.api.engine import PriceCache
from tests.engine.harness import Session, event
from tests.engine.prices.test_whole_market import listed, story


@pytest.mark.parametrize("seed", [1, 2])
def test_partitions_at_different_places_answer_as_each_would_alone(seed):
    """Two follow one story at different speeds, and a third has other prices for its series."""
    cache, rng = PriceCache(), random.Random(seed)
    stories = [list(story(number, "strategy")) for number in (seed, seed, seed + 10)]
    sides = [(Session(price_cache=cache), Session(), events) for events in stories]
    while unfinished := [side for side in sides if side[2]]:
        sharing, alone, events = rng.choice(unfinished)
        for _ in range(min(len(events), rng.choice((1, 5, 80)))):
            type, fields = events.pop(0)
            assert sharing.send(type, **fields) == alone.send(type, **fields)
        for sharing, alone, _ in sides if rng.random() < 0.2 else ():
            assert sharing.engine.state_hash(True) == alone.engine.state_hash(True)


def traced_bytes(action):
    before = tracemalloc.get_traced_memory()[0]
    action()
    return tracemalloc.get_traced_memory()[0] - before


@pytest.fixture
def tracing():
    tracemalloc.start()
    yield
    tracemalloc.stop()


def quote(session, last, **fields):
    for strike in range(1, 2_001):
        session.send("price", symbol=f"FXTM160617C{strike * 1000:08}", last=last, **fields)


def test_a_second_partition_adds_only_a_reference_for_each_series(tracing):
    cache = PriceCache()
    first, second = (Session(price_cache=cache).fxtm() for _ in range(2))
    quote(first, 1)
    assert traced_bytes(lambda: quote(second, 1)) < 2_000 * 20


def test_a_partition_that_catches_up_from_older_prices_comes_to_share_the_latest(tracing):
    cache = PriceCache()
    live, late = (Session(price_cache=cache).fxtm() for _ in range(2))
    quote(live, 2, ts="2016-04-04T14:00:09Z")
    behind = traced_bytes(lambda: quote(late, 1))
    assert behind > 2_000 * 80
    assert behind + traced_bytes(lambda: quote(late, 2, ts="2016-04-04T14:00:09Z")) < 2_000 * 20


def test_a_close_frees_what_expired_while_no_partition_had_it():
    cache = PriceCache()
    quote(Session(price_cache=cache).fxtm(), 1)
    later = Session(price_cache=cache)
    later.send("clock", ts="2016-06-20T15:00:00Z")
    assert len(cache.rows_of("FXTM160617", date(2016, 6, 17)).numbers) == 2_000
    later.send("close", id="c")
    assert not cache.rows_of("FXTM160617", date(2016, 6, 17)).numbers


def test_a_close_drops_the_expired_series_of_a_large_market_a_few_at_a_time():
    session = Session(slice_size=8).fxtm()
    listed(session, 300)
    engine, close = session.engine, event("close", id="c", ts="2016-06-17T21:00:00Z")
    counts, due = [len(engine.state.market.expiries)], close
    while due is not None:
        engine.apply(engine.decide(due, close.ts))
        counts.append(len(engine.state.market.expiries))
        due = engine.next_due()
    assert (counts[0], counts[-1]) == (301, 0)
    assert max(before - after for before, after in pairwise(counts)) <= 64
