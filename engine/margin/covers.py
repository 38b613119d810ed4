"""Escrow (Cboe Rule 12.3(d)(2)) and qualified stock baskets (RG98-144)."""

from typing import Final

from margingate.engine.base.bisection import first_between
from margingate.engine.base.money import ONE
from margingate.engine.margin.portfolio import OpenOrder, Portfolio, held, merged
from margingate.engine.optimizer.legs import Leg
from margingate.engine.reference.products import Product


class Basket:
    """Stocks that an account has declared as a basket, to cover short options on their index.

    `leg` is the whole basket, written as a stock position in the index. `stocks` has a leg of one
    share for each component, at its mark. `least_share` is the part of the basket's value that must
    be held for it to qualify.
    """

    def __init__(
        self, product: Product, leg: Leg, stocks: list[Leg], shares: list[int], least_share: int
    ) -> None:
        self.product: Final = product
        self.underlying: Final = product.underlying
        self.leg: Final = leg
        self.stocks: Final = stocks
        self.shares: Final = shares  # of each stock in the whole basket, in millionths
        self.least_share: Final = least_share

    def counted(self, portfolio: Portfolio) -> list[int]:
        """How much of each stock counts toward the basket, in millionths of a share.

        Shares count only on the declared side, long or short, and only up to the basket's own
        number.
        """
        sign = 1 if self.leg.qty > 0 else -1
        return [
            min(max(0, sign * held(portfolio.legs(stock.symbol), stock.symbol)) * ONE, shares)
            for stock, shares in zip(self.stocks, self.shares, strict=True)
        ]

    def value(self, shares: list[int]) -> int:
        return sum([count * stock.mark for stock, count in zip(self.stocks, shares, strict=True)])

    def qualifies(self, portfolio: Portfolio) -> bool:
        """Whether every stock is priced, and enough of the basket's value is held."""
        whole = self.value(self.shares)
        if whole == 0 or any(stock.mark == 0 for stock in self.stocks):
            return False
        return self.value(self.counted(portfolio)) * ONE >= self.least_share * whole

    def fold(self, portfolio: Portfolio) -> Portfolio:
        """The portfolio with the basket's stocks replaced by one leg in the index's book."""
        sign = 1 if self.leg.qty > 0 else -1
        books = dict(portfolio.books)
        value = 0
        for stock, counted in zip(self.stocks, self.counted(portfolio), strict=True):
            books[stock.symbol] = merged(
                portfolio.legs(stock.symbol), stock, -sign * (counted // ONE)
            )
            value += counted // ONE * stock.mark
        mark, rounding = divmod(value, abs(self.leg.qty) * self.leg.shares)
        basket = self.leg.remarked(self.leg.key, self.leg.qty, mark)
        books[self.underlying] = [*portfolio.legs(self.underlying), basket]
        return Portfolio(portfolio.cash + sign * rounding * ONE, books)

    def could_change(self, portfolio: Portfolio, orders: list[OpenOrder]) -> bool:
        """Whether any mix of these orders could change what is in it."""
        sign = 1 if self.leg.qty > 0 else -1
        for stock, shares in zip(self.stocks, self.shares, strict=True):
            moves = [
                sign * part.leg.qty * order.units
                for order in orders
                for part in order.legs
                if part.leg.symbol == stock.symbol
            ]
            least = sign * held(portfolio.legs(stock.symbol), stock.symbol)
            if moves and (least + sum([min(0, move) for move in moves])) * ONE < shares:
                return True
        return False

    def is_sold_by(self, order: OpenOrder) -> bool:
        """Whether the order sells a stock of a long basket, or buys one of a short basket."""
        symbols = {stock.symbol for stock in self.stocks}
        return any(p.leg.symbol in symbols and p.leg.qty * self.leg.qty < 0 for p in order.legs)

    def bears_on(self, order: OpenOrder) -> bool:
        """Whether what the order costs depends on this basket's staying whole.

        Such an order can look free because an older one holds the cost of breaking the basket.
        """
        return self.underlying in order.underlyings() or self.is_sold_by(order)

    def turning_point(self, portfolio: Portfolio, order: OpenOrder) -> list[int]:
        """The units filled just before and after the basket starts or stops qualifying."""
        start = self.qualifies(portfolio)

        def has_turned(units: int) -> bool:
            return self.qualifies(portfolio.after(order, units)) != start

        if not has_turned(order.units):
            return []
        first = first_between(0, order.units, has_turned)
        return [first - 1, first] if first > 1 else [first]


def split_escrow(legs: list[Leg], escrow: dict[str, int]) -> tuple[list[Leg], list[Leg]]:
    """The legs that need margin, and the shorts that escrow agreements cover."""
    if not escrow:
        return legs, []
    left = dict(escrow)
    bare: list[Leg] = []
    covered: list[Leg] = []
    for leg in legs:
        count = min(-leg.qty, left.get(leg.symbol, 0))
        if count <= 0:
            bare.append(leg)
            continue
        left[leg.symbol] -= count
        covered.append(leg.sized(-count))
        if leg.qty + count:
            bare.append(leg.sized(leg.qty + count))
    return bare, covered
