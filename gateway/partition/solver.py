"""Runs the solver off the event loop, and rations its time between groups."""

import asyncio
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from time import monotonic, thread_time
from typing import Literal, TypeVar

from margingate.engine.outcomes import Problem
from margingate.gateway.logs import log
from margingate.gateway.meter import Counters
from margingate.gateway.partition.solver_process import SolverProcess

Purpose = Literal["orders", "reviews", "reads"]
Result = TypeVar("Result")

# Each purpose has its own workers, so that a crash's reviews or a desk's reads delay no order.
WORKERS: dict[Purpose, int] = {"orders": 2, "reviews": 1, "reads": 1}
WARM_UP_AFTER_S = 2.0  # recovery has the cores first


class Workers:
    """Threads, each with a process to wait on. A process starts when it is first needed."""

    def __init__(self, name: str, count: int) -> None:
        self._threads = ThreadPoolExecutor(count, name)
        self._processes = [SolverProcess() for _ in range(count)]
        self._idle = deque(self._processes)

    async def run(self, job: Callable[[SolverProcess], Result]) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self._threads, self._lend, job)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for process in self._processes:
            process.close()

    def _lend(self, job: Callable[[SolverProcess], Result]) -> Result:
        process = self._idle.popleft()
        try:
            return job(process)
        finally:
            self._idle.append(process)


class Solver:
    def __init__(self, counters: Counters) -> None:
        self._counters = counters
        self._workers = {name: Workers(name, count) for name, count in WORKERS.items()}

    async def warm_up(self) -> None:
        """Spares the first order that needs the solver from waiting for a process to start."""
        await asyncio.sleep(WARM_UP_AFTER_S)
        orders = self._workers["orders"]
        await asyncio.gather(*(orders.run(SolverProcess.connect) for _ in range(WORKERS["orders"])))

    async def solve(self, problem: Problem, purpose: Purpose) -> float:
        """Returns the processor's seconds. A failure leaves the problem with its safe answer."""
        try:
            spent_s = await self._workers[purpose].run(lambda process: _timed(problem, process))
        except Exception:
            log.exception("the solver failed")
            self._counters.internal_errors += 1
            problem.forgo()
            return 0.0
        self._counters.solves += 1
        self._counters.solver_seconds += spent_s
        return spent_s

    def close(self) -> None:
        for workers in self._workers.values():
            workers.close()


def _timed(problem: Problem, process: SolverProcess) -> float:
    started = thread_time() + process.spent_s
    problem.solve(process.least)
    return thread_time() + process.spent_s - started


class Ration:
    """A group may use `burst_s` at once, and then `share` of each second."""

    def __init__(self, share: float, burst_s: float) -> None:
        self._share = share
        self._credit_s = burst_s / share
        self._repaid_at: dict[str, float] = {}

    def allows(self, group: str) -> bool:
        return self.overdrawn_s(group) < 0

    def overdrawn_s(self, group: str) -> float:
        """How long until it may go on."""
        return self._repaid_at.get(group, 0.0) - monotonic() - self._credit_s

    def charge(self, group: str, spent_s: float) -> None:
        owed_from = max(self._repaid_at.get(group, 0.0), monotonic())
        self._repaid_at[group] = owed_from + spent_s / self._share
