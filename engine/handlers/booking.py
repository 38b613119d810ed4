"""Works out the new cash and positions for an event, as changes."""

from dataclasses import replace
from typing import Final

from margingate.engine.accounts.account import Account
from margingate.engine.accounts.expired import ExpiredPosition, proceeds
from margingate.engine.accounts.holding import Holding
from margingate.engine.accounts.lapsed import assumed_proceeds, counts_as_settled
from margingate.engine.accounts.marks import is_impossible, mark_of
from margingate.engine.base.money import NO_PRICE, ONE, divide_nearest
from margingate.engine.base.quantities import exactly
from margingate.engine.base.symbols import FUTURE, STOCK
from margingate.engine.base.times import NO_TIME
from margingate.engine.margin.portfolio import closed
from margingate.engine.messages.outcomes import Outcome
from margingate.engine.prices.instrument import Instrument
from margingate.engine.prices.market import Market
from margingate.engine.records.changes import (
    BalanceSet,
    CloseRestated,
    ExpiredSet,
    HoldingSet,
    holding_set,
)


def within(opened: int, qty: int) -> int:
    """Cuts the signed count of what was opened today down to the position, `qty`."""
    return min(max(opened, min(0, qty)), max(0, qty))


class Booking:
    """A working copy of an account's cash and of the positions that one event touches.

    A handler trades on the copy, and `post` then adds its final values to the outcome.
    """

    def __init__(self, market: Market, account: Account) -> None:
        self.market: Final = market
        self.account: Final = account
        self.balance: Final = BalanceSet(
            account.name, account.cash, account.transfers, account.openings, account.fills_today
        )
        self.holdings: Final[dict[str, HoldingSet]] = {}
        self.expired: Final[dict[str, ExpiredPosition]] = {}
        self._restates_close = False

    def holding(self, instrument: Instrument) -> HoldingSet:
        entry = self.holdings.get(instrument.symbol)
        if entry is None:
            held = self.account.holding(instrument) or Holding(instrument)
            entry = self.holdings[instrument.symbol] = holding_set(self.account.name, held)
        return entry

    def expired_position(self, instrument: Instrument) -> ExpiredPosition | None:
        """The booked expiry that a late fill, bust or notice in this series must amend.

        None if its expiry has not been booked, or can no longer be corrected.
        """
        if not (instrument.expired or instrument.expires_today):
            return None
        symbol, settlement = instrument.symbol, self.market.settlement(instrument)
        position = self.expired.get(symbol) or self.account.expired.get(symbol)
        if settlement is None:
            return position
        if not self.market.may_correct(settlement):
            return None
        unexercised = self.account.unexercised.get(symbol, 0)
        day = min(settlement.day, self.market.last_close)
        return position or ExpiredPosition(0, settlement.value, unexercised, booked_after=day)

    def amend(self, instrument: Instrument, position: ExpiredPosition) -> None:
        """Book the difference between what the expiry should have brought and what it has."""
        cash, shares = proceeds(instrument, position, self.market.rules.terms.automatic_exercise)
        self.balance.cash += cash - position.booked_cash
        self._restates_close |= position.booked_after < self.market.last_close
        if shares != position.booked_shares:
            self._deliver(instrument, shares - position.booked_shares)
        self.expired[instrument.symbol] = replace(position, booked_cash=cash, booked_shares=shares)

    def _deliver(self, option: Instrument, shares: int) -> None:
        """Books shares as they were at the option's expiry. They may have been split since."""
        stock = option.reference
        if (change := self.market.actions.since_expiry(stock.symbol, option.last_day)) is not None:
            stock = self.market.named(change.symbol.text)
            shares = self._whole_part(stock, change.quantity(shares * ONE), 0)
        self._exchange_held(stock, shares, 0)

    def expire(self, instrument: Instrument, value: int) -> ExpiredPosition:
        """Takes a series out of the holdings, and returns it as a position expired at `value`.

        This pays nothing. The caller must pass the result to `amend`, which books the proceeds.
        """
        symbol, qty = instrument.symbol, self.account.position(instrument)
        if qty:
            self._exchange_held(instrument, -qty, 0)
        new = ExpiredPosition(0, value, booked_after=self.market.last_close)
        position = self.expired_position(instrument) or new
        unexercised = self.account.unexercised.get(symbol, position.unexercised)
        return replace(position, qty=position.qty + qty, value=value, unexercised=unexercised)

    def _whole_part(self, stock: Instrument, millionths: int, price: int) -> int:
        """Books a trade's fraction of a share, and returns the whole shares still to be booked."""
        entry = self.holding(stock)
        whole, entry.fraction = divmod(entry.fraction + millionths, ONE)
        self.balance.cash += whole * price - divide_nearest(millionths * price, ONE)
        return whole

    def exchange(self, instrument: Instrument, qty: int, price: int, overstated: int = 0) -> None:
        """Buy, or with a negative quantity sell. A series that has settled is settled again."""
        position = self.expired_position(instrument)
        if overstated:
            qty = self._whole_part(instrument, exactly(qty, overstated), price)
        if position is None:
            self._exchange_held(instrument, qty, price)
        else:
            self.balance.cash -= qty * instrument.multiplier * price
            self.amend(instrument, replace(position, qty=position.qty + qty))

    def _exchange_held(self, instrument: Instrument, qty: int, price: int) -> None:
        """A future moves no cash when it opens, and pays its gain or loss when it closes."""
        entry = self.holding(instrument)
        closing = closed(entry.qty, qty)
        each = instrument.multiplier * price
        if instrument.kind == FUTURE:
            entered = entry.basis * closing // abs(entry.qty) if closing else 0
            self.balance.cash += (closing if qty < 0 else -closing) * each - entered
            entry.basis += (qty - closing if qty > 0 else qty + closing) * each - entered
        else:
            self.balance.cash -= qty * each
        entry.qty += qty
        entry.opened_today = within(entry.opened_today, entry.qty)

    def _set_own_mark(self, instrument: Instrument, price: int, ts: int) -> None:
        """Keeps the account's own price for the holding, which marks it while it has no quote."""
        market, entry = self.market, self.holding(instrument)
        if is_impossible(market, instrument, price):
            return
        entry.own_mark, entry.own_marked_at, entry.own_reference = price, NO_TIME, NO_PRICE
        if instrument.is_option and instrument.mark == NO_PRICE:
            at = market.now if ts == NO_TIME else min(ts, market.now)
            entry.own_marked_at = at
            entry.own_reference = market.history.reference_at(instrument, at)

    def trade(
        self, instrument: Instrument, qty: int, price: int, ts: int = NO_TIME, overstated: int = 0
    ) -> None:
        """As `exchange`, for a fill. A day trade closes what was opened today before the rest."""
        self.balance.fills_today += 1
        if self.expired_position(instrument) is not None:
            self.exchange(instrument, qty, price)
            return
        entry = self.holding(instrument)
        opens = abs(qty) > closed(entry.qty, qty)
        if overstated or entry.fraction:
            traded = exactly(qty, overstated)
            opens = abs(traded) > closed(entry.qty * ONE + entry.fraction, traded)
            qty = self._whole_part(instrument, traded, price)
        opened = (
            entry.opened_today + qty if closed(entry.qty, qty) < abs(entry.qty) else entry.qty + qty
        )
        self._exchange_held(instrument, qty, price)
        entry.opened_today = within(opened, entry.qty)
        self._set_own_mark(instrument, price, ts)
        self.balance.openings += opens

    def reopen(self, instrument: Instrument, count: int) -> None:
        """Count that many more of what is held as opened today."""
        entry = self.holding(instrument)
        opened = entry.opened_today + (count if entry.qty > 0 else -count)
        entry.opened_today = within(opened, entry.qty)

    def transfer(
        self, instrument: Instrument, qty: int, price: int, ts: int, overstated: int = 0
    ) -> None:
        """Sets a position to `qty`. The change in value counts as a transfer, and not as a gain.

        In a series that has settled, a quantity other than 0 corrects what was held at the expiry.
        """
        position = self.expired_position(instrument) if qty else None
        if position is not None and instrument.kind != FUTURE:
            self.amend(instrument, replace(position, qty=qty))
            if not self._restates_close:
                self.balance.transfers += self._change_in_value()[0]
            return
        entry = self.holding(instrument)
        if instrument.kind == FUTURE and price == NO_PRICE:
            price = (
                entry.basis // (entry.qty * instrument.multiplier) if entry.qty else instrument.mark
            )
        if price != NO_PRICE:
            self._set_own_mark(instrument, price, ts)
        elif qty * (entry.qty or entry.fraction) <= 0:
            entry.own_mark = NO_PRICE  # it was the price of a position that is gone
        if overstated or entry.fraction:
            qty, fraction = divmod(exactly(qty, overstated), ONE)
            mark = mark_of(self.market, instrument, None, entry.own_mark)
            self.balance.transfers += divide_nearest((fraction - entry.fraction) * mark, ONE)
            entry.fraction = fraction
        basis = qty * instrument.multiplier * price if instrument.kind == FUTURE else 0
        if counts_as_settled(instrument):
            self.balance.transfers += self._settled_value(instrument, qty, basis)
            self.balance.transfers -= self._settled_value(instrument, entry.qty, entry.basis)
        elif instrument.mark == NO_PRICE and instrument.kind != FUTURE:
            entry.unvalued += qty - entry.qty
        else:
            mark = mark_of(self.market, instrument, None, entry.own_mark)
            moved = (qty - entry.qty) * instrument.multiplier * mark
            self.balance.transfers += moved - (basis - entry.basis)
        entry.qty, entry.basis = qty, basis
        entry.opened_today = within(entry.opened_today, qty)

    def _settled_value(self, instrument: Instrument, qty: int, basis: int) -> int:
        holding = Holding(instrument)
        holding.qty, holding.basis = qty, basis
        cash, shares = assumed_proceeds(self.market, self.account, holding)
        return cash + shares * instrument.reference.mark

    def _change_in_value(self) -> tuple[int, int]:
        """What an expiry's cash and stock add to net value, and to the maintenance requirement.

        The stock is valued at the previous session's last price.
        """
        value, margin = self.balance.cash - self.account.cash, 0
        for symbol, entry in self.holdings.items():
            stock = self.market.named(symbol)
            held, rates = self.account.position(stock), stock.product.rates
            if stock.kind == STOCK and stock.mark != NO_PRICE:
                price = self.market.history.last_price(stock, self.market.last_session_day)
                value += (entry.qty - held) * price
                rate = rates.long_stock if entry.qty > 0 else rates.short_stock
                margin += max(0, abs(entry.qty) - abs(held)) * price * rate // ONE
        return value, margin

    def post(self, out: Outcome) -> None:
        if self._restates_close:
            # This corrects an expiry from before the last close, so it changes that close's
            # figures, and does not count as today's gain or loss.
            account, (value, margin) = self.account, self._change_in_value()
            excess = account.closing_excess + value - margin
            out.changes.append(CloseRestated(account.name, account.closing_value + value, excess))
        for symbol, position in self.expired.items():
            out.changes.append(ExpiredSet(self.account.name, symbol, position))
        out.changes.extend(self.holdings.values())
        out.changes.append(self.balance)
