"""The settlement of an expiry, and its correction by a second `settle`.

Each account remembers what it held at the expiry and what it was paid. So a correction works the
proceeds out again at the new value, and books the difference.
"""

from dataclasses import replace
from datetime import date
from functools import partial

from margingate.engine.accounts.account import Account
from margingate.engine.accounts.partition_state import PartitionState
from margingate.engine.base import calendar
from margingate.engine.base.money import NO_PRICE, decimal
from margingate.engine.base.reasons import Refusal
from margingate.engine.base.times import NO_TIME
from margingate.engine.handlers.booking import Booking
from margingate.engine.handlers.linked_orders import end_orders
from margingate.engine.handlers.slices import Steps, no_step
from margingate.engine.messages.events import Settle
from margingate.engine.messages.outcomes import Outcome
from margingate.engine.prices.instrument import Instrument
from margingate.engine.prices.market import SETTLEMENTS_KEPT_DAYS, Market
from margingate.engine.records.changes import (
    AdvanceSet,
    AlertSet,
    EscrowSet,
    ExpiredSet,
    ExpirySettled,
    UnexercisedSet,
)
from margingate.engine.reference.products import Product
from margingate.engine.rules.suspect_prices import is_far_from
from margingate.engine.rules.unsettled_expiry import unsettled_alert


def _roots(market: Market, symbol: str) -> list[str]:
    """The option roots that a `settle` for this symbol applies to.

    A stock's value settles its minis too. An index's morning value does not settle its PM class.
    """
    named = market.product(symbol)
    roots = [symbol] if named is not None else []
    for root, product in market.master.products.items():
        shares_it = product.underlying == symbol and (
            named is None or named.am_settled == product.am_settled
        )
        if root != symbol and (shares_it or product.settlement_symbol == symbol):
            roots.append(root)
    return roots


def _settle_account(
    market: Market, account: Account, roots: list[str], day: date, event: Settle, out: Outcome
) -> None:
    """Books the expiry, or on a correction the difference, and ends its orders and escrow."""
    out.urgent = event.id

    def expires(instrument: Instrument) -> bool:
        return instrument.settles == day and instrument.root in roots

    symbols = [h.instrument.symbol for h in account.holdings() if h.qty and expires(h.instrument)]
    symbols += [symbol for symbol in account.advances if expires(market.named(symbol))]
    booking = Booking(market, account)
    for symbol in account.expired:
        instrument = market.named(symbol)
        if expires(instrument) and booking.expired_position(instrument) is not None:
            symbols.append(symbol)
    if symbols:
        for symbol in sorted(set(symbols)):
            instrument = market.named(symbol)
            position = booking.expire(instrument, event.value)
            if symbol in account.advances:
                qty, paid = account.advances[symbol]
                position = replace(
                    position,
                    advanced=position.advanced + qty,
                    booked_cash=position.booked_cash + paid,
                )
                out.changes.append(AdvanceSet(account.name, symbol, 0, 0))
            booking.amend(instrument, replace(position, awaits_value=False))
        booking.post(out)
    for symbol in account.escrow:
        if expires(market.named(symbol)):
            out.changes.append(EscrowSet(account.name, symbol, 0))
    orders = account.working.values()
    end_orders(account, [o for o in orders if any(expires(leg.instrument) for leg in o.legs)], out)


def _check_value(market: Market, product: Product, event: Settle, day: date) -> None:
    """Refuses a settlement value of zero, or one far from the last price unless it is forced.

    A dropped or doubled digit here would move more money than any order can.
    """
    if event.value == 0 and not product.priced_on_futures:
        raise Refusal("bad_price", f"{event.root} can't settle at zero")
    if product.priced_on_futures:
        reference = market.forward(product, day)
    else:
        reference = market.named(product.underlying)
    last, ratio = market.price_at_expiry(reference, day), market.rules.terms.settlement_ratio
    if event.force or last == NO_PRICE or not is_far_from(event.value, last, ratio):
        return
    # If the last price is itself in doubt, the one before it may be the truth.
    jump = market.suspects.get(reference.symbol)
    if jump is None or is_far_from(event.value, jump.before, ratio):
        raise Refusal(
            "bad_price",
            f"{event.root} can't settle at {decimal(event.value, 2)}, as the last price of"
            f' {reference.symbol} was {decimal(last, 2)}. If it is right, add "force": true',
        )


def _check_correction(market: Market, roots: list[str], event: Settle, day: date) -> None:
    """Refuses a correction that comes too late, as an `ack` would say that it had been made."""
    earlier = [market.settlements.get((root, day)) for root in roots]
    closed = [each for each in earlier if each is not None and not market.may_correct(each)]
    forgotten = (market.today - day).days > SETTLEMENTS_KEPT_DAYS
    if not event.force and (forgotten or any(each.value != event.value for each in closed)):
        raise Refusal(
            "not_permitted",
            f"it is too late to correct the {day} expiry of {event.root}. Put the accounts right"
            ' with cash and position events. With "force": true, only what is held is settled',
        )


def settle_steps(state: PartitionState, event: Settle, wall: bool) -> Steps:
    """The settlement, as steps for `slices`. Any Refusal is raised before the first step."""
    market, closures = state.market, state.market.rules.closures
    day = calendar.settlement_day(event.expiry, closures)
    roots = _roots(market, event.root)
    product = market.product(roots[0]) if roots else None
    if product is None:
        raise Refusal("unknown_product", f"{event.root} is no known root or settlement symbol")
    if wall and market.today < calendar.last_trading_day(day, product.am_settled, closures):
        text = f"the {event.expiry} expiry of {event.root} still trades; today is {market.today}"
        raise Refusal("not_permitted", text)
    _check_value(market, product, event, day)
    _check_correction(market, roots, event, day)
    for account in list(state.holders.changed.values()):
        state.holders.file(account)
        yield no_step
    for account in state.holders.of(roots):
        yield partial(_settle_account, market, account, roots, day, event)
    yield partial(_record_value, state, roots, day, event)


def _record_value(
    state: PartitionState, roots: list[str], day: date, event: Settle, out: Outcome
) -> None:
    """The last step, so an expiry counts as settled only once every holder has been paid.

    A correction keeps the time of the first settlement, from which its own deadline runs.
    """
    market = state.market
    first_settled: dict[int, list[str]] = {}
    for root in roots:
        earlier = market.settlements.get((root, day))
        at = out.now if earlier is None or earlier.at == NO_TIME else earlier.at
        if earlier is None or earlier.value != NO_PRICE:
            first_settled.setdefault(at, []).append(root)
        if (alert := unsettled_alert(root, day)) in state.alerts:
            out.changes.append(AlertSet("", "", alert, False))
    for at, together in first_settled.items():
        out.changes.append(ExpirySettled(together, day.isoformat(), event.value, at))
    out.urgent = event.id


def forget_expiries(market: Market, account: Account, out: Outcome) -> None:
    """At a close: drops what was kept for corrections that can no longer come."""

    def is_final(symbol: str) -> bool:
        instrument = market.named(symbol)
        settlement = market.settlement(instrument)
        if settlement is None:
            return (market.today - instrument.settles).days > SETTLEMENTS_KEPT_DAYS
        return not market.may_correct(settlement)

    for symbol in account.expired:
        if is_final(symbol):
            out.changes.append(ExpiredSet(account.name, symbol, None))
    for symbol in account.unexercised:
        if is_final(symbol):
            out.changes.append(UnexercisedSet(account.name, symbol, 0))
