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
    price,
    query,
    tangle,
    until,
)

BRIEF = f"{NO_CLOSE}[product.SPY]\nmax_price_age_s = 30\n"
IN_HOURS = "2026-03-10T15:00:00"


def begin_post(gateway, event, held_back=0):
    """Writes the request without giving the gateway a turn. Returns the rest, to send later."""
    url, body = urlsplit(gateway.url), orjson.dumps(event)
    head = f"POST /v1/events HTTP/1.0\r\nHost: {url.netloc}\r\nContent-Length: {len(body)}\r\n\r\n"
    caller = socket.create_connection((url.hostname, url.port))
    caller.sendall(head.encode() + body[: len(body) - held_back])

    async def finish():
        with caller, caller.makefile("rb") as reply:
            caller.sendall(body[len(body) - held_back :])
            return orjson.loads((await asyncio.to_thread(reply.read)).partition(b"\r\n\r\n")[2])

    return finish


async def test_a_price_that_waited_for_a_frozen_gateway_is_not_fresh(tmp_path):
    machine = Machine(IN_HOURS)
    async with local(tmp_path, BRIEF, machine=machine) as gateway:
        await gateway.send(account())
        finish = begin_post(gateway, price(id="p"))
        machine.wait(40)
        assert (await finish())["type"] == "ack"
        assert codes(await gateway.ask(order("o1"))) == ["stale_price"]
        ids = iter(range(10_000))

        async def passes_on_a_new_price():
            await gateway.http("/v1/events", price())
            return passed(await gateway.ask(order(f"again-{next(ids)}")))

        await until(passes_on_a_new_price)


async def test_an_order_that_waited_for_a_frozen_gateway_is_too_late(tmp_path):
    machine = Machine(IN_HOURS)
    async with local(tmp_path, machine=machine) as gateway:
        await gateway.send(account(), price())
        finish = begin_post(gateway, order("o1"))
        machine.wait(40)
        assert codes(await finish()) == ["stale_order"]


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


async def test_a_price_after_a_split_in_a_slow_request_is_in_the_new_terms(tmp_path):
    machine = Machine("2027-01-05T15:00:00")
    split = {"type": "split", "id": "s", "symbol": "AAPL", "from": 1, "to": 2}
    held = {"type": "position", "account": "A", "symbol": "AAPL", "qty": 1}
    async with local(tmp_path, machine=machine) as gateway:
        await gateway.send(*tangle("SLOW"), account(cash=0), price(100, "AAPL"), held)
        with gateway.solver.held() as reached:
            events = query("SLOW"), split, price(51, "AAPL"), query()
            sending = asyncio.create_task(gateway.send(*events))
            await until(lambda: reached)
            machine.wait(10)
        assert (await sending)[-1]["net_value"] == 102
