"""Portfolio margin (Cboe Rule 12.4) and risk-based haircuts (SEC Rule 15c3-1a(b)(1))."""

from typing import ClassVar, Final

from margingate.engine.accounts.account import Account
from margingate.engine.accounts.fractions import quantities
from margingate.engine.accounts.working_order import WorkingOrder
from margingate.engine.base.money import ONE, cents_down, cents_up, divide_nearest, divide_up
from margingate.engine.base.symbols import STOCK
from margingate.engine.margin import ceilings
from margingate.engine.margin.covers import Basket
from margingate.engine.margin.earlier_orders import EarlierOrders
from margingate.engine.margin.method import Figures, Floor, Holds, Line, Method
from margingate.engine.margin.portfolio import (
    OpenOrder,
    OpenOrders,
    Portfolio,
    by_underlying,
    closed,
)
from margingate.engine.margin.risk_based import grids, running
from margingate.engine.margin.risk_based.basis import PORTFOLIO, Basis
from margingate.engine.margin.risk_based.offsets import ClassPlace
from margingate.engine.margin.risk_based.sums import (
    ClassSums,
    FillEffect,
    Harm,
    charge_where_harmed,
    group_charge,
    minimum_of,
)
from margingate.engine.margin.risk_based.wording import ESTIMATE, GroupFigures
from margingate.engine.messages.encode import Fields
from margingate.engine.optimizer.candidates import Schedule
from margingate.engine.optimizer.legs import Leg
from margingate.engine.prices.instrument import Instrument
from margingate.engine.prices.market import Market
from margingate.engine.prices.points import POINTS, Points, points_of
from margingate.engine.reference.products import Product
from margingate.engine.reference.terms import Terms

Groups = dict[str, list[ClassSums]]  # by the key of the widest group that they are in


class ScenarioMethod(Method):
    """The worst loss at ten prices of each underlying, or the minimums for its contracts if more.

    A class is everything on one underlying. Classes offset each other as `offsets` describes.
    """

    basis: ClassVar[Basis] = Basis("", PORTFOLIO, [], False)

    def __init__(
        self, market: Market, account: Account, now: int, exercised: Instrument | None = None
    ) -> None:
        super().__init__(market, account, now, exercised)
        self._multiple: Final = self.basis.multiple(self.valuation.terms)
        self._places: Final[dict[str, ClassPlace]] = {}  # by underlying
        self._grids: Final[dict[str, Points]] = {}  # for one contract, by symbol
        # With no quote a series has a mark for each order, so these go by symbol and by what a leg
        # is valued at: its limit or its mark. As a limit, that mark would give itself again.
        self._grids_at: Final[dict[tuple[str, int], Points]] = {}
        self._summed: Final[dict[str, list[ClassSums]]] = {}  # what is held, by underlying
        self._figures: Final[dict[Portfolio, Figures]] = {}
        # These three are only for use on the state's own thread.
        self._market: Final = market
        self._account: Final = account
        self._now: Final = now
        self._read_grids()
        for basket in self.valuation.baskets:
            self._place(basket.underlying, basket.product)

    @staticmethod
    def ceiling_formula(terms: Terms) -> int:
        # The ceilings follow an option's own reference price, and not the front month's.
        return ceilings.NO_FORMULA if terms.front_month_scenarios else ceilings.BY_SCENARIO

    @classmethod
    def floor(cls, market: Market, account: Account, order: WorkingOrder | None) -> Floor | None:
        return running.floor(market, account, cls.basis, order)

    def long_stock_rate(self, stock: Instrument, schedule: Schedule) -> int:
        fall = self._place(stock.chain.underlying, stock.product).shock_range.down
        return fall or super().long_stock_rate(stock, schedule)

    def is_subadditive(self) -> bool:
        """A worst loss is no more than the sum of its parts', unless a basket forms or breaks."""
        return not self.valuation.baskets

    def open_order(self, order: WorkingOrder) -> OpenOrder:
        valued = super().open_order(order)
        self._read_grids()
        return valued

    def _place(self, underlying: str, product: Product) -> ClassPlace:
        place = self._places.get(underlying)
        if place is None:
            product = self._market.master.standard(underlying) or product
            shock_range = self.basis.shock_range(self._account, self.valuation.rates(product))
            place = self._places[underlying] = ClassPlace(underlying, product, shock_range)
        return place

    def _gains(self, instrument: Instrument, mark: int) -> Points:
        shock_range = self._place(instrument.chain.underlying, instrument.product).shock_range
        grid = grids.grid(self._market, instrument, mark, shock_range, self.basis.given, self._now)
        self.valuation.stands_until = min(self.valuation.stands_until, grid.until)
        return grid.gains

    def _read_grids(self) -> None:
        valuation = self.valuation
        for instrument, mark in valuation.instruments:
            if instrument.symbol not in self._grids:
                gains = self._gains(instrument, mark)
                if instrument.symbol in valuation.long_unpriced:
                    gains = points_of([-mark] * POINTS)
                self._grids[instrument.symbol] = gains
        for option, limit, mark in valuation.unquoted:
            if (option.symbol, limit) not in self._grids_at:
                gains = self._gains(option, mark)
                self._grids_at[option.symbol, limit] = self._grids_at[option.symbol, mark] = gains
        for stock, leg in valuation.fractions:
            whole = self._grids[stock.symbol].amounts()
            parts = [divide_nearest(gain * leg.fraction, ONE) for gain in whole]
            self._grids[leg.symbol] = points_of(parts)

    def _grid(self, leg: Leg) -> Points:
        own = self._grids_at.get((leg.symbol, leg.mark)) if self._grids_at else None
        return self._grids[leg.symbol] if own is None else own

    def _minimum(self, place: ClassPlace, leg: Leg, qty: int) -> int:
        return minimum_of(leg.kind, qty, leg.shares, leg.mark, place.shock_range.minimum)

    def _sum_class(self, underlying: str, legs: list[Leg]) -> list[ClassSums]:
        """The class's sums. A qualified basket's come after them, as it offsets only in part."""
        place, terms = self._places[underlying], self.valuation.terms
        gains, minimum, baskets = Points(), 0, list[ClassSums]()
        for leg in legs:
            if leg.kind == STOCK and leg.symbol not in self._grids:
                value = leg.qty * leg.shares * leg.mark
                least = divide_up(abs(value) * terms.basket_minimum, ONE)
                part = place.beside_basket("basket", terms.basket_offset)
                baskets.append(ClassSums(part, grids.linear_gains(value, part.shock_range), least))
            else:
                gains.add(self._grid(leg), leg.qty)
                minimum += self._minimum(place, leg, leg.qty)
        if baskets:
            place = place.beside_basket("options", terms.basket_offset)
        return [ClassSums(place, gains, minimum), *baskets]

    def _class_sums(self, underlying: str, legs: list[Leg]) -> list[ClassSums]:
        if legs is not self.valuation.portfolio.books.get(underlying):
            return self._sum_class(underlying, legs)
        if underlying not in self._summed:
            self._summed[underlying] = self._sum_class(underlying, legs)
        return self._summed[underlying]

    def _groups(self, portfolio: Portfolio) -> Groups:
        """The portfolio must be `folded`."""
        groups: Groups = {}
        for underlying, legs in portfolio.books.items():
            if legs:
                classes = self._class_sums(underlying, legs)
                groups.setdefault(classes[0].place.widest, []).extend(classes)
        return groups

    def _requirement(self, classes: list[ClassSums]) -> int:
        return cents_up(group_charge(classes) * self._multiple) if classes else 0

    def figures(self, portfolio: Portfolio, schedule: Schedule, tier: int) -> Figures:
        """Every tier is exact, so a portfolio is valued once however often it is asked about."""
        figures = self._figures.get(portfolio)
        if figures is None:
            groups = self._groups(self.folded(portfolio)).values()
            requirement = sum([self._requirement(classes) for classes in groups])
            figures = Figures(cents_down(portfolio.net_value()), requirement, True)
            self._figures[portfolio] = figures
        return figures

    def fill_points(self, order: OpenOrder) -> list[int]:
        """The requirement is convex in the number filled, unless a basket forms or breaks."""
        return super().fill_points(order) if self.valuation.baskets else [order.units]

    def statement_fields(self) -> Fields:
        groups = self._groups(self.folded(self.valuation.portfolio)).values()
        shown = sorted([GroupFigures(classes) for classes in groups], key=lambda each: each.order)
        return {"scenarios": [each.fields() for each in shown], "estimate": ESTIMATE}

    def _lines(self, portfolio: Portfolio, symbols: set[str] | None) -> list[Line]:
        folded, lines = self.folded(portfolio), list[tuple[str, Line]]()
        for classes in self._groups(folded).values():
            names = {each.place.underlying for each in classes}
            members = [leg for underlying in names for leg in folded.books[underlying]]
            if symbols is None or any(leg.symbol in symbols for leg in members):
                # In an order of their own, as that of a book's holdings is lost in a snapshot.
                legs = quantities(sorted(members, key=lambda leg: leg.symbol))
                shown, requirement = GroupFigures(classes), self._requirement(classes)
                source = shown.place.product.rates.source
                rule = self.basis.rule + (f"; {source}" if source else "")
                multiple = self._multiple if self.basis.in_good_faith else None
                text = shown.arithmetic(multiple, requirement)
                lines.append((shown.order, Line(self.name, legs, requirement, rule, text)))
        return [line for _, line in sorted(lines, key=lambda each: each[0])]

    def lines(self, portfolio: Portfolio, schedule: Schedule, tier: int) -> list[Line]:
        return self._lines(portfolio, None)

    def lines_with(self, symbols: set[str], portfolio: Portfolio, tier: int) -> list[Line]:
        return self._lines(portfolio, symbols)

    def holds(self, working: OpenOrders, tier: int) -> Holds:
        """At each point, and for the minimums, count only the orders that make it worse.

        Each order holds what its harm adds to that of the orders before it.
        """
        last, holds, breakable = working.orders[-1:], Holds(), self.breakable(working)
        portfolio = self.folded(self.valuation.portfolio, breakable)
        groups = self._groups(portfolio)
        charged = {key: self._requirement(classes) for key, classes in groups.items()}
        if breakable and last:
            cover = max(0, sum(charged.values()) - self.standing(tier).requirement)
            holds.add(_first_to_break(working.orders, breakable).id, cover)
        harmed_by_last: dict[str, list[tuple[ClassSums, Harm]]] = {}
        for underlying, sets in by_underlying(working):
            legs = portfolio.legs(underlying)
            own = self._class_sums(underlying, legs)[0].copy()
            others = [x for x in groups.get(own.place.widest, []) if not x.is_same_class(own)]
            classes = groups[own.place.widest] = [*others, own]
            earlier, before = EarlierOrders(legs), self._requirement(classes)
            every = None
            if self._grids_at:
                every = EarlierOrders(legs)
                for alternatives in sets:
                    every.take_in(alternatives)
            for alternatives in sets:
                fills = [self._fill(own.place, earlier, every, order) for order in alternatives]
                earlier.take_in(alternatives)
                harm = Harm(fills, own.place.least_offset)
                own.count(harm, 1)
                after = self._requirement(classes)
                holds.add(alternatives[-1].id, after - before)
                before = after
                if alternatives[-1].one_of == last[0].one_of:
                    harmed_by_last.setdefault(own.place.widest, []).append((own, harm))
        if last and any(basket.bears_on(last[0]) for basket in breakable):
            holds.loss_with_last = holds.reserved
        elif holds.reserved:
            # In the groups that the last order trades, only the points that it harms count. The
            # holds in all other groups are added in full.
            own_loss, elsewhere = 0, holds.reserved
            for key, harms in harmed_by_last.items():
                where_harmed = cents_up(charge_where_harmed(groups[key], harms) * self._multiple)
                own_loss += max(0, where_harmed - charged.get(key, 0))
                elsewhere -= self._requirement(groups[key]) - charged.get(key, 0)
            holds.loss_with_last = own_loss + elsewhere if own_loss else 0
        return holds

    def _closing(self, leg: Leg, every: EarlierOrders) -> Points:
        """What a leg closes has the position's grid, and not its own. This is the difference.

        They differ only in a series with no price. How much it closes depends on which of the other
        orders fill first, so at each point the worse of all and none is taken.
        """
        change, first, last = self._grid(every.as_held(leg)).copy(), Points(), Points()
        change.add(self._grid(leg), -1)
        sign = 1 if leg.qty > 0 else -1
        first.add(change, sign * closed(every.position(leg), leg.qty))
        last.add(change, sign * closed(every.position_before(leg) - leg.qty, leg.qty))
        first.lower_to(last, 0)
        return first

    def _netting(self, leg: Leg, earlier: EarlierOrders) -> Points:
        """What nets with another order gains only what that one loses, whatever its own grid."""
        worst, own, netted = Points(), self._grid(leg), earlier.netted(leg)
        for mark in earlier.opposite_marks(leg) or set():
            if (other := self._grids_at.get((leg.symbol, mark))) is not None:
                change = Points()
                change.add(other, netted)
                change.add(own, -netted)
                worst.lower_to(change, 0)
        return worst

    def _fill(
        self,
        place: ClassPlace,
        earlier: EarlierOrders,
        every: EarlierOrders | None,
        order: OpenOrder,
    ) -> FillEffect:
        """`every` has taken in all the orders. It is None unless one is in an unquoted series."""
        gains, minimum = Points(), 0
        for leg in order.in_full():
            held, before = earlier.as_held(leg), earlier.position_before(leg)
            gains.add(self._grid(leg), leg.qty)
            if every is not None:
                gains.add(self._closing(leg, every), 1)
                gains.add(self._netting(leg, earlier), 1)
            if leg.qty > 0 and leg.mark > held.mark:
                held = leg  # an unpriced long may be worth nothing, but what is added to it is not
            after = before + leg.qty
            minimum += self._minimum(place, leg if before <= 0 < after else held, after)
            minimum -= self._minimum(place, held, before)
        return FillEffect(gains, minimum, earlier.slippage(order), self._multiple)


def _first_to_break(orders: list[OpenOrder], baskets: list[Basket]) -> OpenOrder:
    """The first that sells from a basket, or if none does the first that adds to one."""
    for order in orders:
        if any(basket.is_sold_by(order) for basket in baskets):
            return order
    stocks = {stock.symbol for basket in baskets for stock in basket.stocks}
    return next(order for order in orders if any(p.leg.symbol in stocks for p in order.legs))
