"""Keeps the long steps of several partitions from falling in one turn of the event loop.

A control event reaches every partition at once, so each would take its longest step in the same
turn, and no socket would be read until all had finished.
"""

import asyncio
from collections.abc import Callable


class Turns:
    """Work done under `async with` has the turn to itself if it takes longer than `long_s`.

    Those who wait go in order. After a short step nobody waits, and nothing is yielded.
    """

    def __init__(self, monotonic: Callable[[], float], long_s: float) -> None:
        self._monotonic = monotonic
        self._long_s = long_s
        self._lock = asyncio.Lock()
        self._began = 0.0

    async def __aenter__(self) -> None:
        await self._lock.acquire()
        self._began = self._monotonic()

    async def __aexit__(self, fault: type[BaseException] | None, *_: object) -> None:
        try:
            if fault is None and self._monotonic() - self._began > self._long_s:
                await asyncio.sleep(0)
        finally:
            self._lock.release()
