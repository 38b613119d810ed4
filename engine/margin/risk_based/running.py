"""Running sums for each book, so that an order or a review need not value the account afresh.

They are a cache. A book's positions are summed again only after one of them, or a price that they
rest on, has changed. A working order's harm is added when it comes and taken out when it goes.

The sums prove a floor under the excess, whichever working orders fill. It is never above what
`ScenarioMethod` finds, so an order that it passes would pass there too. That method decides every
other order, and words the rejections.
"""

from typing import Final

from mypy_extensions import mypyc_attr

from margingate.engine.accounts import marks
from margingate.engine.accounts.account import Account, Book
from margingate.engine.accounts.caches import RunningSums
from margingate.engine.accounts.holding import Holding
from margingate.engine.accounts.working_order import WorkingLeg, WorkingOrder
from margingate.engine.base.money import CENT, NO_PRICE, cents_up
from margingate.engine.base.times import NEVER
from margingate.engine.margin.method import Floor
from margingate.engine.margin.portfolio import closed
from margingate.engine.margin.pricing import is_ordinary, rates_for
from margingate.engine.margin.risk_based import grids
from margingate.engine.margin.risk_based.basis import Basis
from margingate.engine.margin.risk_based.offsets import ClassPlace
from margingate.engine.margin.risk_based.sums import (
    ClassSums,
    FillEffect,
    Harm,
    group_charge,
    lone_charge,
    minimum_of,
)
from margingate.engine.prices.instrument import Chain, Instrument
from margingate.engine.prices.market import Market
from margingate.engine.prices.points import Points


def _nets_at_another_mark(leg: WorkingLeg, holding: Holding | None) -> bool:
    """With no price, the position and each order have their own marks, and grids don't cancel."""
    if holding is None or holding.instrument.mark != NO_PRICE:
        return False
    if holding.qty < 0 or (holding.qty > 0 and holding.own_mark != NO_PRICE):
        return False
    return holding.selling > 0 if leg.buys else holding.qty + holding.buying > 0


@mypyc_attr(acyclic=True)
class _Alternatives:
    """Working orders of which only one can fill, and their harm if the sums count it."""

    def __init__(self) -> None:
        self.orders: Final[list[WorkingOrder]] = []
        self.harm: Harm | None = None


class BookSums(RunningSums):
    """One book's value, and its gains and minimum with the harm of its working orders."""

    def __init__(
        self, market: Market, account: Account, basis: Basis, chain: Chain, member: Instrument
    ) -> None:
        product = market.master.standard(chain.underlying) or member.product
        shock_range = basis.shock_range(account, rates_for(market, account, product))
        self._market: Final = market
        self._basis: Final = basis
        self.chain: Final = chain
        self.listing: Final = market.listing
        self.multiple: Final = basis.multiple(market.rules.terms)
        self.place: Final = ClassPlace(chain.underlying, product, shock_range)
        self._holdings: dict[str, Holding] = {}
        self._sets: Final[dict[int, _Alternatives]] = {}  # by `one_of`
        self._uncounted: Final[dict[int, _Alternatives]] = {}  # those whose harm is not in the sums
        self._version = -1  # of the chain's prices
        self._follows_others = False  # whether a price that it does not hold can bear on it
        self._since = 0  # they hold from this time until the next
        self.until = 0
        self.is_ordinary = True  # if not, the sums mean nothing
        self.value = 0
        self.sums = ClassSums(self.place, Points(), 0)
        self.requirement = 0  # if the class stands alone
        for order in account.working.values():
            if any(leg.instrument.chain is chain for leg in order.legs):
                self.order_changed(order, True)

    def position_changed(self) -> None:
        self._version = -1

    def order_changed(self, order: WorkingOrder, works: bool) -> None:
        own = self._sets.get(order.one_of)
        if own is None:
            own = self._sets[order.one_of] = _Alternatives()
        if own.harm is not None:
            self.sums.count(own.harm, -1)
            own.harm = None
        if order in own.orders:
            own.orders.remove(order)
        if works:
            own.orders.append(order)
        if own.orders:
            self._uncounted[order.one_of] = own
        else:
            del self._sets[order.one_of]
            self._uncounted.pop(order.one_of, None)
        self.requirement = -1
        if not self.is_ordinary:
            self._version = -1  # it may have been this order that was not

    def _has_moved(self) -> bool:
        """Most of an underlying's prices are of series that this book has no part in."""
        seen, chain = self._version, self.chain
        if seen == chain.version:
            return False
        if seen < chain.changed_at or self._follows_others:
            return True
        for holding in self._holdings.values():
            instrument = holding.instrument
            if instrument.version > seen or instrument.reference.version > seen:
                return True
        return False

    def catch_up(self, book: Book) -> None:
        now = self._market.now
        is_stale = not self._since <= now < self.until or self._has_moved()
        self._version = self.chain.version
        if is_stale:
            self._since, self.until = now, NEVER
            self._holdings, self._follows_others = book.holdings, False
            self._sum_positions()
            for own in self._sets.values():
                self._count(own)
        elif self.requirement >= 0:
            return
        else:
            for own in self._uncounted.values():
                self._count(own)
        self._uncounted.clear()
        self.requirement = cents_up(lone_charge(self.sums) * self.multiple)

    def _gains(self, instrument: Instrument, mark: int) -> Points:
        market, shock_range = self._market, self.place.shock_range
        grid = grids.grid(market, instrument, mark, shock_range, self._basis.given, market.now)
        self.until = min(self.until, grid.until)
        if grid.is_borrowed or grids.uses_front_month(market, instrument):
            self._follows_others = True
        return grid.gains

    def _mark(self, instrument: Instrument, holding: Holding | None, limit: int) -> int:
        market = self._market
        if holding is not None and (until := marks.stands_until(market, holding)) < NEVER:
            # It is or will be marked by the model, which may use a neighbour's volatility.
            self.until, self._follows_others = min(self.until, until), True
        return marks.mark_of(market, instrument, holding, limit)

    def _sum_positions(self) -> None:
        per_hundred = self.place.shock_range.minimum
        sums = self.sums = ClassSums(self.place, Points(), 0)
        self.value, self.is_ordinary = 0, True
        for holding in self._holdings.values():
            instrument, qty = holding.instrument, holding.qty
            if holding.fraction or not is_ordinary(instrument):
                self.is_ordinary = False
            elif qty:
                mark, multiplier = self._mark(instrument, holding, NO_PRICE), instrument.multiplier
                self.value += qty * multiplier * mark - holding.basis
                sums.gains.add(self._gains(instrument, mark), qty)
                sums.minimum += minimum_of(instrument.kind, qty, multiplier, mark, per_hundred)

    def _count(self, own: _Alternatives) -> None:
        own.harm = self._harm(own.orders) if self.is_ordinary else None
        if own.harm is None:
            self.is_ordinary = False
        else:
            self.sums.count(own.harm, 1)

    def _harm(self, orders: list[WorkingOrder]) -> Harm | None:
        """None if one of the orders is not ordinary."""
        fills: list[FillEffect] = []
        lagging: list[FillEffect] = []
        for order in orders:
            legs = [leg for leg in order.legs if leg.left and leg.instrument.chain is self.chain]
            for leg in legs:
                if leg.overstated or not is_ordinary(leg.instrument):
                    return None
                if _nets_at_another_mark(leg, self._holdings.get(leg.instrument.symbol)):
                    return None
            if len(order.legs) > 1 and order.is_uneven():
                # Some legs are sure to go on alone, so each is taken to, whatever else fills.
                lagging += [self._fill(order, [leg]) for leg in legs]
            else:
                fills.append(self._fill(order, legs))
        harm = Harm(fills, self.place.least_offset)
        for fill in lagging:
            harm.add(Harm([fill], self.place.least_offset))
        return harm

    def _fill(self, order: WorkingOrder, legs: list[WorkingLeg]) -> FillEffect:
        per_hundred = self.place.shock_range.minimum
        gains, minimum, slippage = Points(), 0, max(0, order.residue)
        for leg in legs:
            instrument, qty = leg.instrument, leg.signed(leg.left)
            holding = self._holdings.get(instrument.symbol)
            mark = self._mark(instrument, holding, leg.price)
            gains.add(self._gains(instrument, mark), qty)
            # What it closes goes at the mark. What it opens never counts as bought at a profit.
            worse_by = leg.signed(leg.price - mark) * instrument.multiplier
            closing = 0 if holding is None else closed(holding.qty, qty)
            slippage += closing * worse_by + (leg.left - closing) * max(0, worse_by)
            slippage += leg.left * order.fee if instrument.is_option else 0
            # As if it only opened, since other orders may have closed the position before it.
            minimum += minimum_of(instrument.kind, qty, instrument.multiplier, mark, per_hundred)
        return FillEffect(gains, minimum, slippage, self.multiple)

    def with_order(self, order: WorkingOrder) -> ClassSums | None:
        """The sums if that new order were working too, or None if it is not ordinary."""
        own = self._sets.get(order.one_of)
        harm = self._harm([order] if own is None else [*own.orders, order])
        if harm is None:
            return None
        sums = self.sums.copy()
        sums.count(harm, 1)
        if own is not None and own.harm is not None:
            sums.count(own.harm, -1)
        return sums


def _sums_of(market: Market, account: Account, basis: Basis, book: Book) -> BookSums:
    kept = book.cache.sums
    if not (isinstance(kept, BookSums) and kept.listing == market.listing):
        member = next(iter(book.holdings.values())).instrument
        kept = book.cache.sums = BookSums(market, account, basis, book.chain, member)
    kept.catch_up(book)
    return kept


def floor(
    market: Market, account: Account, basis: Basis, order: WorkingOrder | None
) -> Floor | None:
    """With that new order among the working ones. None if the account must be valued in full."""
    if account.baskets or account.awaits_settle:
        return None
    books = [_sums_of(market, account, basis, book) for book in account.books]
    traded: list[Chain] = []
    for leg in order.legs if order is not None else []:
        chain = leg.instrument.chain
        if chain not in traded:
            traded.append(chain)
            if account.book(chain) is None:
                books.append(BookSums(market, account, basis, chain, leg.instrument))
    value, requirement, until = account.cash, 0, NEVER
    groups: dict[str, list[ClassSums]] = {}
    for own in books:
        is_traded = order is not None and own.chain in traded
        sums = own.with_order(order) if order is not None and is_traded else own.sums
        if sums is None or not own.is_ordinary:
            return None
        value, until = value + own.value, min(until, own.until)
        if not own.place.stands_alone:
            groups.setdefault(own.place.widest, []).append(sums)
        elif is_traded:
            requirement += cents_up(lone_charge(sums) * own.multiple)
        else:
            requirement += own.requirement
    for classes in groups.values():
        requirement += cents_up(group_charge(classes) * books[0].multiple)
    equity = value // CENT * CENT
    return Floor(equity, equity - requirement, until)
