"""Hands each price to the partitions, and notices when none come."""

from dataclasses import dataclass

from msgspec.structs import replace

from margingate.engine.base.times import NO_TIME
from margingate.engine.messages.events import Invalid, Price
from margingate.gateway.base.logs import log
from margingate.gateway.base.meter import SECOND_US
from margingate.gateway.partition.context import Context
from margingate.gateway.partition.items import Item
from margingate.gateway.partition.partition import Partition
from margingate.gateway.runtime.port import FeedStatus

# In symbols. Options stop at the first, so that they leave room for what their margin rests on.
MAX_OPTIONS_REMEMBERED = 200_000
MAX_REMEMBERED = 250_000


@dataclass(slots=True)
class Feed:
    name: str
    context: Context
    connected: bool = False
    prices: int = 0
    refused: int = 0
    heard_at: float | None = None

    def count(self, item: Item) -> None:
        if isinstance(item.event, Invalid):
            self.refused += 1
            log.warning("a price was refused", feed=self.name, error=item.event.text)
        else:
            self.prices += 1
            if self._is_current(item):
                self.heard_at = self.context.clock.monotonic()

    def _is_current(self, item: Item) -> bool:
        """A feed that only repeats old prices, or misdates them, is as bad as a silent one."""
        context, stamp_us = self.context, item.event.ts
        if not context.wall or context.clock.off_us:
            return True
        if stamp_us == NO_TIME:
            stamp_us = context.clock.now_us()  # all that is known is how long it has waited here
        return abs(item.arrived_us - stamp_us) <= context.settings.stale_feed_s * SECOND_US

    def status(self) -> FeedStatus:
        now = self.context.clock.monotonic()
        silent_s = None if self.heard_at is None else now - self.heard_at
        return FeedStatus(
            name=self.name,
            connected=self.connected,
            prices=self.prices,
            refused=self.refused,
            silent_s=silent_s,
        )


class Prices:
    def __init__(self, partitions: dict[int, Partition], context: Context) -> None:
        self.feeds: list[Feed] = []
        self.stale = False
        self._announced = False
        self._partitions = partitions
        self._context = context
        self._started_at = context.clock.monotonic()
        self._latest: dict[str, Item] = {}

    def add_feed(self, name: str) -> Feed:
        self.feeds.append(Feed(name, self._context))
        return self.feeds[-1]

    def broadcast(self, item: Item) -> None:
        """For a feed that can't be read again: the latest are kept for partitions to come."""
        event = item.event
        if isinstance(event, Price):
            symbol = event.symbol.text
            room = MAX_OPTIONS_REMEMBERED if event.symbol.strike else MAX_REMEMBERED
            if len(self._latest) < room or symbol in self._latest:
                self._latest[symbol] = item
        for number, partition in self._partitions.items():
            item.mute = number != 0
            partition.price(item)

    def forget(self) -> None:
        """After the time has moved, their times of arrival would be misread."""
        self._latest.clear()

    def prime(self, partition: Partition, written_us: int) -> None:
        """After a recovery, only a price that came after the journal's last entry is fresh."""
        latest = [replace(item, mute=True) for item in self._latest.values()]
        for item in latest:
            if item.arrived_us <= written_us:
                partition.price(item)
        if written_us:
            partition.engine.await_fresh_prices()
        for item in latest:
            if item.arrived_us > written_us:
                partition.price(item)

    def watch(self) -> None:
        """Raises `stale_feed` once for each silence, from the firm's first partition."""
        heard_at = max(feed.heard_at or self._started_at for feed in self.feeds)
        silent_s = self._context.clock.monotonic() - heard_at
        self.stale = silent_s > self._context.settings.stale_feed_s
        if not self.stale:
            self._announced = False
        elif not self._announced and 0 in self._partitions:
            self._announced = True
            self._partitions[0].announce(
                "stale_feed",
                f"No current price has come for {silent_s:.0f} seconds. Opening orders are "
                "rejected once their reference price is older than its product allows.",
            )
