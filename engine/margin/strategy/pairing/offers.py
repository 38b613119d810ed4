"""What two lots would save by standing together. The schedule's own formulas say."""

from typing import Final

from margingate.engine.margin.strategy.pairing.lots import (
    Lot,
    Member,
    Pair,
    PairPool,
    same_deliverable,
)
from margingate.engine.optimizer.candidates import CandidateBook, Schedule, lcm
from margingate.engine.optimizer.legs import SPREAD, Leg
from margingate.engine.optimizer.pools import Pool
from margingate.engine.optimizer.quick import quick

NO_COST: Final = -1
_NO_MEMBERS: Final[list[int]] = []


def form_vertical(short: Lot, long: Lot, schedule: Schedule) -> bool:
    """Whether a short and a long option can join a pool. Any other pair has a cost of its own."""
    sold, bought = short.leg, long.leg
    if short.is_stock or sold.kind != bought.kind or sold.european != bought.european:
        return False
    if sold.european:
        return sold.expiry == bought.expiry and same_deliverable(sold, bought)
    in_time = sold.expiry <= bought.expiry and not schedule.european_only
    return in_time and same_deliverable(sold, bought)


def vertical(short: Lot, long: Lot, pool: PairPool) -> Pair:
    step = lcm(short.size, long.size)
    saving = (short.spread_saving() + long.spread_saving()) * step
    return Pair(SPREAD, [Member(short, step), Member(long, step)], saving, pool)


class Offers(CandidateBook):
    """Puts one pair of legs at a time to a schedule, and keeps its answer."""

    def __init__(self, schedule: Schedule) -> None:
        super().__init__([], schedule, pooled=False)
        self._strategy = ""
        self._cost = NO_COST

    def offer(self, strategy: str, members: list[int], cost: int, pool: Pool | None = None) -> None:
        self._strategy, self._cost = strategy, cost

    def cost(self, bull: Leg, bear: Leg) -> int:
        """The requirement for a share of each, or NO_COST if they form no strategy."""
        self._cost = NO_COST
        self.offer_pair(_NO_MEMBERS, bull, bear)
        return self._cost

    def gain(self, bull: Lot, bear: Lot) -> int:
        """What their `pair` would save for a share, with any penalty that it avoids."""
        penalties = bull.penalty + bear.penalty
        if not same_deliverable(bull.leg, bear.leg):
            pair = self.pair(bull, bear)
            return 0 if pair is None else pair.saving // pair.members[0].shares + penalties
        cost = self.cost(bull.leg, bear.leg)
        return 0 if cost == NO_COST else bull.alone + bear.alone - cost + penalties

    def pair(self, bull: Lot, bear: Lot) -> Pair | None:
        """Their pair outside any pool, if it is lawful and worth forming."""
        if not same_deliverable(bull.leg, bear.leg):
            return self._adjusted_pair(bull, bear) if bull.is_stock or bear.is_stock else None
        cost = self.cost(bull.leg, bear.leg)
        saving = bull.alone + bear.alone - cost
        if cost == NO_COST or saving + bull.penalty + bear.penalty <= 0:
            return None
        step = lcm(bull.size, bear.size)
        return Pair(self._strategy, [Member(bull, step), Member(bear, step)], saving * step, None)

    def _adjusted_pair(self, bull: Lot, bear: Lot) -> Pair | None:
        """One adjusted contract, with the shares that it delivers."""
        stock, option = (bull, bear) if bull.is_stock else (bear, bull)
        shares = option.leg.delivered()
        legs = [
            stock.leg.sized(shares if stock.is_long else -shares),
            option.leg.sized(1 if option.is_long else -1),
        ]
        groups = quick(legs, self.schedule, None).groups
        if len(groups) != 1 or len(groups[0].legs) != 2:
            return None
        saving = stock.alone * shares + option.alone * option.size - groups[0].requirement
        members = [Member(option, option.size), Member(stock, shares)]
        return Pair(groups[0].strategy, members, saving, None)
