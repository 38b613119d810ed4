"""An order tried on a copy of its account's group, which is then thrown away."""

from typing import Final

from margingate.engine.accounts import marks
from margingate.engine.accounts.account import Account
from margingate.engine.accounts.partition_state import PartitionState
from margingate.engine.accounts.working_order import WorkingOrder
from margingate.engine.base.bisection import first_above, first_between
from margingate.engine.base.input_limits import MAX_QTY
from margingate.engine.base.money import NO_PRICE
from margingate.engine.base.reasons import rejects
from margingate.engine.handlers.orders import shape_of
from margingate.engine.messages.encode import Fields, trial_decision
from margingate.engine.messages.events import Order
from margingate.engine.messages.outcomes import Change
from margingate.engine.optimizer.solver import Least
from margingate.engine.prices.instrument import Instrument
from margingate.engine.prices.market import Market
from margingate.engine.queries.shock import Shock, ShockedPrices, has_price
from margingate.engine.queries.statement import StatementProblem
from margingate.engine.queries.trial import Trial
from margingate.engine.records.changes import EventBooked
from margingate.engine.records.codec import stored_change
from margingate.engine.rules.order_links import fills_of
from margingate.engine.rules.shadow import in_shadow


def _shocked(
    market: Market, account: Account, request: Order, instruments: list[Instrument], shock: Shock
) -> list[Change]:
    """An option with no quote moves from the account's own price, or else the order's limit."""
    prices, changes = ShockedPrices(market, shock), list[Change]()
    limits = {leg.symbol.text: leg.price for leg in request.legs}
    for instrument in instruments:
        if not instrument.is_option:
            if (moved := prices.of_reference(instrument)) is not None:
                changes.append(moved)
        elif prices.revalues(instrument):
            held, limit = account.holding(instrument), limits.get(instrument.symbol, NO_PRICE)
            if limit != NO_PRICE or has_price(instrument, held):
                mark = marks.mark_of(market, instrument, held, limit)
                changes.append(prices.of_option(instrument, mark))
    return changes


class WhatIfProblem(Trial):
    def __init__(
        self, state: PartitionState, account: Account, request: Order, shock: Shock
    ) -> None:
        super().__init__(state, account, [leg.symbol for leg in request.legs])
        self.order: Final = request
        if request.qty_is_total:
            for id, fill in fills_of(state.booked, account.name, request.replaces):
                self.stored.append(stored_change(EventBooked(fill.day, account.name, id, fill)))
        if shock.move or shock.volatility or shock.root:
            self.prices.extend(_shocked(state.market, account, request, self.instruments, shock))
        self.fields: Fields | None = None

    def _resized(self, units: int, of: int) -> WorkingOrder:
        """The order, which is `of` units, as it would be judged for that many instead."""
        legs = [leg.changed(leg.qty // of * units, leg.price) for leg in self.order.legs]
        return self.judge(self.order.with_legs(legs))

    def _is_too_small(self, units: int, of: int) -> bool:
        return any(reason.code == "mechanism" for reason in self._resized(units, of).reasons)

    def _smallest(self, of: int, most: int) -> int:
        """The fewest units that the order's auction takes, or more than `most` if it takes none."""
        return first_above(0, most, lambda units: not self._is_too_small(units, of))

    def _largest(self, order: WorkingOrder) -> int:
        """In units. It is searched for upward from an order that passes, else downward.

        An auction has a least size too, so there the search begins from that.
        """
        units = order.units()
        most = MAX_QTY * units // max([leg.qty for leg in order.legs])

        def fails(size: int) -> bool:
            return rejects(self._resized(size, units).reasons)

        is_whole = not order.request.legs[0].overstated
        if not rejects(order.reasons) and (is_whole or not fails(units)):
            return first_above(units, most, fails) - 1
        if not order.request.mechanism:
            return first_between(0, units, fails) - 1
        least = self._smallest(units, most)
        return 0 if least > most or fails(least) else first_above(least, most, fails) - 1

    def _statement_after(self, order: WorkingOrder) -> Fields:
        self.fill(order)
        statement = StatementProblem(self.copy, self.account(), self.now, None)
        self.answer(statement)
        return {"type": "statement", **statement.fields}

    def solve(self, least: Least | None = None) -> None:
        self.least = least
        self.begin()
        order = self.judge(self.order)
        reasons = in_shadow(self.account(), order.reasons)
        self.fields = {
            "decision": trial_decision(self.order, reasons, shape_of(self.copy, order)),
            "largest_qty": self._largest(order) if order.legs else 0,
            "statement": self._statement_after(order),
        }

    def forgo(self) -> None:
        self.solving = False
        self.solve()
