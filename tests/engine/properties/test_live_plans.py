"""The plans that are kept between events are safe, and are the ones that would be made afresh."""

from itertools import product
from math import prod

import pytest

from margingate.engine.api.checking import CheckingEngine
from margingate.engine.margin.methods import live_margin
from margingate.engine.margin.strategy.live.account import Totals
from margingate.engine.margin.strategy.live.book import reserved
from tests.engine.properties.seeds import seeds
from tests.engine.properties.test_orders import after
from tests.engine.properties.world import World, answers, dollars, rules
from tests.model.account import Order

BY_STRATEGY = ["strategy", "cash", "retirement"]
MILLIONTHS = 10**6


def plans_of(world):
    """What each book's two plans need and hold, or None if the account has no live plans."""
    market, account = world.engine.state.market, world.engine.state.accounts["A"]
    live = live_margin(market, account)
    if live is None or not live.follow_orders():
        return None
    found = {}
    for book in live.books:
        close = book.close_plan_with_orders(live.prices)
        found[book.chain.underlying] = (book.standing_need(), close.requirement, reserved(close))
    return found


def plans_afresh(world):
    account = world.engine.state.accounts["A"]
    kept = [book.cache for book in account.books]
    account.drop_caches()
    found = plans_of(world)
    for book, cache in zip(account.books, kept, strict=True):
        book.cache = cache
    return found


def quote(world, number):
    symbol, side = world.rng.choice(world.options()), world.rng.choice([1, -1])
    mark = world.market.series[symbol].mark
    return Order(f"q{number}", ((symbol, side, mark - side * dollars("0.05")),))


def churn(seed, method, crowded):
    """Orders come, go, are replaced and fill in part. Returns how often the plans were compared."""
    world = World(seed, method, series=(5, 12)[crowded])
    rng, working, compared = world.rng, [], 0
    world.open("A", 3, cash=10**7)
    for number in range((30, 70)[crowded]):
        step = rng.random() - 0.6 * (crowded and len(working) < 20)
        if step < 0.4 or not working:
            order = quote(world, number) if crowded and step < 0.35 else world.order("A", 2)
            working += [] if world.ask("A", order) else [order]
        elif step < 0.55:
            old = rng.choice(working)
            order = Order(f"r{number}", old.legs)
            working += [] if world.ask("A", order, replaces=old.id) else [order]
        elif step < 0.85:
            world.cancel("A", working.pop(rng.randrange(len(working))))
        elif step < 0.9:
            order = rng.choice(working)
            world.book("A", *order.part(1)[0], order=order.id)
        else:
            world.drift(1)
        if rng.random() < 0.6 and (kept := plans_of(world)) is not None:
            assert kept == plans_afresh(world), (seed, world)
            compared += 1
    return compared


@pytest.mark.parametrize("crowded", [False, True])
def test_plans_that_follow_the_orders_equal_those_made_afresh(crowded):
    assert sum(churn(seed, ("strategy", "retirement")[seed % 4 == 3], crowded) for seed in seeds(4))


def every_mix_is_covered(seed, method):
    """Every size of fill of every order, against the statement and against both plans."""
    world = World(seed, method, series=(3, 4, 6)[seed % 3])
    world.open("A", 2, cash=10**6)
    orders = []
    for order in [world.order("A", 2) for _ in range(6)]:
        is_few = prod(each.units + 1 for each in [*orders, order]) <= 40
        orders += [order] if is_few and not world.ask("A", order) else []
    world.drift(1)
    account, state = world.accounts["A"], world.engine.state
    if account.figures().unpermitted:
        return 0
    floors = [account.excess() - dollars(world.statement("A")["reserved"])]
    live = live_margin(state.market, state.accounts["A"])
    if live is not None and live.follow_orders():
        floors.append(dollars(live.floor()) / MILLIONTHS)
        totals = Totals(state.accounts["A"].cash, live.close_plans())
        assert totals.least_excess() <= account.excess() * MILLIONTHS <= totals.most_excess(), world
    for sizes in product(*[range(order.units + 1) for order in orders]):
        filled = after(account, [each for each in zip(orders, sizes, strict=True) if each[1]])
        assert filled.excess() >= max(floors), (sizes, world)
        assert not filled.figures().unpermitted, (sizes, world)
    return len(floors) - 1


@pytest.mark.parametrize("method", BY_STRATEGY)
def test_no_mix_of_fills_of_any_size_goes_below_the_floor_that_a_plan_proves(method):
    assert sum(every_mix_is_covered(seed, method) for seed in seeds(8))


@pytest.mark.parametrize("method", BY_STRATEGY)
def test_an_order_decided_again_with_no_cache_gets_the_same_answer(method):
    for seed in seeds(3):
        world = World(seed, method, series=6)
        world.open("A", 3)
        for step in range(24):
            if step % 6 == 0:
                world.fund("A", world.rng.choice([500, 3000, 9000]))
            world.drift(1)
            order = world.order("A", 2)
            if not world.ask("A", order) and world.rng.random() < 0.6:
                world.cancel("A", order)
        engine = CheckingEngine(rules())
        for event in world.events:
            answers(engine, event)
        assert (engine.checked, engine.differences) == (24, []), (seed, world)
