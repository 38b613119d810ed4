"""What a pairing is made of. Requirements and values are in fine units."""

from typing import Final

from mypy_extensions import mypyc_attr

from margingate.engine.base.money import NO_PRICE, ONE
from margingate.engine.base.symbols import PUT, STOCK
from margingate.engine.margin.strategy.pairing.losses import NO_LOSSES, Losses
from margingate.engine.optimizer.candidates import Schedule
from margingate.engine.optimizer.legs import Leg

# What a share counts for if a cash account may not carry it alone. It is more than any saving, so
# that as few as possible are left uncovered.
PENALTY: Final = 10**18


@mypyc_attr(acyclic=True)
class Lot:
    """A position in one series or stock, or what an order could open in it. It starts empty.

    `alone` is the requirement of a share outside any pair, and `worth` what it adds to equity.
    `free` counts the shares that are in no pair, and that no working order has claimed.
    """

    def __init__(self, leg: Leg, schedule: Schedule, surcharge: int = 0) -> None:
        self.leg: Final = leg
        self.is_long: Final = leg.qty > 0
        self.is_stock: Final = leg.kind == STOCK
        self.is_bullish: Final = self.is_long != (leg.kind == PUT)
        self.size: Final = leg.shares  # of a contract
        value = leg.mark * ONE
        self.worth: Final = (value if self.is_long else -value if self.is_stock else 0) - surcharge
        self.alone = schedule.share_alone(leg)
        self.penalty = 0 if schedule.permits_alone(leg) else PENALTY
        self.may_pair = not leg.fraction
        self.limit = NO_PRICE  # the order's price, if it is an order's
        self.shares = 0
        self.free = 0

        self.unclaimed = 0  # `free`, between trials
        self.closing = 0  # these three are zero except while a fill is being tried
        self.change = 0
        self.taken = 0

    def is_paid_for(self) -> bool:
        """Whether it is a long option paid in full, which costs no excess at any price."""
        return self.is_long and not (self.is_stock or self.leg.loan_value)

    def spread_saving(self) -> int:
        """What a share saves by joining a spread, before its loss. A long is paid in full."""
        return self.alone - self.leg.mark * ONE if self.is_long else self.alone


@mypyc_attr(acyclic=True)
class PairPool:
    """Verticals that together are one spread, and pay only their greatest joint loss.

    Its shorts expire by `expiry` and its longs last until then. A European pool has that expiry
    alone. `like` is any leg of its style and deliverable.
    """

    def __init__(self, like: Leg, expiry: int) -> None:
        self.like: Final = like
        self.expiry: Final = expiry
        self.losses: Losses = NO_LOSSES
        self.unclaimed: Losses = NO_LOSSES  # `losses`, between trials
        self.is_standing = False  # whether the positions call for it, and not just some order

    def is_like(self, leg: Leg) -> bool:
        return leg.european == self.like.european and same_deliverable(leg, self.like)

    def admits(self, short: Leg, long: Leg) -> bool:
        """The two must form a vertical."""
        in_use = self.is_standing or self.losses is not NO_LOSSES
        return short.expiry <= self.expiry <= long.expiry and in_use and self.is_like(short)


@mypyc_attr(acyclic=True)
class Member:
    """One lot of a pair, and its shares in one unit of the pair."""

    def __init__(self, lot: Lot, shares: int) -> None:
        self.lot: Final = lot
        self.shares: Final = shares


@mypyc_attr(acyclic=True)
class Pair:
    """`count` units of one strategy, each of which saves `saving` against its members alone.

    In a pool it is a vertical, with the short first, and `saving` leaves out the pool's loss. Only
    a group that comes from the solver, such as a collar or a box, has more than two members.
    """

    def __init__(
        self, strategy: str, members: list[Member], saving: int, pool: PairPool | None
    ) -> None:
        self.strategy: Final = strategy
        self.members: Final = members
        self.saving: Final = saving
        self.pool: Final = pool
        self.count = 0

        self.unclaimed = 0  # as in `Lot`
        self.change = 0
        self.taken = 0

    def shares_of(self, lot: Lot) -> int:
        for member in self.members:
            if member.lot is lot:
                return member.shares
        return 0

    def charge(self) -> int:
        """The excess that one unit costs, apart from any pool's loss."""
        alone = 0
        for member in self.members:
            alone += (member.lot.alone - member.lot.worth) * member.shares
        return alone - self.saving

    def room(self) -> int:
        """How many more units the free shares would make."""
        first = self.members[0]
        most = first.lot.free // first.shares
        for member in self.members:
            most = min(most, member.lot.free // member.shares)
        return most


def same_deliverable(one: Leg, other: Leg) -> bool:
    return one.adjustment is other.adjustment or one.adjustment == other.adjustment
