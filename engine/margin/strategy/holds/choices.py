"""Working orders as lots, and which of them could undo each other."""

from typing import Final

from mypy_extensions import mypyc_attr

from margingate.engine.base.money import ONE
from margingate.engine.margin.portfolio import OpenLeg, OpenOrder
from margingate.engine.margin.strategy.pairing.groups import needs_optimizer
from margingate.engine.margin.strategy.pairing.lots import Lot
from margingate.engine.optimizer.candidates import Schedule
from margingate.engine.optimizer.legs import Group, Leg
from margingate.engine.optimizer.quick import quick


@mypyc_attr(acyclic=True)
class Escrow:
    """An escrow agreement's shares in one series: those that cover a short now, and the rest."""

    def __init__(self, leg: Leg, schedule: Schedule, used: int, spare: int) -> None:
        self.used: Final = Lot(leg.sized(-1), schedule)
        self.spare: Final = Lot(leg.sized(-1), schedule)
        for lot, contracts in ((self.used, used), (self.spare, spare)):
            lot.alone = lot.penalty = 0
            lot.may_pair = False
            lot.shares = lot.free = contracts * leg.shares


@mypyc_attr(acyclic=True)
class LegLot:
    """One leg of an order. Each unit trades `shares`, which close `closes` and then open `lot`."""

    def __init__(self, part: OpenLeg, schedule: Schedule) -> None:
        self.symbol: Final = part.leg.symbol
        self.lot: Final = Lot(part.leg, schedule, part.surcharge // part.leg.shares)
        self.lot.limit = part.limit
        self.shares: Final = abs(part.leg.qty) * part.leg.shares
        self.closes: Lot | None = None
        self.escrow: Escrow | None = None


@mypyc_attr(acyclic=True)
class OrderLots:
    """An order's legs in one underlying. `paid` is for one unit, in fine units.

    `groups` are those of one unit standing alone, if pairs could not find them.
    """

    def __init__(self, order: OpenOrder, schedule: Schedule) -> None:
        self.id: Final = order.id
        self.units: Final = order.units
        self.fractions: Final = order.fractions
        self.legs: Final[list[LegLot]] = []
        self.paid = 0
        for part in order.legs:
            self.legs.append(LegLot(part, schedule))
            self.paid += part.paid * ONE
        self.groups: list[Group] | None = None
        if len(order.legs) > 2:
            legs = [part.leg for part in order.legs]
            if needs_optimizer(legs, schedule):
                self.groups = quick(legs, schedule, None).groups


@mypyc_attr(acyclic=True)
class OrderChoice:
    """Orders of which at most one fills. `rank` is the newest one's place among all the orders."""

    def __init__(self, orders: list[OrderLots], rank: int) -> None:
        self.orders: Final = orders
        self.rank: Final = rank
        self.closes = False
        self.symbols: Final[list[str]] = []
        for order in orders:
            for leg in order.legs:
                self.closes = self.closes or leg.closes is not None
                if leg.symbol not in self.symbols:
                    self.symbols.append(leg.symbol)

    def most_traded(self, symbol: str, buys: bool) -> int:
        """In shares."""
        most = 0
        for order in self.orders:
            for leg in order.legs:
                if leg.lot.is_long == buys and leg.symbol == symbol:
                    most = max(most, leg.shares * order.units)
        return most

    def has_one_leg(self) -> bool:
        return all(len(order.legs) == 1 for order in self.orders)

    def mixes(self) -> int:
        """The ways in which it can fill, counting not at all."""
        count = 1
        for order in self.orders:
            count += order.units
        return count


def could_net(symbol: str, traders: list[OrderChoice], held: Lot | None) -> bool:
    """Whether those orders could cancel each other out in that series, and so undo a hedge.

    If one order buys a call as its hedge and another sells that call, the account has neither.
    The same goes for two sales of one long. Such orders can't be margined apart.
    """
    position = 0 if held is None else held.shares if held.is_long else -held.shares
    buying = selling = closers = 0
    for choice in traders:
        bought, sold = choice.most_traded(symbol, True), choice.most_traded(symbol, False)
        buying, selling = buying + bought, selling + sold
        closers += 1 if (sold if position > 0 else bought) else 0
    if not -buying < position < selling:
        return False
    overcloses = closers > 1 and 0 < abs(position) < (selling if position > 0 else buying)
    return overcloses or not _are_plain_quotes(symbol, traders)


def _are_plain_quotes(symbol: str, traders: list[OrderChoice]) -> bool:
    """Whether each is a bid or an offer for that series alone, with no bid above an offer.

    Any mix of their fills is then a part fill of one side, plus a round trip that loses nothing.
    """
    bids: list[int] = []
    offers: list[int] = []
    for choice in traders:
        for order in choice.orders:
            leg = order.legs[0]
            if len(order.legs) > 1 or leg.shares != leg.lot.size or order.fractions is not None:
                return False
            if leg.symbol == symbol:
                (bids if leg.lot.is_long else offers).append(order.paid)
    return not (bids and offers) or max(bids) + max(offers) <= 0
