"""Keeps the long steps of several partitions from falling in one turn of the event loop.

A control event reaches every partition at once, so each would take its longest step in the same
turn, and no socket would be read until all had finished.
"""

import asyncio
from collections.abc import Callable


class Turns:
    """If work done under `async with` takes over `long_s`, the rest waits for a later turn.

    Those who wait go in order. After a short step nobody waits. The work itself must not `await`.
    """

    def __init__(self, monotonic: Callable[[], float], long_s: float) -> None:
        self._monotonic = monotonic
        self._long_s = long_s
        self._open = asyncio.Event()
        self._open.set()
        self._began = 0.0

    async def __aenter__(self) -> None:
        while not self._open.is_set():
            await self._open.wait()
        self._began = self._monotonic()

    async def __aexit__(self, fault: type[BaseException] | None, *_: object) -> None:
        if fault is None and self._monotonic() - self._began > self._long_s:
            self._open.clear()
            try:
                await asyncio.sleep(0)
            finally:
                self._open.set()
