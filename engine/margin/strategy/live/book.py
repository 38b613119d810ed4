"""What one book needs of its account's cash. Amounts are in fine units."""

from typing import Final

from margingate.engine.accounts.account import Account, Book
from margingate.engine.accounts.caches import RunningSums
from margingate.engine.accounts.holding import Holding
from margingate.engine.accounts.working_order import WorkingOrder
from margingate.engine.base.money import FINE_CENT, ONE, cents_up
from margingate.engine.base.symbols import FUTURE
from margingate.engine.margin.pricing import is_ordinary
from margingate.engine.margin.strategy.holds.claim import Portion
from margingate.engine.margin.strategy.live.plan import BookPlan
from margingate.engine.margin.strategy.live.prices import (
    MarketPrices,
    Remarking,
    RoundPrices,
    price_step,
)
from margingate.engine.margin.strategy.pairing.groups import needs_optimizer
from margingate.engine.optimizer.candidates import Schedule
from margingate.engine.optimizer.parts import MOST_LEGS_WHOLE
from margingate.engine.prices.instrument import Instrument


def is_plain(instrument: Instrument) -> bool:
    """Whether its margin rests on its own mark and its underlying's, and no other rule bears."""
    if instrument.kind == FUTURE or instrument.adjustment is not None:
        return False
    return is_ordinary(instrument) and not instrument.product.priced_on_futures


def is_plain_order(order: WorkingOrder, schedule: Schedule, prices: MarketPrices) -> bool:
    for leg in order.legs:
        if leg.overstated or not is_plain(leg.instrument):
            return False
    if len(order.legs) <= 2:
        return True
    legs = [prices.leg(leg.instrument, leg.signed(leg.qty), 0) for leg in order.legs]
    return not needs_optimizer(legs, schedule)


def moving_portions(plan: BookPlan) -> list[Portion]:
    """All of its positions but the spreads and the longs paid in full, which no price moves."""
    moving: list[Portion] = []
    for lot in plan.pairing.lots:
        if lot.free and not lot.is_paid_for():
            moving.append(Portion(lot, None, lot.free))
    for pair in plan.pairing.pairs:
        if pair.pool is None:
            moving.append(Portion(None, pair, pair.count))
    return moving


class LiveBook(RunningSums):
    """It stands while the positions, the terms and the reference price's step do.

    By the standing plan, the positions cost `charge` of excess. With no `standing` plan the book
    has something that only a full valuation can follow.
    """

    def __init__(
        self, book: Book | None, reference: Instrument, schedule: Schedule, prices: MarketPrices
    ) -> None:
        self.chain: Final = reference.chain if book is None else book.chain
        self.reference: Final = reference
        self.schedule: Final = schedule
        self._bands: Final = self.chain.bands
        self.low, self.high = price_step(max(0, reference.mark))
        self.held: Final[list[Holding]] = []
        self.standing: BookPlan | None = None
        self.close: BookPlan | None = None
        self.moving: list[Portion] = []
        self.close_moving: list[Portion] = []
        self._fixed = 0
        self.charge = 0
        self._version = -1  # of the chain, and the times between which those marks stand
        self._marked_at = 0
        self.marked_until = 0
        self._holds_are_marked = False
        self._is_dropped = False
        if book is None or self._read(book):
            self._plan(self._rounded(prices))

    def _read(self, book: Book) -> bool:
        """In the order of their symbols, as the order in which they came must not count."""
        for symbol in sorted(book.holdings):
            holding = book.holdings[symbol]
            if holding.fraction or not is_plain(holding.instrument):
                return False
            if holding.qty:
                self.held.append(holding)
        return len(self.held) <= MOST_LEGS_WHOLE

    def _rounded(self, prices: MarketPrices) -> RoundPrices:
        return RoundPrices(prices.market, prices.account, (self.low + self.high) // 2)

    def _plan(self, prices: RoundPrices) -> None:
        plan = BookPlan(self.chain, self.held, self.schedule, prices, False)
        self._list_orders(plan, prices.account)
        self.standing, self.moving = plan, moving_portions(plan)
        for pool in plan.pairing.pools:
            self._fixed += pool.losses.greatest * ONE

    def _list_orders(self, plan: BookPlan, account: Account) -> None:
        for order in account.working.values():
            for leg in order.legs:
                if leg.instrument.chain is self.chain:
                    plan.changed.append(order)
                    break

    def stands(self) -> bool:
        in_step = self.low <= max(0, self.reference.mark) < self.high
        return in_step and self._bands == self.chain.bands and not self._is_dropped

    def position_changed(self) -> None:
        self._is_dropped = True

    def order_changed(self, order: WorkingOrder, works: bool) -> None:
        standing, close = self.standing, self.close
        if standing is None or self._is_dropped or standing.is_far_behind():
            self._is_dropped, self.standing, self.close = True, None, None
            return
        standing.changed.append(order)
        if close is not None:
            close.changed.append(order)
            if close.is_far_behind():
                self.close = None

    def remark(self, prices: MarketPrices) -> bool:
        """Brings `charge` up to date. False if there is no standing plan."""
        plan = self.standing
        if plan is None:
            return False
        now = prices.market.now
        in_time = self._marked_at <= now < self.marked_until
        if not in_time or self._version != self.chain.version:
            self.close, self.charge, self._holds_are_marked = None, self._fixed, False
            if self.moving:
                self.charge += Remarking(prices, plan.pairing).charge(self.moving)
            self._version, self._marked_at = self.chain.version, now
            self.marked_until = prices.until
        return True

    def follow_orders(self, prices: MarketPrices) -> bool:
        """Brings the standing plan's holds up to date, after `remark`. False if it can't."""
        plan = self.standing
        assert plan is not None
        if self._holds_are_marked and not plan.changed:
            return True
        for order in plan.changed:
            works = prices.account.working.get(order.request.id) is order
            if works and not is_plain_order(order, self.schedule, prices):
                self.standing = self.close = None
                return False
        if plan.changed:
            plan.follow(self._rounded(prices))
        claims = plan.claims
        if claims is not None:
            remarking = Remarking(prices, plan.pairing)
            claims.update(remarking)
            if not self._holds_are_marked:
                claims.reprice(remarking)
        self._holds_are_marked = True
        self._note_marks(prices)
        return True

    def _note_marks(self, prices: MarketPrices) -> None:
        if prices.until < self.marked_until:
            self._marked_at, self.marked_until = prices.market.now, prices.until

    def suppose(self, order: WorkingOrder, prices: MarketPrices) -> None:
        """Counts a new order in the standing plan, until the next `follow_orders`."""
        plan = self.standing
        assert plan is not None
        plan.suppose(order, [*plan.beside(order), order], self._rounded(prices))
        if plan.claims is not None:
            plan.claims.update(Remarking(prices, plan.pairing))
        self._note_marks(prices)

    def close_plan(self, prices: MarketPrices) -> BookPlan:
        """The close plan, after `remark`. Its claims may be behind."""
        plan = self.close
        if plan is None:
            plan = self.close = BookPlan(self.chain, self.held, self.schedule, prices, True)
            self.close_moving = moving_portions(plan)
            self._list_orders(plan, prices.account)
            self._note_marks(prices)
        return plan

    def close_plan_with_orders(self, prices: MarketPrices) -> BookPlan:
        plan = self.close_plan(prices)
        if plan.changed:
            plan.follow(prices)
            if plan.claims is not None:
                plan.claims.update(None)
        self._note_marks(prices)
        return plan

    def suppose_closely(
        self, order: WorkingOrder, orders: list[WorkingOrder], prices: MarketPrices
    ) -> None:
        """As `BookPlan.suppose`, on the close plan."""
        plan = self.close
        assert plan is not None
        plan.suppose(order, orders, prices)
        if plan.claims is not None:
            plan.claims.update(None)
        self._note_marks(prices)

    def standing_need(self) -> int:
        """The cash that covers its positions and orders by the standing plan, rounding included."""
        plan = self.standing
        assert plan is not None
        return self.charge + FINE_CENT + reserved(plan) * ONE


def reserved(plan: BookPlan) -> int:
    """In millionths."""
    return 0 if plan.claims is None else plan.claims.reserved


def is_permitted(plan: BookPlan | None) -> bool:
    """Whether no mix of fills leaves a short that the account may not carry."""
    if plan is None or plan.unpermitted:
        return False
    return plan.claims is None or not plan.claims.unpermitted


def close_need(plan: BookPlan) -> int:
    return (cents_up(plan.requirement) + reserved(plan)) * ONE - plan.equity
