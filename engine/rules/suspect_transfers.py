"""Cash and positions from the back office that look mistyped or out of date.

They report what has happened, so they are booked. But orders are judged on them from then on, so
the desk is told at once, and can correct the books or halt the account.
"""

from margingate.engine.accounts.account import Account
from margingate.engine.accounts.booked import BookedEvent, booked_by
from margingate.engine.accounts.partition_state import PartitionState
from margingate.engine.base.calendar import chicago_day
from margingate.engine.base.money import dollars
from margingate.engine.base.symbols import parse_symbol
from margingate.engine.base.times import NO_TIME, format_time
from margingate.engine.messages import encode
from margingate.engine.messages.events import Event, Quantity
from margingate.engine.messages.outcomes import Outcome
from margingate.engine.prices.market import Market


def _alert(account: Account, event: Event, text: str, out: Outcome) -> None:
    encode.alert(out, "suspect_transfer", text, account.name, account.group.name, event.id)


def check_size(
    state: PartitionState, account: Account, event: Event, moved: int, out: Outcome
) -> None:
    """`moved` is the value that the event has brought into the account, or taken out of it."""
    large = state.market.rules.terms.large_transfer
    if abs(moved) > large:
        text = (
            f"A {event.type} event has moved {dollars(abs(moved))} {'in' if moved > 0 else 'out'},"
            f" which is more than {dollars(large)}. It is booked; check that it is no slip."
        )
        _alert(account, event, text, out)


def _has_moved(market: Market, booked: BookedEvent, symbol: str) -> bool:
    """Whether it changed the holding that now has that symbol. An exercise moves the stock too."""
    if booked.busted or booked.type not in ("fill", "position", "assign", "exercise"):
        return False
    change = market.actions.since_booking(booked.symbol, booked.actions_seen)
    own = booked.symbol if change is None else change.symbol.text
    if own == symbol or booked.type in ("fill", "position"):
        return own == symbol
    product = market.product(parse_symbol(own).root)
    return product is not None and product.underlying == symbol


def _undone(state: PartitionState, account: str, position: Quantity) -> BookedEvent | None:
    for _, latest in booked_by(state.booked, account, chicago_day(position.ts).isoformat()):
        each: BookedEvent | None = latest
        while each is not None:
            if each.at > position.ts and _has_moved(state.market, each, position.symbol.text):
                return each
            each = each.earlier
    return None


def check_lateness(
    state: PartitionState, account: Account, position: Quantity, out: Outcome
) -> None:
    """A position replaces what is held, so a late one wipes out the trades made since its `ts`."""
    is_late = position.ts != NO_TIME and position.ts < state.market.now
    if is_late and (later := _undone(state, account.name, position)) is not None:
        text = (
            f"The position in {position.symbol.text} is booked, but is as of"
            f" {format_time(position.ts)}, and so overwrites the {later.type} of"
            f" {format_time(later.at)}. Send the position as it is now."
        )
        _alert(account, position, text, out)
