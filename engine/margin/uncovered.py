"""Uncovered options: shorts less longs of the same type, less the stock that would cover them.

All is counted in shares of the underlying, so that minis and standard contracts add up. Long stock
covers calls and short stock covers puts. An account that is short 3 calls, and long 1 call and 100
shares, has calls on 100 shares uncovered. An adjusted option counts the shares that it delivers,
and a long covers only shorts of the same adjustment.
"""

from typing import Final, NamedTuple

from margingate.engine.accounts.alternatives import Working
from margingate.engine.base.symbols import CALL, PUT, STOCK
from margingate.engine.margin.portfolio import OpenOrder, OpenOrders, Portfolio
from margingate.engine.optimizer.legs import Leg
from margingate.engine.reference.deliverables import Adjustment

_COVERING_SIDE: Final = {CALL: 1, PUT: -1}  # of the stock


class Uncovered(NamedTuple):
    underlying: str
    kind: str  # "calls" or "puts"
    shares: int


def _bought(order: OpenOrder, underlying: str, kind: int) -> int:
    """The shares that the whole order buys in calls, puts or stock. Negative if it sells."""
    legs = [part.leg for part in order.legs if part.underlying == underlying]
    return sum([leg.qty * leg.delivered() * order.units for leg in legs if leg.kind == kind])


def _stock_cover(order: OpenOrder, underlying: str, kind: int) -> int:
    return _COVERING_SIDE[kind] * _bought(order, underlying, STOCK)


def _most_cover(orders: OpenOrders, underlying: str, kind: int) -> int:
    return orders.most(
        lambda o: max(0, _bought(o, underlying, kind)) + max(0, _stock_cover(o, underlying, kind))
    )


def _short_in(
    adjustment: Adjustment | None,
    portfolio: Portfolio,
    underlying: str,
    kind: int,
    orders: OpenOrders,
) -> int:
    """The most shares that options of one adjustment could be short, beyond its longs."""

    def short(legs: list[Leg]) -> int:
        own = [leg for leg in legs if leg.kind == kind and leg.adjustment == adjustment]
        return -sum([leg.qty * leg.delivered() for leg in own])

    written = orders.most(lambda o: short(o.within(underlying).in_full()))
    return max(0, short(portfolio.legs(underlying)) + written)


def _uncovered(portfolio: Portfolio, underlying: str, kind: int, orders: OpenOrders) -> int:
    """The most shares that could be uncovered, whichever orders fill. Negative is spare cover."""
    short = stock = 0
    legs = portfolio.legs(underlying)
    for leg in legs:
        if leg.kind == kind:
            short -= leg.qty * leg.delivered()
        elif leg.kind == STOCK:
            stock += _COVERING_SIDE[kind] * leg.qty * leg.delivered()
    legs = legs + [p.leg for o in orders.orders for p in o.legs if p.underlying == underlying]
    adjustments = {leg.adjustment for leg in legs if leg.kind == kind}
    if len(adjustments) > 1:
        short = sum([_short_in(each, portfolio, underlying, kind, orders) for each in adjustments])
        stock -= orders.most(lambda o: -_stock_cover(o, underlying, kind))
        return short - max(0, stock)
    if orders.orders:
        written = orders.most(lambda o: -_bought(o, underlying, kind))
        net = orders.most(
            lambda o: -_bought(o, underlying, kind) - _stock_cover(o, underlying, kind)
        )
        # Stock on the wrong side is no cover, but it uncovers nothing either.
        return short + min(net - stock, written)
    return short - max(0, stock)


def growth(
    before: Portfolio, after: Portfolio, underlying: str, others: OpenOrders
) -> Uncovered | None:
    """Any uncovered options that `after` has beyond those of `before`."""
    for kind in (CALL, PUT):
        was = max(0, _uncovered(before, underlying, kind, others))
        more = _uncovered(after, underlying, kind, others) - was
        if more > 0:
            return Uncovered(underlying, "calls" if kind == CALL else "puts", more)
    return None


def added(portfolio: Portfolio, order: OpenOrder, working: OpenOrders) -> Uncovered | None:
    """Any uncovered options that the order could add, whichever working orders fill too."""
    filled, others = portfolio.after(order, order.units), working.beside(order)
    for underlying in order.underlyings():
        if (more := growth(portfolio, filled, underlying, others)) is not None:
            return more
    return None


def only_buys_back(portfolio: Portfolio, order: OpenOrder, working: OpenOrders) -> bool:
    """Whether all that it buys is uncovered, even once the working orders have added cover."""
    for underlying in order.underlyings():
        for kind in (CALL, PUT):
            if bought := _bought(order, underlying, kind):
                covered = bought + _most_cover(working.beside(order), underlying, kind)
                if covered > _uncovered(portfolio, underlying, kind, Working([])):
                    return False
    return True
