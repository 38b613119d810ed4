import asyncio

import pytest

from margingate.gateway.base.turns import Turns


async def turns_of_four_steps(step_s):
    """The turn of the event loop in which each of four steps ran, in the order that they asked."""
    now, turn, ran = 0.0, 0, {}
    turns = Turns(lambda: now, 0.005)

    async def step(number):
        nonlocal now
        async with turns:
            ran[number] = turn
            now += step_s

    steps = asyncio.gather(*map(step, range(4)))
    while not steps.done():
        turn += 1
        await asyncio.sleep(0)
    assert list(ran) == [0, 1, 2, 3]
    return list(ran.values())


async def test_short_steps_share_a_turn_and_each_long_one_has_its_own():
    assert len(set(await turns_of_four_steps(0.001))) == 1
    assert len(set(await turns_of_four_steps(0.02))) == 4


async def test_short_steps_share_turns_again_after_a_long_one():
    now, turn = 0.0, 0
    turns = Turns(lambda: now, 0.005)

    async def work(first_s):
        nonlocal now
        for step_s in [first_s] + [0.0] * 20:
            async with turns:
                now += step_s
            await asyncio.sleep(0)

    working = asyncio.gather(*map(work, (0.02, 0, 0, 0)))
    while not working.done():
        turn += 1
        await asyncio.sleep(0)
    assert turn < 30


async def test_a_step_that_fails_holds_up_no_other():
    turns = Turns(lambda: 0.0, 0.005)
    with pytest.raises(ZeroDivisionError):
        async with turns:
            raise ZeroDivisionError
    async with asyncio.timeout(5), turns:
        entered = True
    assert entered
