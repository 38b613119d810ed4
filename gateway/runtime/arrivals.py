"""When an input came, where its transport doesn't say.

Kafka stamps each record. A request or an MQTT message has no stamp, and may have lain in a socket
for any length of time. Dated when it is read, an old price would pass for a fresh one.
"""

import asyncio

from margingate.gateway.base.clock import Clock
from margingate.gateway.base.meter import SECOND_US

# An input is dated at most this long after it came. A shorter wait is ordinary, and is not counted.
SLACK_US = SECOND_US
LOOK_EVERY_S = 0.1
# The event loop is taken to have read what gathered during a stall within this many looks.
LOOKS_TO_CATCH_UP = 5


def latest_date(received_us: int) -> int:
    """The latest that a price may be dated, if it can have come as early as that."""
    return received_us + SLACK_US


class Stalls:
    """Notices when the event loop has stood still, as when the process or its machine is paused."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._awake_us = self._stalled_us = clock.steady_us()
        self._looks_left = 0

    async def run(self) -> None:
        while True:
            self._look()
            await asyncio.sleep(LOOK_EVERY_S)
            self._looks_left = max(0, self._looks_left - 1)

    def earliest_arrival_us(self) -> int:
        """Of a request that is read now: now, or just after a stall, when that began."""
        self._look()
        return (self._stalled_us if self._looks_left else self._awake_us) + self._clock.moved_us

    def _look(self) -> None:
        now_us = self._clock.steady_us()
        if now_us - self._awake_us > SLACK_US:
            if not self._looks_left:
                self._stalled_us = self._awake_us
            self._looks_left = LOOKS_TO_CATCH_UP
        self._awake_us = now_us
