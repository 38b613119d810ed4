"""A bust undoes a fill, or an assignment that was sent in error."""

from margingate.engine.accounts.account import Account
from margingate.engine.accounts.booked import (
    Assignment,
    BookedEvent,
    Execution,
    OwnMark,
    booked_by,
    oldest_first,
)
from margingate.engine.accounts.partition_state import PartitionState
from margingate.engine.base.money import NO_PRICE
from margingate.engine.base.reasons import Refusal
from margingate.engine.handlers import assignments, fills, locates, repeats
from margingate.engine.handlers.actions import earlier_terms
from margingate.engine.handlers.booking import Booking
from margingate.engine.handlers.trade_calls import measure_trade
from margingate.engine.messages.events import Bust
from margingate.engine.messages.outcomes import Outcome
from margingate.engine.prices.instrument import REPLAYED_REFERENCE
from margingate.engine.records.changes import Busted


def _mark_without(state: PartitionState, account: str, fill: Execution) -> OwnMark:
    """The own mark from before the fill, passing over fills that have been busted since.

    After fills at 1, 2 and 3 and a bust of the second, a bust of the third goes back to 1.
    """
    overtaken = {
        each.price: each.mark_before
        for _, latest in booked_by(state.booked, account, state.market.memory_from)
        for each in oldest_first(latest)
        if isinstance(each, Execution) and each.overtaken and each.symbol == fill.symbol
    }
    mark = fill.mark_before
    while mark is not None and mark.price in overtaken:
        mark = overtaken.pop(mark.price)
    if mark is not None and mark.reference != REPLAYED_REFERENCE:
        return mark
    # Format 1 kept the price alone, so it counts as one that has just come.
    reference = state.market.named(fill.symbol).reference.mark
    return OwnMark(NO_PRICE if mark is None else mark.price, state.market.now, reference)


def _undo_fill(state: PartitionState, account: Account, fill: Execution, out: Outcome) -> bool:
    """Reverses the fill's cash and position.

    Returns whether it was *overtaken*: the series has no quote, and a later price has replaced this
    fill's as the holding's mark. That mark is then left alone.
    """
    market, qty = state.market, fill.qty
    instrument, booking = market.named(fill.symbol), Booking(market, account)
    entry = booking.holding(instrument)
    opened, unquoted = entry.opened_today, instrument.mark == NO_PRICE
    overtaken = (
        unquoted and entry.own_mark != fill.price and (entry.qty != 0 or entry.fraction != 0)
    )
    if unquoted and not overtaken:
        mark = _mark_without(state, account.name, fill)
        entry.own_mark, entry.own_marked_at = mark.price, mark.at
        entry.own_reference = mark.reference
    booking.exchange(instrument, -qty, fill.price, fill.overstated)
    if fill.day == market.today_text:
        if opened * qty > 0:
            entry.opened_today = opened - qty if abs(opened) > abs(qty) else 0
        booking.reopen(instrument, fill.day_traded)
    # Each close starts the count of openings anew.
    if fill.opened_after == market.last_close:
        booking.balance.openings = max(0, account.openings - 1)
    booking.balance.cash += fill.amount
    booking.post(out)
    measure_trade(state, account, fill, True, out)
    if fill.refers_to:
        fills.leave_room(state, account.name, fill, abs(qty), out)
    return overtaken


def decide_bust(state: PartitionState, bust: Bust, out: Outcome) -> None:
    account = state.account_of(bust)
    name = account.name
    booked = BookedEvent(bust.type, repeats.own_day(state, bust), refers_to=bust.fill)
    if not repeats.is_new(state, account, bust, booked, out):
        return
    # Format 1 kept too little of an assignment to undo it, and it is read as no `Assignment`.
    assigned = repeats.remembered(state, name, bust.fill, "assign")
    named = repeats.remembered(state, name, bust.fill, "fill") or [
        each for each in assigned if isinstance(each, Assignment)
    ]
    if not named:
        days = state.market.rules.terms.fact_memory_days
        text = f"no fill {bust.fill} was booked in {name} in the last {days} trading days"
        raise Refusal("unknown_fill", text)
    standing = [each for each in named if not each.busted]
    if not standing:
        raise Refusal("unknown_fill", f"fill {bust.fill} has been reversed already")
    latest = standing[-1]
    overtaken = False
    if isinstance(latest, Execution):
        fill = earlier_terms.execution_now(state.market, latest, account)
        overtaken = _undo_fill(state, account, fill, out)
        if fill is not latest and fill.refers_to:
            seen = latest.actions_seen
            earlier_terms.note_order(state, name, fill.refers_to, latest.symbol, seen, out)
        if fill.qty < 0:
            locates.undo_stock_sold(state, account, bust.fill, fill, out)
    if isinstance(latest, Assignment):
        assignments.undo(state.market, account, latest, out)
    out.changes.append(Busted(name, bust.fill, latest.type, overtaken))
    out.urgent = bust.id
