"""A request that has waited is as old as its sending, and not as young as its reading."""

import asyncio
import socket
from urllib.parse import urlsplit

import orjson

from tests.gateway.flow import (
    NO_CLOSE,
    Machine,
    account,
    codes,
    local,
    order,
    passed,
    position,
    price,
    query,
    tangle,
    until,
)

BRIEF = f"{NO_CLOSE}[product.SPY]\nmax_price_age_s = 30\n"
IN_HOURS = "2026-03-10T15:00:00"
SPLIT = {"type": "split", "id": "s", "symbol": "AAPL", "from": 1, "to": 2}


def begin_post(gateway, *events, held_back=0):
    """Writes the request without giving the gateway a turn. Returns the rest, to send later."""
    url, body = urlsplit(gateway.url), b"\n".join(map(orjson.dumps, events))
    head = f"POST /v1/events HTTP/1.0\r\nHost: {url.netloc}\r\nContent-Length: {len(body)}\r\n\r\n"
    caller = socket.create_connection((url.hostname, url.port))
    caller.sendall(head.encode() + body[: len(body) - held_back])

    async def finish():
        with caller, caller.makefile("rb") as reply:
            caller.sendall(body[len(body) - held_back :])
            answers = (await asyncio.to_thread(reply.read)).partition(b"\r\n\r\n")[2]
        return [orjson.loads(line) for line in answers.splitlines()]

    return finish


async def test_a_price_that_waited_for_a_frozen_gateway_is_not_fresh(tmp_path):
    machine = Machine(IN_HOURS)
    async with local(tmp_path, BRIEF, machine=machine) as gateway:
        await gateway.send(account())
        finish = begin_post(gateway, price(id="p"))
        machine.wait(40)
        assert (await finish())[0]["type"] == "ack"
        assert codes(await gateway.ask(order("o1"))) == ["stale_price"]
        ids = iter(range(10_000))

        async def passes_on_a_new_price():
            await gateway.http("/v1/events", price())
            return passed(await gateway.ask(order(f"again-{next(ids)}")))

        await until(passes_on_a_new_price)


async def test_orders_that_waited_for_a_frozen_gateway_are_too_late(tmp_path):
    machine = Machine(IN_HOURS)
    async with local(tmp_path, machine=machine) as gateway:
        await gateway.send(account(), price())
        finish = begin_post(gateway, order("o1"), order("o2"))
        machine.wait(40)
        assert [codes(decision) for decision in await finish()] == [["stale_order"]] * 2


async def test_a_price_whose_body_came_slowly_is_as_old_as_its_head(tmp_path):
    machine = Machine(IN_HOURS)
    async with local(tmp_path, BRIEF, machine=machine) as gateway:
        await gateway.send(account())
        finish = begin_post(gateway, price(id="p"), held_back=1)
        await gateway.http("/healthz")
        machine.wait(40)
        await asyncio.sleep(1)  # until the gateway is over what it takes for a stall
        await finish()
        assert codes(await gateway.ask(order("o1"))) == ["stale_price"]


async def test_a_price_ages_while_earlier_events_of_its_request_are_served(tmp_path):
    machine = Machine("2027-01-05T15:00:00")
    async with local(tmp_path, BRIEF, machine=machine) as gateway:
        await gateway.send(*tangle("SLOW"), account())
        with gateway.solver.held() as reached:
            sending = asyncio.create_task(gateway.send(query("SLOW"), price(), order("o1")))
            await until(lambda: reached)
            machine.wait(40)
        assert codes((await sending)[-1]) == ["stale_price"]


async def test_a_price_with_a_time_of_its_own_is_that_old_even_just_after_a_stall(tmp_path):
    machine = Machine(IN_HOURS)
    async with local(tmp_path, BRIEF, machine=machine) as gateway:
        await gateway.send(account())
        machine.wait(40)
        await begin_post(gateway, price(id="p", ts=machine.true_time()))()
        assert codes(await gateway.ask(order("o1"))) == []


async def test_a_split_does_not_make_the_rest_of_its_request_fresh(tmp_path):
    machine = Machine(IN_HOURS)
    async with local(tmp_path, BRIEF, machine=machine) as gateway:
        await gateway.send(account(), price(100, "AAPL"))
        finish = begin_post(gateway, SPLIT, price(id="p"))
        machine.wait(600)
        await finish()
        assert codes(await gateway.ask(order("o1"))) == ["stale_price"]


async def test_a_split_that_came_slowly_restates_the_quotes_that_came_meanwhile(tmp_path):
    machine, call = Machine(IN_HOURS), "AAPL260618C00100000"
    async with local(tmp_path, machine=machine) as gateway:
        await gateway.send(account(cash=0), price(100, "AAPL"), position(qty=1, symbol=call))
        finish = begin_post(gateway, SPLIT, held_back=1)
        await gateway.http("/healthz")
        machine.wait(5)
        await gateway.send(price(8, call), price(52, "AAPL260618C00050000"))
        await finish()
        assert (await gateway.ask(query()))["net_value"] == 800


async def test_short_stalls_do_not_add_up_to_a_long_one(tmp_path):
    machine = Machine(IN_HOURS)
    async with local(tmp_path, machine=machine) as gateway:
        await gateway.send(account(), price())
        for number in range(8):
            machine.wait(1.1)
            await asyncio.sleep(0.35)
            (decision,) = await begin_post(gateway, order(f"o{number}", qty=1))()
            assert codes(decision) == []
