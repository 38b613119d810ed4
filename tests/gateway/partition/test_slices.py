"""In the service, a close or settlement in slices happens wholly or not at all."""

import asyncio

import pytest
from structlog.testing import capture_logs

from margingate.gateway.base.errors import Unavailable
from margingate.gateway.journal.records import (
    Entry,
    OutboundMessage,
    Position,
    Step,
    head_of,
    pack,
    pack_gradually,
    unpack,
)
from margingate.gateway.partition.decider import Decider
from tests.gateway.flow import account, local, position, price, query, until

CALL = "SPY160603C00090000"
NAMES = [f"A{number}" for number in range(150)]
BOOK = [
    {"type": "clock", "ts": "2016-06-03T20:30:00Z"},
    price(),
    price(10, CALL),
    *(x for name in NAMES for x in (account(name, cash=-20_000), position(name, 1, CALL))),
    {"type": "clock"},  # it raises at once the alerts that a sweep would raise later
]
SETTLE = {"type": "settle", "id": "s", "symbol": "SPY", "expiry": "2016-06-03", "value": 100}
CLOSE = {"type": "close", "id": "c"}
ONE_STEP_A_TURN = {"slice_s": 0}


def state_of(gateway):
    return gateway.gateway.engines()[0].state_hash()


@pytest.mark.parametrize("event", [SETTLE, CLOSE], ids=["settle", "close"])
async def test_a_fault_in_the_middle_leaves_nothing_and_sending_again_does_it_once(
    event, tmp_path, monkeypatch
):
    screen = Decider.screen

    def fail_once_half_done(self, job, now):
        if job.event.type == "slice" and state_of(gateway) != before:
            raise ZeroDivisionError
        return screen(self, job, now)

    (tmp_path / "calm").mkdir()
    async with local(tmp_path / "calm", clock="event") as gateway:
        await gateway.send(*BOOK)
        expected = await gateway.send(event), state_of(gateway)
    async with local(tmp_path, clock="event", budgets=ONE_STEP_A_TURN) as gateway:
        await gateway.send(*BOOK)
        before = state_of(gateway)
        with capture_logs(), monkeypatch.context() as patch, pytest.raises(Unavailable):
            patch.setattr(Decider, "screen", fail_once_half_done)
            await gateway.send(event)
        await until(gateway.gateway.engines)
        assert state_of(gateway) == before
        assert (await gateway.send(event), state_of(gateway)) == expected


async def test_an_event_that_comes_during_a_settlement_waits_for_all_of_it(tmp_path):
    async with local(tmp_path, clock="event", budgets=ONE_STEP_A_TURN) as gateway:
        await gateway.send(*BOOK)
        accounts = gateway.gateway.engines()[0].state.accounts
        settling = asyncio.create_task(gateway.send(SETTLE))
        while "SPY" not in accounts[NAMES[0]].positions():
            assert not settling.done()
            await asyncio.sleep(0)
        assert CALL in accounts[NAMES[-1]].positions()  # so the loop was free in the middle
        assert (await gateway.ask(query(NAMES[-1])))["cash"] == -29_000
        await settling


async def test_a_large_entry_is_stored_small_and_recovers_the_same(tmp_path):
    async with local(tmp_path, clock="event", budgets={"large_entry_bytes": 20_000}) as gateway:
        await gateway.send(*BOOK)
        before = gateway.count("journal_bytes")
        await gateway.send(SETTLE)
        assert gateway.count("journal_bytes") - before < 20_000
        expected = state_of(gateway)
    async with local(tmp_path, clock="event") as gateway:
        assert state_of(gateway) == expected


async def test_an_entry_packed_gradually_is_the_same_and_leaves_the_loop_free():
    steps = [Step(b"%d" % n * 200, [OutboundMessage("alerts", b"x")]) for n in range(2_000)]
    entry = Entry(1, 2, 3, 4, 5, 6, Position(cursors={"orders": 7}), steps)
    packing, turns = asyncio.create_task(pack_gradually(head_of(entry), steps)), 0
    while not packing.done():
        turns += 1
        await asyncio.sleep(0)
    assert turns > 5
    assert unpack(packing.result(), "here") == unpack(pack(entry), "here")
