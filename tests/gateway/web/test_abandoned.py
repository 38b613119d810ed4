"""A read is cancelled when its caller hangs up. A write is not."""

import asyncio
import threading
import time

import orjson

from margingate.engine.api.problems import Problem
from margingate.gateway.partition.solver_pool import PooledSolver
from tests.gateway.flow import local, order, position, query, tangle, until


async def test_an_abandoned_what_if_is_cancelled(tmp_path):
    async with local(tmp_path) as gateway:
        await gateway.send(*tangle())
        with gateway.solver.held() as reached:
            asking = asyncio.create_task(gateway.http("/v1/what-if", order("trial")))
            await until(lambda: reached)
            asking.cancel()
            await until(lambda: gateway.solver.cancelled)
        assert gateway.count("solves") == gateway.count("solver_failures") == 0


async def test_events_are_all_taken_though_their_sender_hangs_up(tmp_path, monkeypatch):
    async def watched(*arguments):
        requests.append(asyncio.current_task())
        return await submit(*arguments)

    async with local(tmp_path) as gateway:
        await gateway.send(*tangle())
        requests, submit = [], gateway.gateway.submit
        monkeypatch.setattr(gateway.gateway, "submit", watched)
        body = b"\n".join(map(orjson.dumps, (query(), position(qty=7))))
        host, port = gateway.url.removeprefix("http://").split(":")
        with gateway.solver.held() as reached:
            _, writer = await asyncio.open_connection(host, port)
            head = f"POST /v1/events HTTP/1.1\r\nHost: {host}\r\nContent-Length: {len(body)}"
            writer.write(f"{head}\r\n\r\n".encode() + body)
            await until(lambda: reached)
            writer.close()
            await asyncio.sleep(0.05)
            assert [request.done() for request in requests] == [False]
        await until(lambda: gateway.gateway.engines()[0].state.accounts["A"].positions().get("SPY"))


class Endless:
    """Stands in for a problem that would take for ever."""

    on_step = None

    def __init__(self):
        self.begun, self.ended = threading.Event(), threading.Event()

    def solve(self, least):
        self.begun.set()
        try:
            while True:
                self.on_step()
                time.sleep(0.001)
        finally:
            self.ended.set()


async def test_the_thread_of_a_cancelled_read_ends_at_its_next_step(tmp_path):
    async with local(tmp_path, solver=PooledSolver) as gateway:
        solving = asyncio.create_task(gateway.solver.solve(problem := Endless(), "reads"))
        await until(problem.begun.is_set)
        solving.cancel()
        await until(problem.ended.is_set)


async def test_a_what_if_takes_steps(tmp_path):
    async with local(tmp_path) as gateway:
        await gateway.send(*tangle())
        steps = []
        with gateway.solver.held() as reached:
            asking = asyncio.create_task(gateway.http("/v1/what-if", order("trial")))
            (problem,) = await until(lambda: reached)
            assert isinstance(problem, Problem)
            problem.on_step = lambda: steps.append(None)
        assert (await asking)[0] == 200 and len(steps) > 5
