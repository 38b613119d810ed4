"""When an input came, where its transport doesn't say.

Kafka stamps each record. A request or an MQTT message has no stamp, and may have lain in a socket
for any length of time. Dated when it is read, an old price would pass for a fresh one.
"""

import asyncio
from collections import deque

from margingate.engine.base.times import NEVER, NO_TIME
from margingate.engine.messages.events import Event, Order, Price
from margingate.gateway.base.clock import Clock
from margingate.gateway.base.meter import SECOND_US

# An input is dated at most this long after it came. A shorter wait is ordinary, and is not counted.
SLACK_US = SECOND_US
LOOK_EVERY_S = 0.1
# The event loop is taken to have read what gathered during a stall within this many looks.
LOOKS_TO_CATCH_UP = 5


class RequestAge:
    """Of a request that came at `received_us`, and is ready to be served at `now_us`."""

    def __init__(self, received_us: int, now_us: int) -> None:
        self._prices_us = received_us + SLACK_US
        self._waited_us = max(0, now_us - self._prices_us)

    def latest_date(self, event: Event, taken_us: int) -> int:
        """For one of its events, whose turn came at `taken_us`. NEVER if any date will do.

        A price with no `ts` ages all the while. An order is charged only for the request's first
        wait, or the last orders of a long request would always be too late.
        """
        if isinstance(event, Price) and event.ts == NO_TIME:
            return self._prices_us
        if isinstance(event, Order) and self._waited_us:
            return taken_us - self._waited_us
        return NEVER


class Stalls:
    """Notices when the event loop has stood still, as when the process or its machine is paused."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._awake_us = clock.steady_us()
        self._looks = 0
        self._recent: deque[tuple[int, int]] = deque()  # when each began, and the look that ends it

    async def run(self) -> None:
        while True:
            await asyncio.sleep(LOOK_EVERY_S)
            self._looks += 1
            self._note_awake()

    def earliest_arrival_us(self) -> int:
        """Of a request that is read now: now, or just after a stall, when that began."""
        self._note_awake()
        return (self._recent[0][0] if self._recent else self._awake_us) + self._clock.moved_us

    def _note_awake(self) -> None:
        now_us = self._clock.steady_us()
        if now_us - self._awake_us > SLACK_US:
            self._recent.append((self._awake_us, self._looks + LOOKS_TO_CATCH_UP))
        self._awake_us = now_us
        while self._recent and self._recent[0][1] <= self._looks:
            self._recent.popleft()
