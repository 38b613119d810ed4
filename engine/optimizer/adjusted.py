"""Books whose options do not all have the same deliverable as their stock.

Options form spreads and straddles only with those of the same adjustment, so each adjustment is
grouped as a book of its own. Only the stock ties them together, as it can hedge any of them. A book
is given its stock in lots of its own deliverable, and if there is too little for all, the division
is searched for.
"""

from collections.abc import Callable
from dataclasses import replace
from math import gcd
from typing import Final

from margingate.engine.base.money import divide_nearest, divide_up
from margingate.engine.base.symbols import STOCK
from margingate.engine.optimizer.candidates import Schedule, is_bullish
from margingate.engine.optimizer.legs import Group, Grouping, Leg, by_key
from margingate.engine.optimizer.plan import lone_group
from margingate.engine.reference.deliverables import Adjustment

Grouper = Callable[[list[Leg]], Grouping]

# Up to this many divisions of the stock are all tried. Of more, the search narrows in on the best.
_MOST_TRIED: Final = 12


def mixes_deliverables(legs: list[Leg]) -> bool:
    for leg in legs:
        if leg.adjustment is not None:
            return any(each.adjustment != leg.adjustment for each in legs if not each.fraction)
    return False


def _lots(stock: Leg, adjustment: Adjustment, shares: int) -> Leg:
    """That many shares, counted and priced as the adjusted options count theirs."""
    delivered, per, rates = adjustment.shares, adjustment.per, stock.rates
    rates = replace(
        rates,
        low_price=divide_nearest(rates.low_price * delivered, per),
        low_price_floor=divide_up(rates.low_price_floor * delivered, per),
        short_stock_floor=divide_up(rates.short_stock_floor * delivered, per),
    )
    qty = shares // delivered if stock.qty > 0 else -(shares // delivered)
    mark = divide_nearest(stock.mark * delivered, per)
    return Leg(
        stock.key, stock.symbol, STOCK, qty, per, mark, mark, 0, 0, False, False, rates, adjustment
    )


class _Class:
    """The legs of one adjustment.

    `wanted` is the shares of stock that its options could use, in multiples of `step`.
    """

    def __init__(self, adjustment: Adjustment | None, legs: list[Leg], stock: Leg | None) -> None:
        self.adjustment: Final = adjustment
        self.legs: Final = legs
        self.stock: Final = stock
        self.wanted = self.step = 0
        self.groupings: Final[dict[int, Grouping]] = {}  # by the shares that it was given
        for leg in legs:
            if stock is not None and is_bullish(leg) != is_bullish(stock):
                self.wanted += abs(leg.qty) * leg.delivered()
                self.step = gcd(self.step, leg.delivered())

    def book(self, shares: int) -> list[Leg]:
        stock = self.stock
        if stock is None or not shares:
            return self.legs
        if self.adjustment is None:
            return [*self.legs, stock.sized(shares if stock.qty > 0 else -shares)]
        return [*self.legs, _lots(stock, self.adjustment, shares)]


class _Division:
    """The shares given to each class, and what they then cost, unpermitted shares first."""

    def __init__(self, shares: list[int], unpermitted: int, requirement: int) -> None:
        self.shares: Final = shares
        self.cost: Final = (unpermitted, requirement)


class MixedBook:
    """`books` has a book for each adjustment, with the stock divided at the least cost.

    `estimate` costs a division. The last book is the standard one, which has all that is left over.
    """

    def __init__(self, legs: list[Leg], schedule: Schedule, estimate: Grouper) -> None:
        self.schedule: Final = schedule
        self._estimate: Final = estimate
        self.stock: Leg | None = None
        by_adjustment: dict[Adjustment | None, list[Leg]] = {}
        standard: list[Leg] = []
        for leg in by_key(legs):
            if leg.kind == STOCK and not leg.fraction:
                self.stock = leg
            elif leg.adjustment is None:
                standard.append(leg)
            else:
                by_adjustment.setdefault(leg.adjustment, []).append(leg)
        by_adjustment[None] = standard
        self._classes: Final = [_Class(a, own, self.stock) for a, own in by_adjustment.items()]
        self._divisions: Final[dict[tuple[int, int], _Division]] = {}
        self.is_least = True  # whether no other division can cost less
        held = 0 if self.stock is None else abs(self.stock.qty)
        shares = [each.wanted for each in self._classes[:-1]]
        if held and held < sum([each.wanted for each in self._classes]):
            shares = self._best(0, held).shares[:-1]
        shares.append(held - sum(shares))
        self.books: Final = [c.book(n) for c, n in zip(self._classes, shares, strict=True)]

    def _cost(self, place: int, shares: int) -> Grouping:
        own = self._classes[place]
        if shares not in own.groupings:
            found = self._estimate(own.book(shares))
            own.groupings[shares] = Grouping(self.in_shares(found.groups), found.exact)
            self.is_least = self.is_least and found.exact
        return own.groupings[shares]

    def _giving(self, place: int, shares: int, held: int) -> _Division:
        own, rest = self._cost(place, shares), self._best(place + 1, held - shares)
        unpermitted, requirement = own.unpermitted + rest.cost[0], own.requirement + rest.cost[1]
        return _Division([shares, *rest.shares], unpermitted, requirement)

    def _best(self, place: int, held: int) -> _Division:
        """Of `held` shares, among the classes from that place on."""
        if place == len(self._classes):
            return _Division([], 0, 0)
        if (place, held) not in self._divisions:
            self._divisions[place, held] = self._search(place, held)
        return self._divisions[place, held]

    def _search(self, place: int, held: int) -> _Division:
        own = self._classes[place]
        if own.adjustment is None or not own.step:
            return self._giving(place, held if own.adjustment is None else 0, held)
        # Shares that the later classes can't use cost nothing more here than there.
        spare = held - sum([later.wanted for later in self._classes[place + 1 :]])
        high = min(held, own.wanted) // own.step
        low = min(high, max(0, spare) // own.step)
        while True:
            stride = max(1, divide_up(high - low, _MOST_TRIED))
            counts = [*range(low, high, stride), high]
            tried = [self._giving(place, count * own.step, held) for count in counts]
            best = min(tried, key=lambda division: division.cost)
            if stride == 1:
                return best
            self.is_least = False
            count = best.shares[0] // own.step
            low, high = max(low, count - stride), min(high, count + stride)

    def in_shares(self, groups: list[Group]) -> list[Group]:
        """The groups, with any lots as the plain shares that they stand for."""
        stock, plain = self.stock, list[Group]()
        for group in groups:
            lots = [leg for leg in group.legs if leg.kind == STOCK and leg.adjustment is not None]
            if stock is None or not lots:
                plain.append(group)
                continue
            shares = lots[0].qty * lots[0].delivered()
            if len(group.legs) == 1:
                plain.append(lone_group(stock, abs(shares) * group.count, self.schedule))
            else:
                legs = [stock.sized(shares) if leg is lots[0] else leg for leg in group.legs]
                plain.append(Group(group.strategy, legs, group.count, group.requirement))
        return plain

    def grouping(self, group: Grouper) -> Grouping:
        found = [group(legs) for legs in self.books if legs]
        groups = self.in_shares([each for grouping in found for each in grouping.groups])
        return Grouping(groups, self.is_least and all(grouping.exact for grouping in found))
