"""What all the partitions of one instance share."""

import socket
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator
from importlib.metadata import version
from typing import Protocol

import orjson

from margingate.engine.api.engine import Engine, PriceCache
from margingate.gateway.base.clock import Clock
from margingate.gateway.base.meter import Counters, Meter
from margingate.gateway.base.turns import Turns
from margingate.gateway.journal.snapshots import ForkedSnapshot
from margingate.gateway.partition.budgets import Budgets
from margingate.gateway.partition.failed_reviews import FailedReviews
from margingate.gateway.partition.rejections import RejectionQueue
from margingate.gateway.partition.solver import Solver
from margingate.gateway.partition.solver_pool import PooledSolver
from margingate.gateway.settings import Settings


class Snapshot(Protocol):
    """The state at the moment that this was built, while orders go on changing it."""

    async def frames(self) -> list[bytes]:
        """Raises SnapshotFailed."""

    def close(self) -> None: ...


class Context:
    """A partition gets all that depends on the machine from here, so that a run can be repeated.

    `wall` is false when only `clock` and `close` events move time. `instance` names this process.
    """

    def __init__(
        self,
        settings: Settings,
        *,
        wall: bool,
        clock: Clock | None = None,
        solver: Callable[[Counters, float], Solver] = PooledSolver,
        snapshot: Callable[[Iterator[bytes]], Snapshot] = ForkedSnapshot,
        budgets: Budgets | None = None,
        instance: str = "",
    ) -> None:
        self.snapshot = snapshot
        self.last_snapshot: tuple[int, float] | None = None  # whose it was, and when it began
        self.budgets = budgets or Budgets()
        self.clock = clock or Clock(settings.service.max_clock_step_s)
        self.turns = Turns(self.clock.monotonic, self.budgets.long_step_s)
        self.rules = settings.rules
        self._price_cache = PriceCache()
        self.settings = settings.service
        self.wall = wall
        versions = [edition.version for _, edition in settings.rules.editions]
        self.settings_json = orjson.dumps(
            {"versions": versions, "release": version("margingate"), "firm": settings.firm},
            default=str,
        )
        self.instance = instance or f"{socket.gethostname()[:36]}-{uuid.uuid4().hex[:12]}"
        self.meter = Meter()
        self.rejections = RejectionQueue()
        # A loop that outlasts errors reads this, as an error can take a cancellation's place.
        self.ending = False
        self.solver = solver(self.meter.counters, self.settings.solver_deadline_s)
        # By partition, the number of the last output that this process has published. It outlives
        # a Kafka session, so that a journal that comes back shorter is noticed.
        self.published: dict[int, int] = {}
        # Events whose outcome could not be applied. After the recovery they are refused.
        self.poisoned: set[tuple[int, str, int]] = set()
        self.failed_reviews: dict[int, FailedReviews] = defaultdict(  # by partition
            lambda: FailedReviews(self.clock)
        )

    def engine(self, partition: int, placement: Callable[[str], int] | None = None) -> Engine:
        return Engine(
            self.rules,
            name=str(partition),
            acks=True,
            wall=self.wall,
            partition=partition,
            placement=placement,
            price_cache=self._price_cache,
        )
