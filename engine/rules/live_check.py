"""The margin check of `margin_check`, on an account's live plans and with no valuation.

It gives that check's answer wherever the plans' bounds prove it, and leaves the rest to it.
"""

from typing import Final

from margingate.engine.accounts.account import Account
from margingate.engine.accounts.alternatives import Working
from margingate.engine.accounts.working_order import UNPROVEN, WorkingOrder
from margingate.engine.base.money import cents_down, cents_up
from margingate.engine.base.reasons import Reason
from margingate.engine.margin import uncovered
from margingate.engine.margin.method import Figures
from margingate.engine.margin.methods import live_margin, method_of
from margingate.engine.margin.portfolio import OpenOrders, Portfolio, fill_points
from margingate.engine.margin.strategy.live.account import LiveMargin, Totals
from margingate.engine.margin.strategy.live.book import reserved
from margingate.engine.margin.strategy.method import line, requirement_name
from margingate.engine.margin.strategy.pairing.groups import groups_with
from margingate.engine.margin.strategy.pairing.pairing import Pairing
from margingate.engine.margin.strategy.pairing.search import Search
from margingate.engine.margin.strategy.surcharges import surcharge
from margingate.engine.optimizer.legs import Leg
from margingate.engine.prices.market import Market
from margingate.engine.rules import margin_wording as wording
from margingate.engine.rules.order_prices import buys_back_at_market

_PASSES: Final = 0
_FAILS: Final = 1
_UNKNOWN: Final = 2


def check_live(market: Market, account: Account, order: WorkingOrder) -> bool:
    """Whether the order's margin is settled. If it fails, the reason is added to the order."""
    live = live_margin(market, account)
    if live is None or not (live.follow_orders() and live.suppose(order)):
        return False
    floor = live.floor()
    if floor >= 0:
        order.passes_by("running sums", floor)
        return True
    check = _CloseCheck(live, order)
    answer = check.answer()
    if answer == _FAILS and check.reason is not None:
        order.reasons.insert(0, check.reason)
        order.other_marks = live.marks()
    elif answer == _PASSES:
        order.passes_by("buy-back" if check.floor == UNPROVEN else "running sums", check.floor)
    return answer != _UNKNOWN


class _CloseCheck:
    """For an order whose hold, with those of the others, is more than the excess."""

    def __init__(self, live: LiveMargin, order: WorkingOrder) -> None:
        self.live: Final = live
        self.order: Final = order
        self.plans: Final = live.close_plans()
        self.plan: Final = self.plans[0]  # of the order's book
        self.now: Final = Totals(live.account.cash, self.plans)
        self.underlying: Final = self.plan.chain.underlying
        self.open: Final = live.prices.remainder(order)[0]
        for part in self.open.legs:
            part.surcharge = surcharge(part, live.schedule)
        self.held: Final = Portfolio(0, {self.underlying: self.plan.legs()})
        self.others: Final[list[WorkingOrder]] = []
        self.reason: Reason | None = None
        self.floor = UNPROVEN  # as in `MarginCheck`
        self._held_elsewhere: Final = self.now.reserved - reserved(self.plan)

    def answer(self) -> int:
        live, order = self.live, self.order
        if self.now.unpermitted or live.has_one_cancels_other():
            return _UNKNOWN
        for other in live.account.working.values():
            if other.one_of != order.one_of:
                if other.is_untouched() or other.units_left():
                    self.others.append(other)
            elif other.is_uneven():
                return _UNKNOWN
        if buys_back_at_market(live.market, order) and uncovered.only_buys_back(
            self.held, self.open, self._others_in_book()
        ):
            return _PASSES
        return self._with_others() if self.others else self._alone()

    def _others_in_book(self) -> OpenOrders:
        chain, prices = self.plan.chain, self.live.prices
        orders = [o for o in self.others if any(leg.instrument.chain is chain for leg in o.legs)]
        return Working([part for order in orders for part in prices.remainder(order)])

    def _passes_unless_it_uncovers(self, held_by_others: int) -> int:
        """An account that is short of margin may add no uncovered options."""
        if self.now.least_excess() >= held_by_others:
            return _PASSES
        if not method_of(self.live.account).bars_uncovered_in_deficit:
            return _PASSES
        added = uncovered.added(self.held, self.open, self._others_in_book())
        return _PASSES if added is None else _UNKNOWN

    def _reserved_with(self, alternatives: list[WorkingOrder]) -> int:
        """What all orders would hold, with those in place of the new one and its alternatives."""
        live = self.live
        live.books[0].suppose_closely(self.order, alternatives, live.prices)
        return self._held_elsewhere + reserved(self.plan)

    def _with_others(self) -> int:
        now, order, plan = self.now, self.order, self.plan
        replaced = plan.beside(order)
        with_both, after = now.reserved, self._reserved_with([order])
        claims = plan.claims
        assert claims is not None
        unpermitted, loss = claims.unpermitted, claims.loss_with(plan.choice_of(order).rank, after)
        before = self._held_elsewhere + self.live.held_before
        was_unpermitted = self.live.unpermitted_before
        if replaced:
            before = self._reserved_with([])
            was_unpermitted = claims.unpermitted
        if unpermitted > was_unpermitted:
            return self._not_permitted(unpermitted - was_unpermitted)
        allowed = before
        if replaced and after <= max(now.most_excess(), before):
            # Until the exchange has answered either may fill.
            if after > max(now.least_excess(), before):
                return _UNKNOWN
            allowed, after = max(before, self._reserved_with(replaced)), with_both
        if after > max(now.most_excess(), allowed):
            standing = Figures(cents_down(now.equity), now.lowest, now.is_exact)
            name = requirement_name(self.live.schedule)
            text = wording.short_of_its_hold(name, standing, before, after, len(self.others))
            filled = Pairing(self._legs_after(self.open.units), self.live.schedule)
            return self._reject(text, Search(filled).pairing)
        excess = now.least_excess()
        is_measured_truly = excess >= 0 or plan.lowest == plan.requirement
        if after > max(excess, allowed) or loss > max(0, excess) or not is_measured_truly:
            return _UNKNOWN
        self.floor = excess - after
        return self._passes_unless_it_uncovers(before)

    def _legs_after(self, units: int) -> list[Leg]:
        return self.held.after(self.open, units).legs(self.underlying)

    def _alone(self) -> int:
        rest = Totals(self.live.account.cash, self.plans[1:])
        self.floor = self.now.least_excess()
        for units in fill_points(self.held, self.open):
            answer = self._judge_fill(rest, units)
            if answer != _PASSES:
                return answer
        return self._passes_unless_it_uncovers(0)

    def _judge_fill(self, rest: Totals, units: int) -> int:
        """Fails if that many units would leave the excess below zero, and lower than now."""
        now, after = self.now, self.held.after(self.open, units)
        pairing = Pairing(after.legs(self.underlying), self.live.schedule)
        search = Search(pairing)
        equity = cents_down(rest.equity + after.cash + pairing.equity)
        is_tighter = True
        while True:
            least = equity - rest.highest - cents_up(pairing.requirement)
            if least >= min(0, now.most_excess()) and not pairing.unpermitted:
                self.floor = min(self.floor, least)
                return _PASSES
            if not is_tighter:
                return _UNKNOWN
            is_tighter = search.tighten()
            if pairing.unpermitted:
                if search.is_least():
                    return self._not_permitted(pairing.unpermitted)
                continue
            is_exact = rest.is_exact and search.is_least()
            filled = Figures(equity, rest.lowest + cents_up(search.lowest), is_exact)
            if filled.excess < min(0, now.least_excess()):
                name, whole = requirement_name(self.live.schedule), self.open.units
                text = wording.short_once_filled(
                    name, filled, not is_exact, now.figures(), units, whole
                )
                return self._reject(text, pairing)

    def _reject(self, text: str, filled: Pairing) -> int:
        groups = groups_with(filled, {part.leg.symbol for part in self.open.legs})
        if not groups:  # it only closes, so what matters is what it leaves behind
            groups = groups_with(filled, {lot.leg.symbol for lot in filled.lots})
        lines = [line(group, self.live.schedule) for group in wording.dearest(groups)]
        self.reason = wording.with_arithmetic(text, lines)
        return _FAILS

    def _not_permitted(self, shares: int) -> int:
        method = self.live.account.profile.method
        self.reason = wording.not_permitted(method, self.live.schedule.european_only, shares)
        return _FAILS
