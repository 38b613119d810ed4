"""Every group that a book's legs could form, and what each such candidate would save.

The rules come in a `Schedule`. Every strategy but the spread takes equally many shares of two to
four legs, so it has a fixed cost for a share. A spread is a sum of verticals. Each pays for its
long, and together they pay their greatest loss. Two spreads never cost less apart than merged, so a
book needs only a few large ones, which `pools` finds.
"""

from math import gcd
from typing import Final

from margingate.engine.base.money import ONE
from margingate.engine.base.symbols import CALL, PUT, STOCK
from margingate.engine.optimizer.legs import Leg, by_key
from margingate.engine.optimizer.pools import Pool, find_pools


def lcm(a: int, b: int) -> int:
    if a == b or b == 1:
        return a
    return b if a == 1 else a // gcd(a, b) * b


def is_bullish(leg: Leg) -> bool:
    """Every two-leg strategy joins a bullish leg to a bearish one."""
    return (leg.qty > 0) != (leg.kind == PUT)


class Candidate:
    """A group that could be formed. `members` index the book's legs, the bullish one first.

    `cost` and `saving` are for one share. In a pool they leave out the loss, which is the pool's.
    """

    def __init__(
        self,
        number: int,
        strategy: str,
        members: list[int],
        step: int,
        cost: int,
        saving: int,
        pool: Pool | None,
        bull: Leg,
        bear: Leg,
    ) -> None:
        self.number: Final = number
        self.strategy: Final = strategy
        self.members: Final = members
        self.first: Final = members[0]
        self.second: Final = members[1]
        self.step: Final = step  # the fewest shares that are whole contracts of every member
        self.cost: Final = cost
        self.saving: Final = saving
        self.pool: Final = pool
        self.marginal_saving = 0  # see `search`
        self._calls: Final = bull.kind == CALL
        self._bull_strike: Final = bull.strike
        self._bear_strike: Final = bear.strike

    def holds(self, place: int) -> bool:
        """Whether the leg at that place in the book is one of its members."""
        if place == self.first or place == self.second:
            return True
        return len(self.members) > 2 and place in self.members

    def loss_at(self, price: int) -> int:
        """Of a vertical, for one share, in millionths. Negative for a gain."""
        bull = self._bull_strike
        bear = self._bear_strike
        if self._calls:
            return min(price, bull) - min(price, bear)
        return max(price, bull) - max(price, bear)


class Schedule:
    """The strategies that one kind of requirement allows, and what each costs, in fine units.

    The optimizer shows it each pair of legs that could hedge each other, and it answers with
    `CandidateBook.offer`. `members` are the pair's places in the book.
    """

    def __init__(
        self,
        number: int,
        pools_spreads: bool = False,
        european_only: bool = False,
        forbids_some: bool = False,
        keeps_ties: bool = False,
    ) -> None:
        self.number: Final = number
        self.pools_spreads: Final = pools_spreads  # whether a spread may have more than two legs
        self.european_only: Final = european_only  # of spreads, which then have one expiry
        self.forbids_some: Final = forbids_some  # whether `permits_alone` can be false
        self.keeps_ties: Final = keeps_ties  # whether a group that saves nothing is of interest

    def name_alone(self, leg: Leg) -> str:
        raise NotImplementedError

    def share_alone(self, leg: Leg) -> int:
        raise NotImplementedError

    def alone(self, leg: Leg) -> int:
        """One contract, or one share of stock, outside any group."""
        return leg.shares * self.share_alone(leg)

    def permits_alone(self, leg: Leg) -> bool:
        return True

    def spread(self, legs: list[Leg]) -> int:
        raise NotImplementedError

    def offer_with_stock(
        self, book: "CandidateBook", members: list[int], stock: Leg, option: Leg
    ) -> None:
        raise NotImplementedError

    def offer_spread(
        self, book: "CandidateBook", members: list[int], short: Leg, long: Leg
    ) -> None:
        """Two calls or two puts, of which the short expires no later."""
        raise NotImplementedError

    def offer_shorts(self, book: "CandidateBook", members: list[int], call: Leg, put: Leg) -> None:
        """A short call and a short put."""

    def offer_wider(self, book: "CandidateBook") -> None:
        """Groups of three or four legs."""


class CandidateBook:
    """One underlying's legs in the order of their keys, with all their candidates.

    A leg is known by its `place`, which is its index in `legs`. `alone` is what a share of it costs
    outside any group. A share that a cash account may not carry alone also costs `penalty`, which
    is more than any grouping, so that as few as possible are left uncovered.
    """

    def __init__(self, legs: list[Leg], schedule: Schedule, pooled: bool = True) -> None:
        self.legs: Final = by_key([leg for leg in legs if leg.qty != 0])
        self.schedule: Final = schedule
        self.shares: Final = [abs(leg.qty) * leg.shares for leg in self.legs]
        self.penalty: Final = _penalty(self.legs, schedule) if schedule.forbids_some else 0
        self.alone: Final = [self._weigh(leg) for leg in self.legs]
        self.pooled: Final = pooled and schedule.pools_spreads
        self.pools: Final[list[Pool]] = (
            find_pools(self.legs, schedule.european_only) if self.pooled else []
        )
        self.bulls: Final[list[int]] = []
        self.bears: Final[list[int]] = []
        self.candidates: Final[list[Candidate]] = []
        self.candidates_of: Final[list[list[Candidate]]] = [[] for _ in self.legs]
        for place, leg in enumerate(self.legs):
            (self.bulls if is_bullish(leg) else self.bears).append(place)
        for bull in self.bulls:
            for bear in self.bears:
                self.offer_pair([bull, bear], self.legs[bull], self.legs[bear])
        if self.pooled:
            schedule.offer_wider(self)

    def all_alone(self) -> int:
        total = 0
        for place, shares in enumerate(self.shares):
            total += self.alone[place] * shares
        return total

    def _weigh(self, leg: Leg) -> int:
        cost = self.schedule.share_alone(leg)
        return cost if self.schedule.permits_alone(leg) else cost + self.penalty

    def offer(self, strategy: str, members: list[int], cost: int, pool: Pool | None = None) -> None:
        """Makes it a candidate, unless it can never be worth forming. `cost` is for one share."""
        saving = -cost
        step = 1
        for member in members:
            saving += self.alone[member]
            step = lcm(step, self.legs[member].shares)
        if pool is None:
            if saving < 0 or (saving == 0 and not self.schedule.keeps_ties):
                return
            for member in members:
                if self.shares[member] < step:
                    return
        first = self.legs[members[0]]
        second = self.legs[members[1]]
        number = len(self.candidates)
        candidate = Candidate(number, strategy, members, step, cost, saving, pool, first, second)
        self.candidates.append(candidate)
        for member in members:
            self.candidates_of[member].append(candidate)

    def offer_pair(self, members: list[int], bull: Leg, bear: Leg) -> None:
        schedule = self.schedule
        if bull.fraction or bear.fraction:
            return
        if bull.kind == STOCK:
            schedule.offer_with_stock(self, members, bull, bear)
        elif bear.kind == STOCK:
            schedule.offer_with_stock(self, members, bear, bull)
        elif bull.kind == bear.kind:
            short, long = (bear, bull) if bull.kind == CALL else (bull, bear)
            if short.expiry <= long.expiry:
                schedule.offer_spread(self, members, short, long)
        elif bull.qty < 0:
            schedule.offer_shorts(self, members, bear, bull)


def _penalty(legs: list[Leg], schedule: Schedule) -> int:
    """A cost above that of any grouping of the legs: see `CandidateBook`."""
    total = 1
    for leg in legs:
        total += abs(leg.qty) * (schedule.alone(leg) + leg.shares * leg.strike * ONE)
    return total
