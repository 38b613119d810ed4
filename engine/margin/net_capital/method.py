"""Haircuts by strategy (SEC Rule 15c3-1a(b)(2)) as a margin method.

The grouping with the least haircut also decides how net worth is adjusted, so the excess of a sum
of positions can be less than the sum of their excesses. Holds therefore claim nothing: a few orders
are tried in every mix, and more are measured with no option given any value.
"""

from math import prod
from typing import ClassVar, Final

from margingate.engine.accounts.account import Account
from margingate.engine.base.money import ONE, cents_down, cents_up, dollars
from margingate.engine.base.symbols import CALL, FUTURE, PUT, STOCK
from margingate.engine.margin.method import LOWER_BOUND, UPPER_BOUND, Figures, Holds, Line, Method
from margingate.engine.margin.net_capital.haircuts import HAIRCUT
from margingate.engine.margin.net_capital.least_haircut import Haircut, least_haircut
from margingate.engine.margin.portfolio import (
    OpenOrder,
    OpenOrders,
    Portfolio,
    closed,
    fill_points,
    held,
)
from margingate.engine.margin.strategy.method import line
from margingate.engine.optimizer.candidates import Schedule
from margingate.engine.optimizer.legs import Leg
from margingate.engine.prices.instrument import Instrument
from margingate.engine.prices.market import Market

_MOST_MIXES_TRIED: Final = 128
_MOST_FILLS_TRIED: Final = 32


def _as_stock(future: Leg) -> Leg:
    """The appendix has no strategy for a future, so it takes the haircut of stock."""
    qty, mark = future.qty * future.shares, future.mark
    return Leg(
        future.key, future.symbol, STOCK, qty, 1, mark, mark, 0, 0, False, False, future.rates
    )


def _options_value(portfolio: Portfolio, sign: int) -> int:
    """Of the long options (sign 1) or the short ones (-1), in fine units."""
    legs = [leg for book in portfolio.books.values() for leg in book if leg.kind in (CALL, PUT)]
    return sum([max(0, sign * leg.qty) * leg.shares * leg.mark for leg in legs]) * ONE


class NetCapitalMethod(Method):
    equity_may_omit_shorts: ClassVar[bool] = True

    def __init__(
        self, market: Market, account: Account, now: int, exercised: Instrument | None = None
    ) -> None:
        super().__init__(market, account, now, exercised)
        self._haircuts: Final[dict[str, Haircut]] = {}

    def margin_change(self, leg: Leg, price: int) -> int:
        return leg.rates.haircut * (price - leg.mark) * leg.shares

    def _books(self, portfolio: Portfolio) -> list[list[Leg]]:
        books: list[list[Leg]] = []
        for underlying, legs in sorted(self.folded(portfolio).books.items()):
            if underlying in self.valuation.long_unpriced:
                # The stock is charged in full, so it is paired with nothing.
                books += [[leg] for leg in legs if leg.kind == STOCK]
                legs = [leg for leg in legs if leg.kind != STOCK]
            books.append([leg for leg in legs if leg.kind != FUTURE])
            books += [[_as_stock(leg)] for leg in legs if leg.kind == FUTURE]
        return [legs for legs in books if legs]

    def _haircut(self, portfolio: Portfolio, tier: int) -> Haircut | None:
        """The least haircut, or None if it needs the solver and this tier or effort has none."""
        books = self._books(portfolio)
        key = "".join([f" {leg.key} {leg.qty} {leg.mark}" for legs in books for leg in legs])
        trivial = sum([len(legs) for legs in books]) <= 1
        if key not in self._haircuts and (trivial or (tier > LOWER_BOUND and self.may_solve())):
            self._haircuts[key] = least_haircut(books)
        return self._haircuts.get(key)

    def _ungrouped(self, portfolio: Portfolio) -> Figures:
        """The lowest that the excess can be: every leg alone, and long options worth nothing."""
        legs = [leg for book in self._books(portfolio) for leg in book]
        haircut = sum([abs(leg.qty) * HAIRCUT.alone(leg) for leg in legs])
        equity = portfolio.net_value() - _options_value(portfolio, 1)
        return Figures(cents_down(equity), cents_up(haircut), False)

    def figures(self, portfolio: Portfolio, schedule: Schedule, tier: int) -> Figures:
        haircut = self._haircut(portfolio, tier)
        if haircut is not None:
            equity = cents_down(portfolio.net_value() + haircut.adjustment)
            return Figures(equity, cents_up(haircut.requirement), haircut.exact)
        if tier != LOWER_BOUND:
            return self._ungrouped(portfolio)
        # No grouping leaves more: no haircut, and short options costing nothing.
        return Figures(cents_up(portfolio.net_value() + _options_value(portfolio, -1)), 0, False)

    def lines(self, portfolio: Portfolio, schedule: Schedule, tier: int) -> list[Line]:
        haircut = self._haircut(portfolio, tier)
        if haircut is None:
            return []
        lines = [line(group, HAIRCUT) for each in haircut.groupings for group in each.groups]
        if haircut.stock_offset:
            offset = cents_down(haircut.stock_offset)
            text = f"the lesser of long and short stock offsets the greater = {dollars(-offset)}"
            lines.append(Line("stock_offset", {}, -offset, "SEC Rule 15c3-1(c)(2)(vi)(J)", text))
        return lines

    def fill_points(self, order: OpenOrder) -> list[int]:
        """The adjustment bends wherever a pairing changes, as when another leg is used up."""
        if order.units <= _MOST_FILLS_TRIED:
            return list(range(order.units, 0, -1))
        points = set(super().fill_points(order))
        for part in order.legs:
            each = abs(part.leg.qty) * (part.leg.delivered() or 1)
            for leg in self.valuation.portfolio.legs(part.underlying):
                points.add(max(1, min(order.units, abs(leg.qty) * leg.delivered() // each)))
        return sorted(points, reverse=True)

    def _choices(self, alternatives: list[OpenOrder], every: bool) -> list[tuple[OpenOrder, int]]:
        """No fill, and each fill of each alternative that is worth trying."""
        choices = [(alternatives[0], 0)]
        for order in alternatives:
            points = (
                self.fill_points(order) if every else fill_points(self.valuation.portfolio, order)
            )
            choices += [(order, units) for units in points]
        return choices

    def _may_pool_odd_lots(self, sets: list[list[OpenOrder]]) -> bool:
        """Whether part fills of several stock orders could add up to a lot that hedges an option.

        60 shares from one order and 40 from another could. `_every_mix` may not try those sizes.
        """
        parts = [part for alternatives in sets for order in alternatives for part in order.legs]
        for underlying in {part.underlying for part in parts}:
            traded = [part.leg for part in parts if part.underlying == underlying]
            orders = len([leg for leg in traded if leg.kind == STOCK])
            legs = traded + self.valuation.portfolio.legs(underlying)
            if min(orders, len(sets)) > 1 and any(leg.kind in (CALL, PUT) for leg in legs):
                return True
        return False

    def holds(self, working: OpenOrders, tier: int) -> Holds:
        sets = working.alternatives()
        if tier != UPPER_BOUND and not (self.breakable(working) or self._may_pool_odd_lots(sets)):
            for every in (True, False):
                choices = [self._choices(alternatives, every) for alternatives in sets]
                if prod([len(fills) for fills in choices]) <= _MOST_MIXES_TRIED:
                    return self._every_mix(sets, choices, tier)
        return self._bound(sets, tier)

    def _every_mix(
        self, sets: list[list[OpenOrder]], choices: list[list[tuple[OpenOrder, int]]], tier: int
    ) -> Holds:
        """Each order holds what it adds to the worst loss over all mixes of those before it."""
        valuation, holds = self.valuation, Holds()
        standing = self.standing(tier).excess
        mixes = [(valuation.portfolio, 0)]  # each with its loss
        for alternatives, fills in zip(sets, choices, strict=True):
            holds.loss_with_last = 0
            for portfolio, before in list(mixes):
                for order, units in fills[1:]:
                    after = portfolio.after(order, units)
                    loss = standing - self.figures(after, self.schedule, tier).excess
                    mixes.append((after, loss))
                    if loss > before:
                        holds.loss_with_last = max(holds.loss_with_last, loss)
            holds.add(alternatives[-1].id, max(0, holds.loss_with_last - holds.reserved))
        return holds

    def _bound(self, sets: list[list[OpenOrder]], tier: int) -> Holds:
        """Each order holds its cost alone, with long options worth nothing.

        The first also holds what the present grouping saves, since a fill could undo that.
        """
        valuation, holds = self.valuation, Holds()
        standing = self.standing(tier)
        ungrouped = self._ungrouped(valuation.portfolio)
        unwinds = bool(valuation.baskets) or any(
            closed(held(valuation.portfolio.legs(part.underlying), part.leg.symbol), part.leg.qty)
            for alternatives in sets
            for order in alternatives
            for part in order.legs
        )
        slack = (
            standing.excess - ungrouped.excess if unwinds else standing.equity - ungrouped.equity
        )
        for alternatives in sets:
            alone = [
                self._ungrouped(Portfolio(0, {}).after(order, order.units)).excess
                for order in alternatives
            ]
            holds.add(alternatives[-1].id, max(0, slack) + max(0, -min(alone)))
            slack = 0
        holds.loss_with_last = holds.reserved
        return holds
