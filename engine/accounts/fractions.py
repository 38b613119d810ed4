"""Fractions of a share, as legs that stand alone beside the whole shares.

A fraction needs margin and has loan value like any stock, but it covers no option. Its leg is one
"share" that is marked at that fraction of the price. An order that closes a fraction adds a leg of
the same side with a negative fraction, which takes the value and the requirement back.
"""

from decimal import Decimal

from margingate.engine.accounts.account import Account
from margingate.engine.accounts.working_order import WorkingOrder
from margingate.engine.base.money import ONE, decimal, divide_nearest
from margingate.engine.base.quantities import quantity, toward_zero
from margingate.engine.base.symbols import STOCK
from margingate.engine.optimizer.legs import Leg


def fraction_leg(stock: Leg, side: int, fraction: int) -> Leg:
    """`side` is 1 for long and -1 for short. Its symbol is its own, so that nothing nets it."""
    name = f"{stock.symbol} {'long' if side > 0 else 'short'} {decimal(fraction)}"
    mark = divide_nearest(fraction * stock.mark, ONE)
    rates = stock.rates
    return Leg(
        name, name, STOCK, side, 1, mark, stock.mark, 0, 0, False, False, rates, None, fraction
    )


def quantities(legs: list[Leg], count: int = 1) -> dict[str, int | Decimal]:
    """How much of each symbol `count` times the legs come to, for showing."""
    totals: dict[str, int] = {}
    for leg in legs:
        symbol = leg.symbol.partition(" ")[0] if leg.fraction else leg.symbol
        totals[symbol] = totals.get(symbol, 0) + leg.qty * count * (leg.fraction or ONE)
    return {symbol: quantity(total) for symbol, total in totals.items()}


def _position_before(account: Account, order: WorkingOrder) -> int:
    """In millionths, once the earlier orders on its side have filled.

    Two sales of 0.4 from 100.5 shares break into the hundred, and it is the second that does.
    """
    leg, earlier = order.legs[0], account.orders()
    if order in earlier.orders:
        del earlier.orders[earlier.orders.index(order) :]
    traded = earlier.beside(order).most(lambda other: other.left_to_trade(leg))
    return account.exact_position(leg.instrument) + leg.signed(traded)


def fractional_order(account: Account, order: WorkingOrder, stock: Leg) -> tuple[int, list[Leg]]:
    """How many whole shares an order for a fraction changes, and the legs for what is left over.

    Selling 0.5 of 100.2 shares sells one whole share, and adds 0.5 to the fraction.
    """
    leg, before = order.legs[0], _position_before(account, order)
    traded = leg.signed(leg.exactly_left())
    whole = toward_zero(before + traded) - toward_zero(before)
    held, change = before - toward_zero(before) * ONE, traded - whole * ONE
    side = 1 if change > 0 else -1
    closing = min(abs(change), max(0, -side * held))
    parts = [(-side, -closing), (side, abs(change) - closing)]
    return abs(whole), [fraction_leg(stock, sign, size) for sign, size in parts if size]
