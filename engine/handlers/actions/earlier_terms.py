"""Events that speak of a stock or option as it was before a split or a rename.

They are remembered as they were sent, so that a repeat is known, and are booked in today's terms.
"""

from typing import Final

from margingate.engine.accounts.account import Account
from margingate.engine.accounts.booked import (
    CORRECTABLE,
    BookedEvent,
    Correctable,
    Execution,
    OwnMark,
)
from margingate.engine.accounts.partition_state import PartitionState
from margingate.engine.base.money import NO_PRICE, ONE, divide_nearest
from margingate.engine.base.quantities import exactly, rounded_out
from margingate.engine.base.symbols import STOCK, Symbol, parse_symbol
from margingate.engine.base.times import NO_TIME
from margingate.engine.handlers import repeats
from margingate.engine.messages.events import Fill, Quantity
from margingate.engine.messages.outcomes import Outcome
from margingate.engine.prices.actions import CorporateAction
from margingate.engine.prices.market import Market

# With nothing else to go by, a fill is in the old terms if that puts it this near the mark.
_NEAR_THE_MARK_PARTS: Final = 10
_ROUNDING_MILLIONTHS: Final = 20  # of a share: what the rounding of several fills can add up to


def note_order(
    state: PartitionState, account: str, order: str, symbol: str, seen: int, out: Outcome
) -> None:
    """Remembers that the order was in that symbol, in the terms after the first `seen` actions."""
    note = Correctable(CORRECTABLE, state.market.today_text, symbol)
    note.actions_seen = seen
    repeats.remember(state, account, order, note, out)


def _is_given_up(market: Market, action: CorporateAction) -> bool:
    """Whether it is a rename, and no other stock has been priced under the old ticker since."""
    return action.symbol != action.new_symbol and market.named(action.symbol).mark == NO_PRICE


def _came_before(state: PartitionState, fill: Fill, action: CorporateAction) -> bool:
    """By its order, by the busted fill whose id it has, or else by its own time."""
    symbol, account = fill.symbol.text, fill.account
    related = repeats.remembered(state, account, fill.order, CORRECTABLE)
    related += [each for each in repeats.remembered(state, account, fill.id, "fill") if each.busted]
    earlier = [each.symbol for each in related if each.actions_seen < action.number]
    if symbol in earlier:
        return True
    for each in earlier:
        step = action.restated(parse_symbol(each))
        if step is not None and step.symbol.text == symbol:
            return False  # a correction in the new terms may still carry the time of the trade
    return fill.ts != NO_TIME and fill.ts < action.at


def _is_before(state: PartitionState, fill: Fill, action: CorporateAction) -> bool:
    market, step = state.market, action.restated(fill.symbol)
    if step is None:
        return False
    if _is_given_up(market, action):
        return True
    is_stock = fill.symbol.kind == STOCK
    if _came_before(state, fill, action):
        return not (is_stock and action.is_new_price(fill.price))
    if not (
        is_stock and action.shows_in_a_price() and action is market.actions.of(action.symbol)[-1]
    ):
        return False
    mark = market.named(action.symbol).mark
    is_near = abs(step.price(fill.price) - mark) * _NEAR_THE_MARK_PARTS <= mark
    return action.first_expiry >= market.memory_from and is_near


def seen_by_fill(state: PartitionState, fill: Fill) -> int:
    """How many corporate actions the fill's symbol, quantity and price already allow for."""
    for action in state.market.actions.of(fill.symbol.root):
        if _is_before(state, fill, action):
            return action.number - 1
    return state.market.actions.count


def _cost(market: Market, fill: Execution) -> int:
    each = market.named(fill.symbol).multiplier * fill.price
    return divide_nearest(exactly(fill.qty, fill.overstated) * each, ONE)


def execution_now(market: Market, fill: Execution, holder: Account | None = None) -> Execution:
    """The fill in today's terms, or itself if those are the same.

    What the rounding of its price would change is put in the fee, so it moves the same cash. For a
    bust, give its `holder`, so that the rounding of its quantity leaves no speck of a share.
    """
    if fill.actions_seen == market.actions.count:
        return fill
    symbol = parse_symbol(fill.symbol)
    change = market.actions.since(symbol, fill.actions_seen, fill.day, fill.price)
    if change is None:
        return fill
    millionths = change.quantity(exactly(fill.qty, fill.overstated))
    if holder is not None:
        held = holder.exact_position(market.named(change.symbol.text))
        millionths = held if abs(held - millionths) <= _ROUNDING_MILLIONTHS else millionths
    qty, overstated = rounded_out(millionths or (1 if fill.qty > 0 else -1))
    text, price = change.symbol.text, change.price(fill.price)
    unrounded = Execution(fill.type, fill.day, text, qty, price)
    unrounded.overstated = overstated
    fee = fill.amount + _cost(market, fill) - _cost(market, unrounded)
    now = Execution(fill.type, fill.day, text, qty, price, fee, fill.refers_to)
    now.overstated, now.actions_seen = overstated, market.actions.count
    now.opened_after, now.day_traded = fill.opened_after, change.quantity(fill.day_traded)
    if (mark := fill.mark_before) is not None:
        stock = market.actions.since(
            parse_symbol(market.named(fill.symbol).reference.symbol), fill.actions_seen
        )
        reference = mark.reference if stock is None else stock.price(mark.reference)
        now.mark_before = OwnMark(change.price(mark.price), mark.at, reference)
    return now


def fill_of(execution: Execution, sent: Fill) -> Fill:
    """The event as it would have been sent in the execution's terms."""
    symbol, fee = parse_symbol(execution.symbol), execution.amount
    fill = Fill(sent.id, sent.account, sent.order, symbol, execution.qty, execution.price, fee)
    fill.overstated, fill.short, fill.ts = execution.overstated, sent.short, sent.ts
    return fill


def seen_by(market: Market, symbol: Symbol, ts: int) -> int:
    """As `seen_by_fill`, for an event with only its symbol and its own time to go by."""
    for action in market.actions.of(symbol.root):
        is_earlier = (ts != NO_TIME and ts < action.at) or _is_given_up(market, action)
        if is_earlier and action.restated(symbol) is not None:
            return action.number - 1
    return market.actions.count


def count_now(market: Market, booked: BookedEvent, qty: int) -> tuple[str, int]:
    """A booked event's symbol, and a whole count of it, in today's terms. It is rounded up."""
    change = market.actions.since_booking(booked.symbol, booked.actions_seen)
    if change is None:
        return booked.symbol, qty
    return change.symbol.text, rounded_out(change.quantity(qty * ONE))[0]


def quantity_now(market: Market, event: Quantity) -> Quantity:
    """A position, an assignment or the like in today's terms.

    A position of 0 stays as it is. It closes what is held under that very symbol.
    """
    if not (market.actions.count and event.qty):
        return event
    change = market.actions.since(event.symbol, seen_by(market, event.symbol, event.ts))
    if change is None:
        return event
    qty, overstated = rounded_out(change.quantity(exactly(event.qty, event.overstated)))
    price = change.price(event.price)
    now = Quantity(event.type, event.id, event.account, change.symbol, qty, price)
    now.overstated, now.ts = overstated, event.ts
    return now
