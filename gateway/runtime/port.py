"""What HTTP, the console and the desk may ask of a running gateway, embedded or on Kafka."""

from collections.abc import AsyncIterator, Callable, Sequence
from typing import Any, Protocol, TypedDict

from margingate.engine.api.engine import Engine
from margingate.engine.api.problems import Problem
from margingate.gateway.base.meter import Figure, Meter

Reader = Callable[[Engine, dict[str, Any], Problem | None], bytes | Problem]
"""Answers a question about one partition, such as a statement, from the instance that owns it."""

CAUGHT_UP = b""
"""A followed log gives this once, after all that it held when following began."""


Bookmark = dict[int, int]
"""How far a log has been followed. Following moves it, and can go on from a copy."""


class PartitionStatus(TypedDict):
    partition: int
    ready: bool
    queued: int  # events that wait for their turn, read from the broker or not
    parked: int  # events that wait for the solver, or for their group's share of the loop


class CloseStatus(TypedDict):
    complete: str  # the last day whose close is wholly journaled and published, or ""
    sequence: int  # tells a day's second close, after the time was set back, from its first
    begun: str  # the last day whose close is due, under way or complete


class ClockStatus(TypedDict):
    partition: int
    instance: str
    now: str
    machine: str
    trouble: str  # empty while the clock is trusted


class FeedStatus(TypedDict):
    name: str  # mqtt, kafka or http
    connected: bool
    prices: int
    refused: int
    silent_s: float | None  # None until its first price


class Status(TypedDict):
    """Of this instance alone. Counts run from its start."""

    mode: str  # embedded or kafka
    clock: str  # wall or event
    instance: str
    leader: bool
    partition_count: int  # of the whole firm
    partitions: list[PartitionStatus]
    feeds: list[FeedStatus]
    feed_stale: bool
    outputs: list[tuple[str, str, int]]  # type, verdict or code, count
    counters: dict[str, float]  # the fields of `base.meter.Counters`
    figures: list[Figure]
    latency_bounds_s: list[float]
    latency_counts: list[int]  # orders, arrival to publication; the last is past every bound
    latency_sum_s: float


class Gateway(Protocol):
    @property
    def leader(self) -> bool:
        """True on one instance of the firm."""

    @property
    def meter(self) -> Meter: ...

    def earliest_arrival_us(self) -> int:
        """When a request that is being read now may have come."""

    async def submit(
        self, events: Sequence[bytes], actor: str, received_us: int | None = None
    ) -> list[list[bytes]]:
        """Each event's outputs, once journaled. Each is in force before a later one needs it.

        Its orders and untimed prices age from `received_us`, which is now if it is not given.
        """

    async def read(
        self, reader: str, args: dict[str, Any], account: str | None = None
    ) -> list[bytes]:
        """A reader's answer from the account's partition, or from every partition in turn.

        `args` must be fit for JSON. An unknown account, or a reader's KeyError, raises KeyError.
        """

    def register_reader(self, name: str, reader: Reader) -> None:
        """A reader that returns a Problem is called again with it solved."""

    def engines(self) -> list[Engine]:
        """This instance's own, to be read and never changed."""

    def follow_alerts(self, bookmark: Bookmark | None = None) -> AsyncIterator[bytes]:
        """The firm's stored alerts and reports, CAUGHT_UP, then new ones. Some may come twice."""

    async def put_note(self, note: bytes) -> None:
        """Appends to the desk's own log, which is kept as long as the alerts are."""

    def follow_notes(self) -> AsyncIterator[bytes]:
        """The stored notes, CAUGHT_UP, then new ones."""

    async def keep_rejections(self) -> None:
        """Goes on writing this instance's rejected orders to the firm's log of them."""

    def follow_rejections(self) -> AsyncIterator[bytes]:
        """The stored records of that log, CAUGHT_UP, then new ones. Some may come twice."""

    def closed_days(self) -> set[str]:
        """The days that this instance's partitions have closed since they were recovered."""

    def recent_decisions(self, account: str) -> list[tuple[bytes, bytes]]:
        """Each order, cut if long, and its decision. Oldest first, for use inside a reader."""

    def close_status(self, engine: Engine) -> CloseStatus:
        """For use inside a reader."""

    def clock_status(self, engine: Engine) -> ClockStatus:
        """For use inside a reader."""

    def accept_clock(self, now_us: int, actor: str) -> str:
        """Goes by this machine's clock if it shows about that time. Otherwise returns why not."""

    def readiness(self, *, without_mqtt: bool = False) -> list[str]:
        """Why orders would not be answered as they should be; empty when they would."""

    def status(self) -> Status: ...
